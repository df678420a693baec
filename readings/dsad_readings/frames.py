"""The adapter for arrays and data frames. Anything that looks like a frame will do."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.pipeline import Pipeline, ReadOptions
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches, renamed
from dsad_readings.table.cells import cell_text
from dsad_readings.table.column_builder import Cells, Expected
from dsad_readings.table.table import Table
from dsad_readings.times.detection import FIRST_CELLS
from dsad_readings.times.stamps import Stamps
from dsad_readings.times.times import Times

_INDEX = "the index"


def column_names(frame: Any) -> list[str]:
    names = frame if isinstance(frame, Mapping) else getattr(frame, "columns", ())
    return [name for name in names if isinstance(name, str)]


def has_names(X: Any) -> bool:
    return bool(column_names(X))


def frame_table(source: str, frame: Any, names: Sequence[str], config: DataConfig | None = None) -> Table:
    """These columns; and the rows' times, if there is a `config` to find them by."""
    table = _read(source, frame, dict.fromkeys(names), config or ReadOptions().config, config is not None)
    return replace(table, columns={name: table.columns[table.resolve(name)] for name in names}, unread=())


def frame_times(source: str, frame: Any, config: DataConfig) -> Times | None:
    return _read(source, frame, {}, config, is_timed=True).times


def predictable_frame(
    X: Any, kinds: Mapping[str, Expected], config: DataConfig, is_timed: bool, source: str = "X"
) -> Table:
    """Named columns, taken as a file's would be; or an array of the columns in `kinds`."""
    if not has_names(X):
        try:
            x = np.asarray(X).astype(np.float64, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise InputError("X must be an array of real numbers, or have named columns") from None
        if x.shape[1:] != (len(kinds),):
            raise InputError(f"X must have shape (rows, {len(kinds)}), not {x.shape}")
        X = dict(zip(kinds, x.T, strict=True))
    return _read(source, X, kinds, config, is_timed)


def _read(
    source: str, frame: Any, kinds: Mapping[str, Expected], config: DataConfig, is_timed: bool
) -> Table:
    """The time is in the columns that the config names, or else in an index or a column of dates, if any."""
    given = {name: frame[name] for name in column_names(frame)}
    time = config.time if is_timed else ("none",)
    is_given = time and all(matches(name, list(given)) for name in config.time_columns or ())
    if is_timed and not is_given and _is_dated(index := getattr(frame, "index", None)):
        given[_INDEX], time = index, (_INDEX,)
    dated = (renamed(name, config.rename) for name, values in given.items() if _is_dated(values))
    time = time or next(((name,) for name in dated), None)
    pipeline = Pipeline(source, ReadOptions(config.model_copy(update={"time": time}), kinds, only_named=True))
    named = dict(zip(pipeline.name(list(given)), given.values(), strict=True))
    sizes = [np.size(named[name]) for name in pipeline.meant or list(named)[:1]]
    shape = Table(source, {}, max(sizes, default=0))
    columns: dict[str, Cells | Stamps] = {}
    for name, values in named.items():
        if not (name in pipeline.meant or is_timed):
            continue
        is_dated = _is_dated(values)
        array = np.asarray(values, "M8[us]" if is_dated else None)  # in UTC, if they have a zone
        known = array[~np.isnat(array)] if is_dated else array
        if pipeline.needs(name, [cell_text(value) for value in known.flat[:FIRST_CELLS]]):
            is_stamped = name in pipeline.stamps
            if is_dated and is_stamped and array.shape == (shape.rows,):
                columns[name] = _stamps(values, array)
            else:
                columns[name] = shape.cells_of(name, array.astype(object) if is_stamped else array)
    pipeline.add(range(1, shape.rows + 1), columns)
    times, fault = pipeline.times()
    if fault:
        raise InputError(fault)
    return pipeline.table(times)


def _stamps(values: Any, moments: NDArray[np.datetime64]) -> Stamps:
    """By the clock of their zone, if they have one."""
    if not getattr(values.dtype, "tz", None):
        return Stamps.of_moments(moments, False)
    wall = np.asarray(getattr(values, "dt", values).tz_localize(None), "M8[us]")
    offset = np.nan_to_num((wall - moments) / np.timedelta64(1, "s")).astype(np.float32)
    return replace(Stamps.of_moments(wall, True), offset=offset)


def _is_dated(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", None) == "M"
