"""The readings database, and what is done when it is damaged or the disk is full.

Writes need an open transaction.
"""

import json
import logging
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Final, Literal

import numpy as np
from numpy.typing import NDArray

from dsad_agent.alerts.documents import RECENT_CHECKS, RECENT_OUTLIERS, Check
from dsad_agent.readings.batches import SOURCE
from dsad_agent.readings.options import Window
from dsad_agent.readings.sql_schema import MARK_VERSION, SCHEMA, DamagedStore, decode_block, has_schema
from dsad_agent.state.files import set_aside
from dsad_errors import InputError
from dsad_readings.table.codec import encode_table
from dsad_readings.table.table import Table

# Rows of files that have been rotated away, rows of the current file, and rows sent over REST or MQTT.
Origin = Literal["rotated", "file", "sent"]
ORIGINS: tuple[Origin, ...] = ("rotated", "file", "sent")
AHEAD: Final = "ahead"  # blocks of what was announced, which no window counts
Shelf = Origin | Literal["ahead"]
ReceiptKind = Literal["key", "packet"]

BLOCK_ROWS = 2_000
MERGED_BLOCKS = 100  # so many small blocks become one, which keeps the file small and the start quick
KEPT_RECEIPTS: dict[ReceiptKind, int] = {"key": 100_000, "packet": 1_000}

_CHECK_FIELDS = ("time", "value", "lower", "upper", "outlier", "model_version")
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk is full, or failing",
    sqlite3.SQLITE_BUSY: "another program holds its lock",
    sqlite3.SQLITE_CANTOPEN: "the disk is full, or the directory cannot be written",
}

log = logging.getLogger(__name__)


class StoreError(Exception):
    """The database could not be read or written, and everything is as it was."""


class Store:
    """For one thread. The file is made by the first write, so an agent starts even on a full disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._connection: sqlite3.Connection | None = None
        self._has_schema = False

    def open(self) -> None:
        if not self.path.exists():
            return
        if not self.path.stat().st_size:
            raise DamagedStore("it is empty")
        try:
            self._connection = self._connect()
            self._has_schema = has_schema(self._connection)
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_ERROR:
                raise DamagedStore(str(error)) from None
            raise InputError(f"{self.path}: cannot open the readings database: {error}") from None
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            raise DamagedStore(str(error)) from None

    def set_aside(self, why: Exception) -> None:
        self.close()
        try:
            target = set_aside(self.path)
            # Left behind, a journal would be played into the next database.
            for suffix in ("-journal", "-wal"):
                with suppress(FileNotFoundError):
                    Path(f"{self.path}{suffix}").rename(f"{target}{suffix}")
        except OSError as error:
            raise InputError(
                f"{self.path} is unusable ({why}) and cannot be moved: {error.strerror}"
            ) from None
        log.error(
            "%s is unusable (%s). It is set aside as %s, with its readings", self.path, why, target.name
        )

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection, self._has_schema = None, False

    def _connect(self) -> sqlite3.Connection:
        # A rollback journal, unlike a write-ahead log, can be read with no free space.
        connection = sqlite3.connect(self.path, isolation_level=None)
        try:
            connection.execute("PRAGMA synchronous = EXTRA")
            connection.execute("PRAGMA cache_size = -512")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def run(self, statement: str, *values: object) -> list[Any]:
        """The resulting rows; none before the first write."""
        if not (self._connection and self._has_schema):
            return []
        try:
            return self._connection.execute(statement, values).fetchall()
        except sqlite3.DatabaseError as error:
            raise self._store_error(error) from None

    def _store_error(self, error: sqlite3.DatabaseError) -> StoreError:
        cause = _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF, str(error))
        return StoreError(f"cannot store readings in {self.path}: {cause}")

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Once it has ended without an error, its writes are on the disk."""
        had_schema = self._has_schema
        try:
            self._connection = connection = self._connection or self._connect()
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                changes = connection.total_changes
                for statement in () if had_schema else (*SCHEMA, MARK_VERSION):
                    connection.execute(statement)
                self._has_schema = True
                yield
                if connection.total_changes != changes:
                    connection.execute(MARK_VERSION)
            had_schema = True
        except sqlite3.DatabaseError as error:
            raise self._store_error(error) from None
        finally:
            self._has_schema = had_schema

    def get(self, name: str) -> Any:
        return next(
            (json.loads(text) for [text] in self.run("SELECT json FROM state WHERE name = ?", name)), None
        )

    def put(self, name: str, value: Any) -> None:
        self.run("INSERT OR REPLACE INTO state VALUES (?, ?)", name, json.dumps(value))

    def counts(self) -> dict[Origin, int]:
        """The rows within the window."""
        return dict.fromkeys(ORIGINS, 0) | dict(
            self.run("SELECT origin, sum(rows) FROM arrivals GROUP BY origin")
        )

    def note_arrival(self, origin: Origin, rows: int, time: float) -> None:
        if rows:
            self.run("INSERT INTO arrivals (origin, time, rows) VALUES (?, ?, ?)", origin, time, rows)

    def readmit_file_rows(self, rows: int, now: float) -> None:
        """Rows that a narrower window had shut out come back, as the oldest."""
        self.run(
            "INSERT INTO arrivals "
            "SELECT coalesce(min(id), 1) - 1, 'file', coalesce(min(time), ?), ? FROM arrivals",
            now,
            rows,
        )

    def forget_file(self) -> None:
        self.run("DELETE FROM arrivals WHERE origin = 'file'")

    def rotate_file(self, pieces: Iterable[Table]) -> None:
        self.run("UPDATE arrivals SET origin = 'rotated' WHERE origin = 'file'")
        for piece in pieces:
            self.add_rows("rotated", piece)

    def arrival_times(self, origin: Origin) -> NDArray[np.float64]:
        """One for each row within the window."""
        found = self.run("SELECT time, rows FROM arrivals WHERE origin = ? ORDER BY id", origin)
        return (
            np.repeat([time for time, _ in found], [rows for _, rows in found]).astype(np.float64)
            if found
            else np.empty(0)
        )

    def oldest_time(self) -> float | None:
        return next((time for [time] in self.run("SELECT time FROM arrivals ORDER BY id LIMIT 1")), None)

    def newest_time(self) -> float | None:
        return next((time for [time] in self.run("SELECT time FROM arrivals ORDER BY id DESC LIMIT 1")), None)

    def bring_back_arrivals(self, now: float) -> None:
        """Arrivals in the future would hold up all that came after them."""
        self.run("UPDATE arrivals SET time = ? WHERE time > ?", now, now)

    def expire(self, window: Window, held: int, now: float) -> dict[Origin, int]:
        """Strike the oldest of the `held` rows until the rest are within the window. Gives the counts."""
        excess = held - window.rows if window.rows else 0
        gone: dict[Origin, int] = {}
        while oldest := self.run("SELECT id, origin, time, rows FROM arrivals ORDER BY id LIMIT 1"):
            [[number, origin, time, rows]] = oldest
            going = rows if window.age and time < now - window.age else min(rows, excess)
            if going <= 0:
                break
            gone[origin] = gone.get(origin, 0) + going
            excess -= going
            if going == rows:
                self.run("DELETE FROM arrivals WHERE id = ?", number)
            else:
                self.run("UPDATE arrivals SET rows = ? WHERE id = ?", rows - going, number)
        return gone

    def add_rows(self, origin: Shelf, table: Table) -> None:
        for start in range(0, table.rows, BLOCK_ROWS):
            self._add_block(origin, table.take(slice(start, start + BLOCK_ROWS)))
        newest = "SELECT id, rows FROM blocks WHERE origin = ? ORDER BY id DESC LIMIT ?"
        last = self.run(newest, origin, MERGED_BLOCKS)
        if len(last) == MERGED_BLOCKS and max(rows for _, rows in last) < MERGED_BLOCKS:
            blocks = list(self._blocks(origin, since=last[-1][0]))
            merged = Table.concat(SOURCE, blocks)
            # A merge must lose nothing: not a word among numbers, nor which rows are still to be given a
            # time.
            is_lossless = not (merged.notes or any(column.fault for column in merged.columns.values()))
            if is_lossless and len({block.times is None for block in blocks}) == 1:
                self.run("DELETE FROM blocks WHERE origin = ? AND id >= ?", origin, last[-1][0])
                self._add_block(origin, merged)

    def _add_block(self, origin: Shelf, table: Table) -> None:
        statement = "INSERT INTO blocks (origin, rows, data) VALUES (?, ?, ?)"
        columns = {name: column.compact() for name, column in table.columns.items()}
        self.run(
            statement, origin, table.rows, encode_table(Table(SOURCE, columns, table.rows, times=table.times))
        )

    def _blocks(self, origin: Shelf, since: int = 0) -> Iterable[Table]:
        statement = "SELECT data FROM blocks WHERE origin = ? AND id >= ? ORDER BY id"
        return (decode_block(data) for [data] in self.run(statement, origin, since))

    def rows(self, origin: Shelf, kept: int = 0) -> list[Table]:
        """Blocks whose last `kept` rows are within the window."""
        blocks = list(self._blocks(origin))
        if sum(block.rows for block in blocks) < kept:
            raise DamagedStore("rows are missing from it")
        return blocks

    def stored_rows(self, origin: Shelf) -> int:
        return sum(rows for [rows] in self.run("SELECT rows FROM blocks WHERE origin = ?", origin))

    def release_rows(self, origin: Shelf, kept: int) -> None:
        """Delete the blocks that lie wholly before the last `kept` rows."""
        self.run(
            "DELETE FROM blocks WHERE id IN (SELECT id FROM ("
            "SELECT id, sum(rows) OVER (ORDER BY id DESC) - rows AS later FROM blocks WHERE origin = ?"
            ") WHERE later >= ?)",
            origin,
            kept,
        )

    def receipt(self, kind: ReceiptKind, key: str) -> bytes | None:
        found = self.run("SELECT digest FROM receipts WHERE kind = ? AND key = ?", kind, key)
        return next((digest for [digest] in found), None)

    def add_receipt(self, kind: ReceiptKind, key: str, digest: bytes) -> None:
        [[last]] = self.run("SELECT coalesce(max(number), 0) FROM receipts WHERE kind = ?", kind)
        self.run("INSERT OR REPLACE INTO receipts VALUES (?, ?, ?, ?)", kind, last + 1, key, digest)
        self.run("DELETE FROM receipts WHERE kind = ? AND number <= ?", kind, last + 1 - KEPT_RECEIPTS[kind])

    def checks(self) -> list[Check]:
        """The recent checks, after older ones that were outliers."""
        found = self.run(f"SELECT {', '.join(_CHECK_FIELDS)} FROM checks ORDER BY id")
        return [Check(**dict(zip(_CHECK_FIELDS, values, strict=True))) for values in found]

    def add_checks(self, checks: Sequence[Check]) -> None:
        for check in checks:
            values = (getattr(check, name) for name in _CHECK_FIELDS)
            self.run("INSERT INTO checks VALUES (NULL, ?, ?, ?, ?, ?, ?)", *values)
        self.run(
            "DELETE FROM checks WHERE id <= (SELECT max(id) FROM checks) - ? "
            "AND id NOT IN (SELECT id FROM checks WHERE outlier ORDER BY id DESC LIMIT ?)",
            RECENT_CHECKS,
            RECENT_OUTLIERS,
        )

    def forget_checks(self) -> None:
        self.run("DELETE FROM checks")
