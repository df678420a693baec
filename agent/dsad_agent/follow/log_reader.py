"""Reads one data file from its start to its growing end."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

from dsad_agent.follow.changes import Appended, Change, Reread
from dsad_agent.follow.log_file import READ_ERRORS, Fingerprint, LogFile
from dsad_errors import InputError
from dsad_model.terms.announced import with_room_ahead
from dsad_readings.files import Bookmark, ReadOptions, read_appended, read_table
from dsad_readings.files.collector import NO_TIME
from dsad_readings.files.layout import is_measured
from dsad_readings.files.source import CHUNK_BYTES
from dsad_readings.settings import DataConfig
from dsad_readings.table.column_check import check_columns
from dsad_readings.table.joins.joining import widened
from dsad_readings.table.table import Table
from dsad_readings.table.thinning import thinned
from dsad_readings.times.durations import DAY

_LINES_LOOKED_AT = 5


@dataclass(frozen=True)
class Position:
    """How far a file had been read. It is stored together with the rows' arrival."""

    size: int
    digest: str
    rows: int
    prefix: str  # in hex: the header that the file lacks
    grown: bool  # it has been appended to, so bad lines are dropped and not refused
    whole: bool  # it was read as `dsad fit` reads it: compressed, or with a last line that has no end


class LogReader:
    def __init__(self, file: LogFile, config: DataConfig, *, grown: bool = False) -> None:
        self.file = file
        self.read = Fingerprint()
        self.rows = 0
        self.header = b""
        self._config = config
        self._options = ReadOptions.for_config(config)
        self._source = str(file.path)
        self._mark: Bookmark | None = Bookmark()  # None after a whole read
        self._grown = grown
        self._last_day = 0.0

    @classmethod
    def resume(cls, file: LogFile, config: DataConfig, position: Position) -> tuple[Self, Reread] | None:
        """None unless `file` begins with the bytes that had been read."""
        file.prefix = bytes.fromhex(position.prefix)
        with suppress(*READ_ERRORS):
            if (read := Fingerprint().extended(file, position.size)).digest == position.digest:
                reader = cls(file, config, grown=position.grown)
                reader.read, reader.rows = read, position.rows
                return reader, Reread(reader._again(position.whole), position.rows)
        return None

    @property
    def position(self) -> Position:
        read = self.read
        return Position(
            read.size, read.digest, self.rows, self.file.prefix.hex(), self._grown, not self._mark
        )

    @property
    def unfinished_line(self) -> bytes:
        return self.file.between(self.read.size, self.read.size + CHUNK_BYTES)

    def first_read(self) -> Table:
        """Exactly what `dsad fit` reads, unless a logger is seen to be in the middle of a line."""
        size = self.file.stat().st_size
        if self.file.is_packed or self.file.between(max(0, size - 2), size).strip(b"\0")[-1:] not in b"\r\n":
            self.read = Fingerprint().extended(self.file, size)
            table = self._whole()
            if self.file.stat().st_size == size or self.file.is_packed:
                return table
            self.read = Fingerprint()
        return self._lines()

    def more(self) -> Change | None:
        """The complete lines that have been added."""
        if not self.unfinished_line:
            return None
        if self._mark is None:
            return self._after_whole()
        table, mark = self._parse(self._mark, lenient=True)
        if self._mark.layout is None and table.rows:
            self._check(table)
        if self._may_settle_dates(table):
            known, self._grown = self.rows, True
            return Reread(self._lines(), known)
        if mark.offset == self._mark.offset or not self._advance(table, mark):
            return None
        self._grown = True
        self.rows += table.rows
        return Appended(table)

    def _after_whole(self) -> Reread | None:
        """The last line may have been half a line, so the file is read again, once."""
        known = self.rows
        if self.file.is_packed:
            return Reread(self.first_read(), known)
        if not any(end in self.unfinished_line for end in b"\r\n"):
            return None
        self._grown = True
        return Reread(self._lines(), known)

    def _again(self, whole: bool) -> Table:
        if not whole:
            return self._lines(self.read.size)
        if not self.unfinished_line:
            return self._whole()
        if self.file.is_packed:
            return self.first_read()
        self.read, self._grown = Fingerprint(), True
        return self._lines()

    def _whole(self) -> Table:
        table = read_table(self.file.path, self._config)
        self._check(table)
        self._mark, self.rows = None, table.rows
        if not self.file.is_packed:
            self._note_header(self._parse(Bookmark(), lenient=True, end=CHUNK_BYTES)[1])
        return table

    def _lines(self, end: int | None = None) -> Table:
        table, mark = self._parse(Bookmark(), lenient=self._grown, end=end)
        self._check(table)
        if not self._advance(table, mark):
            raise InputError(f"{self._source}: the file shrank while it was being read")
        self.rows = table.rows
        return thinned(table, self._config) if self._grown else table

    def _parse(self, mark: Bookmark, *, lenient: bool, end: int | None = None) -> tuple[Table, Bookmark]:
        return read_appended(self.file.stream, self._source, self._options, mark, end=end, lenient=lenient)

    def _check(self, table: Table) -> None:
        config = self._config
        check_columns(with_room_ahead(widened(table, config.named_columns, config), config), config)

    def _may_settle_dates(self, table: Table) -> bool:
        """Whether the file's dates could be day first or month first so far, and these rows bring a
        new one.
        """
        plan = self._mark.time if self._mark else None
        if plan is None or plan.is_settled or not (table.rows or NO_TIME in table.dropped):
            return False
        return (
            table.times is None
            or NO_TIME in table.dropped
            or bool((table.times.wall // DAY != self._last_day).any())
        )

    def _advance(self, table: Table, mark: Bookmark) -> bool:
        read = self.read.extended(self.file, mark.offset)
        if read.size < mark.offset:
            return False
        if not self._mark or not self._mark.layout:
            self._note_header(mark)
            self._note_kinds(table)
        self.read, self._mark = read, mark
        self._last_day = table.times.wall[-1] // DAY if table.times and table.rows else self._last_day
        return True

    def _note_header(self, mark: Bookmark) -> None:
        self.header = self.file.between(0, mark.layout.header_bytes) if mark.layout else b""

    def _note_kinds(self, table: Table) -> None:
        """A few new lines cannot show a column's kind: one stray word would make it text."""
        kinds = {name: column.kind for name, column in table.columns.items()}
        numbers = (*self._options.numbers, *(name for name in kinds if kinds[name] == "number"))
        # One word throughout may be a failed sensor, whose numbers will come back.
        texts = tuple(name for name, column in table.columns.items() if len(column.levels) > 1)
        self._options = replace(self._options, numbers=numbers, texts=texts)

    def successor(self, file: LogFile) -> Self:
        """A reader for the log that follows this one. If that has no header, it goes on from this one's."""
        reader = type(self)(file, self._config, grown=True)
        plan = self._mark.time if self._mark else None
        reader._options = (
            replace(self._options, date_order=plan.order) if plan and plan.is_settled else self._options
        )
        if self.header and not file.is_packed and not reader._has_target() and not _has_names(file):
            file.prefix = self.header + (self.unfinished_line if self.is_intact() else b"")
        return reader

    def _has_target(self) -> bool:
        try:
            table = self._parse(Bookmark(), lenient=True, end=CHUNK_BYTES)[0]
            widened(table, self._config.named_columns, self._config).resolve(self._config.target)
        except InputError:
            return False
        return True

    def is_intact(self, file: LogFile | None = None, *, thorough: bool = False) -> bool:
        """Whether the file, or another one, begins with the bytes that have been read."""
        other = file or self.file
        other.prefix = self.file.prefix
        try:
            if not self.read.edges_match(other):
                return False
            return not thorough or Fingerprint().extended(other, self.read.size).digest == self.read.digest
        except READ_ERRORS:
            return False

    def move_to(self, file: LogFile) -> None:
        """Go on in an intact copy."""
        self.file.close()
        self.file = file


def _has_names(file: LogFile) -> bool:
    """Whether one of the first lines is all words: then the file has a header, if not the right one."""
    lines = file.between(0, CHUNK_BYTES).replace(b"\0", b"").decode("latin-1").splitlines()[:_LINES_LOOKED_AT]
    rows = (re.findall(r'[^\s,;|"]+', line) for line in lines)
    return any(len(cells) > 1 and not any(map(is_measured, cells)) for cells in rows)
