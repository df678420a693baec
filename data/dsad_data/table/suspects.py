"""Spots values that loggers write for "no reading" when nobody declared them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsad_data.table.cells import number_text
from dsad_data.table.column import Column

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 6999, 7999)
_USUAL_MARKERS = frozenset(
    {*_NINES, *(-value for value in _NINES), -200, -127, -888, -8888, -32768, -32767, 32767, 65535}
)


def with_suspects(column: Column) -> Column:
    """Notes the usual markers that lie apart from all readings, unlike the 999 of a saturated sensor."""
    if column.levels:
        return column
    rest = column.values[~column.missing]
    extremes: list[float] = []
    while len(rest) and (found := _USUAL_MARKERS.intersection((float(rest.min()), float(rest.max())))):
        extremes.extend(found)
        rest = rest[~np.isin(rest, list(found))]
    if len(rest):
        low, high = float(rest.min()), float(rest.max())
        reach = (high - low) / 2 + 0.1 * max(abs(low), abs(high))
        extremes = [
            value
            for value in extremes
            if not low - reach <= value <= high + reach or (value < low and 100 * low > value)
        ]
    return replace(column, suspects=tuple(sorted(extremes)))


def suspect_rows(column: Column) -> int:
    return int(np.isin(column.values, column.suspects).sum()) if column.suspects else 0


def marker_warning(source: str, columns: Mapping[str, Column]) -> str | None:
    """One warning for all columns, with the option that declares their markers."""
    found = [
        (name, number_text(value), rows)
        for name, column in columns.items()
        for value in column.suspects
        if (rows := np.count_nonzero(column.values == value))
    ]
    if not found:
        return None
    places = ", ".join(f"{value} in {name!r} ({rows:,} rows)" for name, value, rows in found)
    values = {value for _, value, _ in found}
    # A negative marker is rarely a reading of any column, while 99 often is.
    general = len(values) == 1 and min(values).startswith("-")
    option = min(values) if general else repr(",".join(f"{name}={value}" for name, value, _ in found))
    return (
        f"{source}: these look like missing markers but were read as numbers: {places}. "
        f"If they are, add --na-values={option}"
    )
