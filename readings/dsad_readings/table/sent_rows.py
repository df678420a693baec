"""Rows that arrive as JSON, checked strictly: their sender can be told which row and field is wrong."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.wording import listing, quoted
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches, renamed, resolve, tidy
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.table.cells import Markers, is_number, parse_number
from dsad_readings.table.column import Column
from dsad_readings.table.column_builder import ColumnBuilder, Expected
from dsad_readings.table.records import FieldRecord, as_record, cell_text, fields
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan, find_plan
from dsad_readings.times.detection import Naming, TimeSource, holds_stamps, is_zone_name, may_hold_time
from dsad_readings.times.stamps import Floats, Stamps
from dsad_readings.times.times import Times

# Gives the rows whose stamp is not to be believed.
Doubt = Callable[[TimePlan, Mapping[str, TimeSource], Times], NDArray[np.bool_]]


def flat_records(source: str, rows: Sequence[Any], rename: Sequence[str] = ()) -> list[FieldRecord]:
    """Each row with its nested fields side by side, under their final names."""
    flat = []
    for row, record in enumerate(rows, 1):
        if not isinstance(record, Mapping):
            raise InputError(f"{source}, row {row}: expected an object of column names and values")
        given, pairs = as_record(record), list(fields(record))
        flat.append(own := FieldRecord(is_part=given.is_part))
        for key, value in pairs:
            own[name := renamed(tidy(key), rename)] = value
            if unit := given.units.get(key) or unit_in_name(key):
                own.units[name] = unit
        if rename and len(own) < len(pairs):
            raise InputError(f"{source}, row {row}: two fields have one name once they are renamed")
    return flat


def checked_records(
    source: str,
    rows: Sequence[Mapping[str, Any]],
    names: Sequence[str],
    kinds: Mapping[str, Expected],
    na_values: Sequence[str] = (),
    or_else: Sequence[str] | None = None,
) -> Table:
    """The columns `names` of flat records. `kinds` are those that are known.

    Null is a missing value. Given `or_else`, so is an absent field, in a row that has one of either list.
    """
    table = Table(source, {}, len(rows))
    cells: dict[str, list[str]] = {name: [] for name in names}
    units: dict[str, list[str | None]] = {}
    for row, values in enumerate(map(as_record, rows)):
        place, keys = table.place(row), list(values)
        has_any = or_else is not None and (
            values.is_part or any(name in values or matches(name, keys) for name in (*names, *or_else))
        )
        for name, column in cells.items():
            is_there = name in values or matches(name, keys)
            if isinstance(values.get(name), list | dict) or (not is_there and f"{name}.0" in values):
                raise InputError(f"{place}: column {name!r} holds a list or an object, not one value")
            key = resolve(name, keys, place) if is_there or not has_any else None
            column.append("" if key is None else cell_text(values[key]))
            if key in values.units:
                units[name] = units.get(name) or [None] * len(rows)
                units[name][row] = values.units[key]
    columns = {name: _column(table, name, cells, kinds.get(name), na_values) for name in cells}
    converted = {name: _in_its_unit(source, name, columns[name], each) for name, each in units.items()}
    return replace(table, columns=columns | converted)


def _in_its_unit(source: str, name: str, column: Column, units: Sequence[str | None]) -> Column:
    """That which its name states, or else that of most rows. A row that states none is in it too."""
    label, named = f"{source}: column {name!r}", unit_in_name(name)
    stated = Table.from_arrays(source, {name: [unit or named or "" for unit in units]}).columns[name]
    column = column if column.unit else column.in_one_unit(stated, label)
    if column.fault or (converted := column.in_unit(named)) is None:
        raise InputError(column.fault or f"{label} is in {column.unit!r}, which cannot be converted")
    return converted


def _column(
    table: Table, name: str, cells: dict[str, list[str]], kind: Expected, na_values: Sequence[str]
) -> Column:
    markers = Markers.of(name, na_values, list(cells))
    builder = ColumnBuilder(name, markers, kind)
    builder.add_cells(cells[name])
    column = builder.finish(table.source, table.position, are_few=True)
    for row in np.flatnonzero(column.missing).tolist() if column.remarks else ():
        cell = cells[name][row]
        is_reading = cell in ("True", "False") or any(map(str.isdigit, cell))  # and no word for a missing one
        if is_reading and not markers.covers(cell):
            raise InputError(
                f"{table.place(row)}: column {name!r} holds {quoted(cell)}, which is not a number"
            )
    for row, cell in enumerate(cells[name] if kind != "text" else ()):
        if "," in cell and is_number(cell):
            raise InputError(
                f"{table.place(row)}: column {name!r} holds {quoted(cell)}; send a JSON number instead"
            )
    if column.fault:
        raise InputError(column.fault)
    return column


def own_times(
    source: str, rows: Sequence[Mapping[str, Any]], config: DataConfig, doubted: Doubt | None = None
) -> Times:
    """The times that flat records carry. Each shape of record is read by itself; NaN stands for no time."""
    shapes: dict[tuple[str, ...], list[int]] = {}
    for row, record in enumerate(rows):
        shapes.setdefault(tuple(key for key, value in record.items() if value is not None), []).append(row)
    times = Times.of_arrival(len(rows))
    for keys, members in shapes.items():
        cells = {
            key: [cell_text(rows[row][key]) for row in members]
            for key in _time_fields(keys, rows[members[0]], config)
        }
        columns = {
            key: Stamps.parse(each) if holds_stamps(key, each) else _numbers(each)
            for key, each in cells.items()
        }
        plan = find_plan(columns, bool(config.time_columns), config.date_order) if columns else None
        found = plan.certain_times(columns) if plan else Times.of_arrival(len(members))
        if config.time_columns and columns and not found.is_own.all():
            row = members[int(found.is_own.argmin())]
            raise InputError(
                f"{source}, row {row + 1}: {listing(map(repr, columns))} holds no time that dsad can "
                "read. Send it as 2024-01-31T12:00:00Z"
            )
        if plan and doubted:
            found = found.without(doubted(plan, columns, found))
        dates = (key for key, each in columns.items() if isinstance(each, Stamps))
        unread = [key for key in dates if Naming.of(key) != Naming.OTHER_EVENT and not is_zone_name(key)]
        times.wall[members], times.offset[members], times.is_own[members] = (
            found.wall,
            found.offset,
            found.is_own,
        )
        times = replace(
            times, columns=tuple(dict.fromkeys([*times.columns, *(plan.columns if plan else unread)]))
        )
    return times


def _time_fields(keys: Sequence[str], record: Mapping[str, Any], config: DataConfig) -> list[str]:
    if config.time_columns is None:
        return [key for key in keys if key != config.target and may_hold_time(key, [cell_text(record[key])])]
    found = [own[0] for name in config.time_columns if (own := matches(name, keys))]
    return found if len(found) == len(config.time_columns) else []


def _numbers(cells: Sequence[str]) -> Floats:
    return np.array([parse_number(cell) for cell in cells], np.float64)
