"""Zip archives: which of their files hold readings, and which only describe them."""

import lzma
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import BinaryIO, NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_errors.wording import listing
from dsad_readings.files.options import ReadOptions
from dsad_readings.files.source import check_expansion
from dsad_readings.syntax.names import fold, matches, renamed
from dsad_readings.table.records import is_value_name
from dsad_readings.table.table import Table

_TABLE_SUFFIXES = ((".csv", ".tsv"), (".jsonl", ".ndjson", ".dat", ".lp"), (".txt", ".log"))
_FEWEST_READINGS = 10  # a list of a station's sensors or moves has fewer lines for each
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, UnicodeDecodeError),
    *(NotImplementedError, RuntimeError),
)


class Unreadable(NamedTuple):
    error: InputError
    header: tuple[str, ...]  # as far as one was found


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


def read_members(
    archive: zipfile.ZipFile,
    source: str,
    options: ReadOptions,
    read: Callable[[str], Table | Unreadable],
    joins: bool,
) -> dict[str, Table]:
    """The members with readings. If the caller `joins` them, a series may lack the model's columns."""
    wanted = [name for name in options.names if name not in options.texts]
    first: dict[str, Table | Unreadable] = {}
    seen: list[str] = []
    for names in _by_kind(archive, source):
        members = {name: read(name) for name in names}
        first, seen = first or members, seen + names
        if kept := _with_readings(members, wanted, options.rename, joins):
            tables = _tables({name: members[name] for name in kept})
            if skipped := [name for name in seen if name not in kept]:
                note = f"{source}: skipped for lack of the model's columns: {listing(skipped, 5)}"
                tables[kept[0]] = replace(tables[kept[0]], notes=(*tables[kept[0]].notes, note))
            return tables
    return _tables(first)  # the check of the columns will say what they lack


def _by_kind(archive: zipfile.ZipFile, source: str) -> list[list[str]]:
    """The likeliest kind first, so that a README beside CSV files is not even read."""
    names = [name for name in sorted(set(archive.namelist())) if not name.endswith("/")]
    visible = [
        name
        for name in names
        if not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
    ]
    kinds = [[name for name in visible if name.lower().endswith(suffixes)] for suffixes in _TABLE_SUFFIXES]
    if not any(kinds):
        raise InputError(
            f"{source}: the archive holds no CSV or JSON Lines file. It has {listing(visible, 5)}"
        )
    if max(map(len, kinds)) > MAX_DEVICES:
        raise InputError(f"{source}: the archive holds more than the limit of {MAX_DEVICES:,} files")
    return kinds


def _tables(members: dict[str, Table | Unreadable]) -> dict[str, Table]:
    for member in members.values():
        if isinstance(member, Unreadable):
            raise member.error
    return {name: member for name, member in members.items() if isinstance(member, Table)}


def _with_readings(
    members: dict[str, Table | Unreadable], wanted: Sequence[str], rename: Sequence[str], joins: bool
) -> list[str]:
    headers = {name: set(map(fold, member.header)) for name, member in members.items()}
    wide = {name for name, member in members.items() if _has_column(member, wanted)}
    # A history of a station's sensors names the quantities in its lines too, but has no values.
    sure = wide | {
        name
        for name, member in members.items()
        if isinstance(member, Table) and (not wide or any(map(is_value_name, member.header)))
        if _has_lines(member, wanted, rename)
    }
    usual = {frozenset(headers[name]) for name in sure}
    return [
        name
        for name, member in members.items()
        if name in sure
        # A device whose file is empty, faulty or lacks the target must not pass for a description.
        or any(2 * len(headers[name] & header) > len(header) for header in usual)
        or (sure and joins and isinstance(member, Table) and member.times and member.rows >= _FEWEST_READINGS)
    ]


def _has_column(member: Table | Unreadable, wanted: Sequence[str]) -> bool:
    """A legend may have such a name too, but over text."""
    found = [own for name in wanted for own in matches(name, member.header)]
    if isinstance(member, Unreadable) or member.times:
        return bool(found)
    return any(member.columns[own].kind == "number" for own in found if own in member.columns)


def _has_lines(member: Table, wanted: Sequence[str], rename: Sequence[str]) -> bool:
    """Whether it may be in long format, with readings of a wanted quantity."""
    for column in member.columns.values() if member.times else ():
        names = [renamed(level, rename) for level in column.levels]
        codes = (names.index(own) for name in wanted for own in matches(name, names))
        if any(np.count_nonzero(column.values == code) >= _FEWEST_READINGS for code in codes):
            return True
    return False
