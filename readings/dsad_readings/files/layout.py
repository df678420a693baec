"""Works out from a file's first lines how it is written: its delimiter, its header, where data begins."""

import copy
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

from dsad_errors import InputError
from dsad_readings.files.header import (
    MOST_HEADER_ROWS,
    column_names,
    header_names,
    is_header_like,
    stacked_names,
    stated_units,
)
from dsad_readings.files.json_lines import JSON_PREFIX, are_packs, are_topics
from dsad_readings.files.line_protocol import first_point
from dsad_readings.files.markup import is_page, without_markup
from dsad_readings.files.options import ReadOptions
from dsad_readings.files.splitting import COMMENT, SplitLine, candidates, is_aligned, records
from dsad_readings.syntax.names import fold, matches, renamed
from dsad_readings.syntax.units import is_known_unit
from dsad_readings.table.cells import (
    MISSING,
    MISSING_AMONG_NUMBERS,
    is_number,
    is_timestamp,
    parse_number,
    split_marker,
)
from dsad_readings.table.column import MAX_COLUMNS
from dsad_readings.times.detection import TIME_NAME, Naming, name_key

HEAD_LINES = 1_000  # the header must be among these

_FEW_LINES = 60  # nearly always enough, and quicker
_SAMPLE_ROWS = 30
_DATA_RUN = 10  # after this many rows of data in a row, no header is looked for
_MAX_UNIT_ROWS = 4
_BLANK = MISSING | MISSING_AMONG_NUMBERS
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_JSON_OBJECT = re.compile(JSON_PREFIX + r'\{\s*["}]')
_UNIT = re.compile(r"[(\[].*|.*[°%/].*|deg.*|-+|=+")

Cells = Sequence[str]


@dataclass(frozen=True)
class Layout:
    """How a delimited file is written; with no `delimiter`, each line names its own fields."""

    delimiter: str | None
    names: tuple[str, ...] = ()  # empty where the header leaves a column unnamed
    header_line: int = 0
    data_line: int = 1
    # The rows above the data. A logger that restarts writes them again.
    preamble: frozenset[tuple[str, ...]] = frozenset()
    sample: tuple[Cells, ...] = ()
    # The columns that hold numbers or timestamps.
    measured: tuple[int, ...] = ()
    # Rows begin with "#", so it marks no comment.
    numbered_rows: bool = False
    encoding: str | None = None
    header_bytes: int = 0
    units: tuple[str, ...] = ()  # of each column, as the header or the row below it states them
    spare_cells: int = 0  # that every row has beyond the header's names

    def under(self, names: tuple[str, ...], units: tuple[str, ...], header: SplitLine) -> "Layout":
        """The layout below a later header. Columns that it shares with this one keep their kinds."""
        earlier = {fold(name): at for at, name in enumerate(self.names)}
        places = [earlier.get(fold(name)) for name in names]
        return replace(
            self,
            names=tuple(
                name if at is None else self.names[at] for name, at in zip(names, places, strict=True)
            ),
            header_line=header.line,
            data_line=header.line + self.data_line - self.header_line,
            preamble=self.preamble | {trimmed(header.cells)},
            sample=tuple(
                [row[at] if at is not None and at < len(row) else "" for at in places] for row in self.sample
            ),
            measured=tuple(index for index, at in enumerate(places) if at in self.measured),
            units=units,
            spare_cells=0,
        )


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
    if are_packs(lines) if first.startswith("[") else "/" in first and are_topics(lines, options.names):
        return Layout(None)
    if first in ("[", "{") or re.match(r"\[\s*[{\[]", first):
        raise InputError(f"{source}: this is a JSON document; write JSON Lines, with one object on each line")
    if _JSON_OBJECT.match(first) or 2 * sum(bool(_JSON_OBJECT.match(line)) for line in lines) > len(lines):
        return Layout(None)
    if start := first_point(lines):
        return Layout(None, data_line=start)
    is_meant = any(without_markup(name) != name for name in options.names)
    plain = lines if is_meant else [without_markup(line) for line in lines]
    if not is_page(first):
        return _delimited_layout(plain, source, options)
    with suppress(InputError):  # a page may hold a table of plain text, but may as well be an error's
        layout = _delimited_layout(plain, source, options)
        if layout and len(layout.measured) > 1 and any(matches(name, layout.names) for name in options.names):
            return layout
    raise InputError(f"{source}: this is an HTML or XML page, not a table")


def _delimited_layout(lines: Sequence[str], source: str, options: ReadOptions) -> Layout | None:
    excel = _EXCEL_DELIMITER.fullmatch(lines[0]) if lines else None
    delimiters = candidates(lines, options.delimiter or (excel[1] if excel else None))
    trials = [trial for delimiter in delimiters if (trial := _Trial(lines, delimiter, options)).rows]
    if not trials or not any(line.strip(' \t,;"') for line in lines):
        return None
    best = max(trials, key=_Trial.score)
    mixed = (trial.under_header_of(other, best) for trial in trials for other in trials if other is not trial)
    return max([*filter(None, mixed), best], key=_Trial.score).layout(source)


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
        self._rename = options.rename
        self._as_written: set[tuple[str, ...]] = set()  # of the rows that another delimiter has split
        self._look_at_rows()
        if (end := self._next_header()) is not None:  # what follows it may be laid out in another way
            self.rows = self.rows[:end]
            self._look_at_rows()

    def _look_at_rows(self) -> None:
        last = [row.cells for row in self.rows[-_SAMPLE_ROWS:]]
        self._numbered = 2 * sum(bool(re.fullmatch(r"#\d+", cells[0])) for cells in last) > len(last)
        self._width, self._measured = _profile([cells for cells in last if not self._is_comment(cells)])
        self._header = self._find_header()

    def under_header_of(self, other: "_Trial", best: "_Trial") -> "_Trial | None":
        """This trial's rows below the other's header, if that mends the header of the `best` trial.

        Some loggers part their names by one delimiter, and their values by another.
        """
        if other._header is None or (is_aligned(self._delimiter) and is_aligned(other._delimiter)):
            return None
        names, line = trimmed(other._names_found()), other.rows[other._header].line
        named, most = self._named(names), self._named(best._names_found())
        is_same_line = best._header is not None and best.rows[best._header].line == line
        if len(names) != self._width or named < max(most, is_aligned(other._delimiter)):
            return None
        suits_the_data = other._measured and other._width >= len(names)
        fits_as_it_is = len(self._names_found()) >= self._width and not is_aligned(self._delimiter)
        if suits_the_data or fits_as_it_is or len(names) < 2 or not (is_same_line or named > most == 0):
            return None
        mixed = copy.copy(self)
        start = next((row.line for row in self.rows if row.line > line and self._is_data(row.cells)), line)
        theirs = {row.line: row for row in other.rows if line <= row.line < start}
        mixed._as_written = {trimmed(row.cells) for row in self.rows if row.line in theirs}
        mixed.rows = [row for row in self.rows if row.line >= start]
        mixed.rows[:0] = (
            row._replace(cells=header_names(trimmed(row.cells), other._delimiter)) for row in theirs.values()
        )
        mixed._header = 0
        return mixed if theirs else None

    def _names_found(self) -> list[str]:
        return [] if self._header is None else self._header_names(self.rows[self._header].cells)

    def _next_header(self) -> int | None:
        """Where a header with other columns follows the first rows of data."""
        if self._header is None:
            return None
        names = self._names_found()
        for index in range(len(self.rows) - len(self._body()) + 1, len(self.rows)):
            cells = self.rows[index].cells
            if is_header_like(later := self._header_names(cells), names) and later != names:
                return index
        return None

    def _is_comment(self, cells: Cells) -> bool:
        return not self._numbered and cells[0].lstrip().startswith(COMMENT)

    def _filled(self, cells: Cells) -> list[str]:
        """The row's cells in measured columns, but for missing ones."""
        own = (cells[column] for column in self._measured if column < len(cells))
        return [cell for cell in own if cell.strip().casefold() not in _BLANK]

    def _is_data(self, cells: Cells) -> bool:
        filled = self._filled(cells)
        lead = 2 * sum(map(is_measured, filled)) - len(filled)
        # In long format, a time may stand beside one value that is a word.
        is_stamped = lead == 0 and len(cells) == self._width and any(map(is_timestamp, filled))
        return not self._is_comment(cells) and (lead > 0 or is_stamped)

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
            is_named = rank.names_held and not self._is_like_the_rows_below(index)
            if (is_named or not is_data) and (best is None or self._beats(rank, best_rank, best)):
                best, best_rank = index, rank
        return best

    def _is_like_the_rows_below(self, index: int) -> bool:
        """A row of numbers alone is a header only if most lie outside their columns, as wavelengths do."""
        cells = trimmed(self.rows[index].cells)
        if any(map(is_timestamp, cells)) and self._is_data(cells):
            return True
        if not all(is_measured(cells[at]) for at in self._measured if at < len(cells)):
            return False
        outside = 0
        for at, cell in enumerate(cells):
            below = (row.cells[at] for row in self.rows[index + 1 :] if at < len(row.cells))
            own, *others = (parse_number(each.replace(",", ".")) for each in (cell, *below))
            known = [other for other in others if other is not None]
            span = max(known) - min(known) if known else 0.0
            outside += own is not None and bool(known) and not min(known) - span <= own <= max(known) + span
        return 2 * outside <= len(cells)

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
        return [renamed(name, self._rename) for name in header_names(cells, self._delimiter)]

    def _full_names(self, header: int, below: Sequence[SplitLine]) -> tuple[list[str], int]:
        """The names, joined with those of the rows around if need be; and how many rows below that took."""
        line = self.rows[header].line
        near = enumerate(self.rows[:header][:-MOST_HEADER_ROWS:-1], 1)
        above = [row for up, row in near if row.line == line - up][::-1]
        rows = [header_names(row.cells, self._delimiter) for row in (*above, self.rows[header], *below)]
        return stacked_names(rows, len(above), self._measured, self._named, is_aligned(self._delimiter))

    def _spare_cells(self, names: Sequence[str], body: Sequence[SplitLine]) -> int:
        """Cells that all rows have beyond the names.

        Only a time under its own name shows that none has slipped.
        """
        rows = [row.cells for row in body[:_SAMPLE_ROWS] if self._is_data(row.cells)]
        spare = min((len(trimmed(cells)) for cells in rows), default=0) - len(names)
        is_anchored = any(
            TIME_NAME.fullmatch(name_key(name))
            and all(
                is_timestamp(cells[at]) or re.fullmatch(r"(19|20)\d\d|\d{8,}", cells[at].strip())
                for cells in rows
            )
            for at, name in enumerate(names)
            if spare > 0
        )
        may_be_decimal_commas = self._delimiter == "," and not any(
            "." in cell for cells in rows for cell in cells if is_number(cell)
        )
        return spare if is_anchored and not may_be_decimal_commas and not is_aligned(self._delimiter) else 0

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
        names = self._names_found()
        exact, spare = is_aligned(self._delimiter), self._spare_cells(names, self._body())
        times = {name for name in names if exact and Naming.of(name) == Naming.TIME}
        numbers = sum(
            is_measured(cell)
            for _, cells, _ in self._body()[-_SAMPLE_ROWS:]
            if (len(cells) == len(names) if exact else len(trimmed(cells)) <= len(names) + spare)
            for name, cell in zip(names, cells, strict=False)
            # Split at spaces, one stamp would count twice, and shift the names.
            if name and not (exact and name not in times and is_timestamp(cell))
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
        below = above[self._header + 1 :]
        stated, joined = self._full_names(self._header, below)
        words = (header_names(row.cells, self._delimiter) for row in below[joined:])
        units = next((row for row in words if len(row) == len(stated) and any(map(is_known_unit, row))), [])
        names = column_names(stated, self._rename)
        return Layout(
            self._delimiter,
            names,
            header.line,
            body[0].line if body else self._end,
            frozenset(trimmed(row.cells) for row in above if row is header or not self._is_data(row.cells))
            | self._as_written,
            tuple(row.cells for row in body if not self._is_comment(row.cells)),
            self._measured,
            self._numbered,
            units=stated_units(stated, units),
            spare_cells=self._spare_cells(names, body),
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
