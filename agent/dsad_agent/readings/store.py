"""The readings database. Writes wait in `pending`, and `commit` puts all of them on the disk or none."""

import json
import logging
import sqlite3
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np

from dsad_agent.documents import RECENT_CHECKS, RECENT_OUTLIERS
from dsad_agent.monitoring.monitor import KeptCheck
from dsad_agent.readings import records
from dsad_agent.readings.records import EXPIRED, STORED_FIELDS, Entries, Groups, new_entries
from dsad_agent.readings.salvage import copy_readable
from dsad_agent.state.files import set_aside, sync
from dsad_errors import InputError
from dsad_migrations.database import APPLICATION_ID, DATABASE_VERSION, migrate_database
from dsad_readings.table.table import Table

Shelf = Literal["readings", "announcements"]
ReceiptKind = Literal["key", "packet"]

KEPT_RECEIPTS: dict[ReceiptKind, int] = {"key": 100_000, "packet": 1_000}
DAMAGE = (sqlite3.DatabaseError, ValueError, TypeError, LookupError, OverflowError)  # as it shows in a read

_ROWS_AT_A_TIME = 4_000
# On macOS only `fullfsync` reaches the disk. `secure_delete` overwrites what is deleted.
_SETTINGS = ("synchronous = EXTRA", "fullfsync = ON", "secure_delete = ON", "cache_size = -512")
_ENTRY = ", ".join(STORED_FIELDS)
_RECORD = [*STORED_FIELDS.items(), ("layout", "i8"), ("numbers", "O"), ("texts", "O"), ("crc", "O")]
_CHECK_FIELDS = ("time", "value", "lower", "upper", "outlier", "model_version", "reading")
_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk is full, or failing",
    sqlite3.SQLITE_BUSY: "another program holds its lock",
    sqlite3.SQLITE_CANTOPEN: "the disk is full, or the directory cannot be written",
    sqlite3.SQLITE_READONLY: "the file cannot be written",
}

log = logging.getLogger(__name__)


class StoreError(Exception):
    """The database could not be read or written, and is as it was."""


class Store:
    """For one thread. The file is made by the first commit, so an agent starts even on a full disk."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.pending: dict[object, tuple[str, Callable[[], Iterable[Sequence[Any]]]]] = {}
        self._connection: sqlite3.Connection | None = None

    def open(self, read: Callable[[], None]) -> None:
        """Migrate the database and call `read`. If that shows damage, salvage it and call `read` again."""
        try:
            try:
                self._open()
                read()
            except DAMAGE as error:
                if isinstance(error, InputError) or _cause(error):
                    raise
                log.error("%s is damaged: %s", self.path, " ".join(str(error).split()))
                self._salvage()
                self._open()
                read()
        except (sqlite3.Error, OSError) as error:
            raise StoreError(f"cannot open {self.path}: {_cause(error) or error}") from None

    def _open(self) -> None:
        if not self.path.exists():
            return
        self._connection = connection = self._connect(self.path)
        [[application]], [[version]] = self.read("PRAGMA application_id"), self.read("PRAGMA user_version")
        if application != APPLICATION_ID or not 1 <= version <= DATABASE_VERSION:
            raise ValueError("it is empty, another program's, or from a newer release")
        if (verdict := self.read("PRAGMA quick_check(1)")[0][0]) != "ok":
            raise ValueError(verdict)
        if self.path.stat().st_size % self.read("PRAGMA page_size")[0][0]:
            raise ValueError("it is cut short")
        if version < DATABASE_VERSION:
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                migrate_database(connection)

    def _salvage(self) -> None:
        """The damaged file gives way only at the end, so an interruption loses nothing more."""
        self.close()
        (draft := self.path.with_suffix(".draft")).unlink(missing_ok=True)
        with closing(self._connect(draft)) as new, new:
            new.execute("BEGIN")
            copy_readable(self.path, new)
        set_aside(self.path, as_copy=True)
        Path(f"{self.path}-journal").unlink(missing_ok=True)  # or it would be played into the new file
        draft.replace(self.path)
        sync(self.path.parent)

    @property
    def damage(self) -> str | None:
        """It lasts, also through restarts, until someone removes the damaged file."""
        if not (copies := sorted(self.path.parent.glob(f"{self.path.name}.set-aside-*"))):
            return None
        return (
            f"{self.path} was damaged, and readings may be lost. What could be read is in use. The damaged "
            f"file is kept as {copies[-1].name}; move it out of the directory to end this message"
        )

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    @staticmethod
    def _connect(path: Path) -> sqlite3.Connection:
        # A rollback journal, unlike a write-ahead log, can be read with no free space.
        connection = sqlite3.connect(path, isolation_level=None)
        try:
            for setting in _SETTINGS:
                connection.execute(f"PRAGMA {setting}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def read(self, statement: str, *values: object) -> list[Any]:
        return self._connection.execute(statement, values).fetchall() if self._connection else []

    def write(self, statement: str, *rows: Sequence[Any], name: str | None = None) -> None:
        """The statement will run for each row. It takes the place of a pending write of the same `name`."""
        if rows:
            self.pending[name or object()] = statement, lambda: rows

    def commit(self) -> None:
        """After a `StoreError` the writes are still pending."""
        is_new = self._connection is None
        try:
            self._connection = connection = self._connection or self._connect(self.path)
            with connection:
                connection.execute("BEGIN IMMEDIATE")
                if is_new:
                    migrate_database(connection)
                for statement, rows in self.pending.values():
                    connection.executemany(statement, rows())
        except sqlite3.DatabaseError as error:
            if is_new:
                self.close()
                with suppress(OSError):
                    if not self.path.stat().st_size:  # it would pass for a damaged one
                        self.path.unlink()
            raise self.error(error) from None
        self.pending = {}

    def error(self, error: Exception) -> StoreError:
        return StoreError(f"cannot store readings in {self.path}: {_cause(error) or error}")

    def get(self, name: str) -> Any:
        found = self.read("SELECT json FROM state WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def put(self, name: str, value: Any) -> None:
        self.write("INSERT OR REPLACE INTO state VALUES (?, ?)", (name, json.dumps(value)), name=name)

    def rows(self, shelf: Shelf = "readings") -> Groups:
        if not self._connection:
            return
        layouts = {number: json.loads(text) for number, text in self.read("SELECT id, json FROM layouts")}
        query = f"SELECT {_ENTRY}, ifnull(layout, -1), numbers, texts, crc FROM {shelf} ORDER BY id"
        cursor = self._connection.execute(query)
        while len(found := np.array(cursor.fetchmany(_ROWS_AT_A_TIME), _RECORD)):
            for layout in dict.fromkeys(found["layout"].tolist()):
                own = found["layout"] == layout
                numbers, texts, crcs = (found[name][own].tolist() for name in ("numbers", "texts", "crc"))
                if layout >= 0 and records.checksums(numbers, texts) != crcs:
                    raise ValueError("a reading does not match its checksum")
                entries = new_entries(len(crcs)).changed(**{name: found[name][own] for name in STORED_FIELDS})
                yield entries, records.decode(layouts[layout], numbers, texts) if layout >= 0 else None

    def put_rows(self, entries: Entries, table: Table, shelf: Shelf = "readings") -> None:
        self.write("INSERT OR IGNORE INTO layouts VALUES (?, ?)", records.layout_of(table))
        statement = f"INSERT OR REPLACE INTO {shelf} VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
        for start in range(0, table.rows, _ROWS_AT_A_TIME):
            rows = slice(start, start + _ROWS_AT_A_TIME)
            self.pending[object()] = statement, partial(records.encode, entries.take(rows), table.take(rows))

    def put_entries(self, entries: Entries) -> None:
        """Rows that are no longer held lose their values."""
        is_gone = entries["state"] >= EXPIRED
        update = f"UPDATE readings SET ({_ENTRY}) = (?, ?, ?, ?, ?, ?) WHERE id = ?1"
        replace = f"INSERT OR REPLACE INTO readings ({_ENTRY}) VALUES (?, ?, ?, ?, ?, ?)"
        self.write(update, *entries.take(~is_gone).records())
        self.write(replace, *entries.take(is_gone).records())

    def remove(self, entries: Entries) -> None:
        self.write("DELETE FROM readings WHERE id = ?", *zip(entries["id"].tolist()))

    def receipt(self, kind: ReceiptKind, key: str) -> bytes | None:
        """The digest of the batch that came with this key."""
        if write := self.pending.get(f"receipt {kind} {key}"):
            return bytes(next(iter(write[1]()))[2])
        try:
            found = self.read("SELECT digest FROM receipts WHERE kind = ? AND key = ?", kind, key)
        except sqlite3.DatabaseError as error:
            raise self.error(error) from None
        return found[0][0] if found else None

    def add_receipt(self, kind: ReceiptKind, key: str, digest: bytes) -> None:
        last = "(SELECT coalesce(max(number), 0) FROM receipts WHERE kind = ?1)"
        insert = f"INSERT OR REPLACE INTO receipts VALUES (?1, {last} + 1, ?2, ?3)"
        self.write(insert, (kind, key, digest), name=f"receipt {kind} {key}")
        prune = f"DELETE FROM receipts WHERE kind = ?1 AND number <= {last} - {KEPT_RECEIPTS[kind]}"
        self.write(prune, [kind])

    def checks(self) -> list[KeptCheck]:
        """The recent checks, after older ones that were outliers."""
        found = self.read(f"SELECT {', '.join(_CHECK_FIELDS)} FROM checks ORDER BY id")
        return [KeptCheck(**dict(zip(_CHECK_FIELDS, values, strict=True))) for values in found]

    def add_checks(self, checks: Sequence[KeptCheck], *, alone: bool = False) -> None:
        """If `alone`, the earlier ones go."""
        if alone:
            self.write("DELETE FROM checks", ())
        rows = ([getattr(check, name) for name in _CHECK_FIELDS] for check in checks)
        self.write("INSERT INTO checks VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", *rows)
        self.write(
            "DELETE FROM checks WHERE id <= (SELECT max(id) FROM checks) - ? "
            "AND id NOT IN (SELECT id FROM checks WHERE outlier ORDER BY id DESC LIMIT ?)",
            (RECENT_CHECKS, RECENT_OUTLIERS),
        )


def _cause(error: Exception) -> str | None:
    """If it lies outside the database."""
    return _CAUSES.get(getattr(error, "sqlite_errorcode", 0) & 0xFF)
