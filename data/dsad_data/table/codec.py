"""A table as bytes, exactly: MessagePack of its fields, with each array as little-endian numbers."""

from typing import Any

import msgpack
import numpy as np

from dsad_data.table.column import Column
from dsad_data.table.table import Table

TABLE_FORMAT = 1
_ARRAY_TYPES = (np.dtype("<f8"), np.dtype("<i4"), np.dtype("<u4"))  # by extension code


class DamagedTableError(ValueError):
    """The bytes are not a table of a format that this version reads."""


def encode_table(table: Table) -> bytes:
    fields = vars(table) | {"columns": {name: vars(column) for name, column in table.columns.items()}}
    document = {"format": TABLE_FORMAT, "table": fields}
    return msgpack.packb(document, default=_pack_array, unicode_errors="surrogateescape")


def decode_table(data: bytes) -> Table:
    try:
        document = msgpack.unpackb(
            data, use_list=False, ext_hook=_unpack_array, unicode_errors="surrogateescape"
        )
        if document["format"] != TABLE_FORMAT:
            raise ValueError("unknown format")
        columns = {name: Column(**fields) for name, fields in document["table"]["columns"].items()}
        table = Table(**document["table"] | {"columns": columns})
        if any(len(column.values) != table.rows for column in columns.values()):
            raise ValueError("columns of different lengths")
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise DamagedTableError(f"a table in it is damaged ({error})") from None
    return table


def _pack_array(array: Any) -> msgpack.ExtType:
    stored = array.dtype.newbyteorder("<")
    return msgpack.ExtType(_ARRAY_TYPES.index(stored), array.astype(stored, copy=False).tobytes())


def _unpack_array(code: int, data: bytes) -> Any:
    return np.frombuffer(data, _ARRAY_TYPES[code])
