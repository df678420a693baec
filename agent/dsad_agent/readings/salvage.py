"""Copies what SQLite can still read of a damaged readings database."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from dsad_agent.readings.records import checksums
from dsad_migrations.database import APPLICATION_ID, DATABASE_VERSION, drop_bad_blocks, migrate_database

_LAST_ID = 2**48


def copy_readable(path: Path, new: sqlite3.Connection) -> None:
    """Into a blank database, within a transaction."""
    with closing(sqlite3.connect(f"{path.resolve().as_uri()}?immutable=1", uri=True)) as old:
        old.text_factory = lambda data: data.decode(errors="replace")
        with suppress(sqlite3.DatabaseError):
            old.execute("PRAGMA writable_schema = ON")  # or SQLite reads nothing of a file that is cut short
            [[application]] = old.execute("PRAGMA application_id")
            [[version]] = old.execute("PRAGMA user_version")
            if application == APPLICATION_ID and 1 <= version <= DATABASE_VERSION:
                migrate_database(new, version)
        for [table] in new.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
            for record in _readable(old, table):
                with suppress(sqlite3.IntegrityError, sqlite3.ProgrammingError, ValueError, TypeError):
                    if table in ("state", "layouts"):
                        json.loads(record[-1])
                    if table in ("readings", "announcements") and not _is_sound(*record[-4:]):
                        continue
                    new.execute(f"INSERT INTO {table} VALUES ({', '.join('?' * len(record))})", record)
    drop_bad_blocks(new)
    migrate_database(new)
    for shelf in ("readings", "announcements"):
        new.execute(f"DELETE FROM {shelf} WHERE layout NOT NULL AND layout NOT IN (SELECT id FROM layouts)")


def _is_sound(layout: int | None, numbers: Any, texts: Any, crc: int | None) -> bool:
    return layout is None or (isinstance(texts, str) and checksums([numbers], [texts]) == [crc])


def _readable(old: sqlite3.Connection, table: str) -> Iterator[Any]:
    """A scan ends at the first bad page. So then leap past each, and read back to it. Records may repeat."""
    with suppress(sqlite3.DatabaseError):
        yield from old.execute(f"SELECT * FROM {table}")
        return
    start, leap, reached = 0, 1, 0
    while start < _LAST_ID:
        yield from (found := [*_walk(old, table, start - 1, reached), *_walk(old, table, start, _LAST_ID)])
        reached = max([reached, *(record[0] for record in found)])
        start, leap = (max(start, reached) + 1, 1) if found else (start + leap, leap + leap // 8 + 1)


def _walk(old: sqlite3.Connection, table: str, start: int, stop: int) -> Iterator[Any]:
    """The records from one id towards another, as far as they can be read."""
    step, order = (1, "id >= ? ORDER BY id") if stop > start else (-1, "id <= ? ORDER BY id DESC")
    with suppress(sqlite3.DatabaseError):
        while record := old.execute(f"SELECT * FROM {table} WHERE {order} LIMIT 1", [start]).fetchone():
            if record[0] not in range(start, stop, step):
                return
            yield record
            start = record[0] + step
