"""Tells a last line that a power loss cut short from one that only lacks its line end."""

import re
from collections.abc import Sequence

from dsad_readings.table.cells import MISSING, is_number, is_timestamp

_ENOUGH_ROWS = 8
_HALF_A_NUMBER = re.compile(r"[-+]|[-+]?\d+[.,]|[-+]?[\d.,]+[eE][-+]?")
_DECIMALS = re.compile(r"[.,](\d+)$")


def is_cut(cell: str, earlier: Sequence[str]) -> bool:
    """Whether a file's very last cell is the beginning of a longer one, going by its column."""
    if not cell or cell in earlier:
        return False
    numbers = [other for other in earlier if is_number(other) and other.casefold() not in MISSING]
    if numbers and _HALF_A_NUMBER.fullmatch(cell) and not any(map(_HALF_A_NUMBER.fullmatch, numbers)):
        return True
    if numbers and is_number(cell):
        places = {_places(number) for number in numbers}
        fixed = len(numbers) >= _ENOUGH_ROWS and len(places) == 1
        # Only a writer that pads with zeros is sure never to write fewer decimals.
        padded = any(number.endswith("0") for number in numbers)
        return fixed and padded and cell.casefold() not in MISSING and _places(cell) < min(places)
    if earlier and all(map(is_timestamp, earlier)):
        return len(cell) < min(map(len, earlier))
    if cell.casefold() in MISSING:
        return False
    if numbers:
        return any(marker.startswith(cell) for marker in ("NA", "NaN", "NAN", "nan", "null"))
    return len(earlier) >= _ENOUGH_ROWS and len(set(earlier)) == 1 and earlier[0].startswith(cell)


def may_be_cut(cell: str, earlier: Sequence[str]) -> bool:
    """Whether the last cell is short enough to deserve a warning: N may be the start of NNE, or not."""
    if len(earlier) < _ENOUGH_ROWS or not cell or cell in earlier or cell.casefold() in MISSING:
        return False
    if not is_number(cell):
        return any(other.startswith(cell) for other in earlier)
    return not _places(cell) and len(cell) < min(map(len, filter(is_number, earlier)), default=0)


def _places(number: str) -> int:
    decimals = _DECIMALS.search(number)
    return len(decimals[1]) if decimals else 0
