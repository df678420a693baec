"""Tables as the live service keeps them: small, and the same after a restart."""

from collections.abc import Iterable
from dataclasses import replace

import msgpack
import numpy as np

from dsad_protocol.cells import is_timestamp
from dsad_protocol.column import Column
from dsad_protocol.column_names import matches
from dsad_protocol.model_config import ModelConfig
from dsad_protocol.table import Table

SOURCE = "readings"


def named_columns(config: ModelConfig) -> list[str]:
    return list(
        dict.fromkeys([config.target, *([config.weight] if config.weight else []), *(config.features or ())])
    )


def _own_spellings(table: Table, names: Iterable[str]) -> set[str]:
    return {own for name in names for own in matches(name, table.header)}


def thinned(table: Table, config: ModelConfig) -> Table:
    """Text that no model uses keeps only its kind. Timestamps would otherwise pile up as levels for ever."""
    named = _own_spellings(table, named_columns(config))
    columns = dict(table.columns)
    for name, column in columns.items():
        if column.levels and name not in named:
            example = "00:00" if is_timestamp(column.levels[0]) else "text"
            columns[name] = Column(np.where(column.missing, -1, 0).astype(np.int32), (example,))
    return replace(table, columns=columns)


def needed_part(table: Table, config: ModelConfig) -> Table:
    """The columns that the config names and, if it leaves the features open, the others that hold a value."""
    named = _own_spellings(table, named_columns(config))
    columns = {
        name: column
        for name, column in table.columns.items()
        if name in named or (config.features is None and column.kind != "empty")
    }
    return replace(table, columns=columns)


def encode(table: Table) -> bytes:
    """MessagePack: for each column its name, its levels, and little-endian float64 values or codes."""
    columns = [(name, *column.canonical()) for name, column in table.columns.items()]
    return msgpack.packb([(name, levels, values.astype("<f8").tobytes()) for name, levels, values in columns])


def decode(data: bytes, rows: int) -> Table:
    """Raises `ValueError` or `TypeError` if `data` is damaged."""
    columns = {}
    for name, levels, raw in msgpack.unpackb(data):
        values = np.frombuffer(raw, "<f8").reshape(rows)
        codes = np.nan_to_num(values, nan=-1).astype(np.int32) if levels else None
        columns[name] = Column(values) if codes is None else Column(codes, tuple(levels))
    return Table(SOURCE, columns, rows)
