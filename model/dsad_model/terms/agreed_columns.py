"""From a device's own columns to those of a model: their names, their units, and which values count.

Spellings and units end here. All later code finds a column under the name that the schema gives it.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_errors import InputError
from dsad_errors.wording import quoted
from dsad_model.terms.schema import Schema
from dsad_readings.messages import read_rows
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.formula import source_columns
from dsad_readings.syntax.names import matches
from dsad_readings.table.cleaning import measured_columns, ranges_in, within, without_wild
from dsad_readings.table.column import Column
from dsad_readings.table.column_check import distinct_columns
from dsad_readings.table.screening import Plausible, no_readings
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times


def unusable_column(table: Table, schema: Schema) -> tuple[str, str] | None:
    """One that this device lacks, or has in another kind or a foreign unit; and words that say so."""
    for name in dict.fromkeys([*schema.inputs, *schema.units]) if table.rows else ():
        if not matches(name, table.header):
            return name, f"{table.source} has no column {name!r}"
        column = table.column(table.resolve(name))
        if column.kind == "text" and name in schema.inputs and name not in schema.levels:
            word = quoted(column.levels[int(column.values.max())])
            text = f"{table.source} holds text such as {word} in column {name!r}"
            return name, f"{text}, where other devices hold numbers"
        if column.in_unit(schema.units.get(name)) is None:
            return name, _foreign_unit(table, name, schema)
    return None


def conformed(table: Table, schema: Schema, config: DataConfig) -> Table:
    """A cleaned table as a fit takes it."""
    distinct_columns(table, [config.target, *(name for name in schema.features if name in schema.inputs)])
    names = [config.target, *schema.inputs, *filter(None, [config.weight])]
    return within_ranges(selected(table, names), schema, config)


def within_ranges(table: Table, schema: Schema, config: DataConfig) -> Table:
    """`selected` rows in the model's units, which are also those of the ranges."""
    return within(_in_units(table, schema), ranges_in(table, config))


def selected(table: Table, names: Iterable[str]) -> Table:
    """Only the columns that `names` mean, under exactly those names. The others remain as suggestions."""
    own = {name: table.resolve(name) for name in names if matches(name, list(table.columns))}
    times = table.times
    if times:
        named = (name for name, spelled in own.items() if spelled in times.columns)
        times = replace(times, columns=tuple(dict.fromkeys([*times.columns, *named])))
    return replace(
        table,
        columns={name: table.columns[spelled].with_unit_of(spelled) for name, spelled in own.items()},
        unread=tuple(name for name in table.header if name not in own.values()),
        times=times,
    )


def predictable_records(
    source: str,
    rows: Sequence[Any],
    schema: Schema,
    config: DataConfig,
    readings: Table,
    now: float,
    is_timed: bool = False,
) -> Table:
    """Rows that are sent for a prediction. Their units default to those of `readings`.

    Each must name every input, but for a forecast's target and what is known ahead.
    """
    optional = config.target, *source_columns(schema.expansion.ahead, schema.formulas)
    is_timed = is_timed or schema.expansion.is_sequential
    config = config if is_timed else config.model_copy(update={"time": ("none",)})
    required = [name for name in schema.inputs if name not in optional]
    table = read_rows(source, rows, schema.kinds, config, now, required)
    times = table.times.filled_from(Times.of_arrival(table.rows, now)) if table.times and is_timed else None
    for name, usual in selected(readings, schema.inputs).columns.items():
        column = table.columns[name]
        table = table.with_columns({name: replace(column, unit=column.unit or usual.unit)})
    return replace(table, times=times)


def screened_as_fitted(
    table: Table,
    schema: Schema,
    config: DataConfig,
    markers: Mapping[str, Sequence[float]],
    plausible: Mapping[str, Plausible],
) -> Table:
    """`selected` rows to predict, in the model's units, without the values that its fit would have left out.

    Where a model does not say what is `plausible`, the rows at hand must show it.
    """
    converted, ranges, columns = _in_units(table, schema), ranges_in(table, config), {}
    for name in (name for name in measured_columns(table, config) if name not in ranges):
        written, values = (np.asarray(each.columns[name].values, np.float64) for each in (table, converted))
        if name in plausible:
            rows = plausible[name].excludes(values, written)
        else:
            rows = no_readings(written, is_target=name == config.target)[0]
        if (rows := rows | np.isin(written, markers.get(name, ()))).any():
            columns[name] = without_wild(table, name, rows, config)
    return within_ranges(table.with_columns(columns), schema, config)


def _in_units(table: Table, schema: Schema) -> Table:
    columns: dict[str, Column] = {}
    for name in schema.units.keys() & table.columns.keys():
        if (column := table.columns[name].in_unit(schema.units[name])) is None:
            raise InputError(_foreign_unit(table, name, schema))
        columns[name] = column
    return table.with_columns(columns)


def _foreign_unit(table: Table, name: str, schema: Schema) -> str:
    own, wanted = table.columns[table.resolve(name)].unit, schema.units[name]
    return (
        f"{table.source} has column {name!r} in {own!r}, which cannot be converted to the model's {wanted!r}"
    )
