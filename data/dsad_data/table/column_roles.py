"""Recognises the columns that describe a row rather than measure something."""

import re

import numpy as np
from numpy.typing import NDArray

from dsad_data.table.cells import is_timestamp
from dsad_data.table.column_names import fold
from dsad_data.table.table import Table

TIMESTAMP = "a timestamp"
COUNTER = "a row counter"
IDENTIFIER = "an identifier"

_TIME_NAME = re.compile(
    r"(unix|epoch|utc|gmt|local|posix|gps|elapsed|julian|decimal)?"
    r"(date|time|datetime|timestamp|ts|epoch|unix|utc|millis|uptime|createdat|year|month|day|hour|minute"
    r"|doy|dayofyear|weekday|dayofweek|yyyymmdd|hhmm|hhmmss)"
    r"(utc|gmt|local|unix|epoch|s|sec|ms|us|ns)?"
)
# These also name units and measurements, so they count only in range and beside another of their kind.
_SHORT_TIME_PARTS = {
    **dict.fromkeys(("yy", "yyyy", "yr"), 2200),
    **dict.fromkeys(("mo", "mon"), 12),
    **dict.fromkeys(("dd", "dy"), 31),
    **dict.fromkeys(("hh", "hr"), 24),
    **dict.fromkeys(("mm", "mn", "mi", "min", "ss", "sec", "second", "week"), 60),
}
_COUNTER_NAME = re.compile(
    r"|unnamed:?\d+|index|idx|seq|sequence|(row|record|rec|line|entry)(no|nr|num|number|id)?"
)
_IDENTIFIER_NAME = re.compile(
    r"(device|station|sensor|node|site|logger)?id|serial(no|number)?|station|device"
)
_UNIX_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103
_COMPACT_DATES = (1970_01_01, 2100_01_01)


def roles(table: Table) -> dict[str, str]:
    """The columns that are timestamps, row counters or identifiers."""
    keys = {name: re.sub(r"[(\[].*|[#.\-/]", "", fold(name)) for name in table.columns}
    time_parts = sum(key in _SHORT_TIME_PARTS or bool(_TIME_NAME.fullmatch(key)) for key in keys.values())
    found = {}
    for name, column in table.columns.items():
        if column.levels:
            role = TIMESTAMP if is_timestamp(column.levels[0]) else None
        else:
            values = np.asarray(column.values[~column.missing], np.float64)
            role = _role(keys[name], values, time_parts > 1) if len(values) else None
        if role:
            found[name] = role
    return found


def _role(key: str, values: NDArray[np.float64], beside_time_parts: bool) -> str | None:
    whole = bool((values == np.rint(values)).all())
    if _TIME_NAME.fullmatch(key) and (key != "ts" or values.min() > _UNIX_SECONDS[0]):  # Ts: soil temperature
        return TIMESTAMP
    if whole and beside_time_parts and 0 <= values.min() <= values.max() <= _SHORT_TIME_PARTS.get(key, -1):
        return TIMESTAMP
    if _is_clock(values):
        return TIMESTAMP
    if whole and (_COUNTER_NAME.fullmatch(key) or _counts_rows(values)):
        return COUNTER
    return IDENTIFIER if whole and _IDENTIFIER_NAME.fullmatch(key) else None


def _is_clock(values: NDArray[np.float64]) -> bool:
    """Unix time in any unit, or dates such as 20240131 with or without a time, nearly all in order."""
    low, high = values.min(), values.max()
    spans = [(_UNIX_SECONDS, unit) for unit in (1, 1e3, 1e6, 1e9)]
    spans += [(_COMPACT_DATES, unit) for unit in (1, 1e2, 1e4, 1e6)]
    if not any(first * unit <= low < high <= last * unit for (first, last), unit in spans):
        return False
    steps = np.diff(values)
    return bool(max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9)


def _counts_rows(values: NDArray[np.float64]) -> bool:
    """Steps of one, but for a few restarts; or, where devices shared one counter, a long strict rise."""
    steps = np.diff(values)
    if len(steps) >= 2 and max((steps == 1).mean(), (steps == -1).mean()) >= 0.9:
        return True
    return len(steps) >= 50 and bool((steps > 0).all())
