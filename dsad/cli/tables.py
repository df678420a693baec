"""Plain text tables and numbers, the same on a terminal and in a pipe."""

import unicodedata
from collections.abc import Sequence

from dsad.cli.terminal import printable


def table(header: Sequence[str], rows: Sequence[Sequence[str]], align: str = "<") -> str:
    """Aligned columns. `align` has `<` or `>` for the first columns; the rest are numbers, to the right."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    sides = align.ljust(len(header), ">")
    return "\n".join("  ".join(map(_pad, row, widths, sides)).rstrip() for row in cells)


def _pad(cell: str, width: int, side: str) -> str:
    room = " " * (width - _width(cell))
    return cell + room if side == "<" else room + cell


def _width(text: str) -> int:
    """Terminal cells: two for a wide letter, none for an accent."""
    if text.isascii():
        return len(text)
    letters = (letter for letter in text if not unicodedata.combining(letter))
    return sum(2 if unicodedata.east_asian_width(letter) in "WF" else 1 for letter in letters)
