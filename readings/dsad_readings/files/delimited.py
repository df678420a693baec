"""The rows of a file whose cells are set apart by a delimiter or by spaces.

A block of plain rows goes through NumPy's parser in one call. Any other block is looked at line by line.
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_readings.files.damage import FilePipeline
from dsad_readings.files.header import header_names, is_header_like, is_measured, stated_units
from dsad_readings.files.layout import Cells, Layout
from dsad_readings.files.splitting import COMMENT, SPACES, SplitLine, is_aligned, records, trimmed
from dsad_readings.files.text import Block
from dsad_readings.syntax.names import matches
from dsad_readings.table.cells import MISSING, is_number, is_timestamp, parse_number, proven_mark
from dsad_readings.times.detection import FIRST_CELLS, holds_stamps, number_role

_RECENT_ROWS = 200
_MOSTLY = 0.75  # of the first rows hold each wanted column, unless they are parts of readings
_ENOUGH_ROWS = 8  # to know how a column is written
_TOTALS = ("total", "totals", "grand total", "total:")
_SUMMARIES = (*_TOTALS, "sum", "average", "avg", "mean", "median", "min", "max", "minimum", "maximum")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|NA|[A-Z/0]+[!?])")
_HALF_A_NUMBER = re.compile(r"[-+]|[-+]?\d+[.,]|[-+]?[\d.,]+[eE][-+]?|N|Na|n|nu|nul")
_PADDING = "\0\x1a\ufffd"  # what a power loss or DOS leaves at the end of a file


class DelimitedRows:
    def __init__(self, layout: Layout, pipeline: FilePipeline) -> None:
        self._layout, self._pipeline, self._delimiter = layout, pipeline, layout.delimiter
        self._columns: dict[str, int] = {}  # the places of those that are needed
        self._rows: list[SplitLine] = []
        self._unfinished: list[SplitLine] = []  # excusable only if no data follows them
        self._recent: list[str] = []
        self._below_header = layout.data_line  # lines since the last one
        names = [*layout.names, *[""] * layout.spare_cells]
        if layout.spare_cells:
            pipeline.notes.append(
                f"{pipeline.source}: the header has {len(layout.names)} names, and the rows have "
                f"{len(names)} cells. The last {layout.spare_cells} are not read"
            )
        sample = [[row[at] for row in layout.sample if at < len(row)] for at in range(len(names))]
        marks = {proven_mark(sample[at]) for at in layout.measured if at < len(sample)} - {None}
        pipeline.delimiter, pipeline.file_mark = self._delimiter, marks.pop() if len(marks) == 1 else None
        wanted = [sample[names.index(own)] for name in pipeline.options.names for own in matches(name, names)]
        pipeline.may_be_partial = len(wanted) < len(pipeline.options.names) or any(
            len(_filled(cells)) < _MOSTLY * len(layout.sample) for cells in wanted
        )
        self._use_header(names, layout.units, layout.header_line, sample)
        filled = {name: _filled(sample[at][:FIRST_CELLS]) for name, at in self._columns.items()}
        self._numeric = {
            name for name, cells in filled.items() if 2 * sum(map(is_number, cells)) >= len(cells)
        }
        self._begins_measured = 0 in layout.measured
        words = _SUMMARIES if self._begins_measured else _TOTALS
        self._summaries = {spell(word) for word in words for spell in (str.lower, str.title, str.upper)}
        # A comment, a line of empty cells, or one that begins like a summary or like a line above the data.
        self._odd_starts = {*self._summaries, *(row[0] for row in layout.preamble)} - {""}
        starts = "|".join(map(re.escape, self._odd_starts))
        gap = r"[ \t]" if is_aligned(self._delimiter) else re.escape(self._delimiter)
        self._odd_line = re.compile(rf'\n[ "]*+(?:#|//|(?:{starts})[ "]*(?:{gap}|\n)|(?:{gap}|[ "])*+\n)')
        if layout.sample and not is_aligned(
            self._delimiter
        ):  # rows may stop before trailing notes and events
            lengths = Counter(map(len, layout.sample))
            middle = sorted(len(trimmed(cells)) for cells in layout.sample)[len(layout.sample) // 2]
            self._least_width = min(len(self._names), max(middle, max(layout.measured, default=0) + 1))
            usual = max(lengths, key=lambda length: (lengths[length], length))
            self._usual_width = usual if usual >= self._least_width else len(self._names)
        numbers = [
            cell for cells in sample for cell in cells[:FIRST_CELLS] if pipeline.decimal and is_number(cell)
        ]
        marked = [cell.strip() for cell in numbers if "," in cell or "." in cell]
        if 2 * len(marked) > max(len(numbers), 10) and str(pipeline.decimal) not in "".join(marked):
            pipeline.notes.append(
                f"{pipeline.source} never uses the decimal mark that --decimal gives, so {marked[0]} and "
                "most of its other numbers are read as thousands. If they are not, convert the file"
            )

    def _use_header(self, stated: Cells, units: Cells, line: int, sample: Sequence[Cells]) -> None:
        # A data frame's index is written without a name, and is often the time.
        named = [
            name or (f"column {at + 1}" if _holds_time(sample[at]) else "") for at, name in enumerate(stated)
        ]
        self._stated, self._names, self._header_line = stated, named, line
        self._usual_width = self._least_width = len(named)
        names = enumerate(self._pipeline.name(named, units, line))
        self._columns = {
            name: at for at, name in names if self._pipeline.needs(name, _filled(sample[at][:_RECENT_ROWS]))
        }

    def add(self, block: Block) -> None:
        end = block.text.rfind("\n") + 1
        text = block.text[:end].strip("\n")  # a spreadsheet's export may have a million empty lines
        if text.strip():
            first = block.line + len(block.text) - len(block.text.lstrip("\n"))
            if self._unfinished or not self._add_plain(text, first):
                for record in records(text.split("\n"), first, self._delimiter):
                    self._add_line(record)
            self._recent = [*self._recent, *text.rsplit("\n", _RECENT_ROWS)[-_RECENT_ROWS:]][-_RECENT_ROWS:]
        if last := block.text[end:].rstrip(_PADDING):
            self._add_last_line(last, block.line + block.text.count("\n"))
        self._flush()

    def _add_plain(self, text: str, first: int) -> bool:
        """Take a block in one sweep if no line of it needs a closer look."""
        gap, width = self._delimiter, self._usual_width
        if "\0" in text or (is_aligned(gap) and gap != SPACES) or self._odd_line.search(f"\n{text}\n"):
            return False
        if '"' in text and (text.count('"') % 2 or (gap != SPACES and ' "' in text)):
            return False
        if self._is_prose(next(records([text.rpartition("\n")[2]], 0, gap)).cells):
            return False
        present = {at: name for name, at in self._columns.items() if at < width}
        numeric = {at for at, name in present.items() if name in self._numeric}
        parsed = {at for at in numeric if self._pipeline.takes_numbers(present[at])}
        # Unwanted cells are parsed too, into one character, so that every row's width is checked.
        kinds = {at: "O" if at in present or at >= len(self._names) else "U1" for at in range(width)}
        rows = _load_numbers(text, gap, kinds | dict.fromkeys(parsed, "f8")) if parsed else None
        if rows is None:
            rows, parsed = _load(text, gap, kinds), set()
        if rows is None or len(rows) != text.count("\n") + 1:
            return False
        beyond = (cell for at in range(len(self._names), width) for cell in set(rows[str(at)]))
        words = {cell.strip() for at in numeric - parsed for cell in set(rows[str(at)])}
        if _filled(list(beyond)) or words.intersection(filter(None, self._names)):
            return False
        columns = {
            name: rows[str(at)].copy() if at in parsed else rows[str(at)].tolist()
            for at, name in present.items()
        }
        self._pipeline.add(range(first, first + len(rows)), columns)
        self._below_header += len(rows)
        return True

    def _flush(self) -> None:
        rows, self._rows = self._rows, []
        columns = {
            name: [cells[at] if at < len(cells) else "" for _, cells, _ in rows]
            for name, at in self._columns.items()
        }
        self._pipeline.add([row.line for row in rows], columns)

    def _add_line(self, record: SplitLine) -> None:
        """As a row, if it is one. Others are skipped, counted or refused."""
        (_, cells, is_closed), width = record, len(self._names)
        if "\0" in "".join(cells):  # NULs that pad a cell do no harm. Elsewhere a power loss took some text
            cells = [cell.strip("\0") for cell in cells]
            if "\0" in "".join(cells) or len(cells) != self._usual_width:
                self._pipeline.dropped += Counter(["damaged line"] * any(cells))
                return
        start = cells[0].strip() if cells else ""
        if start in self._odd_starts or not (start[:1].isdigit() and start[-1].isdigit()):
            if not (row := trimmed(cells)) or self._follow_header(record) or row in self._layout.preamble:
                return
            if start.startswith(COMMENT) and not (
                self._layout.is_numbered or _SPREADSHEET_ERROR.fullmatch(start)
            ):
                return
            if start in self._summaries:
                self._pipeline.dropped["summary line"] += 1
                return
            if len(cells) >= self._least_width and self._is_prose(cells):
                return
        self._below_header += 1
        # Event rows may stop after their own cell. Any other short row may have lost one in its middle.
        is_short = len(cells) < min(self._usual_width, width) and (
            len(cells) < self._least_width or not cells[-1].strip() or is_number(cells[-1])
        )
        if is_short or not is_closed:
            self._unfinished.append(record)
            return self._refuse_unfinished(keep=_RECENT_ROWS)
        self._refuse_unfinished()
        if len(cells) > width and len(trimmed(cells)) > width and not self._ends_in_a_note(cells):
            return self._refuse(record)
        self._rows.append(record._replace(cells=cells))

    def _follow_header(self, record: SplitLine) -> bool:
        """Whether the line is a header, or the units below one. What follows is read under it."""
        if not record.closed or any(map(is_measured, record.cells[:3])):
            return False
        stated = header_names(record.cells, self._delimiter)
        if is_header_like(stated, self._layout.names):
            self._below_header = 0
            if trimmed(stated) != trimmed(self._stated):
                self._flush()
                self._use_header(stated, (), record.line, [()] * len(stated))
            return True
        unit_rows = self._layout.data_line - self._layout.header_line - 1
        if self._below_header >= min(unit_rows, 4) or any(map(is_measured, record.cells)):
            return False
        self._below_header += 1
        if len(stated) == len(self._names):
            self._pipeline.name(self._names, stated_units(stated), record.line)
        return True

    def _ends_in_a_note(self, cells: Cells) -> bool:
        """Such as "Provisional". Had a cell slipped, a number or a marker would stand last."""
        width = len(self._names)
        is_note = all(
            cell.isalpha() and len(cell) > 3 and cell.casefold() not in MISSING for cell in cells[width:]
        )
        return is_aligned(self._delimiter) and is_note and width - 1 in self._layout.measured

    def _is_prose(self, cells: Cells) -> bool:
        """A note or a footer rather than a row."""
        start = cells[0].strip() if cells and len(self._names) > 1 else ""
        if not start.strip("0123456789+-.,:/ ") or is_measured(start) or start.casefold() in MISSING:
            return False
        if len(cells) >= self._least_width:  # a spreadsheet pads its notes with empty cells
            return self._begins_measured and " " in start and len(trimmed(cells)) == 1
        return self._begins_measured or " " in start

    def _add_last_line(self, text: str, line: int) -> None:
        """It lacks its line end, so a power loss may have cut it short."""
        record = next(records([text], line, self._delimiter))
        cell, width = "".join(record.cells[-1:]).strip(), len(record.cells)
        above = records(self._recent, 0, self._delimiter)
        earlier = [cells[-1].strip() for _, cells, _ in above if cells and len(cells) == width]
        if cell and cell not in earlier and text.endswith(cell) and width <= len(self._names):
            if _is_cut(cell, earlier):
                return self._unfinished.append(record._replace(closed=False))
            if _may_be_cut(cell, earlier) and width - 1 in self._columns.values():
                advice = "If the line was cut short, delete it"
                self._pipeline.note(
                    line, f"the file ends in {cell!r}, which is shorter than values above it. {advice}"
                )
        self._add_line(record)

    def finish(self) -> None:
        """At the end of a file, footers are skipped and one short line is taken as cut."""
        self._unfinished = [record for record in self._unfinished if not self._is_prose(record.cells)]
        self._refuse_unfinished(keep=1)
        for record in self._unfinished:
            self._pipeline.drop_cut_line(record.line)

    def _refuse_unfinished(self, keep: int = 0) -> None:
        while len(self._unfinished) > keep:
            self._refuse(self._unfinished.pop(0))

    def _refuse(self, record: SplitLine) -> None:
        width, count = len(self._names), len(record.cells)
        count = len(trimmed(record.cells)) if count >= width else count
        cause = f"the header in line {self._header_line} has {width} cells, this line {count}"
        advice = "Correct or delete the line"
        if not record.closed:
            cause = "a quote is opened and never closed"
        elif count > width:
            advice = "Each column needs a name, and a number or text that holds the delimiter needs quotes"
        elif is_aligned(self._delimiter):
            advice = "Between spaces, a missing value needs a marker such as NA, and a name no space"
        self._pipeline.refuse_line(record.line, f"{cause}. {advice}", not self._is_prose(record.cells))


def _load(text: str, gap: str, kinds: Mapping[int, str]) -> NDArray[Any] | None:
    dtype = [(str(at), kind) for at, kind in kinds.items()]
    with suppress(ValueError):
        return np.loadtxt(text.split("\n"), dtype, None, gap.strip(" ") or None, quotechar='"', ndmin=1)
    return None


def _load_numbers(text: str, gap: str, kinds: Mapping[int, str]) -> NDArray[Any] | None:
    """With `NA`, and if need be empty cells, respelt as the one missing value that NumPy knows."""
    if gap == SPACES or ('"' in text and gap in "".join(text.split('"')[1::2])):
        return _load(text, gap, kinds)
    mark = re.escape(gap)
    text = re.sub(rf"NA(?<={mark}NA)(?![^{mark}\n])", "nan", text)  # a literal start is much the fastest
    if (rows := _load(text, gap, kinds)) is None:
        rows = _load(re.sub(rf"{mark}(?![^{mark}\n])", lambda found: f"{found[0]}nan", text), gap, kinds)
    return rows


def _filled(cells: Cells) -> list[str]:
    return [cell for cell in cells if cell.strip().casefold() not in MISSING]


def _holds_time(cells: Cells) -> bool:
    first = cells[:FIRST_CELLS]
    return holds_stamps("", first) or bool(number_role("", np.array([*map(parse_number, first)], float)))


def _is_cut(cell: str, earlier: Cells) -> bool:
    """Whether a file's very last cell is the beginning of a longer one, going by its column."""
    numbers = [other for other in _filled(earlier) if is_number(other)]
    if numbers and _HALF_A_NUMBER.fullmatch(cell):
        return not any(map(_HALF_A_NUMBER.fullmatch, numbers))
    if numbers:
        own, *others = (len("".join(re.findall(r"[.,](\d+)$", each))) for each in (cell, *numbers))
        # Only a writer that pads with zeros is sure never to write fewer decimals.
        is_padded = (
            len(others) >= _ENOUGH_ROWS and len(set(others)) == 1 and any(each[-1] == "0" for each in numbers)
        )
        return is_padded and bool(_filled([cell])) and is_number(cell) and own < others[0]
    if earlier and all(map(is_timestamp, earlier)):
        return len(cell) < min(map(len, earlier))
    return len(earlier) >= _ENOUGH_ROWS and len(set(earlier)) == 1 and earlier[0].startswith(cell)


def _may_be_cut(cell: str, earlier: Cells) -> bool:
    """Whether the last cell is short enough to deserve a warning: N may be the start of NNE, or not."""
    if len(earlier) < _ENOUGH_ROWS or not _filled([cell]):
        return False
    if not is_number(cell):
        return any(other.startswith(cell) for other in earlier)
    return not re.search("[.,]", cell) and len(cell) < min(map(len, filter(is_number, earlier)), default=0)
