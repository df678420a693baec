"""Follows the data file through appends, rotations and edits, and reports each as a `Change`."""

import logging
import os
import time
from contextlib import suppress
from pathlib import Path

from dsad_agent.follow import rotation
from dsad_agent.follow.changes import Appended, Change, Replaced, Rotated
from dsad_agent.follow.log_file import READ_ERRORS, LogFile
from dsad_agent.follow.log_reader import LogReader, Position
from dsad_errors import InputError
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table

HASHING_SHARE = 0.02  # of the time may go into looking for edits in the middle of a large file
FRESH_LOG_ROWS = 10

log = logging.getLogger(__name__)


class Follower:
    """`changes` collects what has happened, until the caller has stored it along with `position`."""

    def __init__(self, path: Path, config: DataConfig, position: Position | None) -> None:
        self.changes: list[Change] = []
        self._path = path
        self._config = config
        self._seen: object = None
        self._verified: object = None
        self._next_verification = 0.0
        try:
            self._reader = (self._resume(position) if position and position.size else None) or self._begin()
        except OSError as error:
            raise self._unreadable(error) from None

    @property
    def position(self) -> Position:
        return self._reader.position

    def close(self) -> None:
        self._reader.file.close()

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(f"{self._path}: cannot read the file: {getattr(error, 'strerror', None) or error}")

    def _resume(self, position: Position) -> LogReader | None:
        """Go on in the file itself, or in the copy that a rotation has made of it."""
        for file in rotation.current_and_copies(self._path):
            try:
                resumed = LogReader.resume(file, self._config, position)
            except InputError:
                file.close()
                raise
            if resumed:
                self.changes.append(resumed[1])
                return resumed[0]
            file.close()
        log.warning("%s was edited or replaced: its %d earlier rows give way", self._path, position.rows)
        return None

    def _begin(self) -> LogReader:
        reader = LogReader(LogFile(self._path), self._config)
        try:
            self.changes.append(Replaced(reader.first_read()))
        except (InputError, OSError):
            reader.file.close()
            raise
        return reader

    def poll(self) -> bool:
        """Whether there was anything to look at. After an `InputError`, the next change is looked at anew."""
        try:
            stamps = self._stamps()
            thorough = stamps != self._verified and time.monotonic() >= self._next_verification
            if stamps == self._seen and not thorough:
                return False
            self._seen = stamps
            if thorough:
                self._verified = stamps
            self._catch_up(thorough)
        except READ_ERRORS as error:
            self._seen = None
            raise self._unreadable(error) from None
        return True

    def _stamps(self) -> object:
        stats = [self._reader.file.stat()]
        with suppress(FileNotFoundError):
            stats.append(self._path.stat())
        return [(stat.st_ino, stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns) for stat in stats]

    def _catch_up(self, thorough: bool) -> None:
        reader = self._reader
        started = time.monotonic()
        intact = reader.is_intact(thorough=thorough)
        if thorough:
            self._next_verification = started + (time.monotonic() - started) / HASHING_SHARE
        if not (intact and self._is_current()):
            intact = self._move_to_copy(only_current=intact) or intact
        if intact and (change := reader.more()):
            self.changes.append(change)
        if not (intact and self._is_current()) and self._path.exists():
            self._take_new_file(intact)

    def _is_current(self) -> bool:
        try:
            return os.path.samestat(self._reader.file.stat(), self._path.stat())
        except FileNotFoundError:
            return False

    def _move_to_copy(self, only_current: bool) -> bool:
        """After a rewrite that only adds lines, or a copy and truncation, another file has what was read."""
        if not self._reader.read.size:
            return False  # any file would match
        for file in rotation.current_and_copies(self._path):
            if self._reader.is_intact(file, thorough=True):
                self._reader.move_to(file)
                return True
            file.close()
            if only_current:
                break
        return False

    def _take_new_file(self, intact: bool) -> None:
        """Leave the old file once the new one has a row: until then its logger may not have noticed."""
        new = self._reader.successor(LogFile(self._path))
        try:
            table = None if new.file.is_packed else _rows(new.more())
            if not new.file.is_packed and table is None:
                return
            if table is None or not self._is_rotation(new, intact):
                old, self._reader = self._reader, self._begin()
                old.file.close()
                log.warning("%s was edited or replaced: its %d earlier rows give way", self._path, old.rows)
                return
            if intact and (change := self._reader.more()):
                self.changes.append(change)
            if intact and self._take_missed_logs():
                new.file.close()
                new = self._reader.successor(LogFile(self._path))
                table = _rows(new.more())
            self._rotate(new, table)
        finally:
            if new is not self._reader:
                new.file.close()

    def _is_rotation(self, new: LogReader, intact: bool) -> bool:
        old = self._reader
        if rotation.repeats(new.file, new.rows, old.read, old.header):
            return False
        return (
            bool(new.file.prefix)
            or (intact and old.file.stat().st_nlink > 0)
            or new.rows <= max(FRESH_LOG_ROWS, old.rows // 2)
            or rotation.has_copy(self._path, old.read.first, old.file.prefix)
        )

    def _take_missed_logs(self) -> bool:
        first = self._reader
        for path in rotation.rotated_since(self._path, first.file):
            old, new = self._reader, self._reader.successor(LogFile(path, unpack=True))
            try:
                table = _rows(new.more())
                if table and not rotation.repeats(new.file, new.rows, old.read, old.header):
                    self._rotate(new, table)
            except (InputError, *READ_ERRORS) as error:
                log.warning("Skipping the rotated file %s: %s", path, error)
            if new is not self._reader:
                new.file.close()
        return self._reader is not first

    def _rotate(self, new: LogReader, table: Table | None) -> None:
        old, self._reader = self._reader, new
        if not new.file.prefix and old.is_intact() and old.unfinished_line.strip():
            log.warning("%s ended in an unfinished line, which is dropped", self._path)
        old.file.close()
        self.changes += [Rotated(), Appended(table)] if table else [Rotated()]
        log.info("%s was rotated after %d rows", self._path, old.rows)


def _rows(change: Change | None) -> Table | None:
    return change.table if isinstance(change, Appended) and change.table.rows else None
