"""Excel workbooks, through openpyxl. One sheet is read, as tab-separated text."""

import itertools
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any, BinaryIO, NamedTuple

import openpyxl

from dsad_errors import InputError
from dsad_errors.wording import listing, quoted
from dsad_readings.files.layout import HEAD_LINES
from dsad_readings.files.options import ReadOptions
from dsad_readings.files.source import sheet_source
from dsad_readings.syntax.names import matches, renamed
from dsad_readings.table.cells import DecimalMark
from dsad_readings.table.records import cell_text

MAX_SHEET_ROWS = 2**20  # Excel's own limit

_ROWS_PER_CHUNK = 2_000
_DAY_ZERO = datetime(1899, 12, 31)  # a time of 24:00 comes as the day after it
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


class Sheet(NamedTuple):
    source: str
    content: Iterator[bytes]
    notes: list[str]


class _Top:
    """What a sheet's first rows hold."""

    def __init__(self, sheet: Any, options: ReadOptions) -> None:
        sheet.reset_dimensions()  # what a file declares of its size is often wrong
        self.sheet, self.is_visible = sheet, sheet.sheet_state == "visible"
        rows = itertools.islice(sheet.iter_rows(values_only=True), HEAD_LINES)
        cells = [(at, cell) for row in rows for at, cell in enumerate(row) if cell is not None]
        # Other columns have no name. So a stray cell far away does not widen every row.
        self.columns = sorted({at for at, _ in cells})
        texts = {cell for _, cell in cells if isinstance(cell, str)}
        self.has_numbers = any(isinstance(cell, int | float) for _, cell in cells)
        spellings = [*texts, *(renamed(text, options.rename) for text in texts)]
        self.names_held = sum(bool(matches(name, spellings)) for name in options.names)

    def rank(self) -> tuple[bool, bool, int, bool]:
        return self.names_held > 0, self.is_visible, self.names_held, self.has_numbers


@contextmanager
def open_sheet(file: BinaryIO, source: str, options: ReadOptions) -> Iterator[Sheet]:
    """The sheet that `options` names, or else the first visible one with most of the model's columns."""
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
        with _refusing_damage(source):
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets
            tops = [_Top(sheet, options) for sheet in _allowed(sheets, source, options.sheet)]
            best = max(tops, key=_Top.rank)
        notes, title = [], best.sheet.title
        rivals = [top for top in tops if top.names_held or (top.has_numbers and not best.names_held)]
        others = [top.sheet.title for top in rivals if top is not best]
        if others or not (best.is_visible or options.sheet):
            rest = f", and not {listing(map(quoted, others), 5)}" if others else ""
            kind = "sheet" if best.is_visible else "the hidden sheet"
            notes.append(f"{source}: {kind} {title!r} was read{rest}. Choose one with --sheet")
        source = sheet_source(source, title)
        yield Sheet(source, _lines(best, source, options.decimal or "."), notes)


def _allowed(sheets: Sequence[Any], source: str, wanted: str | None) -> list[Any]:
    titles = [str(sheet.title) for sheet in sheets]
    if found := titles if wanted is None else matches(wanted, titles)[:1]:
        return [sheet for sheet, title in zip(sheets, titles, strict=True) if title in found]
    if not titles:
        raise InputError(f"{source}: the workbook has no sheet of cells")
    raise InputError(f"{source}: no sheet {wanted!r}. The sheets are {listing(map(quoted, titles))}")


@contextmanager
def _refusing_damage(source: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, SyntaxError, OSError, OverflowError) as error:
        raise InputError(f"{source}: the workbook is damaged ({error})") from None


def _lines(top: _Top, source: str, decimal: DecimalMark) -> Iterator[bytes]:
    blank: Sequence[object] | None = None

    def line(row: Sequence[object]) -> str:
        nonlocal blank
        if row is not blank:  # openpyxl gives one object for all the rows that the file leaves out
            cells = [_cell_text(row[at], decimal) for at in top.columns]
            if any(cells):
                return "\t".join(cells) + "\n"
        blank = row
        return "\n"

    with _refusing_damage(source):
        rows = top.sheet.iter_rows(max_col=max(top.columns, default=0) + 1, values_only=True)
        within = itertools.islice(rows, MAX_SHEET_ROWS)
        while block := [line(row) for row in itertools.islice(within, _ROWS_PER_CHUNK)]:
            yield "".join(block).encode(errors="replace")
        if next(rows, None) is not None:
            raise InputError(f"{source}: more than the limit of {MAX_SHEET_ROWS:,} rows")


def _cell_text(value: object, decimal: DecimalMark) -> str:
    """A number gets the mark that is declared for the cells which hold theirs as text."""
    if isinstance(value, float):
        text = repr(value)
        return (f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text).replace(".", decimal)
    if isinstance(value, datetime) and value == _DAY_ZERO + timedelta(days=1):
        value -= _DAY_ZERO
    if value == timedelta(days=1):
        return "24:00:00"
    text = " ".join(cell_text(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
