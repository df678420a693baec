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
from dsad_readings.table.screening import no_readings
from dsad_readings.table.table import Table
from dsad_readings.times.cadence import as_if_regular
from dsad_readings.times.times import iso_text
from dsad_readings.times.wrong_clocks import stray_stamps
from dsad_readings.times.zones import in_zone

REPEATED = "repeated reading"
OUT_OF_RANGE = "these lie outside --range, so they are missing"
WILD = (
    "these lie far outside the rest of their column, so they are missing (--range or --no-screen keeps them)"
)
WILD_BUT_KEPT = "these lie far outside the rest of their column, and are used as they are"
_MOST_CLASHES = 0.1  # of one device's readings may share their time with another
_TWO_DEVICES, _BURSTY = 1.8, 4  # readings for each time; the mean gap over the median
_MOSTLY_OWN_TIME = 0.8  # of the rows, for a time to identify a reading


def cleaned(table: Table, config: DataConfig) -> Table:
    if table.time_fault and config.needs_time:
        raise InputError(table.time_fault)
    if table.time_fault:
        table = replace(table, notes=(*table.notes, table.time_fault))
    table = screened(in_order(without_repeats(without_stray_stamps(table)), config.zone)[0], config)
    has_past = config.is_expanded and config.target in table.columns
    if has_past and (clash := several_devices(table, config.target)):
        table = replace(table, notes=(*table.notes, f"{table.source}: {config.target!r} {clash}"))
    return table


def screened(table: Table, config: DataConfig) -> Table:
    """Markers and wild values become missing, as each column's own values show them.

    A column that has a range is held to that instead. If it states a unit, that waits for its conversion.
    """
    table = without_declared(table.spelled_as(config.named_columns), config)
    ranges, columns = ranges_in(table, config), {}
    for name in measured_columns(table, config):
        if name not in ranges:
            rows, found = no_readings(
                values := np.asarray(table.columns[name].values, float), name == config.target
            )
            if found and table.times and name == config.target:  # a value that holds all night is no rare one
                found = no_readings(as_if_regular(table.times, values), is_target=True)[1]
                rows = np.isin(values, found)
            if rows.any():
                markers = tuple(found) if config.screen else ()
                columns[name] = replace(without_wild(table, name, rows, config), markers=markers)
    unitless = {name: ends for name, ends in ranges.items() if not table.columns[name].unit}
    return within(table.with_columns(columns), unitless)


def measured_columns(table: Table, config: DataConfig) -> list[str]:
    """Those of numbers, but for the weight and the time."""
    exempt = {config.weight, *(table.times.columns if table.times else ())}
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


def without_stray_stamps(table: Table) -> Table:
    """Such rows stay, without a time."""
    if (times := table.times) is None:
        return table
    rows = stray_stamps(np.where(times.is_own, times.wall, np.nan))
    if not rows.any():
        return table
    first, count = int(rows.argmax()), np.count_nonzero(rows)
    note = (
        f"{table.place(first)}: the date {iso_text(times.wall[first])[:10]} does not fit the others, as if "
        f"mistyped or from an unset clock. {'The row goes' if count == 1 else f'{count:,} such rows go'} "
        "without a time"
    )
    return replace(table, times=times.without(rows), notes=(*table.notes, note))


def several_devices(table: Table, name: str) -> str | None:
    """A message, if column `name` often has different values at one time."""
    if table.times is None or not table.times.is_own.any():
        return None
    rows = table.times.is_own
    moments = table.times.instants[rows]
    if (count := len(distinct := np.unique(moments))) == len(moments):
        return None

    def pairs(column: str) -> int:
        return len(np.unique(np.c_[moments, np.nan_to_num(table.columns[column].values[rows])], axis=0))

    readings = pairs(name)
    if readings - count <= max(_MOST_CLASHES * readings, 2):
        return None
    if readings < _TWO_DEVICES * count and np.diff(distinct).mean() > _BURSTY * np.median(np.diff(distinct)):
        return None  # one device's bursts, which outrun its clock
    telling = (
        each for each in table.columns if each != name and pairs(each) >= readings * (1 - _MOST_CLASHES)
    )
    labels = (each for each in telling if len(np.unique(table.columns[each].values)) <= readings / 2)
    return (
        "has several readings at one time. If they are of different devices, say which column names them, "
        f"as in --device-column {next(labels, 'COLUMN')!r}"
    )
