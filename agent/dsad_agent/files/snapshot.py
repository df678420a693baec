"""A table as it was read, exactly, for handing from one process to another."""

from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from dsad_protocol.column import Column
from dsad_protocol.errors import InputError
from dsad_protocol.table import Table

SNAPSHOT_SUFFIX = ".dsad-table"
SNAPSHOT_FORMAT = 1
_ARRAY_TYPES = (np.dtype("<f8"), np.dtype("<i4"), np.dtype("<u4"))  # by extension code


def write_snapshot(table: Table, path: Path) -> None:
    fields = vars(table) | {"columns": {name: vars(column) for name, column in table.columns.items()}}
    document = {"format": SNAPSHOT_FORMAT, "table": fields}
    path.write_bytes(msgpack.packb(document, default=_pack_array, unicode_errors="surrogateescape"))


def read_snapshot(path: Path) -> Table:
    try:
        document = msgpack.unpackb(
            path.read_bytes(), use_list=False, ext_hook=_unpack_array, unicode_errors="surrogateescape"
        )
        if document["format"] != SNAPSHOT_FORMAT:
            raise ValueError("unknown format")
        columns = {name: Column(**fields) for name, fields in document["table"]["columns"].items()}
        return Table(**document["table"] | {"columns": columns})
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"{path} is not a table snapshot of format {SNAPSHOT_FORMAT}") from None


def _pack_array(array: Any) -> msgpack.ExtType:
    stored = array.dtype.newbyteorder("<")
    return msgpack.ExtType(_ARRAY_TYPES.index(stored), array.astype(stored, copy=False).tobytes())


def _unpack_array(code: int, data: bytes) -> Any:
    return np.frombuffer(data, _ARRAY_TYPES[code])
