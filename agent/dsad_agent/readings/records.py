"""The stored form of a reading: one SQL record, so that damage or a deletion costs no other reading.

A record holds its numbers as float64, its texts as JSON and a checksum of both. Its layout names them.
"""

import hashlib
import json
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_readings.table.column import Column
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times

SOURCE = "readings"

# A doubted row is stamped in the future. Expired and withdrawn rows have lost their values, to the window or
# to a deletion or correction. They are remembered so that the data file does not bring them back.
HELD, DOUBTED, EXPIRED, WITHDRAWN = range(4)

ENTRY = np.dtype(
    [
        ("id", np.int64),  # in order of arrival
        ("arrival", np.float64),  # by the `AgeClock`
        ("line", np.int32),  # in the data file as it is now, or 0
        ("key", np.int64),  # a hash of a row that came from a file, or 0
        ("state", np.int32),
        ("moment", np.float64),  # in memory only: the row's own time, or NaN
        ("place", np.int64),  # in memory only: where its values are
    ]
)
WHOLE = np.dtype((np.void, ENTRY.itemsize))  # NumPy copies this several times as fast as fields
STORED_FIELDS = ["id", "arrival", "line", "key", "state"]

Entries = NDArray[np.void]  # of type ENTRY


def new_entries(count: int, arrival: float = 0.0) -> Entries:
    entries = np.zeros(count, ENTRY)
    entries["arrival"] = arrival
    return entries


def joined_entries(parts: Sequence[Entries]) -> Entries:
    """Always a copy."""
    return np.concatenate([part.view(WHOLE) for part in parts]).view(ENTRY)


def checksum(numbers: bytes, texts: str) -> int:
    return zlib.crc32(numbers + texts.encode())


def layout_of(table: Table) -> tuple[int, str]:
    """Its id and its JSON. The id is a hash, so it is the same in every database."""
    columns = [[name, column.unit, bool(column.levels)] for name, column in table.columns.items()]
    text = json.dumps(
        {"columns": columns, "time": table.times and table.times.columns, "tags": [*table.tags]}
    )
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:5]), text


def encode(entries: Entries, table: Table) -> Iterator[tuple[Any, ...]]:
    layout, times, columns = layout_of(table)[0], table.times, table.columns.values()
    clock = [times.wall, times.offset, times.is_own] if times else []
    numbers = np.array([*clock, *(column.values for column in columns if not column.levels)], "<f8")
    cells = [column.cells() for column in columns if column.levels]
    words = list(zip(*cells, strict=True)) if cells else [()] * table.rows
    texts = {each: json.dumps(each) if each else "" for each in set(words)}
    rows = zip(entries[STORED_FIELDS].tolist(), numbers.reshape(-1, table.rows).T, words, strict=True)
    for entry, values, own in rows:
        yield *entry, layout, (packed := values.tobytes()), texts[own], checksum(packed, texts[own])


def decode(layout: dict[str, Any], numbers: Sequence[bytes], texts: Sequence[str]) -> Table:
    """Records of one layout."""
    values = iter(np.frombuffer(b"".join(numbers), "<f8").reshape(len(numbers), -1).T)
    times = None
    if layout["time"] is not None:
        wall, offset, is_own = next(values).copy(), next(values).astype(np.float32), next(values) > 0
        times = Times(wall, offset, is_own, tuple(layout["time"]))
    distinct = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    places = np.array([distinct[text] for text in texts])
    cells = zip(*(json.loads(text or "[]") for text in distinct), strict=True)
    columns = {
        name: _text_column(next(cells)).take(places) if is_text else Column(next(values).copy(), unit=unit)
        for name, unit, is_text in layout["columns"]
    }
    return Table(SOURCE, columns, len(numbers), times=times, tags=frozenset(layout["tags"]))


def _text_column(cells: Sequence[str | None]) -> Column:
    codes = {level: code for code, level in enumerate(dict.fromkeys(filter(None, cells)))}
    values = np.array([codes[cell] if cell else -1 for cell in cells], np.int32)
    return Column(values, tuple(codes)) if codes else Column.blank(len(cells))
