"""Rows that are sent for a prediction. Unlike a file's, each must be whole: their sender can be told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.syntax.names import matches
from dsad_data.table.sent_rows import checked_records, flat_records, own_times
from dsad_data.table.table import Table
from dsad_data.terms.schema import Schema
from dsad_data.times.times import Times
from dsad_data.wording import quoted


def predictable_records(
    source: str, rows: Sequence[Any], schema: Schema, config: DataConfig, now: float = np.nan
) -> Table:
    """A missing value or an unknown level is refused. A forecast's target may be left to the readings."""
    flat = flat_records(source, rows, config.rename)
    if config.target in schema.inputs:
        flat = [row if matches(config.target, list(row)) else row | {config.target: None} for row in flat]
    table = checked_records(source, flat, schema.inputs, schema.kinds, config.na_values)
    if schema.expansion:
        table = replace(
            table, times=own_times(source, flat, config).filled_from(Times.of_arrival(table.rows, now))
        )
    for name, column in table.columns.items():
        if column.missing.any() and name != config.target:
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
