"""Recognises the columns that describe a row rather than measure something."""

import re

import numpy as np
from numpy.typing import NDArray

from dsad_data.syntax.names import fold
from dsad_data.table.cells import is_timestamp
from dsad_data.table.table import Table
from dsad_data.times.detection import TIME_NAME, UNIX_SECONDS, name_key, number_role

TIMESTAMP = "a timestamp"
COUNTER = "a row counter"
IDENTIFIER = "an identifier"
COORDINATE = "a coordinate"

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
    r"(device|station|sensor|node|site|zone|location|logger)?id|serial(no|number)?|station|device"
)
_ENDS_IN_ID = re.compile(r"[\W_](?i:id)$|[a-z]I[dD]$")
_COORDINATE_NAME = re.compile(r"(gps|site|station)?(lat|latitude|lon|lng|longitude)")


def roles(table: Table) -> dict[str, str]:
    """The columns that are timestamps, row counters, identifiers or coordinates."""
    keys = {name: name_key(fold(name)) for name in table.columns}
    time_parts = sum(key in _SHORT_TIME_PARTS or bool(TIME_NAME.fullmatch(key)) for key in keys.values())
    found = {}
    for name, column in table.columns.items():
        if table.times and name in table.times.columns:
            role: str | None = TIMESTAMP
        elif column.levels:
            role = TIMESTAMP if is_timestamp(column.levels[0]) else None
        else:
            values = np.asarray(column.values[~column.missing], np.float64)
            role = _role(name, keys[name], values, time_parts > 1) if len(values) else None
        if role:
            found[name] = role
    return found


def _role(name: str, key: str, values: NDArray[np.float64], beside_time_parts: bool) -> str | None:
    whole = bool((values == np.rint(values)).all())
    if TIME_NAME.fullmatch(key) and (key != "ts" or values.min() > UNIX_SECONDS[0]):  # Ts: soil temperature
        return TIMESTAMP
    if whole and beside_time_parts and 0 <= values.min() <= values.max() <= _SHORT_TIME_PARTS.get(key, -1):
        return TIMESTAMP
    if number_role(key, values):
        return TIMESTAMP
    if whole and (_COUNTER_NAME.fullmatch(key) or _counts_rows(values)):
        return COUNTER
    if _COORDINATE_NAME.fullmatch(name_key(name.rpartition(".")[2])):
        return COORDINATE
    return IDENTIFIER if whole and (_IDENTIFIER_NAME.fullmatch(key) or _ENDS_IN_ID.search(name)) else None


def _counts_rows(values: NDArray[np.float64]) -> bool:
    """Steps of one, but for a few restarts; or, where devices shared one counter, a long strict rise."""
    steps = np.diff(values)
    if len(steps) >= 2 and max((steps == 1).mean(), (steps == -1).mean()) >= 0.9:
        return True
    return len(steps) >= 50 and bool((steps > 0).all())
