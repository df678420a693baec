"""Lines to cells, for each way of setting cells apart."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from dsad_errors import InputError
from dsad_readings.files.text import MAX_QUOTED_LINES

SPACES = " "
WIDE_SPACES = "  "  # names and cells may hold single spaces
SPACES_BUT_TIMES = " t"  # a date and its time are one cell
COMMENT = ("#", "//")
FEW_LINES = 60  # nearly always enough to tell how a file is written

_QUOTED = r'"([^"]*)"|'
_ALIGNED = {
    SPACES: re.compile(_QUOTED + r"(\S+)"),
    WIDE_SPACES: re.compile(_QUOTED + r"(\S+(?: \S+)*)"),
    SPACES_BUT_TIMES: re.compile(_QUOTED + r"(\d+[-/.]\d+[-/.]\d+ +\d+:\S+(?: [AP]M\b)?|\S+)"),
}
_NAMED = {"tab": "\t", "\\t": "\t", "space": SPACES, "spaces": SPACES, "comma": ",", "semicolon": ";"}


class SplitLine(NamedTuple):
    line: int
    cells: list[str]
    closed: bool = True  # False if a quote was opened and never closed


def is_aligned(delimiter: str) -> bool:
    return delimiter in _ALIGNED


def candidates(lines: Sequence[str], declared: str | None) -> list[str]:
    """The delimiters worth trying, in order of preference."""
    if declared is None:
        sample = "".join(lines)
        found = [char for char in "\t;,|" if char in sample] or [","]
        spaced = " " in sample or "\t" in sample
        # A lone column of decimal commas has no delimiter.
        lone = found == [","] and any(line and "," not in line for line in lines)
        return [*found, *(_ALIGNED if spaced else ()), *([";"] if lone else ())]
    delimiter = _NAMED.get(declared.lower(), declared)
    if len(delimiter) != 1 or delimiter.isalnum() or delimiter in '"\r\n\0':
        raise InputError(f"delimiter: give one character such as ';', or 'tab' or 'space', not {declared!r}")
    return list(_ALIGNED) if delimiter == SPACES else [delimiter]


def records(lines: Sequence[str], first: int, delimiter: str) -> Iterator[SplitLine]:
    """The cells of each line, or of several lines where a quoted cell spans them."""
    index = 0
    while index < len(lines):
        line, span = lines[index], 1
        cells: list[str] | None
        if delimiter == SPACES and '"' not in line:
            cells = line.split()
        elif is_aligned(delimiter):
            cells = [a or b for a, b in _ALIGNED[delimiter].findall(line)]
        elif '"' not in line:
            cells = line.split(delimiter)
        else:
            cells, span = _quoted_cells(lines, index, delimiter)
        yield SplitLine(first + index, line.split(delimiter) if cells is None else cells, cells is not None)
        index += span


def _quoted_cells(lines: Sequence[str], index: int, delimiter: str) -> tuple[list[str] | None, int]:
    """And the lines that they take. None if a quote is never closed."""
    with suppress(csv.Error):
        cells = next(reader := csv.reader([lines[index], ""], delimiter=delimiter, skipinitialspace=True))
        if reader.line_num == 1 or lines[index].startswith(COMMENT):
            return cells, 1
        spanned = (f"{line}\n" for line in lines[index : index + MAX_QUOTED_LINES])
        reader = csv.reader(spanned, delimiter=delimiter, skipinitialspace=True, strict=True)
        return next(reader), reader.line_num
    return None, 1


def trimmed(cells: Sequence[str]) -> tuple[str, ...]:
    """A row without spaces around its cells, and without empty cells at its end."""
    row = [cell.strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return tuple(row)
