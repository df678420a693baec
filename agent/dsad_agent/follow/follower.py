"""Turns what happens to the data file into rows.

the file                                      the follower
still begins with the bytes that were read    reads the lines behind them
does not                                      finishes a copy that does, reads the logs that came and went
                                              since, and then reads the file as a new one
"""

import hashlib
import logging
import math
import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from dsad_agent.follow.log_file import READ_ERRORS, LogFile, copies, line_end, rotated_since
from dsad_agent.follow.matching import FileRows
from dsad_errors import InputError
from dsad_model.terms.announced import with_room_ahead
from dsad_readings.files import read_lines, read_table
from dsad_readings.files.snapshot import SNAPSHOT_SUFFIX, read_snapshot
from dsad_readings.settings import DataConfig
from dsad_readings.table.column_check import check_columns
from dsad_readings.table.joins.joining import widened
from dsad_readings.table.table import Table
from dsad_readings.times.stamps import DateOrder

BUSY_SHARE = 0.05  # of the time may go into hashing a large file, and as much into reading it again
_NO_PAUSE = 0.5  # seconds: a shorter one is not worth making
_SPREAD_ROWS, _LAST_ROWS, _LAST_OTHER_LINES = 32, 8, 20  # in the sample

Sample = tuple[bytes, list[int]]
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Position:
    """How far the file has been read. It is stored in one transaction with the rows."""

    size: int = 0
    digest: str = hashlib.sha256().hexdigest()
    prefix: str = ""  # in hex: a header that the file lacks. It counts towards the size and the digest
    grown: bool = False  # since the first reading, so bad lines are dropped and not refused
    header: str = ""  # in hex, for a next file that has none
    date_order: DateOrder | None = None  # for a next file whose dates do not show it
    modified: float = math.inf  # the file's time then, in nanoseconds


class Follower:
    """For one thread. It gives rows to `take`, which says whether it made use of them."""

    def __init__(
        self, path: Path, config: DataConfig, position: Position | None, take: Callable[[FileRows], bool]
    ) -> None:
        self.position = position
        self.problem: str | None = None  # what is wrong with the file at present
        self.remarks = Table.empty(str(path))  # no rows, but the file's columns, faults and warnings
        self._path, self._config, self._take = path, config, take
        self._file: LogFile | None = None  # that `position` is in
        # Appended lines are read behind a sample of the earlier ones, which shows the header, the kinds of
        # columns and the form of dates. With it come the keys of its lines.
        self._sample: Sample = b"", []
        self._lines, self._end, self._unfinished = 0, b"\n", b""
        self._takes_unfinished = position is None  # a file that was saved need not end its last line
        self._seen: object = None
        self._next_look = self._next_reread = 0.0
        self._is_read_once = path.suffix == SNAPSHOT_SUFFIX or (path.exists() and not path.is_file())

    def close(self) -> None:
        if self._file:
            self._file.close()

    def start(self) -> None:
        """Read the file, and all that has happened to it. Raises `InputError` if it cannot be used."""
        if self._is_read_once:
            is_snapshot = self._path.suffix == SNAPSHOT_SUFFIX
            table = read_snapshot(self._path) if is_snapshot else read_table(self._path, self._config)
            self._give(FileRows.of(table, self._config, is_new_file=True, is_history=True))
            return
        try:
            self._seen = self._stamps()
            self._catch_up()
            if self._file is None:
                self._path.stat()
        except READ_ERRORS as error:
            self._seen = None
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{self._path}: cannot read the file: {reason}") from None

    def poll(self) -> None:
        """Take in what has changed. Any trouble is in `problem`."""
        if self._is_read_once or time.monotonic() < self._next_look or self._stamps() == self._seen:
            return
        try:
            self.start()
            self.problem = None
        except InputError as error:
            self.note(error)

    def note(self, error: InputError) -> None:
        self.problem = f"{str(error).rstrip('.')}. The rows read before stay in use"

    def _stamps(self) -> object:
        stats = [self._file.stat()] if self._file else []
        with suppress(OSError):
            stats.append(self._path.stat())
        return {(stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats}

    def _catch_up(self) -> None:
        if self.position is None:
            self._read(self._path, self._begin)
            return
        # A logger may go on writing to a file that has been renamed.
        is_finished = bool(self._file and not self._is_at_path(self._file) and self._go_on(self._file))
        if self.position.size:  # or any file would begin with what was read
            if self._path.exists() and self._read(self._path, self._go_on):
                return
            for copy in () if is_finished else copies(self._path):
                with suppress(*READ_ERRORS):
                    if self._read(copy, self._go_on):
                        break
        for missed in rotated_since(self._path, self.position.modified):
            try:
                self._read(missed, self._begin)
            except (InputError, *READ_ERRORS) as error:
                log.warning("Skipping the rotated file %s: %s", missed, error)
        if self._path.exists():
            self._read(self._path, self._begin)

    def _is_at_path(self, file: LogFile) -> bool:
        return self._path.exists() and os.path.samestat(file.stat(), self._path.stat())

    def _read(self, path: Path, read: Callable[[LogFile], bool]) -> bool:
        """If `read` could use the file, it stays open in place of the last."""
        file = LogFile(path, unpack=path != self._path)
        try:
            if is_used := read(file):
                file, self._file = self._file or file, file
            return is_used
        finally:
            if file is not self._file:
                file.close()

    def _go_on(self, file: LogFile) -> bool:
        """False unless the file begins with the bytes that have been read."""
        position, started, modified = self.position or Position(), time.thread_time(), file.stat().st_mtime_ns
        prefix = bytes.fromhex(position.prefix)
        found = file.after(prefix, position.size, position.digest)
        self._next_look = _after_pause(started)
        if found is None or (file.is_packed and found[0]):
            return False
        (rest, hashed), position = found, replace(position, modified=modified)
        if not self._lines and position.size:  # after a start, the settings may be others
            self._whole(file, (prefix + file.content())[: position.size], position, is_history=True)
        self.position = position = replace(self.position or position, modified=modified)
        lines, end, self._unfinished = rest.rpartition(self._end)
        if not end:
            return True
        position = replace(position, grown=True)
        if self._takes_unfinished or not self._append(lines + end, position):
            self._takes_unfinished &= rest.lstrip(b"\r\0").startswith(self._end[:1])
            self._whole(file, self._finished(prefix + file.content()), position)
        else:
            hashed.update(lines + end)
            size = position.size + len(lines + end)
            self.position = replace(position, size=size, digest=hashed.hexdigest())
        return True

    def _append(self, data: bytes, position: Position) -> bool:
        """False if the whole file must be read again, as when a new date shows which part is the month."""
        (sample, keys), count = self._sample, data.count(self._end)
        if not (earlier := len(keys)):
            return False
        rows = FileRows.of(self._parse(sample + data, position), self._config)
        if rows.keys_by_line(earlier)[:earlier].tolist() != keys:
            return False
        new = rows.after_line(earlier, self._lines - earlier)
        has_gaps = any(column.missing.any() for column in new.table.columns.values())
        is_odd = new.table.rows < count or (has_gaps and rows.table.warnings)
        if is_odd and time.monotonic() >= self._next_reread:  # only then do the warnings name the right lines
            return False
        self._take(new)
        self._sample, self._lines = _sampled(sample + data, self._end, rows), self._lines + count
        return True

    def _begin(self, file: LogFile) -> bool:
        """Read a file whose bytes are not known. The last is left only once this one has a row."""
        last, is_first = self.position or Position(), self.position is None
        position = Position(grown=not is_first, date_order=last.date_order, modified=file.stat().st_mtime_ns)
        content, unfinished = file.content(), self._unfinished
        try:
            return self._whole(
                file, self._finished(content, file), position, is_new=True, is_history=is_first
            )
        except InputError:
            if file.is_packed or not last.header or _has_header(content):
                raise
        # A copy and truncation may have cut a line in two.
        prefix = bytes.fromhex(last.header) + unfinished
        position = replace(position, prefix=prefix.hex())
        return self._whole(file, self._finished(prefix + content), position, is_new=True)

    def _finished(self, content: bytes, file: LogFile | None = None) -> bytes:
        """Without a last line that is still being written."""
        if self._takes_unfinished or (file and file.is_packed):
            return content
        return b"".join(content.rpartition(line_end(content))[:2])

    def _whole(
        self, file: LogFile, data: bytes, position: Position, is_new: bool = False, is_history: bool = False
    ) -> bool:
        config, started, end = self._config, time.thread_time(), line_end(data)
        table = read_table(file.path, config) if file.is_packed else self._parse(data, position)
        check_columns(with_room_ahead(widened(table, config.named_columns, config), config), config)
        rows = FileRows.of(table, config, is_new_file=is_new, is_history=is_history)
        if (not table.rows and self.position and self.position.size) or not self._give(rows):
            return False
        read = data if table.rows else b""
        text = b"" if file.is_packed else read
        self._sample = _sampled(b"" if rows.table.lines is None else text, end, rows)
        self._lines, self._end = max(text.count(end), table.rows), end
        self._takes_unfinished = bool(text) and not text.endswith(end)
        self._unfinished, self._next_reread = b"" if is_new else self._unfinished, _after_pause(started)
        header = self._sample[0].split(end)[:-1][: rows.lines[:1].sum() - 1]
        self.position = replace(
            position,
            size=len(read),
            digest=hashlib.sha256(read).hexdigest(),
            header=b"".join(line + end for line in header).hex(),
            date_order=(table.times and table.times.order) or position.date_order,
        )
        return True

    def _parse(self, data: bytes, position: Position) -> Table:
        source, config, order = str(self._path), self._config, position.date_order
        table = read_lines(data, source, config, lenient=position.grown)
        if order and not (table.times and table.times.order):
            return read_lines(data, source, config, lenient=position.grown, date_order=order)
        return table

    def _give(self, rows: FileRows) -> bool:
        if is_taken := self._take(rows):
            self.remarks = replace(rows.table.take(np.empty(0, np.intp)), dropped=rows.table.dropped)
        return is_taken


def _sampled(data: bytes, end: bytes, read: FileRows) -> Sample:
    """The header, rows from all over the file, the last rows, and the last lines that are no rows."""
    starts = np.append(0, np.fromiter(map(re.Match.end, re.finditer(end, data)), np.intp))
    keys = read.keys_by_line(len(starts))[: len(starts) - 1]
    if not len(rows := np.flatnonzero(keys)):
        return b"", []
    spread = rows[np.linspace(0, len(rows) - 1, _SPREAD_ROWS).astype(np.intp)]
    others = np.flatnonzero(keys == 0)[-_LAST_OTHER_LINES:]
    chosen = np.unique(np.r_[: rows[0], spread, rows[-_LAST_ROWS:], others])
    return b"".join(data[starts[at] : starts[at + 1]] for at in chosen), keys[chosen].tolist()


def _has_header(content: bytes) -> bool:
    """Whether one of the first lines is all words: then the file has a header, if not the right one."""
    lines = content[:10_000].replace(b"\0", b"").splitlines()[:5]
    rows = (re.findall(rb'[^\s,;|"]+', line) for line in lines)
    return any(len(cells) > 1 and not any(re.match(rb"[-+.]?\d", cell) for cell in cells) for cells in rows)


def _after_pause(started: float) -> float:
    """When work that began at this CPU time may be done again."""
    return time.monotonic() + (time.thread_time() - started) / BUSY_SHARE - _NO_PAUSE
