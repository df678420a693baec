"""DSAD as a scikit-learn estimator."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsad.api.arguments import device_name, row_values, row_weights, with_options
from dsad.api.fitting import Graph, graph_links, shortfall
from dsad.api.network import fit_network, takes_time
from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_model.document import Model, coefficient_matrix
from dsad_readings.frames import has_names, predictable_frame
from dsad_readings.table.column import Column
from dsad_service.devices import check_device_id
from dsad_solver.arrays import Array

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.metrics import r2_score
    from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data
except ImportError as error:
    raise ImportError(
        "dsad.DSADRegressor needs scikit-learn 1.6 or later: pip install 'dsad[sklearn]'. "
        "dsad.fit_network works without it."
    ) from error

RowNumbers = NDArray[np.intp]
# Whole-number weights that would repeat rows into more numbers than this stay relative weights.
MAX_REPEATED_CELLS = 10_000_000


class DSADRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]  # scikit-learn has no types
    """Sparse quantile regression by a simulated network of agents, each of which sees only its own rows.

    Parameters
    ----------
    tau : float or sequence of float
        The quantile level. With a sequence, predictions have a column per level and never cross.
    penalty : {"mcp", "scad", "lasso", "none"} or dsad.Penalty
    alpha : float or "auto"
        The penalty's strength λ. "auto" chooses it by a high-dimensional BIC.
    gamma : float, optional
        The concavity of MCP (2.4 by default) or SCAD (3.7).
    keep : sequence of str or int
        Features that are never penalised, by name or position.
    standardize : bool
        Whether the penalty acts on standardised coefficients. Results are in the data's units either way.
    graph : {"ring", "path", "star", "complete"}, networkx graph or list of pairs
        Who talks to whom. Nodes are the groups' labels, or their sorted positions from 0.
    n_devices : int
        How many devices share the rows when there are no `groups` and `graph` is a named shape.
    schedule : {"auto", "paper"}
        "auto" tunes itself and stops at `tol`. "paper" runs exactly `max_rounds`.
    tol : float, optional
        By default 1e-6; with `terms`, a gap that is small beside the sampling error.
    max_rounds : int
    omega, c, d, beta : float, optional
        The paper schedule's constants. A small `omega` lets devices keep models of their own.
    terms, horizon, ahead, holidays, derive, time, zone, range
        As in `dsad fit`. With terms, a horizon or a time, a data frame may hold dates, text and missing
        values; without `groups` its rows are then one device's, and `coef_` follows `model_.terms`.
    neighbour_readings : bool
        Each device also learns to use its neighbours' targets. `model_.predict` takes them as `neighbours`.

    Attributes
    ----------
    coef_, intercept_, alpha_
        The slopes, the intercept and the λ used. A sequence `tau` adds a first axis, in its order.
    devices_ : list of str
        The devices' names, in the order of the sorted groups.
    device_coef_, device_intercept_
        Each device's own `coef_` and `intercept_`, along a new first axis.
    n_iter_ : int
        The rounds run.
    converged_ : bool
    model_ : dsad.Model
        The whole result, for `dsad.save_model`: standard errors, λ path, Theorem 1 and KKT residuals.
    """

    # With metadata routing on, the groups that a splitter gets reach `fit` and `score` as well.
    __metadata_request__fit: ClassVar[dict[str, bool]] = {"groups": True}
    __metadata_request__score: ClassVar[dict[str, bool]] = {"groups": True}

    @with_options("lambda_", "holdout")
    def __init__(
        self,
        *,
        tau: float | Sequence[float] = 0.5,
        alpha: float | Literal["auto"] = "auto",
        graph: Graph = "ring",
        n_devices: int = 4,
        **options: Any,
    ) -> None:
        self.tau, self.alpha, self.graph, self.n_devices = tau, alpha, graph, n_devices
        self.__dict__.update(options)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, groups: ArrayLike | None = None) -> Self:
        """Fit with one agent per distinct label in `groups`. Without groups, the rows are dealt out evenly.

        Whole-number weights count as repeated rows, as scikit-learn expects. Others are relative.
        """
        levels, options = _levels(self.tau), self.get_params(deep=False)
        alpha, graph, count = (options.pop(name) for name in ("alpha", "graph", "n_devices"))
        if not (isinstance(alpha, str) and alpha == "auto") and not _is_number(alpha, Real, 0, np.inf):
            raise InputError(f"alpha must be 'auto' or a number of at least 0, not {alpha!r}")
        if not _is_number(count, Integral, 1, MAX_DEVICES + 1):
            raise InputError(f"n_devices must be a whole number from 1 to {MAX_DEVICES:,}, not {count!r}")
        nodes, graph = ([], graph) if isinstance(graph, str) else graph_links(graph)
        if is_timed := takes_time(options):
            validate_data(self, X, skip_check_array=True)
            targets = y if hasattr(y, "iloc") else _targets(y, len(X))
            rows, weights = np.arange(len(X)), sample_weight
        else:
            X = self._features(X, reset=True)
            targets = _targets(y, len(X))
            rows, weights = _weighted_rows(sample_weight, X)
        if groups is not None:
            devices = _grouped(rows, groups, len(X))
            if devices.keys() <= set(nodes):  # the nodes of groups that a fold lacks still pass messages on
                devices |= {node: rows[:0] for node in nodes if node not in devices}
        elif is_timed:  # dealing the rows out would tear their time apart
            devices, graph = {"0": rows}, "ring"
        else:  # dealt out by value, so that their order does not matter
            names = nodes or [str(index) for index in range(min(count, len(rows)))]
            rows = rows[np.lexsort((*X[rows].T, targets[rows]))]
            devices = {name: np.sort(rows[index :: len(names)]) for index, name in enumerate(names)}

        def shares(values: Any) -> dict[str, Any]:
            return {device: _take(values, own) for device, own in devices.items()}

        model = fit_network(
            shares(X),
            shares(targets),
            graph,
            lambda_=alpha,
            sample_weight=None if weights is None else shares(weights),
            feature_names=getattr(self, "feature_names_in_", None),
            history=False,
            **options,
        ).model
        target = getattr(y, "name", None)
        if isinstance(target, str) and target and target not in model.features and model.is_plain:
            model = model.model_copy(update={"target": target})
        self._expose(model, list(devices), levels)
        for text in model.warnings:
            warnings.warn(text, UserWarning, stacklevel=2)
        for text in shortfall(model):
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
        return self

    def predict(self, X: ArrayLike, groups: ArrayLike | None = None) -> Array:
        """The predicted quantile of each row; rows × levels if `tau` is a sequence.

        With `groups`, each row gets its device's own model, and lags stay within a device. Several horizons
        add an axis after the rows, the nearest first.
        """
        x = self._checked(X, groups)
        quantiles = np.empty((len(x), len(self.model_.horizons) or 1, len(self.model_.fits)))
        for device, own, rows in _by_device(x, groups):
            quantiles[own] = self.model_.predict(rows, device).reshape(-1, *quantiles.shape[1:])
        return (quantiles if quantiles.shape[1] > 1 else quantiles[:, 0])[..., self._levels]

    def score(self, X: Any, y: Any, sample_weight: Any = None, groups: ArrayLike | None = None) -> float:
        """R², as for every regressor, of the level nearest the median. Tune by pinball loss instead.

        Each `y` is held against what was predicted for it: with a horizon, at the row so much earlier (of
        several, the nearest). Rows without a target or a prediction are left out. Give the `groups` as to
        `predict`.
        """
        x = self._checked(X, groups)
        targets, expected = np.asarray(y, np.float64).reshape(-1), np.empty((len(x), len(self.model_.fits)))
        if len(targets) != len(x):
            raise InputError(f"y has {len(targets)} values for {len(x)} rows of X")
        for device, own, rows in _by_device(x, groups):
            expected[own] = self._expected(rows, targets[own], device)
        central = expected[:, np.abs(np.subtract(self.model_.tau, 0.5)).argmin()]
        if not (is_scored := ~np.isnan(central + targets)).any():
            raise InputError("no row has both a target and a prediction for it")
        weights = None if sample_weight is None else np.asarray(sample_weight)[is_scored]
        return float(r2_score(targets[is_scored], central[is_scored], sample_weight=weights))

    def _expected(self, X: Any, y: Array, device: str | None) -> Array:
        model = self.model_
        if not model.horizon:
            return model.predict(X, device)
        predictor = model.predictor(device)
        named = X if has_names(X) else dict(zip(model.features, X.T, strict=True))
        table = predictable_frame(
            named, model.columns.kinds, predictor.reading, model.columns.expansion.is_sequential
        )
        return predictor.replay(replace(table.with_columns({model.target: Column(y)}), rows=len(y))).expected

    def _checked(self, X: Any, groups: ArrayLike | None) -> Any:
        check_is_fitted(self, "model_")
        if groups is None and not self.model_.is_plain and len(self.devices_) > 1:
            warnings.warn(
                "the model was fitted with groups, and none are given: the rows get the shared model, "
                "and are taken for one device's",
                UserWarning,
                stacklevel=3,
            )
        return X if takes_time(vars(self)) and hasattr(X, "columns") else self._features(X, reset=False)

    def _features(self, X: ArrayLike, reset: bool) -> Array:
        try:
            x: Array = validate_data(self, X, dtype=np.float64, reset=reset)
        except ValueError as error:
            raise InputError(f"X: {error}") from None
        return x

    def _expose(self, model: Model, devices: list[str], levels: Array) -> None:
        self.model_, self.devices_ = model, devices
        self.n_iter_, self.converged_ = model.rounds, model.converged
        # The model's levels rise. This index puts them in the caller's order, and drops the axis of one.
        self._levels = np.searchsorted(model.tau, levels)
        shared = coefficient_matrix(model.fits, model.terms)[self._levels]
        self.coef_, self.intercept_ = shared[..., :-1], shared[..., -1][()]
        self.alpha_ = np.array([fit.lambda_ for fit in model.fits])[self._levels]
        fits = (
            [fit.device_models[name] if fit.device_models else fit for fit in model.for_device(name).fits]
            for name in devices
        )
        own = np.array([coefficient_matrix(each, model.terms) for each in fits])[:, self._levels]
        self.device_coef_, self.device_intercept_ = own[..., :-1], own[..., -1]


DSADRegressor.__module__ = "dsad"  # pickles name it by its public path, so that this module can move


def _weighted_rows(sample_weight: ArrayLike | None, x: Array) -> tuple[RowNumbers, Array | None]:
    """The rows to fit, each repeated by its weight if the weights are counts; and the weights if not."""
    rows = np.arange(len(x))
    weights = None if sample_weight is None else row_weights(sample_weight, "sample_weight", len(x))
    if weights is None or (weights % 1).any() or not 0 < weights.sum() <= MAX_REPEATED_CELLS / x.shape[1]:
        return rows, weights
    if weights.max() > 1:
        warnings.warn(
            "sample_weight holds whole numbers, so each counts as that many repeated rows, and more "
            "features may be kept. Divide them by their sum to make them relative.",
            UserWarning,
            stacklevel=3,
        )
    return rows.repeat(weights.astype(np.intp)), None


def _grouped(rows: RowNumbers, groups: ArrayLike, length: int) -> dict[str, RowNumbers]:
    """A device for each label, in sorted order. `length` is the number of rows that `groups` must label."""
    try:
        if (labels := np.asarray(groups)).shape != (length,):
            raise InputError(f"it must have shape ({length},), a label per row of X, not {labels.shape}")
        if (labels != labels).any():
            raise InputError("a label is missing")
        distinct, codes = np.unique(labels, return_inverse=True)
        if len(distinct) > MAX_DEVICES:
            raise InputError(f"{len(distinct):,} labels are more than the limit of {MAX_DEVICES:,} devices")
        names = [check_device_id(device_name(label)) for label in distinct]
    except TypeError:
        raise InputError("groups: labels must be all numbers or all text, with none missing") from None
    except ValueError as error:
        raise InputError(f"groups: {error}") from None
    ends = np.bincount(codes[rows], minlength=len(names)).cumsum()
    return dict(zip(names, np.split(rows[codes[rows].argsort(kind="stable")], ends[:-1]), strict=True))


def _by_device(X: Any, groups: ArrayLike | None) -> list[tuple[str | None, Any, Any]]:
    """Each device, the places of its rows, and those rows."""
    if groups is None:
        return [(None, slice(None), X)]
    return [(name, own, _take(X, own)) for name, own in _grouped(np.arange(len(X)), groups, len(X)).items()]


def _take(values: Any, rows: RowNumbers) -> Any:
    if hasattr(values, "iloc"):
        return values.iloc[rows]
    return values[rows] if hasattr(values, "columns") else np.asarray(values)[rows]


def _is_number(value: Any, kind: Any, least: float, below: float) -> bool:
    return not isinstance(value, bool) and isinstance(value, kind) and least <= value < below


def _targets(y: ArrayLike | None, rows: int) -> Array:
    if y is None:
        raise InputError("DSADRegressor requires y to be passed, but the target y is None")
    return row_values(column_or_1d(y, warn=True), "y", rows)


def _levels(tau: Any) -> Array:
    try:
        return np.asarray(tau, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"tau must be a number or a list of numbers, not {tau!r}") from None
