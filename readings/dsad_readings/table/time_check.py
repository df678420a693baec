"""What is wrong with a table's times: a clock that was not set, or several devices in one table."""

from dataclasses import replace

import numpy as np

from dsad_readings.table.table import Table
from dsad_readings.times.times import iso_text
from dsad_readings.times.wrong_clocks import stray_stamps

_MOST_CLASHES = 0.1


def without_stray_stamps(table: Table) -> Table:
    """Such rows stay, without a time."""
    if (times := table.times) is None:
        return table
    rows = stray_stamps(np.where(times.is_own, times.wall, np.nan), table.lines is not None)
    if not rows.any():
        return table
    first, count = int(rows.argmax()), np.count_nonzero(rows)
    note = (
        f"{table.place(first)}: the date {iso_text(times.wall[first])[:10]} lies years from the others, as "
        f"from a clock that was not set. {'The row goes' if count == 1 else f'{count:,} such rows go'} "
        "without a time"
    )
    return replace(table, times=times.without(rows), notes=(*table.notes, note))


def several_devices(table: Table, name: str) -> str | None:
    """A message, if column `name` often has different values at one time."""
    if table.times is None or not table.times.is_own.any():
        return None
    rows = table.times.is_own
    moments = table.times.instants[rows]
    if (count := len(np.unique(moments))) == len(moments):
        return None

    def pairs(column: str) -> int:
        return len(np.unique(np.c_[moments, np.nan_to_num(table.columns[column].values[rows])], axis=0))

    readings = pairs(name)
    if readings - count <= max(_MOST_CLASHES * readings, 2):
        return None
    telling = (
        each for each in table.columns if each != name and pairs(each) >= readings * (1 - _MOST_CLASHES)
    )
    labels = (each for each in telling if len(np.unique(table.columns[each].values)) <= readings / 2)
    return (
        "has several readings at one time. If they are of different devices, say which column names them, "
        f"as in --device-column {next(labels, 'COLUMN')!r}"
    )
