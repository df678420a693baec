"""Excel workbooks, through openpyxl. One sheet is read, as tab-separated text."""

import itertools
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import IO, Any

import openpyxl

from dsad_errors import InputError
from dsad_errors.wording import listing, quoted
from dsad_readings.files.layout import HEAD_LINES
from dsad_readings.files.text import Block
from dsad_readings.pipeline import ReadOptions
from dsad_readings.syntax.names import matches, renamed
from dsad_readings.table.cells import cell_text

MAX_SHEET_ROWS = 2**20  # Excel's own limit

_ROWS_PER_BLOCK = 2_000
_END_OF_DAY = (datetime(1900, 1, 1), timedelta(days=1))  # as a time of 24:00 comes
_LIKE_THOUSANDS = re.compile(r"-?\d{1,3}\.\d{3}")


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
        spellings = [*texts, *(renamed(text, options.config.rename) for text in texts)]
        self.names_held = sum(bool(matches(name, spellings)) for name in options.names)


@contextmanager
def open_sheet(
    file: IO[bytes], source: str, options: ReadOptions, notes: list[str]
) -> Iterator[tuple[str, Iterator[Block]]]:
    """The sheet that the config names, or else the first visible one with most of the model's columns."""
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            sheets, wanted = {str(sheet.title): sheet for sheet in book.worksheets}, options.config.sheet
            if not (allowed := matches(wanted, list(sheets))[:1] if wanted else sheets):
                raise InputError(
                    f"{source}: no sheet {wanted!r}. The sheets are {listing(map(quoted, sheets))}"
                )
            tops = [_Top(sheets[title], options) for title in allowed]
            best = max(
                tops, key=lambda top: (top.names_held > 0, top.is_visible, top.names_held, top.has_numbers)
            )
            rivals = [top for top in tops if top.names_held or (top.has_numbers and not best.names_held)]
            others = [quoted(top.sheet.title) for top in rivals if top is not best]
            if others or not (best.is_visible or wanted):
                kind, rest = "sheet" if best.is_visible else "the hidden sheet", ", and not " * bool(others)
                read = f"{kind} {best.sheet.title!r} was read{rest}{listing(others, 5)}"
                notes.append(f"{source}: {read}. Choose one with --sheet")
            yield (
                f"{source}, sheet {best.sheet.title!r}",
                _blocks(best, source, options.config.decimal or "."),
            )
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, SyntaxError, OSError, OverflowError) as error:
        raise InputError(f"{source}: the workbook is damaged ({error})") from None


def _blocks(top: _Top, source: str, decimal: str) -> Iterator[Block]:
    rows = top.sheet.iter_rows(max_col=max(top.columns, default=0) + 1, values_only=True)
    for line in itertools.count(1, _ROWS_PER_BLOCK):
        if not (block := list(itertools.islice(rows, _ROWS_PER_BLOCK))):
            return
        if line + len(block) > MAX_SHEET_ROWS + 1:
            raise InputError(f"{source}: more than the limit of {MAX_SHEET_ROWS:,} rows")
        # openpyxl gives one object for all the rows that the file leaves out.
        distinct = {id(row): row for row in block}
        texts = {
            key: "\t".join(_cell_text(row[at], decimal) for at in top.columns)
            for key, row in distinct.items()
        }
        yield Block(
            "".join(f"{text.strip() and text}\n" for text in map(texts.__getitem__, map(id, block))), line
        )


def _cell_text(value: object, decimal: str) -> str:
    """A number gets the mark that is declared for the cells which hold theirs as text."""
    if isinstance(value, float):
        text = repr(value)
        return (f"{text}0" if _LIKE_THOUSANDS.fullmatch(text) else text).replace(".", decimal)
    text = "24:00:00" if value in _END_OF_DAY else " ".join(cell_text(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
