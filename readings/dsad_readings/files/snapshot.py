"""A table as it was read, exactly, for handing from one process to another."""

from pathlib import Path

from dsad_errors import InputError
from dsad_readings.table.codec import DamagedTableError, decode_table, encode_table
from dsad_readings.table.table import Table

SNAPSHOT_SUFFIX = ".dsad-table"


def write_snapshot(table: Table, path: Path) -> None:
    path.write_bytes(encode_table(table))


def read_snapshot(path: Path) -> Table:
    try:
        return decode_table(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except DamagedTableError:
        raise InputError(f"{path} is not a table snapshot that this dsad reads") from None
