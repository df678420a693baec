"""DSAD as a scikit-learn estimator."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from dsad.api.arguments import Graph, row_values
from dsad.api.network import fit_network
from dsad.api.splitting import deal_rows, group_rows, weighted_rows
from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_model.document import Model, coefficient_matrix
from dsad_model.terms.frames import has_names, predictable_frame
from dsad_readings.table.column import Column
from dsad_solver.arrays import Array
from dsad_solver.penalties import PenaltyKind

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


class DSADRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]  # scikit-learn has no types
    """Sparse quantile regression by a simulated network of agents, each of which sees only its own rows.

    Parameters
    ----------
    tau : float or sequence of float
        The quantile level. With a sequence, predictions have a column per level and never cross.
    penalty : {"mcp", "scad", "lasso", "none"}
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

    def __init__(
        self,
        *,
        tau: float | Sequence[float] = 0.5,
        penalty: PenaltyKind = "mcp",
        alpha: float | Literal["auto"] = "auto",
        gamma: float | None = None,
        keep: Sequence[str | int] = (),
        standardize: bool = True,
        graph: Graph = "ring",
        n_devices: int = 4,
        schedule: Literal["auto", "paper"] = "auto",
        tol: float | None = None,
        max_rounds: int = 2000,
        omega: float | None = None,
        c: float | None = None,
        d: float | None = None,
        beta: float | None = None,
        terms: str | Sequence[str] = (),
        horizon: str | int | Sequence[str | int] | None = None,
        ahead: str | Sequence[str] = (),
        holidays: str | None = None,
        derive: str | Sequence[str] = (),
        time: str | Sequence[str] | None = None,
        zone: str | None = None,
        range: str | Sequence[str] = (),
        neighbour_readings: bool = False,
    ) -> None:
        self.tau = tau
        self.penalty = penalty
        self.alpha = alpha
        self.gamma = gamma
        self.keep = keep
        self.standardize = standardize
        self.graph = graph
        self.n_devices = n_devices
        self.schedule = schedule
        self.tol = tol
        self.max_rounds = max_rounds
        self.omega = omega
        self.c = c
        self.d = d
        self.beta = beta
        self.terms = terms
        self.horizon = horizon
        self.ahead = ahead
        self.holidays = holidays
        self.derive = derive
        self.time = time
        self.zone = zone
        self.range = range
        self.neighbour_readings = neighbour_readings

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the parameters that came later."""
        super().__setstate__(DSADRegressor().get_params() | state)

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> Self:
        """Fit with one agent per distinct label in `groups`. Without groups, the rows are dealt out evenly.

        Whole-number weights count as repeated rows, as scikit-learn expects. Others are relative.
        """
        levels, count = _levels(self.tau), self._device_count()
        if self._takes_frames:
            devices, graph = self._in_order(X, groups)
            targets: Any = y if hasattr(y, "iloc") else _targets(y, sum(map(len, devices.values())))
            weights: Any = sample_weight
        else:
            X = x = self._features(X, reset=True)
            targets = _targets(y, len(x))
            rows, weights = weighted_rows(sample_weight, x)
            if groups is None:
                devices, graph = deal_rows(rows, x, targets, self.graph, count)
            else:
                devices, graph = group_rows(rows, groups, len(x), self.graph)
        options = self.get_params(deep=False)
        options = {name: options[name] for name in options.keys() - {"alpha", "graph", "n_devices"}}

        def shares(values: Any) -> dict[str, Any]:
            by_place = values.iloc if hasattr(values, "iloc") else np.asarray(values)
            return {device: by_place[own] for device, own in devices.items()}

        model = fit_network(
            shares(X),
            shares(targets),
            graph,
            lambda_=self._strength(),
            sample_weight=None if weights is None else shares(weights),
            feature_names=getattr(self, "feature_names_in_", None),
            history=False,
            **options,
        ).model
        target = getattr(y, "name", None)
        if isinstance(target, str) and target and target not in model.features and not model.expansion:
            model = model.model_copy(update={"target": target})
        self._expose(model, list(devices), levels)
        _warn(model)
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

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> float:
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
        table = predictable_frame(named, model.columns, predictor.reading)
        return predictor.replay(replace(table.with_columns({model.target: Column(y)}), rows=len(y))).expected

    def _checked(self, X: Any, groups: ArrayLike | None) -> Any:
        check_is_fitted(self, "model_")
        if groups is None and self.model_.expansion and len(self.devices_) > 1:
            warnings.warn(
                "the model was fitted with groups, and none are given: the rows get the shared model, "
                "and are taken for one device's",
                UserWarning,
                stacklevel=3,
            )
        return X if self._takes_frames and hasattr(X, "columns") else self._features(X, reset=False)

    @property
    def _takes_frames(self) -> bool:
        return bool(self.terms or self.horizon or self.time or self.neighbour_readings)

    def _in_order(self, X: Any, groups: ArrayLike | None) -> tuple[Any, Graph]:
        """Dealing rows out would tear their time apart."""
        validate_data(self, X, skip_check_array=True)
        if groups is None:
            return {"0": np.arange(len(X))}, "ring"
        return group_rows(np.arange(len(X)), groups, len(X), self.graph)

    def _features(self, X: ArrayLike, reset: bool) -> Array:
        try:
            x: Array = validate_data(self, X, dtype=np.float64, reset=reset)
        except ValueError as error:
            raise InputError(f"X: {error}") from None
        return x

    def _strength(self) -> float | Literal["auto"]:
        alpha: Any = self.alpha
        if isinstance(alpha, str) and alpha == "auto":
            return "auto"
        if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 <= float(alpha) < np.inf:
            raise InputError(f"alpha must be 'auto' or a number of at least 0, not {alpha!r}")
        return float(alpha)

    def _device_count(self) -> int:
        count: Any = self.n_devices
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= MAX_DEVICES:
            raise InputError(f"n_devices must be a whole number from 1 to {MAX_DEVICES:,}, not {count!r}")
        return int(count)

    def _expose(self, model: Model, devices: list[str], levels: Array) -> None:
        self.model_, self.devices_ = model, devices
        self.n_iter_, self.converged_ = model.rounds, model.converged
        # The model's levels rise. This index puts them in the caller's order, and drops the axis of one.
        self._levels = np.searchsorted(model.tau, levels)
        shared = coefficient_matrix(model.fits, model.terms)[self._levels]
        self.coef_, self.intercept_ = shared[..., :-1], shared[..., -1][()]
        self.alpha_ = np.array([fit.lambda_ for fit in model.fits])[self._levels]
        own = np.array(
            [
                coefficient_matrix(
                    [
                        fit.device_models[name] if fit.device_models else fit
                        for fit in model.for_device(name).fits
                    ],
                    model.terms,
                )
                for name in devices
            ]
        )[:, self._levels]
        self.device_coef_, self.device_intercept_ = own[..., :-1], own[..., -1]


def _by_device(X: Any, groups: ArrayLike | None) -> Iterator[tuple[str | None, Any, Any]]:
    """Each device, the places of its rows, and those rows."""
    if groups is None:
        yield None, slice(None), X
        return
    for device, own in group_rows(np.arange(len(X)), groups, len(X), "ring")[0].items():
        yield device, own, X.iloc[own] if hasattr(X, "iloc") else X[own]


def _targets(y: ArrayLike | None, rows: int) -> Array:
    if y is None:
        raise InputError("DSADRegressor requires y to be passed, but the target y is None")
    return row_values(column_or_1d(y, warn=True), "y", rows)


def _levels(tau: Any) -> Array:
    try:
        return np.asarray(tau, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"tau must be a number or a list of numbers, not {tau!r}") from None


def _warn(model: Model) -> None:
    for text in model.warnings:
        warnings.warn(text, UserWarning, stacklevel=3)
    if model.schedule == "auto" and not model.converged:
        gap = max(fit.gap for fit in model.fits)
        warnings.warn(
            f"DSAD stopped after {model.rounds} rounds with a gap of {gap:.1e}. Raise max_rounds or tol.",
            ConvergenceWarning,
            stacklevel=3,
        )
