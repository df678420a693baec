"""Checks the rows that are sent to an agent. One bad row must never reach the fit."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_agent.live.tables import SOURCE, named_columns
from dsad_protocol.column import Kind
from dsad_protocol.column_names import fold, matches, tidy
from dsad_protocol.errors import InputError
from dsad_protocol.limits import MAX_FEATURES
from dsad_protocol.model import Model
from dsad_protocol.model_config import ModelConfig
from dsad_protocol.readings import checked_records
from dsad_protocol.records import fields
from dsad_protocol.row_check import check_rows
from dsad_protocol.schema import Schema, check_columns
from dsad_protocol.table import Table

MAX_FIELDS = MAX_FEATURES + 100
MAX_BATCH_VALUES = 2_000_000


def canonical_json(rows: Sequence[Any]) -> bytes:
    return json.dumps(rows, sort_keys=True).encode()


def checked_batch(
    rows: Sequence[Any], config: ModelConfig, model: Model | None, kinds: Mapping[str, Kind]
) -> Table:
    """The columns that the model needs, and any other numbers: a later model may want them.

    `kinds` are those of the columns that the agent holds already.
    """
    required = _required(config, model)
    needed = checked_records(
        SOURCE, rows, required, _schema(required, config, model, kinds), config.na_values
    )
    check_columns(needed, config)
    others = _other_numbers(rows, required, kinds, config)
    table = replace(needed, columns={**needed.columns, **others.columns})
    check_rows(table, config)
    return _spelled_like(table, list(kinds))


def _required(config: ModelConfig, model: Model | None) -> list[str]:
    named = named_columns(config)
    return list(dict.fromkeys([*named, *(model.features if model and not config.features else ())]))


def _schema(
    names: Sequence[str], config: ModelConfig, model: Model | None, kinds: Mapping[str, Kind]
) -> Schema:
    """The columns whose kind is known."""
    known = {
        name: kinds[own] for name in names for own in matches(name, list(kinds)) if kinds[own] != "empty"
    }
    if model:
        known |= {
            name: "text" if name in model.levels else "number" for name in model.features if name in names
        }
    known |= {name: "number" for name in (config.target, config.weight) if name}
    return Schema(tuple(known), {name: () for name, kind in known.items() if kind == "text"})


def _other_numbers(
    rows: Sequence[Mapping[str, Any]], required: Sequence[str], kinds: Mapping[str, Kind], config: ModelConfig
) -> Table:
    flat = [{tidy(key): value for key, value in fields(row)} for row in rows]
    names = dict.fromkeys(name for row in flat for name, value in row.items() if type(value) in (int, float))
    if len(names.keys() | kinds.keys()) > max(MAX_FIELDS, len(kinds)):
        raise InputError(f"{SOURCE}: more than {MAX_FIELDS:,} different fields, counting those stored before")
    if len(names) * len(rows) > MAX_BATCH_VALUES:
        raise InputError(f"{SOURCE}: more than {MAX_BATCH_VALUES:,} values; send fewer rows at a time")
    taken = {own for keys in {tuple(row) for row in flat} for name in required for own in matches(name, keys)}
    texts = {fold(name) for name, kind in kinds.items() if kind == "text"}
    wanted = [name for name in names if name and name not in taken and fold(name) not in texts]
    # While no model has chosen among the columns, each of them may become a feature.
    strict = config.features is None and len(required) == len(named_columns(config))
    if strict:
        numeric = {fold(name) for name, kind in kinds.items() if kind == "number"}
        known = (name for row in flat for name in row if fold(name) in numeric and name not in taken)
        wanted = list(dict.fromkeys([*wanted, *known]))
    records = [
        {name: row.get(name) if strict or type(row.get(name)) in (int, float) else None for name in wanted}
        for row in flat
    ]
    return checked_records(SOURCE, records, wanted, None, config.na_values, numbers=wanted)


def _spelled_like(table: Table, names: Sequence[str]) -> Table:
    """With the order and spelling of the known columns, so that neither depends on the oldest stored row."""
    blank = Table.from_arrays(SOURCE, {name: np.empty(0) for name in names if matches(name, table.header)})
    return Table.concat(SOURCE, [blank, table])
