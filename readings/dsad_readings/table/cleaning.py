"""A device's rows as a fit takes them: screened, each reading once, and in order of time.

The table that was read or stored is never changed, so other settings can bring any value back.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.cells import Markers
from dsad_readings.table.column import Column
from dsad_readings.table.column_roles import roles
from dsad_readings.table.remarks import OUT_OF_RANGE, WILD, WILD_BUT_KEPT
from dsad_readings.table.screening import no_readings
from dsad_readings.table.table import Table
from dsad_readings.table.time_check import several_devices, without_stray_stamps
from dsad_readings.times.zones import in_zone

REPEATED = "repeated reading"
_MOSTLY_OWN_TIME = 0.8  # of the rows, for a time to identify a reading


def cleaned(table: Table, config: DataConfig) -> Table:
    if table.time_fault and config.needs_time:
        raise InputError(table.time_fault)
    if table.time_fault:
        table = replace(table, notes=(*table.notes, table.time_fault))
    table = screened(in_order(without_repeats(without_stray_stamps(table)), config.zone)[0], config)
    for target in matches(config.target, list(table.columns)) if config.is_expanded else ():
        if clash := several_devices(table, target):
            table = replace(table, notes=(*table.notes, f"{table.source}: {target!r} {clash}"))
    return table


def screened(table: Table, config: DataConfig) -> Table:
    """Markers and wild values become missing, as each column's own values show them.

    A column that has a range is held to that instead. If it states a unit, that waits for its conversion.
    """
    table, ranges = without_declared(table, config), ranges_in(table, config)
    targets, columns = matches(config.target, table.header), {}
    for name in measured_columns(table, config):
        if name not in ranges:
            rows, found = no_readings(
                np.asarray(table.columns[name].values, np.float64), is_target=name in targets
            )
            if rows.any():
                markers = tuple(found) if config.screen else ()
                columns[name] = replace(without_wild(table, name, rows, config), markers=markers)
    unitless = {name: ends for name, ends in ranges.items() if not table.columns[name].unit}
    return within(table.with_columns(columns), unitless)


def measured_columns(table: Table, config: DataConfig) -> list[str]:
    """Those of numbers, but for the weight and the time."""
    weights = matches(config.weight, table.header) if config.weight else []
    exempt = {*weights, *(table.times.columns if table.times else ())}
    return [name for name, column in table.columns.items() if not (column.levels or name in exempt)]


def without_wild(table: Table, name: str, rows: NDArray[np.bool_], config: DataConfig) -> Column:
    if config.screen:
        return table.remarked(name, rows, WILD).without(rows)
    return table.remarked(name, rows, WILD_BUT_KEPT)


def ranges_in(table: Table, config: DataConfig) -> dict[str, tuple[float, float]]:
    measured = measured_columns(table, config)
    return {
        name: ends
        for given, ends in reversed(config.ranges.items())
        for name in matches(given, table.header)
        if name in measured
    }


def within(table: Table, ranges: Mapping[str, tuple[float, float]]) -> Table:
    columns = {}
    for name, (low, high) in ranges.items():
        values = table.columns[name].values
        if (rows := (values < low) | (values > high)).any():
            columns[name] = table.remarked(name, rows, OUT_OF_RANGE).without(rows)
    return table.with_columns(columns)


def without_declared(table: Table, config: DataConfig) -> Table:
    """Rows may have been stored before a marker was declared."""
    columns = {}
    for name, column in table.columns.items() if config.na_values else ():
        markers = Markers.of(name, config.na_values, table.header)
        codes = [code for code, level in enumerate(column.levels) if markers.covers(level)]
        if (rows := np.isin(column.values, codes if column.levels else markers.numbers)).any():
            columns[name] = column.without(rows)
    return table.with_columns(columns)


def without_repeats(table: Table) -> Table:
    """Rows of one time and the same values are one reading, unless the clock is too coarse to tell."""
    if (times := table.times) is None:
        return table
    steps = np.diff(times.wall)
    if (steps > 0).all() or (steps < 0).all() or not times.is_own.any():
        return table
    described = roles(table)
    own = np.flatnonzero(times.is_own)
    zoned = np.where(np.isnan(times.offset), times.wall, times.instants)[own]
    _, places, counts = np.unique(zoned, return_inverse=True, return_counts=True)
    shared = counts[places] > 1
    values = [column.values[own[shared]] for name, column in table.columns.items() if name not in described]
    cells = np.nan_to_num(np.column_stack([zoned[shared], *values]), nan=np.inf, posinf=np.inf)
    is_repeat = np.zeros(table.rows, np.bool_)
    is_repeat[own[shared]] = True
    is_repeat[own[shared][np.unique(cells, axis=0, return_index=True)[1]]] = False
    is_telling = len(counts) >= _MOSTLY_OWN_TIME * (len(own) - np.count_nonzero(is_repeat))
    return table.dropping(is_repeat, REPEATED) if is_telling else table


def in_order(table: Table, zone: str | None) -> tuple[Table, NDArray[np.intp]]:
    """And where each row stood. Rows without a time come first, as history. Ties keep their order."""
    if table.times is None:
        return table, np.arange(table.rows)
    table = replace(table, times=(times := in_zone(table.times, zone)))
    instants = np.nan_to_num(times.instants, nan=-np.inf, neginf=-np.inf)
    if (instants[1:] >= instants[:-1]).all():
        return table, np.arange(table.rows)
    order = np.argsort(instants, kind="stable")
    return replace(table.take(order), dropped=table.dropped), order
