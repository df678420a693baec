"""Rows that are sent for a prediction. Unlike a file's, each must be whole: their sender can be told."""

from collections.abc import Sequence
from typing import Any

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.table.sent_rows import checked_records, flat_records
from dsad_data.table.table import Table
from dsad_data.terms.schema import Schema
from dsad_data.wording import quoted


def predictable_records(source: str, rows: Sequence[Any], schema: Schema, config: DataConfig) -> Table:
    """A missing value or an unknown level is refused."""
    flat = flat_records(source, rows, config.rename)
    table = checked_records(source, flat, schema.features, schema.kinds, config.na_values)
    for name, column in table.columns.items():
        if column.missing.any():
            row = int(column.missing.argmax())
            found = (
                f"holds {column.remarks[0].example}, which is not a number"
                if column.remarks
                else "has no value"
            )
            raise InputError(f"{table.place(row)}: column {name!r} {found}")
        if name in schema.levels and (unknown := column.codes(schema.levels[name]) < 0).any():
            row = int(unknown.argmax())
            raise InputError(
                f"{table.place(row)}: column {name!r} holds {quoted(str(column.cells()[row]))}, "
                "a level that the model has not seen"
            )
    return table
