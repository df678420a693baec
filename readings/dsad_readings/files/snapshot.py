"""A table as it was read, exactly, for handing from one process to another of the same release."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from dsad_errors import InputError
from dsad_readings.table.column import Column, Remark
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times

SNAPSHOT_SUFFIX = ".dsad-table"
_FORMAT = 2
_ARRAY_TYPES = tuple(map(np.dtype, ("<f8", "<i4", "<u4", "<f4", "?")))  # by MessagePack's extension code


def write_snapshot(table: Table, path: Path) -> None:
    document = {"format": _FORMAT, "table": asdict(table) | {"tags": sorted(table.tags)}}
    path.write_bytes(msgpack.packb(document, default=_packed, unicode_errors="surrogateescape"))


def read_snapshot(path: Path) -> Table:
    try:
        document = msgpack.unpackb(
            path.read_bytes(),
            use_list=False,
            ext_hook=lambda code, data: np.frombuffer(data, _ARRAY_TYPES[code]),
            unicode_errors="surrogateescape",
        )
        fields = {_FORMAT: document["table"]}[document["format"]]
        for name, column in fields["columns"].items():
            remarks = tuple(Remark(*each) for each in column.pop("remarks", ()))
            fields["columns"][name] = Column(**column, remarks=remarks)
        times = fields["times"] and Times(**fields["times"])
        return Table(**fields | {"times": times, "tags": frozenset(fields.get("tags", ()))})
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, TypeError, LookupError, AttributeError):
        raise InputError(f"{path} is not a table snapshot that this dsad reads") from None


def _packed(array: Any) -> msgpack.ExtType:
    stored = array.dtype.newbyteorder("<")
    return msgpack.ExtType(_ARRAY_TYPES.index(stored), array.astype(stored, copy=False).tobytes())
