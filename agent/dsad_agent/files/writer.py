"""Files that dsad writes."""

import csv
import json
import math
import os
from collections.abc import Iterable, Sequence
from typing import TextIO

from dsad_protocol.table import Table

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ROWS_AT_ONCE = 10_000


def write_csv(stream: TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write CSV in which None and NaN are blank, and no text becomes a formula in a spreadsheet."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_cell, header))
    writer.writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    if isinstance(value, str) and (
        value.startswith(_FORMULA_STARTS) or value.lstrip().startswith(_FORMULA_STARTS)
    ):
        return f"'{value}"
    return value


def write_json_lines(table: Table, path: str | os.PathLike[str]) -> None:
    """Write a table so that reading it back gives the same names and values."""
    with open(path, "w", encoding="utf-8") as file:
        for start in range(0, table.rows, _ROWS_AT_ONCE):
            records = table.take(slice(start, start + _ROWS_AT_ONCE)).records()
            file.writelines(f"{json.dumps(record)}\n" for record in records)
