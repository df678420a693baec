"""From tables to matrices: the features that a network agrees on, and each device's rows in those terms."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsad_protocol.column import Column, Rows
from dsad_protocol.column_names import matches, quoted
from dsad_protocol.column_roles import roles
from dsad_protocol.errors import InputError, suggest
from dsad_protocol.limits import MAX_FEATURES
from dsad_protocol.model_config import ModelConfig
from dsad_protocol.offers import (
    ColumnOffer,
    Offer,
    candidate_names,
    is_text,
    merge_offers,
    offer_columns,
    shared_columns,
    why_left_out,
)
from dsad_protocol.row_check import check_rows
from dsad_protocol.table import Table

__all__ = [
    "Design",
    "Offer",
    "Schema",
    "agree_columns",
    "build_design",
    "check_columns",
    "feature_matrix",
    "merge_offers",
    "offer_columns",
]


@dataclass(frozen=True)
class Schema:
    """A model's features. A text feature has levels, of which the first is the baseline and has no term."""

    features: tuple[str, ...]
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)

    def terms_of(self, feature: str) -> tuple[str, ...]:
        if feature not in self.levels:
            return (feature,)
        return tuple(f"{feature}={level}" for level in self.levels[feature][1:])

    @property
    def terms(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return tuple(term for feature in self.features for term in self.terms_of(feature))


@dataclass(frozen=True, eq=False)
class Design:
    """A device's usable rows in file order. `x` is a fresh Fortran array whose last column is ones."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    weights: NDArray[np.float64] | None
    dropped: dict[str, int]
    warnings: tuple[str, ...] = ()


def check_columns(table: Table, config: ModelConfig) -> None:
    """Raise `InputError` if this device's table cannot serve the config."""
    if not table.header:
        return
    _numbers(table, config.target)
    _distinct(table, [config.target, *(config.features or ())])
    for name in config.features or ():
        table.column(name)
    if config.weight:
        _distinct(table, [config.target, config.weight])
        _numbers(table, config.weight)
    check_rows(table, config)
    if config.features is None:
        _check_candidates(table, config)


def _check_candidates(table: Table, config: ModelConfig) -> None:
    """A stray word must not cost a column of numbers its place among the default features unnoticed."""
    columns = {name: table.columns[name] for name in candidate_names(table, config)}
    faults = {name: column.fault for name, column in columns.items() if column.fault and not column.levels}
    left_out_anyway = roles(table) if faults else {}
    for name, fault in faults.items():
        if name not in left_out_anyway:
            raise InputError(f"{fault}. To go without the column, name the others in --features")


def _distinct(table: Table, names: Sequence[str]) -> list[str]:
    """The table's own spellings of `names`, which must all be different columns."""
    meant: dict[str, str] = {}
    for name in names:
        own = table.resolve(name)
        if own in meant:
            raise InputError(f"{table.source}: {meant[own]!r} and {name!r} both mean column {own!r}")
        meant[own] = name
    return list(meant)


def _numbers(table: Table, name: str) -> NDArray[np.float64]:
    column = table.column(name)
    if column.kind == "text":
        row = int(column.missing.argmin())
        text = quoted(column.levels[int(column.values[row])])
        raise InputError(f"{table.place(row)}: column {name!r} must hold numbers, not text such as {text}")
    return np.asarray((Column.blank(table.rows) if column.levels else column).values, np.float64)


def agree_columns(offer: Offer, config: ModelConfig) -> tuple[Schema, dict[str, str], tuple[str, ...]]:
    """The schema, why each other column is left out, and the terms that are never penalised."""
    if not offer["rows"]:
        raise InputError(f"no device has any rows: {offer['source']}, for one, holds no data")
    left_out: dict[str, str] = {}
    if config.features:
        schema = _named_schema(config.features, offer["columns"])
    else:
        schema, left_out = _default_schema(offer, config)
    terms = schema.terms
    if not terms:
        raise InputError(f"no feature varies: text column {schema.features[0]!r} has a single level")
    if len(terms) > MAX_FEATURES:
        raise InputError(
            f"the features give {len(terms):,} coefficients, and the limit is {MAX_FEATURES:,}; "
            "name fewer in --features"
        )
    if len(set(terms)) < len(terms):
        raise InputError(f"{max(terms, key=terms.count)!r} names both a column and a level of a text column")
    kept = {term for name in config.keep for term in _kept_terms(name, schema, left_out)}
    return schema, left_out, tuple(term for term in terms if term in kept)


def _named_schema(features: tuple[str, ...], columns: Mapping[str, ColumnOffer]) -> Schema:
    levels = {}
    for name in features:
        counts = columns[name]["levels"]
        if not columns[name]["filled"]:
            raise InputError(f"column {name!r} is empty on every device, so no row is usable")
        if is_text(columns[name]):
            if not counts:
                raise InputError("no row is usable: each one lacks the target, the weight or a feature")
            levels[name] = tuple(
                level for _, level in sorted((-rows, level) for level, rows in counts.items())
            )
    return Schema(features, {name: (found[0], *sorted(found[1:])) for name, found in levels.items()})


def _default_schema(offer: Offer, config: ModelConfig) -> tuple[Schema, dict[str, str]]:
    columns = shared_columns(offer)
    reasons = {name: why_left_out(name, column, offer, config) for name, column in columns.items()}
    if all(reasons.values()):  # rather go without the rows of a few devices than without a model
        reasons = {name: why_left_out(name, column, offer, config, True) for name, column in columns.items()}
    left_out = {name: why for name, why in reasons.items() if why}
    if len(left_out) == len(reasons):
        causes = "; ".join(f"{name!r} is {why}" for name, why in list(left_out.items())[:10])
        raise InputError(
            f"no column can be a default feature ({causes or 'there is only the target'}). "
            "Name the features with --features"
        )
    return Schema(tuple(name for name in reasons if name not in left_out)), left_out


def _kept_terms(name: str, schema: Schema, left_out: Mapping[str, str]) -> tuple[str, ...]:
    found = matches(name, (*schema.features, *schema.terms, *left_out))
    if len(found) != 1:
        raise InputError(f"keep: {name!r} is not a feature.{suggest(name, schema.features)}")
    if found[0] in left_out:
        raise InputError(f"keep: {name!r} is not a default feature ({left_out[found[0]]}); use --features")
    return schema.terms_of(found[0])


def build_design(table: Table, schema: Schema, config: ModelConfig) -> Design:
    """The rows that hold every value. A dropped row is counted once, under its first reason."""
    width = len(schema.terms) + 1
    if not table.rows:
        return _no_rows(table, width, config, {})
    check_rows(table, config)
    if (odd := _unusable_feature(table, schema)) is not None:
        return _no_rows(table, width, config, {f"unusable {odd[0]}": table.rows}, odd[1])
    used = _distinct(table, [config.target, *schema.features])
    y = _numbers(table, config.target)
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
        weights = _numbers(table, config.weight)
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


def _no_rows(table: Table, width: int, config: ModelConfig, dropped: dict[str, int], *why: str) -> Design:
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


def feature_matrix(table: Table, schema: Schema) -> NDArray[np.float64]:
    """Rows × terms. A row with a missing value or an unknown level is NaN throughout."""
    x = np.empty((table.rows, len(schema.terms)), order="F")
    if not table.rows and not table.header:
        return x
    _distinct(table, schema.features)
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
        else _numbers(table, name)
        for name in schema.features
    }


def _fill(x: NDArray[np.float64], values: _Values, schema: Schema, rows: Rows) -> None:
    term = 0
    for name in schema.features:
        column = values[name][rows]
        for code in range(1, len(schema.terms_of(name)) + 1):
            x[:, term] = column == code if name in schema.levels else column
            term += 1
