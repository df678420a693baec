"""From a table to a matrix of a schema's terms."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.table.column_check import distinct_columns, numbers_of
from dsad_data.table.column_names import matches
from dsad_data.table.row_check import check_rows
from dsad_data.table.table import Table
from dsad_data.table.units import conversion
from dsad_data.terms.schema import Schema
from dsad_data.times.times import RowChoice
from dsad_data.wording import quoted


@dataclass(frozen=True, eq=False)
class Design:
    """A device's usable rows, in order of time. `x` is a fresh Fortran array whose last column is ones."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    dropped: dict[str, int]
    warnings: tuple[str, ...] = ()


def build_design(table: Table, schema: Schema, config: DataConfig) -> Design:
    """The rows that hold every value. A dropped row is counted once, under its first reason."""
    width = len(schema.terms) + 1
    if not table.rows:
        return _no_rows(table, width, config, {})
    check_rows(table, config)
    if (odd := _unusable_feature(table, schema) or _foreign_unit(table, schema.units)) is not None:
        return _no_rows(table, width, config, {f"unusable {odd[0]}": table.rows}, odd[1])
    table = in_units(table, schema.units)
    used = distinct_columns(table, [config.target, *schema.features])
    y = numbers_of(table, config.target)
    values = _feature_values(table, schema)
    usable = np.ones(table.rows, np.bool_)
    dropped = Counter(table.dropped)

    def drop(reason: str, rows: NDArray[np.bool_]) -> None:
        dropped[reason] += int(np.count_nonzero(rows & usable))
        usable[rows] = False

    drop(f"missing {config.target}", np.isnan(y))
    for name in schema.features:
        drop(f"missing {name}", table.column(name).missing)
        if name in schema.levels:
            drop(f"unknown level of {name}", values[name] < 0)
    weights = None
    if config.weight:
        used.append(table.resolve(config.weight))
        weights = numbers_of(table, config.weight)
        drop(f"missing {config.weight}", np.isnan(weights))
        drop("zero weight", weights == 0)
        weights = weights[usable]
    x = np.ones((int(usable.sum()), width), order="F")
    _fill(x, values, schema, usable)
    warnings = table.warnings_about(used)
    if 2 * len(x) < table.rows:
        reason, rows = dropped.most_common(1)[0]
        warnings += (
            f"{table.source}: only {len(x):,} of {table.rows:,} rows are usable ({reason}: {rows:,})",
        )
    return Design(x, y[usable], weights, dict(+dropped), warnings)


def _no_rows(table: Table, width: int, config: DataConfig, dropped: dict[str, int], *why: str) -> Design:
    weights = np.empty(0) if config.weight else None
    x = np.empty((0, width), order="F")
    return Design(x, np.empty(0), weights, {**table.dropped, **dropped}, (*table.notes, *why))


def _unusable_feature(table: Table, schema: Schema) -> tuple[str, str] | None:
    """A feature that is numbers in the network but not on this device, and a warning that says so."""
    for name in (name for name in schema.features if name not in schema.levels):
        if not matches(name, table.header):
            return name, f"{table.source} has no column {name!r}, so none of its rows is used"
        if (column := table.column(name)).kind == "text":
            word = quoted(column.levels[int(column.values.max())])
            return name, (
                f"{table.source} holds text such as {word} in column {name!r}, where other devices hold "
                "numbers, so none of its rows is used"
            )
    return None


def _foreign_unit(table: Table, units: Mapping[str, str]) -> tuple[str, str] | None:
    for name, unit in units.items():
        for own in matches(name, list(table.columns)):
            if conversion(stated := table.columns[own].unit or "", unit) is None:
                return name, (
                    f"{table.source} has column {own!r} in {stated!r}, which cannot be converted to the "
                    "model's "
                    f"{unit!r}, so none of its rows is used"
                )
    return None


def in_units(table: Table, units: Mapping[str, str]) -> Table:
    """With the columns that state a unit converted to these. Raises `InputError` if one cannot be."""
    if foreign := _foreign_unit(table, units):
        raise InputError(foreign[1])
    own = ((name, unit) for given, unit in units.items() for name in matches(given, list(table.columns)))
    return table.with_columns(
        {name: table.columns[name].in_unit(unit) or table.columns[name] for name, unit in own}
    )


def feature_matrix(table: Table, schema: Schema) -> NDArray[np.float64]:
    """Rows × terms. A row with a missing value or an unknown level is NaN throughout."""
    x = np.empty((table.rows, len(schema.terms)), order="F")
    if not table.rows and not table.header:
        return x
    distinct_columns(table, schema.features)
    table = in_units(table, schema.units)
    values = _feature_values(table, schema)
    _fill(x, values, schema, slice(None))
    unknown = np.isnan(x).any(axis=1)
    for name in schema.levels:
        unknown |= values[name] < 0
    x[unknown] = np.nan
    return x


_Values = dict[str, NDArray[np.float64] | NDArray[np.int32]]


def _feature_values(table: Table, schema: Schema) -> _Values:
    """Each feature's numbers, or its codes into the schema's levels."""
    return {
        name: table.column(name).codes(schema.levels[name])
        if name in schema.levels
        else numbers_of(table, name)
        for name in schema.features
    }


def _fill(x: NDArray[np.float64], values: _Values, schema: Schema, rows: RowChoice) -> None:
    term = 0
    for name in schema.features:
        column = values[name][rows]
        for code in range(1, len(schema.terms_of(name)) + 1):
            x[:, term] = column == code if name in schema.levels else column
            term += 1
