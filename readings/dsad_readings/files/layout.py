"""Works out from the first lines of a delimited file its delimiter, its header, and where data begins.

Each likely delimiter gets a `_Trial`, and the one that puts the most numbers under names wins.
"""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from dsad_errors import InputError
from dsad_readings.files.header import (
    MOST_HEADER_ROWS,
    header_names,
    is_header_like,
    is_measured,
    stacked_names,
    stated_units,
)
from dsad_readings.files.splitting import (
    COMMENT,
    FEW_LINES,
    SplitLine,
    candidates,
    is_aligned,
    records,
    trimmed,
)
from dsad_readings.pipeline import ReadOptions
from dsad_readings.syntax.names import fold, renamed
from dsad_readings.table.cells import MISSING, MISSING_AMONG_NUMBERS, is_number, is_timestamp, split_marker
from dsad_readings.table.column import MAX_COLUMNS
from dsad_readings.times.detection import TIME_NAME, Naming, name_key

HEAD_LINES = 1_000  # the header must be among these

_SAMPLE_ROWS = 30
_DATA_RUN = 10  # after this many rows of data in a row, no header is looked for
_MAX_UNIT_ROWS = 4
_BLANK = MISSING | MISSING_AMONG_NUMBERS
_EXCEL_DELIMITER = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*|.*[°%/].*|deg.*|-+|=+")
_YEAR_OR_MORE = re.compile(r"(19|20)\d\d|\d{8,}")

Cells = Sequence[str]


class Layout(NamedTuple):
    delimiter: str
    names: list[str]  # as the file states them; empty for a column that it leaves unnamed
    units: list[str]  # from the row below them
    header_line: int
    data_line: int
    preamble: set[tuple[str, ...]]  # the rows above the data, which a logger that restarts writes again
    sample: list[Cells]
    measured: list[int]  # the columns that hold numbers or timestamps
    is_numbered: bool  # rows begin with "#", so it marks no comment
    spare_cells: int  # that every row has beyond the header's names


def find_layout(lines: Sequence[str], source: str, options: ReadOptions) -> Layout | None:
    """None if the lines hold nothing."""
    lines = [line.replace("\0", "") for line in lines[:HEAD_LINES]]
    with suppress(InputError):
        trial = _best_trial(lines[:FEW_LINES], options) if len(lines) > FEW_LINES else None
        if trial and trial.named(trial.names) and trial.measured and len(trial.body) >= _SAMPLE_ROWS:
            return trial.layout(source, lines)
    trial = _best_trial(lines, options) if any(line.strip(' \t,;"') for line in lines) else None
    return trial.layout(source, lines) if trial else None


def _best_trial(lines: Sequence[str], options: ReadOptions) -> "_Trial | None":
    excel = _EXCEL_DELIMITER.fullmatch(lines[0])
    delimiters = candidates(lines, options.config.delimiter or (excel[1] if excel else None))
    trials = [trial for delimiter in delimiters if (trial := _Trial(lines, delimiter, options)).rows]
    most = max((trial.named(trial.names) for trial in trials), default=0)
    mixed = (trial.under_header_of(other, most) for trial in trials for other in trials if other is not trial)
    return max([*filter(None, mixed), *trials], key=_Trial.score, default=None)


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
        self._lines, self.delimiter, self._options = lines, delimiter, options
        self._is_aligned = is_aligned(delimiter)
        self._wanted = {fold(name) for name in options.names}
        self._markers = MISSING | {split_marker(entry)[1].casefold() for entry in options.config.na_values}
        self._look_at([row for row in records(lines, 1, delimiter) if any(map(str.strip, row.cells))])
        # What follows a header with other columns may be laid out in another way.
        for at, row in enumerate(self.body[1:] if self.names else (), len(self.rows) - len(self.body) + 1):
            later = self.names if self._is_data(row.cells) else self._names_in(row.cells)
            if later != self.names and is_header_like(later, self.names):
                self._look_at(self.rows[:at])
                break

    def _look_at(self, rows: list[SplitLine]) -> None:
        self.rows, last = rows, [row.cells for row in rows[-_SAMPLE_ROWS:]]
        self._is_numbered = 2 * sum(bool(re.fullmatch(r"#\d+", cells[0])) for cells in last) > len(last)
        # The usual width is that of the rows which hold the most measurements.
        found = [
            (len(cells), at)
            for cells in last
            if not self._is_comment(cells)
            for at, cell in enumerate(cells[:MAX_COLUMNS])
            if is_measured(cell)
        ]
        counts = Counter(width for width, _ in found)
        self.width = max(counts, key=lambda width: (counts[width], width), default=0)
        self.measured = sorted({at for width, at in found if width == self.width})
        self.header = self._find_header()
        self.names = [] if self.header is None else self._names_in(rows[self.header].cells)
        below = rows[0 if self.header is None else self.header + 1 :]
        are_units = [self._is_units(row.cells) for row in below[:_MAX_UNIT_ROWS]]
        self.body = below[[*are_units, False].index(False) :]

    def under_header_of(self, other: "_Trial", most_named: int) -> "_Trial | None":
        """Some loggers part their names by one delimiter, and their values by another."""
        names = trimmed(other.names)
        if other.header is None or len(names) != self.width or self.width < 2:
            return None
        fits_as_it_is = other._is_aligned if self._is_aligned else len(self.names) >= self.width
        suits_the_data = other.measured and other.width >= len(names)
        if fits_as_it_is or suits_the_data or self.named(names) < max(most_named, other._is_aligned):
            return None
        first, lines = other.rows[other.header].line, list(self._lines)
        end = next((row.line for row in self.rows if row.line > first and self._is_data(row.cells)), first)
        for line, cells, _ in (row for row in other.rows if first <= row.line < end):
            lines[line - 1] = self.delimiter[0].join(
                f'"{name}"' for name in header_names(trimmed(cells), other.delimiter)
            )
        return _Trial(lines, self.delimiter, self._options)

    def _is_comment(self, cells: Cells) -> bool:
        return not self._is_numbered and cells[0].lstrip().startswith(COMMENT)

    def _filled(self, cells: Cells) -> list[str]:
        own = (cells[at] for at in self.measured if at < len(cells))
        return [cell for cell in own if cell.strip().casefold() not in _BLANK]

    def _is_data(self, cells: Cells) -> bool:
        filled = self._filled(cells)
        lead = 2 * sum(map(is_measured, filled)) - len(filled)
        # In long format, a time may stand beside one value that is a word.
        is_stamped = lead == 0 and len(cells) == self.width and any(map(is_timestamp, filled))
        return not self._is_comment(cells) and (lead > 0 or is_stamped)

    def _is_units(self, cells: Cells) -> bool:
        """Words and nothing else where numbers belong. A row of missing markers is data."""
        words = [at for at, cell in enumerate(cells) if cell.strip().casefold() not in self._markers]
        if self._is_comment(cells) or any(is_measured(cells[at]) for at in words):
            return self._is_comment(cells)
        if self.measured:
            return not set(words).isdisjoint(self.measured)
        return bool(words) and "number" in self._options.kinds.values()  # a header, and no reading yet

    def _names_in(self, cells: Cells) -> list[str]:
        return [renamed(name, self._options.config.rename) for name in header_names(cells, self.delimiter)]

    def named(self, names: Cells) -> int:
        """How well a row holds the names that the user gave."""
        return len(self._wanted.intersection(map(fold, names))) + len(self._options.kinds.keys() & set(names))

    def _find_header(self) -> int | None:
        """The best row before the data. One of mostly numbers needs a word and the user's names."""
        if len(self.rows) > 1 and self.rows[0].cells[0] == "TOA5":
            return 1
        best, best_rank, run = None, _Rank(), 0
        for index, (_, cells, _) in enumerate(self.rows):
            run = run + 1 if self._is_data(cells) else 0
            if run >= _DATA_RUN or (run and best_rank.names_held):
                break
            rank = self._rank(cells)
            has_word = not all(map(is_measured, self._filled(cells))) and not any(map(is_timestamp, cells))
            if run and not (rank.names_held and has_word):
                continue
            # Of two equals the second is units, unless the first may be a sentence that mentions a name.
            may_be_title = best is None or self._is_aligned or self._is_comment(self.rows[best].cells)
            if best is None or rank > best_rank or (rank == best_rank and rank.names_held and may_be_title):
                best, best_rank = index, rank
        return best

    def _rank(self, cells: Cells) -> _Rank:
        names = self._names_in(cells)
        covered = sum(at < len(names) and bool(names[at]) for at in self.measured)
        fits = len(names) == self.width or not (self.measured and self._is_aligned)
        # A title or a note may mention a column too, but does not span the table.
        spans = fits and 2 * covered > len(self.measured) - (len(names) > 1 and not names[0])
        named = self.named(names)
        plain = not any(map(_UNIT.fullmatch, names)) and len(set(names)) == len(names)
        return _Rank(named if spans else 0, named, covered if self.measured else len(names), fits, plain)

    def _spare_cells(self) -> int:
        """That all rows have beyond the names. Only a time under its own name shows that none slipped."""
        if self._is_aligned or self.width <= len(self.names):
            return 0
        rows = [trimmed(row.cells) for row in self.body[:_SAMPLE_ROWS] if self._is_data(row.cells)]
        if (spare := min(map(len, rows), default=0) - len(self.names)) <= 0:
            return 0
        times = (at for at, name in enumerate(self.names) if TIME_NAME.fullmatch(name_key(name)))
        is_anchored = any(
            all(is_timestamp(row[at]) or _YEAR_OR_MORE.fullmatch(row[at]) for row in rows) for at in times
        )
        has_point = any("." in cell and is_number(cell) for row in rows for cell in row)
        return spare if is_anchored and (has_point or self.delimiter != ",") else 0  # or else decimal commas

    def score(self) -> tuple[int, int, int]:
        if self.header is None:
            return 0, 0, len(self.measured)
        names, exact, spare = self.names, self._is_aligned, self._spare_cells()
        times = {name for name in names if exact and Naming.of(name) == Naming.TIME}
        numbers = sum(
            is_measured(cell)
            for _, cells, _ in self.body[-_SAMPLE_ROWS:]
            if (len(cells) == len(names) if exact else len(trimmed(cells)) <= len(names) + spare)
            for name, cell in zip(names, cells, strict=False)
            # Split at spaces, one stamp would count twice, and shift the names.
            if name and not (exact and name not in times and is_timestamp(cell))
        )
        return numbers, self.named(names), 0 if numbers or exact else len(names)

    def layout(self, source: str, lines: Sequence[str]) -> Layout:
        if self.header is None:
            place = f"{source}, line {self.rows[0].line}"
            raise InputError(
                f"{place}: the data begins with no header above it; add a line that names the columns"
            )
        line, data_line = self.rows[self.header].line, self.body[0].line if self.body else len(lines) + 1
        near = enumerate(self.rows[: self.header][:-MOST_HEADER_ROWS:-1], 1)
        above = sum(row.line == line - up for up, row in near)
        rows = self.rows[self.header - above : len(self.rows) - len(self.body)]
        words = [header_names(row.cells, self.delimiter) for row in rows]
        names, joined = stacked_names(words, above, self.measured, self.named, self._is_aligned)
        units = (stated_units(row) for row in words[above + joined + 1 :] if len(row) == len(names))
        preamble = (row for row in records(lines[: data_line - 1], 1, self.delimiter) if trimmed(row.cells))
        return Layout(
            self.delimiter,
            names,
            next(filter(None, units), []),
            line,
            data_line,
            {trimmed(row.cells) for row in preamble if row.line == line or not self._is_data(row.cells)},
            [row.cells for row in self.body if not self._is_comment(row.cells)],
            self.measured,
            self._is_numbered,
            self._spare_cells(),
        )
