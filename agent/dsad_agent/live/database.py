"""The SQLite file: its schema, its version, and what is done when it is damaged or the disk is full."""

import logging
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from dsad_agent.state.files import set_aside
from dsad_protocol.errors import InputError

SCHEMA_VERSION = 1
APPLICATION_ID = int.from_bytes(b"dsad")
SCHEMA = (
    # When rows came in, by the `AgeClock`.
    # Those of the current data file are only counted: the file itself holds them.
    "CREATE TABLE arrivals (id INTEGER PRIMARY KEY, origin TEXT NOT NULL, time REAL NOT NULL, "
    "rows INTEGER NOT NULL)",
    "CREATE TABLE blocks (id INTEGER PRIMARY KEY, origin TEXT NOT NULL, rows INTEGER NOT NULL, "
    "data BLOB NOT NULL)",
    "CREATE INDEX blocks_by_origin ON blocks (origin, id, rows)",
    "CREATE TABLE receipts (kind TEXT NOT NULL, number INTEGER NOT NULL, key TEXT NOT NULL, "
    "digest BLOB NOT NULL, PRIMARY KEY (kind, number), UNIQUE (kind, key)) WITHOUT ROWID",
    "CREATE TABLE checks (id INTEGER PRIMARY KEY, time REAL NOT NULL, value REAL NOT NULL, lower REAL, "
    "upper REAL, outlier INTEGER NOT NULL, model_version INTEGER)",
    "CREATE TABLE state (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID",
    f"PRAGMA application_id = {APPLICATION_ID}",
    f"PRAGMA user_version = {SCHEMA_VERSION}",
)

_CAUSES = {
    sqlite3.SQLITE_FULL: "the disk is full",
    sqlite3.SQLITE_IOERR: "the disk is full, or failing",
    sqlite3.SQLITE_BUSY: "another program holds its lock",
    sqlite3.SQLITE_CANTOPEN: "the disk is full, or the directory cannot be written",
}

log = logging.getLogger(__name__)


class StoreError(Exception):
    """The database could not be read or written, and everything is as it was."""


class DamagedStore(Exception):
    """The file is not a readings database that this version can use. The message says why."""


class Database:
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
            self._has_schema = _check(self._connection)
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
                for statement in () if had_schema else SCHEMA:
                    connection.execute(statement)
                self._has_schema = True
                yield
            had_schema = True
        except sqlite3.DatabaseError as error:
            raise self._store_error(error) from None
        finally:
            self._has_schema = had_schema


def _check(connection: sqlite3.Connection) -> bool:
    """Whether the database has the schema; False if it is blank."""
    [[application]] = connection.execute("PRAGMA application_id")
    [[version]] = connection.execute("PRAGMA user_version")
    found = {sql for [sql] in connection.execute("SELECT sql FROM sqlite_master")}
    if not (found or application or version):
        return False
    if application != APPLICATION_ID:
        raise DamagedStore("it is another program's database")
    if version != SCHEMA_VERSION:
        raise DamagedStore(f"its schema version is {version}, and this dsad reads {SCHEMA_VERSION}")
    if not found.issuperset(sql for sql in SCHEMA if sql.startswith("CREATE")):
        raise DamagedStore("its tables have been altered")
    [[verdict]] = connection.execute("PRAGMA quick_check(1)")
    if verdict != "ok":
        raise DamagedStore(" ".join(verdict.split()))
    return True
