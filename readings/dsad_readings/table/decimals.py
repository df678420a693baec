"""Whether a point or a comma sets off the decimals. 1,234 and 1.234 prove neither."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import quoted
from dsad_readings.table.cells import DecimalMark, is_number


def _proof(mark: str, group: str) -> str:
    return (
        rf"\d*{mark}(?:\d\d?|\d{{4,}}|\d+[eE][-+]?\d+)|(?:0\d*|\d{{4,}})?{mark}\d{{3}}"
        rf"|\d{{1,3}}(?:[{group} \u00a0\u202f'’]\d{{3}})+{mark}\d+|\d{{1,3}}(?:{group}\d{{3}}){{2,}}"
    )


_PROOF = re.compile(rf"^ *[-+−]?(?:({_proof('[.]', ',')})|{_proof(',', '.')}) *$", re.MULTILINE)
_HUNDREDS = re.compile(r" *-?[1-9]\d\d *")


def proven_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The mark that the first unambiguous number shows."""
    text = "\n".join(cells)
    proof = _PROOF.search(text) if "." in text or "," in text else None
    return None if proof is None else "." if proof[1] else ","


def column_mark(
    cells: Sequence[str], in_file: DecimalMark | None, delimiter: str | None
) -> DecimalMark | None:
    """A column's mark: by its own numbers, else by the file's other columns, else by custom."""
    if proven := proven_mark(cells):
        return proven
    text = "".join(cells)
    if "," in text:
        # 987 beside 1,234 suggests thousands, whatever the other columns do.
        return None if in_file == "," and any(map(_HUNDREDS.fullmatch, cells)) else in_file
    return assumed_mark(in_file, delimiter) if "." in text else None


def assumed_mark(in_file: DecimalMark | None, delimiter: str | None) -> DecimalMark | None:
    """How to read 1.234 in a column that shows no more. Beside semicolons, custom does not settle it."""
    if in_file == delimiter == ",":
        return None
    return in_file or (None if delimiter == ";" else ".")


def file_mark(rows: Sequence[Sequence[str]], columns: Iterable[int]) -> DecimalMark | None:
    """The mark on which all columns that show one agree."""
    marks = {proven_mark(cells[column] for cells in rows if column < len(cells)) for column in columns}
    marks.discard(None)
    return marks.pop() if len(marks) == 1 else None


def point_among_hundreds(values: NDArray[np.float64]) -> int | None:
    """The first row like 1.052 in a column of otherwise whole numbers like 913 and 955, which
    suggest 1052.
    """
    whole = values == np.rint(values)
    broken = ~whole & ~np.isnan(values)
    hundreds = whole & (values >= 100) & (values < 1000)
    if not broken.any() or len(np.unique(values[hundreds])) < 3 or 2 * hundreds.sum() <= whole.sum():
        return None
    thousands = 1000 * values[broken]
    is_like_thousands = (
        (thousands > 1000) & (thousands < 100_000) & (np.abs(thousands - np.rint(thousands)) < 1e-6)
    )
    return int(broken.argmax()) if is_like_thousands.all() and (np.rint(thousands) % 10).any() else None


def ambiguity(column: str, text: str) -> str:
    return (
        f"column {column!r} holds {quoted(text)}, which is ambiguous: its mark may set off decimals or "
        "thousands. "
        "Say which is the decimal mark with --decimal . or --decimal , (it holds for every file)"
    )


def overruled_mark(rows: Sequence[Sequence[str]], declared: DecimalMark | None) -> str | None:
    """A number that the declared mark makes a thousand times larger, in a file that never uses that mark."""
    numbers = [cell.strip() for cells in rows for cell in cells if is_number(cell)]
    other = "," if declared == "." else "."
    if declared is None or any(declared in cell for cell in numbers):
        return None
    marked = [cell for cell in numbers if other in cell]
    return marked[0] if 2 * len(marked) > max(len(numbers), 10) else None
