"""From per-device arrays and a graph to the model and its history."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsad.api.arguments import Graph, by_device, finite_array, resolve_graph, row_values, row_weights
from dsad.history import simulate_with_history
from dsad.simulator import simulate
from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.frames import column_names, frame_table, frame_times
from dsad_readings.settings import DataConfig
from dsad_readings.table.column import Column
from dsad_readings.table.table import Table
from dsad_service.devices import check_device_id
from dsad_solver.arrays import Array
from dsad_solver.penalties import PenaltyKind

PerDevice: TypeAlias = Sequence[ArrayLike] | Mapping[Any, ArrayLike] | Array


class NetworkFit(NamedTuple):
    model: Model
    history: dict[float, Array]
    """For each τ, the coefficients after each round: rounds × devices × (features + 1).

    Devices are in the order of `X`. The intercept is last, and units are the caller's.
    """


def fit_network(
    X: PerDevice,
    y: PerDevice,
    graph: Graph = "ring",
    *,
    tau: float | Sequence[float] = 0.5,
    penalty: PenaltyKind = "mcp",
    lambda_: float | Literal["auto"] = "auto",
    gamma: float | None = None,
    keep: Sequence[str | int] = (),
    standardize: bool = True,
    schedule: Literal["auto", "paper"] = "auto",
    tol: float | None = None,
    max_rounds: int = 2000,
    holdout: float = 0.0,
    omega: float | None = None,
    c: float | None = None,
    d: float | None = None,
    beta: float | None = None,
    sample_weight: PerDevice | None = None,
    feature_names: Sequence[str] | None = None,
    history: bool = True,
    terms: str | Sequence[str] = (),
    horizon: str | int | Sequence[str | int] | None = None,
    ahead: str | Sequence[str] = (),
    holidays: str | None = None,
    derive: str | Sequence[str] | Mapping[str, str] = (),
    time: str | Sequence[str] | None = None,
    zone: str | None = None,
    range: str | Sequence[str] | Mapping[str, tuple[float, float]] = (),
    neighbour_readings: bool = False,
) -> NetworkFit:
    """Fit a sparse quantile regression with one simulated agent per device.

    Args:
        X: Each device's rows × features, as arrays or data frames, in a list or in a dict by name.
        y: Each device's targets, arranged like `X`.
        graph: "ring", "path", "star", "complete", a networkx graph or a list of pairs. Nodes are the
            devices' names or their positions from 0.
        keep: Features that are never penalised, by name or position.
        sample_weight: Each device's row weights, arranged like `X`.
        feature_names: By default the data frames' columns, or "x0", "x1", …
        history: Whether to record every round. Without it, the result's history is empty.
        time: The frames' columns that hold each row's time. With `terms` or a `horizon`, an index or a column
            of dates is found by itself, and frames may also hold text and missing values.

    The other arguments are the options of `dsad fit`. Check `model.converged`: a run that reaches
    `max_rounds` is returned, too.

    Raises:
        InputError: A `ValueError` that names the argument at fault.
    """
    frames = by_device(X, "X")
    edges = resolve_graph(graph, _device_ids(frames))
    shaping = {
        "terms": terms,
        "horizon": horizon,
        "ahead": ahead,
        "holidays": holidays,
        "derive": derive,
        "time": time,
        "zone": zone,
        "range": range,
        "neighbour_readings": neighbour_readings,
    }
    is_lenient = bool(terms or horizon or time or neighbour_readings)
    inputs = (
        _frame_tables(frames, feature_names, DataConfig.parse({"target": "y", "time": time}))
        if is_lenient
        else _array_tables(frames, feature_names)
    )
    features = list(next(iter(inputs.values())).columns)
    targets = _like_x(y, "y", inputs)
    if horizon and (present := getattr(next(iter(targets.values())), "name", None)) in features:
        features.remove(present)  # a forecast has it anyway
    target = _target_name(targets.values(), features)
    weight = None if sample_weight is None else _unused_name("weight", [*features, target])
    options = {
        "target": target,
        "features": features or None,
        "weight": weight,
        "keep": _kept_names(keep, features),
        "tau": tau,
        "penalty": penalty,
        "lambda": lambda_,
        "gamma": gamma,
        "standardize": standardize,
        "schedule": schedule,
        "tol": tol,
        "max_rounds": max_rounds,
        "holdout": holdout,
        "omega": omega,
        "c": c,
        "d": d,
        "beta": beta,
        "screen": False,
    } | shaping
    config = ModelConfig.parse({name: _plain(value) for name, value in options.items()})
    weights = None if sample_weight is None else _like_x(sample_weight, "sample_weight", inputs)
    tables = _tables(inputs, targets, weights, config, is_lenient)
    if not history:
        return NetworkFit(simulate(tables, edges, config), {})
    return NetworkFit(*simulate_with_history(tables, edges, config))


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _device_ids(frames: Mapping[str, Any]) -> list[str]:
    if not frames:
        raise InputError("X holds no device")
    try:
        return [check_device_id(device) for device in frames]
    except InputError as error:
        raise InputError(f"X: {error}") from None


def _array_tables(frames: Mapping[str, Any], feature_names: Sequence[str] | None) -> dict[str, Table]:
    matrices, columns = _feature_matrices(frames)
    names = _feature_names(feature_names, columns, next(iter(matrices.values())).shape[1])
    return {
        device: Table.from_arrays(f"device {device}", dict(zip(names, x.T, strict=True)))
        for device, x in matrices.items()
    }


def _frame_tables(
    frames: Mapping[str, Any], feature_names: Sequence[str] | None, config: DataConfig
) -> dict[str, Table]:
    """Every column of the first frame is a feature, but for those that hold the time."""
    first = next(iter(frames.values()))
    if not (hasattr(first, "columns") and len(column_names(first)) == len(first.columns)):
        return _array_tables(frames, feature_names)
    if odd := [device for device, frame in frames.items() if not hasattr(frame, "columns")]:
        raise InputError(f"X[{odd[0]}] must be a data frame, like the others")
    times = frame_times("X", first, config)
    names = [name for name in column_names(first) if not (times and name in times.columns)]
    return {device: frame_table(f"X[{device}]", frame, names, config) for device, frame in frames.items()}


def _feature_matrices(frames: Mapping[str, Any]) -> tuple[dict[str, Array], list[str] | None]:
    """Every device's matrix, and the names of their columns. Data frames are aligned by name."""
    matrices = {device: finite_array(frame, f"X[{device}]", 2) for device, frame in frames.items()}
    first, width = next((device, x.shape[1]) for device, x in matrices.items())
    if not 1 <= width <= MAX_FEATURES:
        raise InputError(f"X must have 1 to {MAX_FEATURES:,} features, not {width:,}")
    columns = None
    for device, frame in frames.items():
        if (own_width := matrices[device].shape[1]) != width:
            raise InputError(f"X[{device}] has {own_width} features, but X[{first}] has {width}")
        if hasattr(frame, "columns"):
            own = [str(name) for name in frame.columns]
            columns = columns or own
            if odd := set(own).symmetric_difference(columns):
                raise InputError(f"X[{device}] and an earlier data frame differ in column {min(odd)!r}")
            if own != columns:
                matrices[device] = matrices[device][:, [own.index(name) for name in columns]]
    if not any(len(x) for x in matrices.values()):
        raise InputError("X has no rows on any device")
    return matrices, columns


def _feature_names(given: Sequence[str] | None, columns: list[str] | None, width: int) -> list[str]:
    if given is None:
        argument, names = "X", columns or [f"x{index}" for index in range(width)]
    else:
        argument, names = "feature_names", [str(name) for name in np.atleast_1d(given)]
    if len(names) != width:
        raise InputError(f"feature_names has {len(names)} names for {width} features of X")
    if len(set(names)) < width:
        raise InputError(f"{argument} names two features {max(names, key=names.count)!r}")
    return names


def _target_name(targets: Iterable[Any], features: Sequence[str]) -> str:
    name = getattr(next(iter(targets)), "name", None)
    return _unused_name(name if isinstance(name, str) and name else "y", features)


def _unused_name(name: str, taken: Sequence[str]) -> str:
    return _unused_name(f"{name}'", taken) if name in taken else name


def _kept_names(keep: Any, features: Sequence[str]) -> list[str]:
    names = []
    for entry in [keep] if isinstance(keep, str) or not np.iterable(keep) else keep:
        is_position = isinstance(entry, Integral) and not isinstance(entry, bool)
        if not isinstance(entry, str) and not (is_position and 0 <= entry < len(features)):
            raise InputError(
                f"keep: {entry!r} is neither a name nor a position from 0 to {len(features) - 1}"
            )
        names.append(entry if isinstance(entry, str) else features[entry])
    return names


def _like_x(values: PerDevice, argument: str, devices: Mapping[str, Any]) -> dict[str, Any]:
    entries = by_device(values, argument)
    if len(entries) != len(devices):
        raise InputError(f"{argument} has {len(entries)} entries for {len(devices)} devices of X")
    if absent := [device for device in devices if device not in entries]:
        raise InputError(f"{argument} has no entry for device {absent[0]!r} of X")
    return entries


def _tables(
    inputs: Mapping[str, Table],
    targets: Mapping[str, Any],
    weights: Mapping[str, Any] | None,
    config: ModelConfig,
    is_lenient: bool,
) -> dict[str, Table]:
    tables = {}
    for device, table in inputs.items():
        y, is_missing = targets[device], np.zeros(table.rows, np.bool_)
        if is_lenient and np.asarray(y).dtype.kind == "f" and np.shape(y) == (table.rows,):
            y, is_missing = np.where(np.isnan(y), 0.0, y), np.isnan(np.asarray(y))
        own = {config.target: Column(row_values(y, f"y[{device}]", table.rows)).without(is_missing)}
        if weights and config.weight:
            own[config.weight] = Column(row_weights(weights[device], f"sample_weight[{device}]", table.rows))
        tables[device] = table.with_columns(own)
    if config.weight and not any(table.columns[config.weight].values.any() for table in tables.values()):
        raise InputError("sample_weight is zero for every row")
    return tables
