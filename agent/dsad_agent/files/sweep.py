"""The fast path: a block of plain rows goes through NumPy's C parser in one call."""

from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_agent.files.splitting import SPACES, is_aligned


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
    rows = _load(text, delimiter, width, wanted, numeric)
    if rows is None and numeric and delimiter != SPACES:
        rows = _load(_with_nan(text, delimiter), delimiter, width, wanted, numeric)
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


def _with_nan(text: str, delimiter: str) -> str:
    """The two commonest spellings of a missing value, respelt as the one that NumPy knows."""
    if '"' in text and delimiter in "".join(text.split('"')[1::2]):
        return text
    for blank in ("NA", ""):
        inner = f"{delimiter}{blank}{delimiter}"
        for _ in range(2):  # neighbours share a delimiter, so one pass finds every second
            text = text.replace(inner, f"{delimiter}nan{delimiter}")
        text = text.replace(f"{delimiter}{blank}\n", f"{delimiter}nan\n")
    return text
