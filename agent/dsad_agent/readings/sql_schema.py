"""The tables of the readings database, and how earlier versions of it are read."""

import sqlite3
from collections.abc import Sequence
from dataclasses import replace

import msgpack
import numpy as np
from numpy.typing import NDArray

from dsad_agent.readings.batches import SOURCE
from dsad_readings.table.codec import decode_table
from dsad_readings.table.column import Column
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import find_plan
from dsad_readings.times.detection import may_hold_time
from dsad_readings.times.times import Times

SCHEMA_VERSION = 2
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
)
# Version 2 has another form of block. Each write says so, and until the first the file stays as it was.
MARK_VERSION = f"PRAGMA user_version = {SCHEMA_VERSION}"
_LIST_STARTS = {bytes([code]) for code in (*range(0x90, 0xA0), 0xDC, 0xDD)}  # in MessagePack


class DamagedStore(Exception):
    """The file is not a readings database that this version can use. The message says why."""


def has_schema(connection: sqlite3.Connection) -> bool:
    """Whether the database has the schema; False if it is blank."""
    [[application]] = connection.execute("PRAGMA application_id")
    [[version]] = connection.execute("PRAGMA user_version")
    found = {sql for [sql] in connection.execute("SELECT sql FROM sqlite_master")}
    if not (found or application or version):
        return False
    if application != APPLICATION_ID:
        raise DamagedStore("it is another program's database")
    if not 1 <= version <= SCHEMA_VERSION:
        raise DamagedStore(f"its schema version is {version}, and this dsad reads 1 to {SCHEMA_VERSION}")
    if not found.issuperset(sql for sql in SCHEMA if sql.startswith("CREATE")):
        raise DamagedStore("its tables have been altered")
    [[verdict]] = connection.execute("PRAGMA quick_check(1)")
    if verdict != "ok":
        raise DamagedStore(" ".join(verdict.split()))
    return True


def decode_block(data: bytes) -> Table:
    """A block of version 1 is a list: each column's name, levels, and float64 values or codes."""
    if data[:1] not in _LIST_STARTS:
        return decode_table(data)
    columns = {}
    for name, levels, raw in msgpack.unpackb(data):
        values = np.frombuffer(raw, "<f8")
        codes = np.nan_to_num(values, nan=-1).astype(np.int32) if levels else None
        columns[name] = Column(values) if codes is None else Column(codes, tuple(levels))
    return Table(SOURCE, columns, max((len(column.values) for column in columns.values()), default=0))


def with_times(blocks: Sequence[Table], arrivals: NDArray[np.float64]) -> list[Table]:
    """Version 1 kept no times. A row gets the one among its stored numbers, or else that of its arrival.

    `arrivals` are those of the last rows. Any before them have left the window.
    """
    rows = sum(block.rows for block in blocks)
    times = Times.of_arrival(rows, np.pad(arrivals, (rows - len(arrivals), 0), constant_values=np.nan))
    dated, start = [], 0
    for block in blocks:
        arrived, start = times.take(slice(start, start + block.rows)), start + block.rows
        if block.times is None:
            numbers = {
                name: np.asarray(column.values, np.float64)
                for name, column in block.columns.items()
                if not column.levels
            }
            plan = find_plan({name: values for name, values in numbers.items() if may_hold_time(name, ())})
            block = replace(block, times=plan.times(numbers).filled_from(arrived) if plan else arrived)
        dated.append(block)
    return dated
