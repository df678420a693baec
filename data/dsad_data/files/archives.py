"""Zip archives of data files, and Excel workbooks, which are zip archives too. Both are read as text."""

import itertools
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import PurePosixPath
from typing import BinaryIO

from dsad_data.errors import InputError
from dsad_data.files.layout import HEAD_LINES
from dsad_data.files.source import check_expansion
from dsad_data.limits import MAX_DEVICES
from dsad_data.syntax.names import fold
from dsad_data.table.records import cell_text
from dsad_data.wording import listing

_TABLE_SUFFIXES = ((".csv", ".tsv"), (".jsonl", ".ndjson", ".dat", ".lp"), (".txt", ".log"))
_ROWS_PER_CHUNK = 2_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


@contextmanager
def open_archive(file: BinaryIO, source: str) -> Iterator[zipfile.ZipFile]:
    """A member never gives more bytes than it declares, so the limits are checked before any is read."""
    try:
        with zipfile.ZipFile(file) as archive:
            entries = archive.infolist()
            check_expansion(
                sum(each.file_size for each in entries), sum(each.compress_size for each in entries), source
            )
            yield archive
    except _DAMAGE as error:
        raise InputError(f"{source}: cannot read the zip archive or workbook: {error}") from None


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return "xl/workbook.xml" in archive.namelist()


def table_members(archive: zipfile.ZipFile, source: str) -> list[str]:
    """Those of the likeliest kind, so that a README beside CSV files is left alone."""
    paths = [PurePosixPath(name) for name in sorted(set(archive.namelist())) if not name.endswith("/")]
    visible = [path for path in paths if not any(part.startswith((".", "__MACOSX")) for part in path.parts)]
    for suffixes in _TABLE_SUFFIXES:
        if members := [str(path) for path in visible if path.suffix.lower() in suffixes]:
            if len(members) > MAX_DEVICES:
                raise InputError(f"{source}: the archive holds more than the limit of {MAX_DEVICES:,} files")
            return members
    raise InputError(
        f"{source}: the archive holds no CSV or JSON Lines file. It has {listing(map(str, visible), 5)}"
    )


def sheet_chunks(file: BinaryIO, source: str, names: Sequence[str]) -> Iterator[bytes]:
    """The first sheet that mentions one of `names`, or else the first, as lines of tab-separated UTF-8."""
    try:
        import openpyxl
    except ModuleNotFoundError:
        raise InputError(f"{source}: a workbook needs an extra: pip install 'dsad[excel]'") from None
    wanted = set(map(fold, names))
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which hold no data
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        tops = (itertools.islice(sheet.iter_rows(values_only=True), HEAD_LINES) for sheet in sheets)
        found = (
            any(isinstance(cell, str) and fold(cell) in wanted for row in top for cell in row) for top in tops
        )
        sheet = next(itertools.compress(sheets, found), sheets[0])
        sheet.reset_dimensions()  # what a file declares of its size is often wrong
        rows, width = sheet.iter_rows(values_only=True), 0
        while block := list(itertools.islice(rows, _ROWS_PER_CHUNK)):
            width = max(width, *map(len, block))
            yield "".join(
                "\t".join([*map(_cell_text, row), *[""] * (width - len(row))]) + "\n" for row in block
            ).encode()
    except (ValueError, KeyError, IndexError, TypeError, SyntaxError, OSError) as error:
        raise InputError(f"{source}: the workbook is damaged ({error})") from None


def _cell_text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.17e}"  # in a form that cannot be taken for thousands
    text = " ".join(cell_text(value).split())
    return '"' + text.replace('"', '""') + '"' if '"' in text else text
