"""Checks the rows that are sent to an agent. One bad row must never reach the fit."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsad_agent.readings.documents import Readings, Receipt
from dsad_data.errors import InputError
from dsad_data.limits import MAX_FEATURES
from dsad_data.table.column import ColumnKind
from dsad_data.table.column_builder import Expected
from dsad_data.table.column_check import check_columns
from dsad_data.table.column_names import fold, matches, tidy
from dsad_data.table.records import fields
from dsad_data.table.row_check import check_rows
from dsad_data.table.sent_rows import checked_records
from dsad_data.table.table import Table
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.model import Model

SOURCE = "readings"
MAX_FIELDS = MAX_FEATURES + 100
MAX_BATCH_VALUES = 2_000_000


class KeyConflict(InputError):
    """An idempotency key has been used for other rows."""


@dataclass(frozen=True)
class Delivery:
    """A batch, and the MQTT packet that brought it. Packet ids are reused, so they only identify a repeat."""

    batch: Readings
    packet_id: int = 0
    repeated: bool = False


DeliveryOutcome = Receipt | InputError


def canonical_json(rows: Sequence[Any]) -> bytes:
    return json.dumps(rows, sort_keys=True).encode()


def checked_batch(
    rows: Sequence[Any], config: ModelConfig, model: Model | None, kinds: Mapping[str, ColumnKind]
) -> Table:
    """The columns that the model needs, and any other numbers: a later model may want them.

    `kinds` are those of the columns that the agent holds already.
    """
    required = _required(config, model)
    needed = checked_records(
        SOURCE, rows, required, _known_kinds(required, config, model, kinds), config.na_values
    )
    check_columns(needed, config)
    others = _other_numbers(rows, required, kinds, config)
    table = replace(needed, columns={**needed.columns, **others.columns})
    check_rows(table, config)
    return _spelled_like(table, list(kinds))


def _required(config: ModelConfig, model: Model | None) -> list[str]:
    named = config.named_columns
    return list(dict.fromkeys([*named, *(model.features if model and not config.features else ())]))


def _known_kinds(
    names: Sequence[str], config: ModelConfig, model: Model | None, kinds: Mapping[str, ColumnKind]
) -> dict[str, Expected]:
    known = {
        name: kinds[own] for name in names for own in matches(name, list(kinds)) if kinds[own] != "empty"
    }
    if model:
        known |= {
            name: "text" if name in model.levels else "number" for name in model.features if name in names
        }
    known |= {name: "number" for name in (config.target, config.weight) if name}
    return {name: "text" if kind == "text" else "number" for name, kind in known.items()}


def _other_numbers(
    rows: Sequence[Mapping[str, Any]],
    required: Sequence[str],
    kinds: Mapping[str, ColumnKind],
    config: ModelConfig,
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
    strict = config.features is None and len(required) == len(config.named_columns)
    if strict:
        numeric = {fold(name) for name, kind in kinds.items() if kind == "number"}
        known = (name for row in flat for name in row if fold(name) in numeric and name not in taken)
        wanted = list(dict.fromkeys([*wanted, *known]))
    records = [
        {name: row.get(name) if strict or type(row.get(name)) in (int, float) else None for name in wanted}
        for row in flat
    ]
    return checked_records(SOURCE, records, wanted, dict.fromkeys(wanted, "number"), config.na_values)


def _spelled_like(table: Table, names: Sequence[str]) -> Table:
    """With the order and spelling of the known columns, so that neither depends on the oldest stored row."""
    blank = Table.from_arrays(SOURCE, {name: np.empty(0) for name in names if matches(name, table.header)})
    return Table.concat(SOURCE, [blank, table])
