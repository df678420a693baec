"""A table as bytes, exactly: MessagePack of its fields, with each array as little-endian numbers."""

from collections.abc import Iterable
from typing import Any

import msgpack
import numpy as np

from dsad_readings.table.column import Column
from dsad_readings.table.remarks import Remark
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times

TABLE_FORMAT = 2
_ARRAY_TYPES = tuple(map(np.dtype, ("<f8", "<i4", "<u4", "<f4", "?")))  # by extension code


class DamagedTableError(ValueError):
    """The bytes are not a table of a format that this version reads."""


def encode_table(table: Table) -> bytes:
    fields = vars(table) | {"columns": {name: vars(column) for name, column in table.columns.items()}}
    del fields["tags"]  # the file that is being read declares them again
    fields["times"] = table.times and vars(table.times)
    document = {"format": TABLE_FORMAT, "table": fields}
    return msgpack.packb(document, default=_pack_array, unicode_errors="surrogateescape")


def decode_table(data: bytes) -> Table:
    try:
        document = msgpack.unpackb(
            data, use_list=False, ext_hook=_unpack_array, unicode_errors="surrogateescape"
        )
        if not 1 <= document["format"] <= TABLE_FORMAT:
            raise ValueError("unknown format")
        given = document["table"]
        columns = {name: _column(**fields) for name, fields in given["columns"].items()}
        table = Table(**given | {"columns": columns, "times": given.get("times") and Times(**given["times"])})
        if any(len(column.values) != table.rows for column in columns.values()):
            raise ValueError("columns of different lengths")
    except (ValueError, TypeError, LookupError, AttributeError) as error:
        raise DamagedTableError(f"a table in it is damaged ({error})") from None
    return table


def _column(remarks: Iterable[Any] = (), suspects: object = None, **fields: Any) -> Column:
    """Format 1 has `suspects`: likely markers, which are now looked for when the rows are fitted."""
    return Column(remarks=tuple(Remark(*each) for each in remarks), **fields)


def _pack_array(array: Any) -> msgpack.ExtType:
    stored = array.dtype.newbyteorder("<")
    return msgpack.ExtType(_ARRAY_TYPES.index(stored), array.astype(stored, copy=False).tobytes())


def _unpack_array(code: int, data: bytes) -> Any:
    return np.frombuffer(data, _ARRAY_TYPES[code])
