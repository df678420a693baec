"""Zip archives: which of their files hold readings, and which only describe them."""

import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_errors.wording import listing
from dsad_readings.pipeline import ReadOptions
from dsad_readings.syntax.names import fold, matches, renamed
from dsad_readings.table.joins.series import is_value_name
from dsad_readings.table.table import Table

# The likeliest first, so that a README beside CSV files is not even read.
_SUFFIXES = ((".csv", ".tsv"), (".jsonl", ".ndjson", ".dat", ".lp"), (".txt", ".log"))
_FEWEST_READINGS = 10  # a list of a station's sensors or moves has fewer lines for each


class Unreadable(NamedTuple):
    error: InputError
    header: tuple[str, ...]  # as far as one was found


Member = Table | Unreadable


def read_members(
    archive: zipfile.ZipFile, source: str, options: ReadOptions, read: Callable[[str], Member], joins: bool
) -> dict[str, Table]:
    """The members with readings. If the caller `joins` them, a series may lack the model's columns."""
    files = (name for name in sorted(set(archive.namelist())) if not name.endswith("/"))
    visible = [
        name
        for name in files
        if not any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)
    ]
    kinds = [[name for name in visible if name.lower().endswith(suffixes)] for suffixes in _SUFFIXES]
    if not any(kinds):
        raise InputError(
            f"{source}: the archive holds no CSV or JSON Lines file. It has {listing(visible, 5)}"
        )
    if max(map(len, kinds)) > MAX_DEVICES:
        raise InputError(f"{source}: the archive holds more than the limit of {MAX_DEVICES:,} files")
    members: dict[str, Member] = {}
    for names in kinds:
        members |= (found := {name: read(name) for name in names})
        if kept := _with_readings(found, options, joins):
            break
    tables = {}
    for name in kept or next(filter(None, kinds)):  # the check of the columns will say what they lack
        if isinstance(member := members[name], Unreadable):
            raise member.error
        tables[name] = member
    if kept and (skipped := [name for name in members if name not in tables]):
        note = f"{source}: skipped for lack of the model's columns: {listing(skipped, 5)}"
        tables[kept[0]] = replace(tables[kept[0]], notes=(*tables[kept[0]].notes, note))
    return tables


def _with_readings(members: dict[str, Member], options: ReadOptions, joins: bool) -> list[str]:
    wanted = [name for name, kind in options.kinds.items() if kind != "text"]
    timed = {name: member for name, member in members.items() if isinstance(member, Table) and member.times}

    def has_column(member: Member) -> bool:
        """A legend may have such a name too, but over text."""
        found = [own for name in wanted for own in matches(name, member.header)]
        if isinstance(member, Unreadable) or member.times:
            return bool(found)
        return any(member.columns[own].kind == "number" for own in found if own in member.columns)

    def has_lines(table: Table) -> bool:
        """Whether it may be in long format, with readings of a wanted quantity."""
        for column in table.columns.values():
            names = [renamed(level, options.config.rename) for level in column.levels]
            codes = [names.index(own) for name in wanted for own in matches(name, names)]
            if any(np.count_nonzero(column.values == code) >= _FEWEST_READINGS for code in codes):
                return True
        return False

    wide = {name for name, member in members.items() if has_column(member)}
    # A history of a station's sensors names the quantities in its lines too, but has no values.
    valued = (name for name, table in timed.items() if not wide or any(map(is_value_name, table.header)))
    sure = wide | {name for name in valued if has_lines(timed[name])}
    headers = {name: frozenset(map(fold, member.header)) for name, member in members.items()}
    usual = {headers[name] for name in sure}
    return [
        name
        for name, member in members.items()
        # A device whose file is empty, faulty or lacks the target must not pass for a description.
        if any(2 * len(headers[name] & header) > len(header) for header in usual)
        or (sure and joins and name in timed and timed[name].rows >= _FEWEST_READINGS)
    ]
