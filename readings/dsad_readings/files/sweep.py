"""The fast path: a block of plain rows goes through NumPy's C parser in one call."""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_readings.files.splitting import SPACES, is_aligned

_BLANKS = ("NA", "")


def sweep(
    text: str, delimiter: str, width: int, wanted: Collection[int], numeric: Collection[int]
) -> dict[int, NDArray[Any]] | None:
    """The `wanted` columns: the `numeric` ones as float64 if they all parse, and the rest as strings.

    None unless every line is one row of exactly `width` cells.
    """
    if "\0" in text or (is_aligned(delimiter) and delimiter != SPACES):
        return None
    if '"' in text and (text.count('"') % 2 or (delimiter != SPACES and ' "' in text)):
        return None
    may_respell = bool(numeric) and delimiter != SPACES
    is_bound_to_fail = may_respell and f"{delimiter}NA{delimiter}" in text
    rows = None if is_bound_to_fail else _load(text, delimiter, width, wanted, numeric)
    for blank in _BLANKS:
        if rows is None and may_respell:
            text = _with_nan(text, delimiter, blank)
            rows = _load(text, delimiter, width, wanted, numeric)
    if rows is None and numeric:
        rows = _load(text, delimiter, width, wanted, ())
    if rows is None or len(rows) != text.count("\n"):
        return None
    return {column: rows[str(column)] for column in wanted}


def _load(
    text: str, delimiter: str, width: int, wanted: Collection[int], numeric: Collection[int]
) -> NDArray[Any] | None:
    # Unwanted columns are parsed too, into one character, so that every row's width is checked.
    kinds = [(str(n), "f8" if n in numeric else "O" if n in wanted else "U1") for n in range(width)]
    separator = None if delimiter == SPACES else delimiter
    try:
        return np.loadtxt(text.split("\n"), kinds, comments=None, delimiter=separator, quotechar='"', ndmin=1)
    except ValueError:
        return None


def _with_nan(text: str, delimiter: str, blank: str) -> str:
    """`text` with each cell that is `blank` respelt as the one missing value that NumPy knows."""
    if '"' in text and delimiter in "".join(text.split('"')[1::2]):
        return text
    gap = re.escape(delimiter)
    if blank:  # a pattern that begins with a rare literal is much the fastest
        return re.sub(rf"{blank}(?<={gap}{blank})(?=[{gap}\n])", "nan", text)
    return re.sub(rf"{gap}(?=[{gap}\n])", lambda match: f"{match[0]}nan", text)
