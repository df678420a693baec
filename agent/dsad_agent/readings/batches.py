"""Checks the rows that are sent to an agent. One bad row must never reach the fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dsad_agent.readings.stamp_check import StampCheck
from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_readings.syntax.names import fold, matches
from dsad_readings.table.column import ColumnKind
from dsad_readings.table.column_builder import Expected
from dsad_readings.table.column_check import check_columns
from dsad_readings.table.records import FieldRecord
from dsad_readings.table.row_check import check_rows
from dsad_readings.table.sent_rows import checked_records, flat_records, own_times
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times

SOURCE = "readings"
MAX_FIELDS = MAX_FEATURES + 100
MAX_BATCH_VALUES = 2_000_000


class CheckedBatch(NamedTuple):
    table: Table
    missing: dict[str, int]  # rows without a value, for each column that the model needs
    warnings: list[str]


def checked_batch(
    rows: Sequence[Any],
    config: ModelConfig,
    model: Model | None,
    kinds: Mapping[str, ColumnKind],
    held: Sequence[Table],
    now: float,
) -> CheckedBatch:
    """The columns that the model needs, and any other numbers: a later model may want them.

    `held` are the agent's rows, and `kinds` those of their columns. A row without a time of its own, or
    with one that cannot be right, gets `now`.
    """
    required, flat = required_columns(config, model), flat_records(SOURCE, rows, config.rename)
    known = known_kinds(required, config, model, kinds)
    # Until a model has chosen the features, any column that the agent holds may be one of them.
    may_be_features = [] if config.features or model else [name for name in kinds if kinds[name] == "number"]
    needed = checked_records(SOURCE, flat, required, known, config.na_values, may_be_features)
    check_columns(needed, config)
    table = needed.with_columns(_other_numbers(flat, required, kinds, config).columns)
    check_rows(table, config)
    check_units(table, held)
    times = own_times(SOURCE, flat, config, stamps := StampCheck(SOURCE, config, held, now))
    gaps = {name: int(np.count_nonzero(column.missing)) for name, column in needed.columns.items()}
    untimed = [flat[row] for row in np.flatnonzero(~times.is_own)]
    gaps |= {name: sum(name in record for record in untimed) for name in times.columns}
    table = replace(table, times=times.filled_from(Times.of_arrival(table.rows, now)))
    missing = {name: rows for name, rows in gaps.items() if rows and name not in config.ahead_columns}
    return CheckedBatch(_spelled_like(table, list(kinds)), missing, list(dict.fromkeys(stamps.warnings)))


def check_units(table: Table, held: Sequence[Table]) -> None:
    """One row in a foreign unit would make its whole column unusable."""
    for name, column in table.columns.items():
        earlier = (each.columns[own].unit for each in held for own in matches(name, list(each.columns)))
        if column.unit and column.in_unit(unit := next(filter(None, earlier), None)) is None:
            raise InputError(
                f"{table.source}: column {name!r} is in {column.unit!r}, but was in {unit!r} so far"
            )


def required_columns(config: ModelConfig, model: Model | None) -> list[str]:
    """A model under other settings is still served, and the new ones may be a mistake."""
    named = config.named_columns
    served = (model.target, *model.columns.inputs) if model else ()
    return [*named, *(name for name in dict.fromkeys(served) if not matches(name, named))]


def known_kinds(
    names: Sequence[str], config: ModelConfig, model: Model | None, kinds: Mapping[str, ColumnKind]
) -> dict[str, Expected]:
    known = {
        name: kinds[own] for name in names for own in matches(name, list(kinds)) if kinds[own] != "empty"
    }
    if model:
        known |= {
            name: "text" if kind == "text" else "number"
            for name, kind in model.columns.kinds.items()
            if name in names
        }
    known |= {name: "number" for name in (config.target, config.weight) if name}
    return {name: "text" if kind == "text" else "number" for name, kind in known.items()}


def _other_numbers(
    flat: Sequence[FieldRecord],
    required: Sequence[str],
    kinds: Mapping[str, ColumnKind],
    config: ModelConfig,
) -> Table:
    names = dict.fromkeys(name for row in flat for name, value in row.items() if type(value) in (int, float))
    if len(names.keys() | kinds.keys()) > max(MAX_FIELDS, len(kinds)):
        raise InputError(f"{SOURCE}: more than {MAX_FIELDS:,} different fields, counting those stored before")
    if len(names) * len(flat) > MAX_BATCH_VALUES:
        raise InputError(f"{SOURCE}: more than {MAX_BATCH_VALUES:,} values; send fewer rows at a time")
    taken = {own for keys in {tuple(row) for row in flat} for name in required for own in matches(name, keys)}
    texts = {fold(name) for name, kind in kinds.items() if kind == "text"}
    wanted = [name for name in names if name and name not in taken and fold(name) not in texts]
    # While no model has chosen among the columns, each of them may become a feature.
    strict = config.features is None and len(required) == len(config.named_columns)
    if strict:
        numeric = {fold(name) for name, kind in kinds.items() if kind == "number"}
        known = (name for row in flat for name in row if fold(name) in numeric and name not in taken)
        wanted = list(dict.fromkeys([*wanted, *known]))
    records = [
        FieldRecord(
            {
                name: row.get(name) if strict or type(row.get(name)) in (int, float) else None
                for name in wanted
            },
            row.units,
        )
        for row in flat
    ]
    return checked_records(SOURCE, records, wanted, dict.fromkeys(wanted, "number"), config.na_values)


def _spelled_like(table: Table, names: Sequence[str]) -> Table:
    """With the order and spelling of the known columns, so that neither depends on the oldest stored row."""
    blank = Table.from_arrays(SOURCE, {name: np.empty(0) for name in names if matches(name, table.header)})
    return Table.concat(SOURCE, [blank, table])
