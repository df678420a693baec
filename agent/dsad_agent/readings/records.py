"""The stored form of a reading: one SQL record, so that damage or a deletion costs no other reading.

A record holds its numbers as float64, its texts as JSON and a checksum of both. Its layout names them.
"""

import hashlib
import json
import zlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_readings.table.column import Column
from dsad_readings.table.table import Table
from dsad_readings.times.times import RowChoice, Times

SOURCE = "readings"

# A doubted row is stamped in the future. Expired and withdrawn rows have lost their values, to the window or
# to a deletion or correction. They are remembered so that the data file does not bring them back.
HELD, DOUBTED, EXPIRED, WITHDRAWN = range(4)

STORED_FIELDS: dict[str, type] = {
    "id": np.int64,  # in order of arrival
    "arrival": np.float64,  # by the `AgeClock`
    "line": np.int32,  # in the data file as it is now, or 0
    "key": np.int64,  # a hash of a row that came from a file, or 0
    "form": np.uint32,  # a hash of the columns and settings with which that row was read
    "state": np.int32,
}
FIELDS = STORED_FIELDS | {"moment": np.float64, "place": np.int32}  # own time or NaN; where the values are


@dataclass(frozen=True, eq=False)
class Entries:
    """What is known of rows besides their values. Each field is an array of its own, so a scan is quick."""

    fields: dict[str, NDArray[Any]]

    @classmethod
    def concat(cls, parts: Sequence["Entries"]) -> "Entries":
        return cls({name: np.concatenate([part[name] for part in parts]) for name in FIELDS})

    def __len__(self) -> int:
        return len(self["id"])

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.fields[name]

    def __setitem__(self, name: str, values: Any) -> None:
        self[name][:] = values

    def take(self, rows: RowChoice) -> "Entries":
        return Entries({name: values[rows] for name, values in self.fields.items()})

    def changed(self, rows: RowChoice = slice(None), /, **fields: Any) -> "Entries":
        """It shares the arrays of the other fields."""
        changed = Entries(self.fields | {name: self[name].copy() for name in fields})
        for name, values in fields.items():
            changed[name][rows] = values
        return changed

    def records(self, *more: Iterable[Any]) -> Iterator[tuple[Any, ...]]:
        return zip(*(self[name].tolist() for name in STORED_FIELDS), *more, strict=False)


Groups = Iterable[tuple[Entries, Table | None]]  # of one layout. Rows that have gone have no table


def new_entries(count: int, arrival: float = 0.0) -> Entries:
    return Entries({name: np.zeros(count, kind) for name, kind in FIELDS.items()}).changed(arrival=arrival)


def checksums(numbers: Iterable[Any], texts: Iterable[str]) -> list[int]:
    return list(map(zlib.crc32, numbers, map(zlib.crc32, map(str.encode, texts))))


def layout_of(table: Table) -> tuple[int, str]:
    """Its id and its JSON. The id is a hash, so it is the same in every database."""
    columns = [[name, column.unit, bool(column.levels)] for name, column in table.columns.items()]
    time = table.times and table.times.columns
    text = json.dumps({"columns": columns, "time": time, "tags": [*table.tags]})
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:5]), text


def encode(entries: Entries, table: Table) -> Iterator[tuple[Any, ...]]:
    layout, times, columns = layout_of(table)[0], table.times, table.columns.values()
    clock = [times.wall, times.offset, times.is_own] if times else []
    numbers = np.array([*clock, *(column.values for column in columns if not column.levels)], "<f8")
    packed, size = bytearray(numbers.T.tobytes()), 8 * len(numbers)  # sqlite3 is slower to bind bytes
    blobs = [packed[row * size : (row + 1) * size] for row in range(table.rows)]
    words = list(zip(*(column.cells() for column in columns if column.levels), strict=True))
    texts = list(map(cache(json.dumps), words)) or [""] * table.rows
    return entries.records(repeat(layout), blobs, texts, checksums(blobs, texts))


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
