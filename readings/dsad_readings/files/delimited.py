"""The rows of a file whose cells are set apart by a delimiter or by spaces."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from dsad_readings.files.collector import Collector
from dsad_readings.files.cut_line import is_cut, may_be_cut
from dsad_readings.files.header import column_names, header_names, is_header_like, stated_units
from dsad_readings.files.layout import Cells, Layout, is_measured, trimmed
from dsad_readings.files.markup import without_markup
from dsad_readings.files.splitting import COMMENT, SplitLine, is_aligned, records
from dsad_readings.files.sweep import sweep
from dsad_readings.files.text import Block
from dsad_readings.files.time_reader import with_unnamed_times
from dsad_readings.syntax.names import matches
from dsad_readings.table.cells import MISSING, is_number
from dsad_readings.table.decimals import file_mark, overruled_mark
from dsad_readings.times.detection import FIRST_CELLS

_RECENT_ROWS = 200
_HEADER_LINES = 5  # a header and the rows of units below it
_TOTALS = frozenset({"total", "totals", "grand total", "total:"})
_SUMMARIES = _TOTALS | {"sum", "average", "avg", "mean", "median", "min", "max", "minimum", "maximum"}
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NA|[A-Z/0]+[!?])")
_PADDING = "\0\x1a\ufffd"  # what a power loss or DOS leaves at the end of a file


class DelimitedRows:
    def __init__(self, layout: Layout, delimiter: str, collector: Collector, appended: bool) -> None:
        """`appended` rows are too few to tell a column's kind, so the layout's sample does."""
        self._delimiter = delimiter
        self._collector = collector
        self._recent: deque[str] = deque(maxlen=_RECENT_ROWS)
        self._unfinished: list[SplitLine] = []  # excusable only if no data follows them
        self._lines_below_header = _HEADER_LINES
        collector.delimiter = delimiter
        collector.may_be_partial = _are_partial(layout, collector.options.names)
        collector.file_mark = file_mark(layout.sample, layout.measured)
        self._rows: list[SplitLine] = []
        self._use(layout, appended)
        if not appended:
            self._note_doubts()

    def _use(self, layout: Layout, appended: bool) -> None:
        self.layout = layout
        self._width = len(layout.names)
        self._usual_width, self._least_width = _widths(layout, self._delimiter)
        summaries = _SUMMARIES if 0 in layout.measured else _TOTALS
        self._summaries = {spell(word) for word in summaries for spell in (str.lower, str.title, str.upper)}
        self._odd_starts = {"", *self._summaries, *(row[0] for row in layout.preamble)}
        self._odd_line = _odd_line(self._odd_starts, self._delimiter)
        self._number_columns = _number_columns(layout)
        self._columns: dict[str, int] = {}
        self._open_columns(appended)

    def _open_columns(self, appended: bool) -> None:
        layout, collector = self.layout, self._collector
        names = with_unnamed_times(layout.names, layout.sample)
        collector.header = tuple(dict.fromkeys([*collector.header, *names]))
        for index, name in enumerate(names):
            if name in self._columns:
                collector.faults[name] = (
                    f"{collector.source}, line {layout.header_line}: columns {self._columns[name] + 1} and "
                    f"{index + 1} are both named {name!r}. Rename one"
                )
            elif name and collector.needs(
                name, [row[index] for row in layout.sample[:FIRST_CELLS] if index < len(row)]
            ):
                self._columns[name] = index
                collector.open_column(name, "number" if appended and index in self._number_columns else None)
        collector.note_units(layout.names, layout.units, layout.header_line)

    def _note_doubts(self) -> None:
        layout, collector = self.layout, self._collector
        if layout.spare_cells:
            collector.note(
                f"{collector.source}: the header has {self._width} names, and the rows have "
                f"{self._width + layout.spare_cells} cells. The last {layout.spare_cells} are not read"
            )
        if example := overruled_mark(layout.sample[:FIRST_CELLS], collector.options.decimal):
            collector.note(
                f"{collector.source} never uses the decimal mark that --decimal gives, so {example} and "
                "most of "
                "its other numbers are read as thousands. If they are not, convert the file"
            )

    def _follow_header(self, record: SplitLine) -> bool:
        """Whether the line is a header, or the units below one. What follows is read under it."""
        self._lines_below_header += 1
        if not record.closed or not record.cells or any(map(is_measured, record.cells[:3])):
            return False
        stated = header_names(record.cells, self._delimiter)
        names = column_names(stated, self._collector.options.rename)
        if is_header_like(names, self.layout.names):
            self._lines_below_header = 0
            if trimmed(names) != trimmed(self.layout.names):
                self._add_rows()
                self._use(self.layout.under(names, stated_units(stated, ()), record), appended=False)
            return True
        if self._lines_below_header >= _HEADER_LINES or any(map(is_measured, record.cells)):
            return False
        if self._lines_below_header == 1 and len(stated) == self._width:
            self._collector.note_units(
                self.layout.names, stated_units([""] * self._width, stated), record.line
            )
        return bool(self.layout.data_line - self.layout.header_line > self._lines_below_header)

    def add(self, block: Block) -> None:
        block = Block(without_markup(block.text), block.line)
        if not block.complete:
            self._add_last_line(block)
        elif block.text.strip():
            block = block.without_outer_blanks()
            if self._unfinished or not self._add_plain(block):
                self._add_records(list(records(block.text.split("\n")[:-1], block.line, self._delimiter)))
            self._recent.extend(block.text.rsplit("\n", _RECENT_ROWS + 1)[-_RECENT_ROWS - 1 : -1])

    def _add_plain(self, block: Block) -> bool:
        """Take a block in one sweep if no line of it needs a closer look."""
        last = block.text[:-1].rpartition("\n")[2]
        if self._odd_line.search(f"\n{block.text}") or self._is_prose(self._cells(last)):
            return False
        width = self._usual_width
        present = {name: index for name, index in self._columns.items() if index < width}
        numeric = {present[name] for name in present if self._collector.takes_numbers(name)}
        beyond = range(self._width + self.layout.spare_cells, width)
        columns = sweep(
            block.text, self._delimiter, width, {*present.values(), *beyond}, numeric & self._number_columns
        )
        if columns is None or any(cell.strip() not in ("", "nan") for n in beyond for cell in columns[n]):
            return False
        if self._may_hold_header(columns, present):
            return False
        lines = range(block.line, block.line + block.text.count("\n"))
        self._collector.add(lines, {name: columns[index] for name, index in present.items()})
        return True

    def _may_hold_header(self, columns: Mapping[int, NDArray[Any]], present: Mapping[str, int]) -> bool:
        """Whether a name stands where numbers belong."""
        words = (
            columns[at]
            for at in present.values()
            if at in self._number_columns and columns[at].dtype == object
        )
        names = {*self.layout.names, *(cell for row in self.layout.preamble for cell in row)} - {""}
        return any(not names.isdisjoint(map(str.strip, set(cells))) for cells in words)

    def _cells(self, line: str) -> Cells:
        return next(records([line], 0, self._delimiter)).cells

    def _add_records(self, found: Sequence[SplitLine]) -> None:
        for record in found:
            if not self._follow_header(record) and (row := self._as_row(record)):
                self._rows.append(row)
        self._add_rows()

    def _add_rows(self) -> None:
        rows, self._rows = self._rows, []
        columns = {
            name: [cells[index] if index < len(cells) else "" for _, cells, _ in rows]
            for name, index in self._columns.items()
        }
        self._collector.add([row.line for row in rows], columns)

    def _as_row(self, record: SplitLine) -> SplitLine | None:
        """The record if it is a row of data. Others are skipped, counted or refused."""
        if "\0" in "".join(record.cells):
            return self._without_nuls(record)
        cells = record.cells
        start = cells[0].strip() if cells else ""
        if start in self._odd_starts and (not (row := trimmed(cells)) or row in self.layout.preamble):
            return None
        if start.startswith(COMMENT) and not (
            self.layout.numbered_rows or _SPREADSHEET_ERROR.fullmatch(start)
        ):
            return None
        if start in self._summaries:
            self._collector.drop("summary line")
            return None
        if len(cells) >= self._least_width and self._is_prose(cells):
            return None
        if not record.closed or self._is_short(cells):
            self._unfinished.append(record)
            if len(self._unfinished) > _RECENT_ROWS:
                self.refuse_unfinished()
            return None
        self.refuse_unfinished()
        is_long = len(cells) > self._width and len(trimmed(cells)) > self._width + self.layout.spare_cells
        if is_long and not self._ends_in_a_note(cells):
            self._refuse(record)
            return None
        return record

    def _ends_in_a_note(self, cells: Cells) -> bool:
        """Such as "Provisional". Had a cell slipped, a number or a marker would stand last."""
        is_note = all(cell.isalpha() and cell.casefold() not in MISSING for cell in cells[self._width :])
        return (
            is_aligned(self._delimiter)
            and is_note
            and len(cells[-1]) > 3
            and self._width - 1 in self._number_columns
        )

    def _without_nuls(self, record: SplitLine) -> SplitLine | None:
        """NULs that pad a cell do no harm. Elsewhere they stand for text that a power loss took."""
        cells = [cell.strip("\0") for cell in record.cells]
        if "\0" not in "".join(cells) and len(cells) == self._usual_width:
            return self._as_row(record._replace(cells=cells))
        if any(cells):
            self._collector.drop("damaged line")
        return None

    def _is_short(self, cells: Cells) -> bool:
        """Event rows may stop after their own cell. Any other short row may have lost one in its middle."""
        if len(cells) >= min(self._usual_width, self._width):
            return False
        return len(cells) < self._least_width or not cells[-1].strip() or is_number(cells[-1])

    def _is_prose(self, cells: Cells) -> bool:
        """A note or a footer rather than a row."""
        if not cells or self._width == 1:
            return False
        start, begins_measured = cells[0].strip(), 0 in self.layout.measured
        if not start.strip("0123456789+-.,:/ ") or is_measured(start) or start.casefold() in MISSING:
            return False
        if len(cells) >= self._least_width:  # a spreadsheet pads its notes with empty cells
            return begins_measured and " " in start and len(trimmed(cells)) == 1
        return begins_measured or " " in start

    def _add_last_line(self, block: Block) -> None:
        line = block.text.rstrip(_PADDING)
        for record in records([line] if line.strip() else [], block.line, self._delimiter):
            cell = _last_cell(record.cells)
            above = (cells for cells in map(self._cells, self._recent) if len(cells) == len(record.cells))
            earlier = list(map(_last_cell, above))
            open_ended = line.endswith(cell) and len(record.cells) <= self._width
            if open_ended and is_cut(cell, earlier):
                self._unfinished.append(record._replace(closed=False))
                continue
            if open_ended and may_be_cut(cell, earlier) and len(record.cells) - 1 in self._columns.values():
                self._collector.note(
                    f"{self._collector.source}, line {block.line}: the file ends in {cell!r}, which is "
                    "shorter than values above it. If the line was cut short, delete it"
                )
            self._add_records([record])

    def finish(self) -> None:
        """At the end of a file, footers are skipped and one short line is taken as cut."""
        short = [record for record in self._unfinished if not self._is_prose(record.cells)]
        for record in short[:-1]:
            self._refuse(record)
        if short:
            self._collector.drop_cut_line(short[-1].line)

    def refuse_unfinished(self) -> None:
        while self._unfinished:
            self._refuse(self._unfinished.pop(0))

    def _refuse(self, record: SplitLine) -> None:
        count = len(trimmed(record.cells)) if len(record.cells) >= self._width else len(record.cells)
        cause = f"the header in line {self.layout.header_line} has {self._width} cells, this line {count}"
        advice = "Correct or delete the line"
        if not record.closed:
            cause = "a quote is opened and never closed"
        elif count > self._width and self._delimiter == ",":
            advice = "A number or text that holds a comma needs quotes around it"
        elif count < self._width and is_aligned(self._delimiter):
            advice = "Between spaces, a missing value needs a marker such as NA, and a name no space"
        self._collector.refuse_line(record.line, f"{cause}. {advice}", not self._is_prose(record.cells))


def _last_cell(cells: Cells) -> str:
    return cells[-1].strip() if cells else ""


def _odd_line(starts: Iterable[str], delimiter: str) -> re.Pattern[str]:
    """Finds a comment, a line of empty cells, or a line whose first cell is one of `starts`."""
    gap = r"[ \t]" if is_aligned(delimiter) else re.escape(delimiter)
    words = "|".join(re.escape(start) for start in starts if start)
    return re.compile(rf'\n[ "]*+(?:#|//|(?:{words})[ "]*(?:{gap}|\n)|(?:{gap}|[ "])*+\n)')


def _are_partial(layout: Layout, names: Sequence[str]) -> bool:
    """Whether the first rows often lack a named column."""
    places = [layout.names.index(own) for name in names for own in matches(name, layout.names)]
    rows = layout.sample[:_RECENT_ROWS]
    lacking = sum(
        any(at >= len(row) or row[at].strip().casefold() in MISSING for at in places) for row in rows
    )
    return 2 * lacking > len(rows)


def _number_columns(layout: Layout) -> set[int]:
    """The measured columns but for those that begin with timestamps or words."""
    balance: Counter[int] = Counter()
    for cells in layout.sample[:FIRST_CELLS]:
        for index in layout.measured:
            if index < len(cells) and cells[index].strip().casefold() not in MISSING:
                balance[index] += 1 if is_number(cells[index]) else -1
    return {index for index in layout.measured if balance[index] >= 0}


def _widths(layout: Layout, delimiter: str) -> tuple[int, int]:
    """How many cells a row usually has, and how many it needs: all but trailing notes and events."""
    width = len(layout.names)
    if is_aligned(delimiter) or not layout.sample:
        return width, width
    lengths = Counter(map(len, layout.sample))
    filled = sorted(len(trimmed(cells)) for cells in layout.sample[:_RECENT_ROWS])
    least = min(width, max(filled[len(filled) // 2], max(layout.measured, default=0) + 1))
    usual = max(lengths, key=lambda length: (lengths[length], length))
    return usual if usual >= least else width, least
