"""Works out from a file's first lines how it is written: its delimiter, its header, where data begins."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from dsad_data.errors import InputError
from dsad_data.files.options import ReadOptions
from dsad_data.files.splitting import COMMENT, SplitLine, candidates, is_aligned, records
from dsad_data.table.cells import MISSING, MISSING_AMONG_NUMBERS, is_number, is_timestamp, split_marker
from dsad_data.table.column import MAX_COLUMNS
from dsad_data.table.column_names import SERIAL_NUMBER, fold, matches, tidy

HEAD_LINES = 1_000  # the header must be among these

_FEW_LINES = 60  # nearly always enough, and quicker
_SAMPLE_ROWS = 30
_DATA_RUN = 10  # after this many rows of data in a row, no header is looked for
_MAX_UNIT_ROWS = 4
_BLANK = MISSING | MISSING_AMONG_NUMBERS
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_JSON_OBJECT = re.compile(r'\s*\{\s*["}]')
_UNIT = re.compile(r"[(\[].*|.*[°%/].*|deg.*|-+|=+")

Cells = Sequence[str]


@dataclass(frozen=True)
class Layout:
    """How a delimited file is written; with no `delimiter`, it is JSON Lines."""

    delimiter: str | None
    names: tuple[str, ...] = ()  # empty where the header leaves a column unnamed
    header_line: int = 0
    data_line: int = 1
    # The rows above the data. A logger that restarts writes them again.
    preamble: frozenset[tuple[str, ...]] = frozenset()
    sample: tuple[Cells, ...] = ()
    # The columns that hold numbers or timestamps.
    measured: tuple[int, ...] = ()
    # RowChoice begin with "#", so it marks no comment.
    numbered_rows: bool = False
    encoding: str | None = None
    header_bytes: int = 0


def find_layout(lines: Sequence[str], source: str, options: ReadOptions) -> Layout | None:
    """None if the lines hold nothing."""
    if len(lines) > _FEW_LINES:
        with suppress(InputError):
            layout = _layout_of(lines[:_FEW_LINES], source, options)
            named = layout and any(matches(name, layout.names) for name in options.names)
            if layout and named and layout.measured and len(layout.sample) >= _SAMPLE_ROWS:
                return layout
    return _layout_of(lines[:HEAD_LINES], source, options)


def _layout_of(lines: Sequence[str], source: str, options: ReadOptions) -> Layout | None:
    lines = [line.replace("\0", "") for line in lines]
    first = next((line.strip() for line in lines if line.strip() and not line.startswith(COMMENT)), "")
    if first in ("[", "{") or re.match(r"\[\s*[{\[]", first):
        raise InputError(f"{source}: this is a JSON document; write JSON Lines, with one object on each line")
    if _JSON_OBJECT.match(first) or 2 * sum(bool(_JSON_OBJECT.match(line)) for line in lines) > len(lines):
        return Layout(None)
    if re.match(r"<(\?xml|!doctype|html)", first, re.IGNORECASE):
        raise InputError(f"{source}: this is an HTML or XML page, not a table")
    excel = _EXCEL_DELIMITER.fullmatch(lines[0]) if lines else None
    delimiters = candidates(lines, options.delimiter or (excel[1] if excel else None))
    trials = [trial for delimiter in delimiters if (trial := _Trial(lines, delimiter, options)).rows]
    if not trials or not any(line.strip(' \t,;"') for line in lines):
        return None
    return max(trials, key=_Trial.score).layout(source)


@lru_cache(maxsize=4096)
def is_measured(cell: str) -> bool:
    return is_number(cell) or is_timestamp(cell)


def trimmed(cells: Cells) -> tuple[str, ...]:
    """A row without spaces around its cells, and without empty cells at its end."""
    row = [cell.strip() for cell in cells]
    while row and not row[-1]:
        row.pop()
    return tuple(row)


class _Rank(NamedTuple):
    """How much a row looks like the header, most telling first."""

    names_held: int = 0
    names_mentioned: int = 0
    columns_named: int = 0
    has_usual_width: bool = False
    is_unlike_units: bool = False


class _Trial:
    """The first lines as one delimiter would have them."""

    def __init__(self, lines: Sequence[str], delimiter: str, options: ReadOptions) -> None:
        self._delimiter = delimiter
        self._end = len(lines) + 1
        self._names = options.names
        self._needs_numbers = bool(options.numbers)
        self._folded = set(map(fold, options.names))
        self._markers = MISSING | {split_marker(entry)[1].casefold() for entry in options.na_values}
        self.rows = [row for row in records(lines, 1, delimiter) if any(map(str.strip, row.cells))]
        last = [row.cells for row in self.rows[-_SAMPLE_ROWS:]]
        self._numbered = 2 * sum(bool(re.fullmatch(r"#\d+", cells[0])) for cells in last) > len(last)
        self._width, self._measured = _profile([cells for cells in last if not self._is_comment(cells)])
        self._header = self._find_header()

    def _is_comment(self, cells: Cells) -> bool:
        return not self._numbered and cells[0].lstrip().startswith(COMMENT)

    def _filled(self, cells: Cells) -> list[str]:
        """The row's cells in measured columns, but for missing ones."""
        own = (cells[column] for column in self._measured if column < len(cells))
        return [cell for cell in own if cell.strip().casefold() not in _BLANK]

    def _is_data(self, cells: Cells) -> bool:
        filled = self._filled(cells)
        return not self._is_comment(cells) and 2 * sum(map(is_measured, filled)) > len(filled)

    def _named(self, names: Cells) -> int:
        """How well a row holds the names that the user gave."""
        return len(self._folded.intersection(map(fold, names))) + len(set(self._names).intersection(names))

    def _find_header(self) -> int | None:
        """The best row before the data. Only the user's names can make a row of numbers the header."""
        if self.rows and self.rows[0].cells[0] == "TOA5" and len(self.rows) > 1:
            return 1
        best, best_rank, run = None, _Rank(), 0
        for index, row in enumerate(self.rows):
            is_data = self._is_data(row.cells)
            run = run + 1 if is_data else 0
            if run >= _DATA_RUN or (is_data and best_rank.names_held):
                break
            rank = self._rank(row.cells)
            if (rank.names_held or not is_data) and (best is None or self._beats(rank, best_rank, best)):
                best, best_rank = index, rank
        return best

    def _beats(self, rank: _Rank, best_rank: _Rank, best: int) -> bool:
        """Of two equals the second is units, unless the first may be a sentence that mentions a name."""
        may_be_title = is_aligned(self._delimiter) or self._is_comment(self.rows[best].cells)
        return rank > best_rank or (rank == best_rank and rank.names_held > 0 and may_be_title)

    def _rank(self, cells: Cells) -> _Rank:
        names = self._header_names(cells)
        covered = sum(column < len(names) and bool(names[column]) for column in self._measured)
        fits = len(names) == self._width or not (self._measured and is_aligned(self._delimiter))
        # A title or a note may mention a column too, but does not span the table.
        spans = fits and 2 * covered > len(self._measured) - (len(names) > 1 and not names[0])
        named = self._named(names)
        plain = not any(map(_UNIT.fullmatch, names)) and len(set(names)) == len(names)
        return _Rank(named if spans else 0, named, covered if self._measured else len(names), fits, plain)

    def _header_names(self, cells: Cells) -> list[str]:
        names = [tidy(cell) for cell in cells[: MAX_COLUMNS + 1]]
        bare = names[0].lstrip("#/").strip() if names[0].startswith(COMMENT) else names[0]
        if bare or not is_aligned(self._delimiter) or len(names) == 1:
            return [bare.strip('"') or names[0], *names[1:]]
        return names[1:]

    def _is_units(self, cells: Cells) -> bool:
        """Words and nothing else where numbers belong. A row of missing markers is data."""
        if self._is_comment(cells):
            return True
        words = [index for index, cell in enumerate(cells) if cell.strip().casefold() not in self._markers]
        if any(is_measured(cells[index]) for index in words):
            return False
        if self._measured:
            return not set(words).isdisjoint(self._measured)
        return bool(words) and self._needs_numbers  # a logger has written its header and no reading yet

    def _body(self) -> list[SplitLine]:
        """The rows below the header and its units."""
        below = self.rows[0 if self._header is None else self._header + 1 :]
        units = 0
        while units < min(len(below), _MAX_UNIT_ROWS) and self._is_units(below[units].cells):
            units += 1
        return below[units:]

    def score(self) -> tuple[int, int, int]:
        """The right delimiter puts the most numbers under names."""
        if self._header is None:
            return 0, 0, len(self._measured)
        names = self._header_names(self.rows[self._header].cells)
        exact = is_aligned(self._delimiter)
        numbers = sum(
            is_measured(cell)
            for _, cells, _ in self._body()[-_SAMPLE_ROWS:]
            if (len(cells) == len(names) if exact else len(trimmed(cells)) <= len(names))
            for name, cell in zip(names, cells, strict=False)
            if name
        )
        return numbers, self._named(names), 0 if numbers or exact else len(names)

    def layout(self, source: str) -> Layout:
        if self._header is None:
            raise InputError(
                f"{source}, line {self.rows[0].line}: the data begins with no header above it; "
                "add a line that names the columns"
            )
        header, body = self.rows[self._header], self._body()
        if len(header.cells) > MAX_COLUMNS:
            raise InputError(f"{source}, line {header.line}: more than the limit of {MAX_COLUMNS:,} columns")
        above = self.rows[: len(self.rows) - len(body)]
        return Layout(
            self._delimiter,
            _without_serial_numbers(self._header_names(header.cells)),
            header.line,
            body[0].line if body else self._end,
            frozenset(trimmed(row.cells) for row in above if row is header or not self._is_data(row.cells)),
            tuple(row.cells for row in body if not self._is_comment(row.cells)),
            self._measured,
            self._numbered,
        )


def _profile(rows: Sequence[Cells]) -> tuple[int, tuple[int, ...]]:
    """The width of the rows that hold the most measurements, and the columns where those stand."""
    counts: Counter[int] = Counter()
    columns: dict[int, set[int]] = {}
    for cells in rows:
        found = [index for index, cell in enumerate(cells[:MAX_COLUMNS]) if is_measured(cell)]
        counts[len(cells)] += len(found)
        columns.setdefault(len(cells), set()).update(found)
    width = max(counts, key=lambda width: (counts[width], width), default=0)
    return width, tuple(sorted(columns.get(width, ())))


def _without_serial_numbers(names: Sequence[str]) -> tuple[str, ...]:
    short = [SERIAL_NUMBER.sub("", name) for name in names]
    counts = Counter(short)
    return tuple(brief if counts[brief] == 1 else name for name, brief in zip(names, short, strict=True))
