"""From per-device arrays and a graph to the model and its history."""

from collections.abc import Callable, Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dsad.api.arguments import by_device, finite_array, parse_options, row_values, row_weights, with_options
from dsad.api.fitting import Graph, fit_model
from dsad.api.rounds import Observer, Round
from dsad.simulator import History
from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_model.document import Model
from dsad_readings.frames import column_names, frame_table, frame_times
from dsad_readings.settings import DataConfig
from dsad_readings.table.column import Column
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array

PerDevice: TypeAlias = Sequence[ArrayLike] | Mapping[Any, ArrayLike] | Array


class NetworkFit(NamedTuple):
    model: Model
    history: dict[float, Array]
    """For each τ, the coefficients after each round: rounds × devices × (features + 1).

    Devices are in the order of `X`. The intercept is last, and units are the caller's.
    """


@with_options()
def fit_network(
    X: PerDevice,
    y: PerDevice,
    graph: Graph = "ring",
    *,
    keep: Sequence[str | int] = (),
    sample_weight: PerDevice | None = None,
    feature_names: Sequence[str] | None = None,
    history: bool = True,
    on_round: Callable[[Round], object] | None = None,
    **options: Any,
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
        on_round: Called with a `Round` for each device and τ, after each round of the ADMM.
        penalty: A name, or your own `Penalty`.
        time: The frames' columns that hold each row's time. With `terms` or a `horizon`, an index or a column
            of dates is found by itself, and frames may also hold text and missing values.

    The other arguments are the options of `dsad fit`. Check `model.converged`: a run that reaches
    `max_rounds` is returned, too.

    Raises:
        InputError: A `ValueError` that names the argument at fault.
    """
    if not (on_round is None or callable(on_round)):
        raise InputError(f"on_round must be a function, not {on_round!r:.60}")
    frames, is_timed = by_device(X, "X"), takes_time(options)
    first = next(iter(frames.values()))
    if is_timed and hasattr(first, "columns") and len(column_names(first)) == len(first.columns):
        tables = _frame_tables(frames, DataConfig.parse({"target": "y", "time": options["time"]}))
    else:
        tables = _array_tables(frames, feature_names)
    targets, features = by_device(y, "y", like=tables), list(next(iter(tables.values())).columns)
    name = getattr(next(iter(targets.values())), "name", None)
    if options["horizon"] and name in features:
        features.remove(name)  # a forecast has it anyway
    target = _unused_name(name if isinstance(name, str) and name else "y", features)
    weight = None if sample_weight is None else _unused_name("weight", [*features, target])
    columns = {
        "target": target,
        "features": features or None,
        "weight": weight,
        "keep": _kept(keep, features),
    }
    config = parse_options(options | columns | {"screen": False})

    for device, own in targets.items():
        values = row_values(own, f"y[{device}]", tables[device].rows, may_lack=is_timed)
        tables[device] = tables[device].with_columns({target: Column(values)})
    if weight:
        for device, own in by_device(sample_weight, "sample_weight", like=tables).items():
            values = row_weights(own, f"sample_weight[{device}]", tables[device].rows)
            tables[device] = tables[device].with_columns({weight: Column(values)})
        if not any(table.columns[weight].values.any() for table in tables.values()):
            raise InputError("sample_weight is zero for every row")
    rounds = History() if history else None
    observer = Observer(rounds, on_round)
    try:
        model = fit_model(tables, graph, config, on_round=observer)
    finally:
        if observer.error:  # the network would report it as a fault of its own
            raise observer.error from None
    return NetworkFit(model, rounds.arrays(model, tables) if rounds else {})


def takes_time(options: Mapping[str, Any]) -> bool:
    """Whether rows are a time series, with dates, text and gaps, and not just a matrix of numbers."""
    return any(options[name] for name in ("terms", "horizon", "time", "neighbour_readings"))


def _frame_tables(frames: Mapping[str, Any], config: DataConfig) -> dict[str, Table]:
    """Every column of the first frame is a feature, but for those that hold the time."""
    if odd := [device for device, frame in frames.items() if not hasattr(frame, "columns")]:
        raise InputError(f"X[{odd[0]}] must be a data frame, like the others")
    times = frame_times("X", first := next(iter(frames.values())), config)
    names = [name for name in column_names(first) if not (times and name in times.columns)]
    return {device: frame_table(f"X[{device}]", frame, names, config) for device, frame in frames.items()}


def _array_tables(frames: Mapping[str, Any], feature_names: Sequence[str] | None) -> dict[str, Table]:
    """Data frames are aligned by the names of their columns."""
    matrices = {device: finite_array(frame, f"X[{device}]", 2) for device, frame in frames.items()}
    first, width = next((device, x.shape[1]) for device, x in matrices.items())
    if not 1 <= width <= MAX_FEATURES:
        raise InputError(f"X must have 1 to {MAX_FEATURES:,} features, not {width:,}")
    names: list[str] = []
    for device, frame in frames.items():
        if (own_width := matrices[device].shape[1]) != width:
            raise InputError(f"X[{device}] has {own_width} features, but X[{first}] has {width}")
        own = [str(name) for name in getattr(frame, "columns", ())]
        if own and own != (names := names or own):
            if odd := set(own).symmetric_difference(names):
                raise InputError(f"X[{device}] and an earlier data frame differ in column {min(odd)!r}")
            matrices[device] = matrices[device][:, [own.index(name) for name in names]]
    if not any(len(x) for x in matrices.values()):
        raise InputError("X has no rows on any device")
    argument, names = "X", names or [f"x{index}" for index in range(width)]
    if feature_names is not None:
        argument, names = "feature_names", [str(name) for name in np.atleast_1d(feature_names)]
    if len(names) != width:
        raise InputError(f"feature_names has {len(names)} names for {width} features of X")
    if len(set(names)) < width:
        raise InputError(f"{argument} names two features {max(names, key=names.count)!r}")
    return {
        device: Table.from_arrays(f"device {device}", dict(zip(names, x.T, strict=True)))
        for device, x in matrices.items()
    }


def _unused_name(name: str, taken: Sequence[str]) -> str:
    return _unused_name(f"{name}'", taken) if name in taken else name


def _kept(keep: Any, features: Sequence[str]) -> list[str]:
    entries = [keep] if isinstance(keep, str) or not np.iterable(keep) else list(keep)
    for entry in entries:
        is_position = isinstance(entry, Integral) and not isinstance(entry, bool)
        if not isinstance(entry, str) and not (is_position and 0 <= entry < len(features)):
            raise InputError(
                f"keep: {entry!r} is neither a name nor a position from 0 to {len(features) - 1}"
            )
    return [entry if isinstance(entry, str) else features[entry] for entry in entries]
