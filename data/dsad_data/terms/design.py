"""From a table to a matrix of a schema's terms."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.syntax.names import matches
from dsad_data.table.cleaning import in_order
from dsad_data.table.column_check import distinct_columns, numbers_of
from dsad_data.table.row_check import check_rows
from dsad_data.table.table import Table
from dsad_data.table.units import conversion
from dsad_data.terms.factors import Term, Wave
from dsad_data.terms.schema import Expansion, Schema
from dsad_data.terms.signals import Signals
from dsad_data.times.times import RowChoice
from dsad_data.wording import quoted


@dataclass(frozen=True, eq=False)
class Design:
    """A device's usable rows, in order of time."""

    signals: Signals
    rows: NDArray[np.intp]  # their places in the table
    y: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    dropped: dict[str, int]
    warnings: tuple[str, ...] = ()

    @property
    def x(self) -> NDArray[np.float64]:
        return self.matrix(self.signals.schema.definitions.values())

    def matrix(self, terms: Iterable[Term]) -> NDArray[np.float64]:
        """A fresh Fortran array whose last column is ones."""
        return self.signals.sample(self.rows).matrix(terms)

    def take(self, chosen: RowChoice) -> "Design":
        weights = None if self.weights is None else self.weights[chosen]
        return replace(self, rows=self.rows[chosen], y=self.y[chosen], weights=weights)


def build_design(table: Table, schema: Schema, config: DataConfig, device: str | None = None) -> Design:
    """The rows that hold every value. A dropped row is counted once, under its first reason."""
    if not table.rows:
        return _no_rows(table, schema, config, {})
    check_rows(table, config)
    if (odd := _unusable_input(table, schema) or _foreign_unit(table, schema.units)) is not None:
        return _no_rows(table, schema, config, {f"unusable {odd[0]}": table.rows}, odd[1])
    signals = Signals(in_units(table, schema.units), schema, device, config.zone)
    table = signals.table
    used = distinct_columns(table, [config.target, *schema.features])
    y = numbers_of(table, config.target)
    usable = np.ones(table.rows, np.bool_)
    dropped = Counter(table.dropped)

    def drop(reason: str, rows: NDArray[np.bool_]) -> None:
        dropped[reason] += int(np.count_nonzero(rows & usable))
        usable[rows] = False

    if schema.expansion and schema.expansion.horizon:
        drop(f"missing {config.target}", np.isnan(signals.present(config.target)))
        y = np.append(y, np.nan)[signals.rows_after(schema.expansion.horizon, ~np.isnan(y))]
        drop(f"no {config.target} {config.horizon} later", np.isnan(y))
    drop(f"missing {config.target}", np.isnan(y))
    for reason, gaps in _gaps(signals):
        drop(reason, gaps)
    weights = None
    if config.weight:
        used.append(table.resolve(config.weight))
        weights = numbers_of(table, config.weight)
        drop(f"missing {config.weight}", np.isnan(weights))
        drop("zero weight", weights == 0)
        weights = weights[usable]
    rows = np.flatnonzero(usable)
    warnings = table.warnings_about(dict.fromkeys([*used, *map(table.resolve, schema.inputs)]))
    if 2 * len(rows) < table.rows:
        reason, count = dropped.most_common(1)[0]
        warnings += (
            f"{table.source}: only {len(rows):,} of {table.rows:,} rows are usable ({reason}: {count:,})",
        )
    return Design(signals, rows, y[usable], weights, dict(+dropped), warnings)


def _gaps(signals: Signals) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    for name in signals.schema.features:
        yield f"missing {name}", signals.table.column(name).missing
        if name in signals.schema.levels:
            yield f"unknown level of {name}", signals.codes(name) < 0


def _no_rows(table: Table, schema: Schema, config: DataConfig, dropped: dict[str, int], *why: str) -> Design:
    signals, weights = Signals(Table.empty(table.source), schema), np.empty(0) if config.weight else None
    return Design(
        signals,
        np.empty(0, np.intp),
        np.empty(0),
        weights,
        {**table.dropped, **dropped},
        (*table.notes, *why),
    )


def _unusable_input(table: Table, schema: Schema) -> tuple[str, str] | None:
    """A column that is numbers in the network but not on this device, and a warning that says so."""
    for name in (name for name in schema.inputs if name not in schema.levels):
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


def signals_of(
    table: Table, schema: Schema, zone: str | None = None, by_time: bool = False
) -> tuple[Signals, RowChoice]:
    """For rows to predict, in any order. Also gives each row's place among the signals.

    They are put in order of time if the terms need that, or `by_time`.
    """
    places: RowChoice = slice(None)
    expansion = schema.expansion
    if expansion and expansion.step and table.rows and table.times is None and _needs_time(expansion):
        raise InputError(
            table.time_fault or f"{table.source}: this model needs the time of each row, and these have none"
        )
    if expansion or by_time:
        table, order = in_order(table, zone)
        places = np.argsort(order)
    distinct_columns(table, schema.inputs)
    return Signals(in_units(table, schema.units), schema, zone=zone), places


def _needs_time(expansion: Expansion) -> bool:
    factors = (factor for term in expansion.terms.values() for factor in term)
    return bool(expansion.reach or expansion.horizon) or any(
        isinstance(each, Wave) and each.column is None for each in factors
    )


def term_matrix(signals: Signals, rows: RowChoice) -> NDArray[np.float64]:
    """Rows × terms. A row with a missing feature or an unknown level is NaN throughout."""
    x = signals.sample(rows).matrix(signals.schema.definitions.values())[:, :-1]
    unknown = np.isnan(x).any(axis=1)
    for _, gaps in _gaps(signals):
        unknown |= gaps[rows]
    x[unknown] = np.nan
    return x


def feature_matrix(table: Table, schema: Schema, zone: str | None = None) -> NDArray[np.float64]:
    if not table.rows and not table.header:
        return np.empty((0, len(schema.terms)))
    return term_matrix(*signals_of(table, schema, zone))
