"""Rows that are sent for a prediction. Each must name every field: their sender can be told."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dsad_model.terms.agreed_columns import selected
from dsad_model.terms.schema import Schema
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.formula import source_columns
from dsad_readings.syntax.names import matches
from dsad_readings.table.joins.named_values import Unpacker
from dsad_readings.table.sent_rows import checked_records, flat_records, own_times
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times


def predictable_records(
    source: str,
    rows: Sequence[Any],
    schema: Schema,
    config: DataConfig,
    readings: Table,
    now: float,
    is_timed: bool = False,
) -> Table:
    """A forecast's target, and what is known ahead, may be left out. Units default to those of `readings`."""
    flat = flat_records(source, Unpacker(schema.inputs, config.rename).rows(rows, now), config.rename)
    ahead = source_columns(schema.expansion.ahead, schema.formulas)
    for name in (name for name in (config.target, *ahead) if name in schema.inputs):
        for row in (row for row in flat if not matches(name, list(row))):
            row[name] = None
    table = checked_records(source, flat, schema.inputs, schema.kinds, config.na_values)
    if schema.expansion.is_sequential or is_timed:
        table = replace(
            table, times=own_times(source, flat, config).filled_from(Times.of_arrival(table.rows, now))
        )
    columns = selected(readings, schema.inputs).columns
    return table.with_columns(
        {
            name: replace(table.columns[name], unit=table.columns[name].unit or own.unit)
            for name, own in columns.items()
        }
    )
