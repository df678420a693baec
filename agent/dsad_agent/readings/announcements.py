"""Checks and keeps the rows of `PUT /v1/ahead`. They stay for as long as the readings of their time do."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_agent.alerts.past import Past
from dsad_agent.readings.batches import check_units, known_kinds
from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.store import AHEAD, Store
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.announced import newest_of
from dsad_readings.table.joins.named_values import Unpacker
from dsad_readings.table.row_check import check_rows
from dsad_readings.table.sent_rows import checked_records, flat_records, own_times
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY

MOST_LATER_TIMES = 100_000


def checked_announcement(
    rows: Sequence[Any], config: ModelConfig, model: Model | None, holdings: Holdings
) -> Table:
    if not (names := config.ahead_columns):
        raise InputError("no feature is known ahead: name them under `ahead` in [model]")
    flat = flat_records(AHEAD, Unpacker(names, config.rename).rows(rows, np.nan), config.rename)
    held = {name: column.kind for name, column in holdings.ahead.columns.items() if column.kind != "empty"}
    kinds = known_kinds(names, config, model, {**holdings.kinds, **held})
    table = checked_records(AHEAD, flat, names, kinds, config.na_values, or_else=())
    check_rows(table, config)
    check_units(table, [holdings.ahead, *holdings.tables])
    times = own_times(AHEAD, flat, config)
    if not times.is_own.all():
        place = table.place(int(times.is_own.argmin()))
        raise InputError(f'{place}: it needs the time that it is for, as in "time": "2024-01-31T12:00:00Z"')
    return replace(table, times=times)


def load_announced(store: Store, zone: str | None) -> Table:
    return newest_of(Table.concat(AHEAD, store.rows(AHEAD)), zone)


def store_announced(store: Store, new: Table, held: Table, past: Past) -> Table:
    """Gives all that is now known. The disk gets the new rows, and all anew once most there are outdated."""
    table = newest_of(Table.concat(AHEAD, [held, new]), past.zone)
    assert table.times is not None
    instants, read = table.times.instants, past.instants[np.isfinite(past.instants)]
    if np.count_nonzero(instants > read.max(initial=-np.inf)) > MOST_LATER_TIMES:
        raise InputError(
            f"{AHEAD}: an agent keeps at most {MOST_LATER_TIMES:,} times after its latest reading"
        )
    if len(read):
        table = table.take(instants >= read.min() - DAY)
    if store.stored_rows(AHEAD) > 2 * table.rows:
        store.release_rows(AHEAD, 0)
        new = table
    store.add_rows(AHEAD, new)
    return table
