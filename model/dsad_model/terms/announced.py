"""Values that are known ahead and come apart from the readings, as a weather forecast does."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsad_model.terms.history import History, rows_at
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import in_order
from dsad_readings.table.column import Column
from dsad_readings.table.table import Table
from dsad_readings.times.durations import HOUR
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import usual_step
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Mask

_WIDEST_STEPS, _WIDEST_TIME = 3, 6 * HOUR  # as weather models give


def widest_gap(step: float | None) -> float:
    """Between two announced values, for the times between them to count as known."""
    return max(_WIDEST_STEPS * step, _WIDEST_TIME) if step else _WIDEST_STEPS


def newest_of(table: Table, zone: str | None, taken_back: Mapping[str, Mask] | None = None) -> Table:
    """One row for each time, in order. In each column, the value or the gap that was given last."""
    table, order = in_order(table, zone)
    if table.times is None:
        return table
    _, first, slots = np.unique(table.times.instants, return_index=True, return_inverse=True)
    columns = {}
    for name, column in table.columns.items():
        is_given = ~column.missing | (taken_back[name][order] if taken_back and name in taken_back else False)
        sources, known = first.copy(), np.flatnonzero(is_given)
        np.maximum.at(sources, slots[known], known)
        columns[name] = column.take(sources)
    return replace(table.take(first), columns=columns)


def with_room_ahead(table: Table, config: DataConfig) -> Table:
    """A device need not measure what is announced to it."""
    table = table.spelled_as(config.named_columns)
    absent = [name for name in config.ahead_columns if table.header and name not in table.header]
    return table.with_columns({name: Column.blank(table.rows) for name in absent})


def as_announced(table: Table, announced: Table, config: DataConfig) -> Table:
    """What was announced for a row's time wins over its own value, as that is what a forecast gets."""
    table = with_room_ahead(table, config)
    if not (table.times and announced.times):
        return table
    then, moments = in_zone(table.times, config.zone).instants, announced.times.instants
    step, columns = usual_step(then) or usual_step(moments) or HOUR, {}
    announced = announced.spelled_as(config.ahead_columns)
    for name in table.columns.keys() & announced.columns.keys() & set(config.ahead_columns):
        found = _at(announced.column(name), moments, then, step)
        parts = [Table("", {name: each}, table.rows) for each in (table.columns[name], found)]
        both = Table.concat(table.source, parts).columns[name]
        columns[name] = both.take(np.arange(table.rows) + table.rows * ~found.missing)
    return table.with_columns(columns)


def _at(column: Column, moments: Floats, then: Floats, step: float) -> Column:
    if column.levels:
        rows = rows_at(moments, then, step / 2, ~column.missing)
        return column.take(rows).without(rows < 0)
    history = History(np.asarray(column.values, np.float64), moments, then, then)
    return replace(column, values=history.announced(step / 2, widest_gap(step)))
