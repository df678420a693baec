"""An agent's readings database. Each step leads to the next version, and a new database takes them all."""

import hashlib
import json
import re
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

APPLICATION_ID = int.from_bytes(b"dsad")

_ARRAY_TYPES = ("<f8", "<i4", "<u4", "<f4", "?")  # in a block, by MessagePack's extension code
_TIME_NAME = re.compile(r"ts|.*(time|stamp|epoch|unix|date).*", re.IGNORECASE)
_DATE_PARTS = ("year", "month", "day", "hour", "minute", "second")


def _to_1(database: sqlite3.Connection) -> None:
    for statement in (
        "CREATE TABLE arrivals (id INTEGER PRIMARY KEY, origin TEXT NOT NULL, time REAL NOT NULL, "
        "rows INTEGER NOT NULL)",
        "CREATE TABLE blocks (id INTEGER PRIMARY KEY, origin TEXT NOT NULL, rows INTEGER NOT NULL, "
        "data BLOB NOT NULL)",
        "CREATE TABLE receipts (kind TEXT NOT NULL, number INTEGER NOT NULL, key TEXT NOT NULL, "
        "digest BLOB NOT NULL, PRIMARY KEY (kind, number), UNIQUE (kind, key)) WITHOUT ROWID",
        "CREATE TABLE checks (id INTEGER PRIMARY KEY, time REAL NOT NULL, value REAL NOT NULL, lower REAL, "
        "upper REAL, outlier INTEGER NOT NULL, model_version INTEGER)",
        "CREATE TABLE state (name TEXT PRIMARY KEY, json TEXT NOT NULL) WITHOUT ROWID",
        f"PRAGMA application_id = {APPLICATION_ID}",
    ):
        database.execute(statement)


def _to_2(database: sqlite3.Connection) -> None:
    """Version 2 added a form of block, and left the earlier blocks as they were."""


def _to_3(database: sqlite3.Connection) -> None:
    """Blocks of rows become one record for each reading, and the followed file's rows are stored too."""
    database.execute("CREATE TABLE layouts (id INTEGER PRIMARY KEY, json TEXT NOT NULL)")
    database.execute("ALTER TABLE checks ADD COLUMN reading INTEGER NOT NULL DEFAULT 0")
    for table, origins in (("readings", ("rotated", "sent")), ("announcements", ("ahead",))):
        database.execute(
            f"CREATE TABLE {table} (id INTEGER PRIMARY KEY, arrival REAL NOT NULL, line INTEGER NOT NULL, "
            "key INTEGER NOT NULL, form INTEGER NOT NULL, state INTEGER NOT NULL, layout INTEGER, "
            "numbers BLOB, texts TEXT, crc INTEGER)"
        )
        for origin in origins:
            insert = f"INSERT INTO {table} VALUES (NULL, ?, 0, 0, 0, 0, ?, ?, ?, ?)"
            database.executemany(insert, _records(database, origin))
    state = {name: json.loads(text) for name, text in database.execute("SELECT name, json FROM state")}
    database.execute("DELETE FROM state")
    for name, value in _state_3(state, database).items():
        database.execute("INSERT INTO state VALUES (?, ?)", (name, json.dumps(value)))
    database.execute("DROP TABLE blocks")
    database.execute("DROP TABLE arrivals")


_STEPS = (_to_1, _to_2, _to_3)
DATABASE_VERSION = len(_STEPS)


def migrate_database(database: sqlite3.Connection, to: int = DATABASE_VERSION) -> None:
    """Call it within a transaction, so that a failure leaves the database as it was."""
    [[version]] = database.execute("PRAGMA user_version")
    for step in _STEPS[version:to]:
        step(database)
    database.execute(f"PRAGMA user_version = {to}")


def drop_bad_blocks(database: sqlite3.Connection) -> None:
    """For a damaged database of any version, before it is migrated."""
    [[version]] = database.execute("PRAGMA user_version")
    for number, data in (
        database.execute("SELECT id, data FROM blocks").fetchall() if version in (1, 2) else ()
    ):
        try:
            _block(data)
        except (ValueError, TypeError, LookupError):
            database.execute("DELETE FROM blocks WHERE id = ?", [number])


def _state_3(state: dict[str, Any], database: sqlite3.Connection) -> dict[str, Any]:
    """Only the agent can read the data file, so what concerns its rows waits under `backlog`.

    That is when they arrived, with no time for those that have left the window, and the deleted spans.
    """
    position, spans, arrivals = state.get("position"), state.pop("erased", []), _arrivals(database, "file")
    if state or spans:
        expired = max(position["rows"] - sum(rows for _, rows in arrivals), 0) if position else 0
        backlog = {"is_new": True, "arrivals": [(None, expired), *arrivals], "spans": spans}
        state["backlog"], state["deleted"] = backlog | _zone(database), ([span[:2] for span in spans], 0)
    if position:
        state["position"] = {name: position[name] for name in ("size", "digest", "prefix", "grown")}
    if monitor := state.get("monitor"):
        # A tracker that was saved without a count had seen all of the latest readings.
        added: dict[str, Any] = {"tracker": None, "skill": {}, "seen": 500 if monitor.get("tracker") else 0}
        state["monitor"] = added | {"quarantine": [False, 0.0], "blanks": 0, "heard_at": None} | monitor
    return state


def _zone(database: sqlite3.Connection) -> dict[str, Any]:
    """The zone in which the spans were meant. The config may have changed, but the last model has it."""
    path = Path(database.execute("PRAGMA database_list").fetchone()[2])
    with suppress(OSError, ValueError, AttributeError):
        return {"zone": json.loads(path.with_name("model.json").read_bytes()).get("zone")}
    return {}


def _arrivals(database: sqlite3.Connection, origin: str) -> list[tuple[float, int]]:
    """When the rows within the window came in, and how many at a time."""
    return database.execute(
        "SELECT time, rows FROM arrivals WHERE origin = ? ORDER BY id", [origin]
    ).fetchall()


def _records(database: sqlite3.Connection, origin: str) -> Iterator[tuple[Any, ...]]:
    """The last rows of the blocks are those that have an arrival. Any before them have left the window."""
    blocks = database.execute(
        "SELECT rows, data FROM blocks WHERE origin = ? ORDER BY id", [origin]
    ).fetchall()
    total = sum(rows for rows, _ in blocks)
    known = [time for time, rows in _arrivals(database, origin) for _ in range(rows)]
    arrivals, start = [0.0 if origin == "ahead" else np.nan] * (total - len(known)) + known, 0
    for rows, data in blocks:
        arrived, start = np.array(arrivals[start : start + rows]), start + rows
        columns, times = _block(data)
        if times is None and origin == "sent":
            times = _times_of(columns, arrived)
        named = [[name, column.get("unit"), bool(column["levels"])] for name, column in columns.items()]
        layout = json.dumps({"columns": named, "time": times and times["columns"], "tags": []})
        number = int.from_bytes(hashlib.sha256(layout.encode()).digest()[:5])
        database.execute("INSERT OR IGNORE INTO layouts VALUES (?, ?)", (number, layout))
        clock = [times[name] for name in ("wall", "offset", "is_own")] if times else []
        values = [column["values"] for column in columns.values() if not column["levels"]]
        numbers = np.array([*clock, *values], "<f8").reshape(-1, rows).T
        words = [([*each["levels"], None], each["values"]) for each in columns.values() if each["levels"]]
        for row in np.flatnonzero(~np.isnan(arrived)):
            texts = json.dumps([levels[int(codes[row])] for levels, codes in words]) if words else ""
            packed = numbers[row].tobytes()
            yield arrived[row], number, packed, texts, zlib.crc32(texts.encode() + packed)


def _block(data: bytes) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Its columns and its times. One of version 1 is a list of names, levels and float64 values or codes."""
    block = msgpack.unpackb(
        data,
        ext_hook=lambda code, raw: np.frombuffer(raw, _ARRAY_TYPES[code]),
        unicode_errors="surrogateescape",
    )
    if isinstance(block, dict):
        return block["table"]["columns"], block["table"].get("times")
    columns = {}
    for name, levels, raw in block:
        values = np.frombuffer(raw, "<f8")
        columns[name] = {"levels": levels, "values": np.nan_to_num(values, nan=-1) if levels else values}
    return columns, None


def _times_of(columns: dict[str, Any], arrived: Any) -> dict[str, Any]:
    """Version 1 kept no times. A row gets the one among its numbers, or else that of its arrival."""
    numbers = {name: column["values"] for name, column in columns.items() if not column["levels"]}
    spelled = {name.lower(): name for name in numbers}
    wall, offset, names = np.full(len(arrived), np.nan), 0.0, list[str]()
    for name in filter(_TIME_NAME.fullmatch, numbers):
        for per_second in (1, 1e3, 1e6, 1e9):
            seconds = numbers[name] / per_second
            if not names and (is_date := (seconds > 1e8) & (seconds < 5e9)).any():
                wall, names = np.where(is_date, seconds, np.nan), [name]
    if not names and spelled.keys() >= set(_DATE_PARTS[:3]):
        offset, names = np.nan, [spelled[part] for part in _DATE_PARTS if part in spelled]
        for row, parts in enumerate(zip(*(numbers[name] for name in names), strict=True)):
            with suppress(ValueError, OverflowError):
                year, month, day, hour, minute, second = [*map(int, parts), 0, 0, 0][:6]
                wall[row] = datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    is_own = ~np.isnan(wall)
    wall, offsets = np.where(is_own, wall, arrived), np.where(is_own, offset, 0.0)
    return {"wall": wall, "offset": offsets, "is_own": is_own, "columns": names}
