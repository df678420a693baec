"""Which columns hold a line's value, its unit and its series. Lines are joined only within a series."""

import re
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import quoted
from dsad_readings.table.table import Table
from dsad_readings.times.detection import name_key

Rows = NDArray[np.intp]

_LABEL_NAME = re.compile(
    r"(dev|device|sensor|station|site|node|logger|meter|host|room|location|place|building|zone|entity|serial)"
    r"(id|no|nr|number|name|code|eui)?|id|mac|topic"
)
_VALUE_NAMES = frozenset({"value", "val", "state", "reading", "result", "measurement", "samplemeasurement"})
_UNIT_NAMES = frozenset({"unit", "units", "unitofmeasurement", "unitsofmeasure", "uom"})
_FEW_SERIES = 20
_FEWEST_LINES = 5  # of each, where there are more than a few: an id may as well be a message's


def is_value_name(name: str) -> bool:
    return name_key(name) in _VALUE_NAMES


def is_unit_name(name: str) -> bool:
    return name_key(name) in _UNIT_NAMES


def is_label_name(name: str) -> bool:
    return _LABEL_NAME.fullmatch(name_key(name.rpartition(".")[2])) is not None


def labels(table: Table) -> list[str]:
    """The columns that may say which series a line belongs to."""
    return [name for name in table.columns if name in table.tags or is_label_name(name)]


def _codes(table: Table, label: str, rows: Rows) -> NDArray[np.float64] | None:
    """-inf where a line has no label. None if they are too varied to name series."""
    column = table.columns[label].take(rows)
    codes = np.where(column.missing, -np.inf, column.values)
    return codes if len(np.unique(codes)) <= max(_FEW_SERIES, len(rows) / _FEWEST_LINES) else None


def shared_labels(table: Table, names: Sequence[str], ours: Rows, theirs: Rows) -> list[str]:
    """Those in which both sets of lines have some same value, and not all the same.

    Others, such as the sensor's type, differ between the parts of one reading.
    """
    shared = []
    for label in names:
        own, other = _codes(table, label, ours), _codes(table, label, theirs)
        if own is not None and other is not None:
            mine, yours = set(np.unique(own).tolist()), set(np.unique(other).tolist())
            shared += [label] * bool((mine & yours) - {-np.inf} and len(mine | yours) > 1)
    return shared


def split_by(columns: Sequence[NDArray[np.float64 | np.int32]]) -> list[Rows]:
    """The lines of each combination of these columns' values, in their order."""
    keys = np.nan_to_num(np.array(columns, np.float64), nan=-1)
    order = np.lexsort(keys)
    return np.split(order, np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)


def mixed_label(table: Table, names: Sequence[str], rows: Rows) -> str | None:
    """One whose values take turns in these lines. A sensor that is replaced does not come back."""
    rows = rows[np.argsort(table.times.wall[rows], kind="stable")] if table.times and names else rows
    for label in names:
        if (codes := _codes(table, label, rows)) is not None:
            codes = codes[np.isfinite(codes)]
            if np.count_nonzero(np.diff(codes)) > 2 * len(np.unique(codes)):
                return label
    return None


def mixture_fault(source: str, name: str, label: str) -> str:
    return (
        f"{source}: {quoted(name)} cannot be joined, as column {label!r} names several series. If they are "
        f"different devices, give --device-column {label!r}; or else leave the others out of the file"
    )
