"""Arrays and data frames as tables. pandas is not needed, so anything that looks like a frame will do."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_model.terms.schema import Schema
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches, renamed, resolve
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.table.records import cell_text
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import find_plan
from dsad_readings.times.detection import FIRST_CELLS, TimeSource, holds_stamps, may_hold_time
from dsad_readings.times.stamps import Floats, Stamps
from dsad_readings.times.times import Times


def real_matrix(X: Any, width: int) -> Floats:
    try:
        x = np.asarray(X).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError("X must be an array of real numbers, or have named columns") from None
    if x.shape[1:] != (width,):
        raise InputError(f"X must have shape (rows, {width}), not {x.shape}")
    if np.isinf(x).any():
        raise InputError("X holds infinity")
    return x


def column_names(frame: Any) -> list[str]:
    return [
        name for name in (frame if isinstance(frame, Mapping) else frame.columns) if isinstance(name, str)
    ]


def has_names(X: Any) -> bool:
    return any(isinstance(name, str) for name in (X if isinstance(X, Mapping) else getattr(X, "columns", ())))


def frame_table(source: str, frame: Any, names: Sequence[str], config: DataConfig | None = None) -> Table:
    """These columns; and the rows' times, if there is a `config` to find them by."""
    header = column_names(frame)
    table = Table.from_arrays(
        source, {own: frame[own] for own in (resolve(name, header, source) for name in names)}
    )
    table = table.with_columns(
        {own: replace(each, unit=unit_in_name(own)) for own, each in table.columns.items() if not each.levels}
    )
    times = frame_times(source, frame, config) if config else None
    return replace(table, times=times, rows=table.rows if names or times is None else len(times.wall))


def predictable_frame(X: Any, schema: Schema, config: DataConfig) -> Table:
    """Named columns, taken as a file's would be; or an array of the schema's inputs."""
    if not has_names(X):
        X = dict(zip(schema.inputs, real_matrix(X, len(schema.inputs)).T, strict=True))
    given = {renamed(name, config.rename): name for name in column_names(X)}
    own = [found for name in schema.inputs for found in matches(name, list(given))]
    table = Table.from_arrays("X", {name: X[given[name]] for name in own}, config.na_values)
    table = table.with_columns(
        {name: replace(table.columns[name], unit=unit_in_name(given[name])) for name in own}
    )
    rows = table.rows if own or not given else len(X[next(iter(given.values()))])
    times = frame_times("X", X, config) if schema.expansion.is_sequential else None
    return replace(table, rows=rows, unread=tuple(name for name in given if name not in own), times=times)


def frame_times(source: str, frame: Any, config: DataConfig) -> Times | None:
    """From the columns that the config names; or else from an index or a column of dates; or as in a file."""
    header, declared = column_names(frame), config.time_columns
    if declared == ():
        return None
    index = getattr(frame, "index", None)
    if _is_dated(index) and (not declared or not all(matches(name, header) for name in declared)):
        return _dated(index, ())
    names = [resolve(name, header, source) for name in declared] if declared else header
    if name := next((name for name in names if _is_dated(frame[name])), None):
        return _dated(frame[name], (name,))
    columns: dict[str, TimeSource] = {}
    for name in names:
        values = np.asarray(frame[name])
        first = [cell_text(value) for value in values[:FIRST_CELLS].tolist()]
        if values.dtype.kind in "iuf" and (declared or may_hold_time(name, first)):
            columns[name] = values.astype(np.float64)
        elif holds_stamps(name, first):
            columns[name] = Stamps.parse([cell_text(value) for value in values.tolist()])
    plan = find_plan(columns, bool(declared), config.date_order) if columns else None
    if declared and plan is None:
        raise InputError(f"{source}: {listing(map(repr, names))} holds no time that dsad can read")
    if plan and plan.is_ambiguous:
        raise InputError(
            f"{source}: the dates in {plan.columns[0]!r} can be read day first or month first; parse "
            "them first"
        )
    return plan.times(columns) if plan else None


def _is_dated(values: Any) -> bool:
    return getattr(getattr(values, "dtype", None), "kind", None) == "M"


def _dated(values: Any, columns: tuple[str, ...]) -> Times:
    moments = np.asarray(values, "M8[us]")  # in UTC, if they have a zone
    wall = np.where(np.isnat(moments), np.nan, moments.astype(np.int64) / 1e6)
    offset = np.full(len(wall), 0.0 if getattr(values.dtype, "tz", None) else np.nan, np.float32)
    return Times(wall, offset, np.isfinite(wall), columns)
