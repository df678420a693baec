"""Checks and keeps the rows of `PUT /v1/ahead`. They stay for as long as the readings of their time do."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dsad_agent.monitoring.past import Past
from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.records import new_entries
from dsad_agent.readings.store import Store
from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_model.terms.announced import newest_of
from dsad_readings.messages import check_units, read_rows, wanted_kinds
from dsad_readings.table.cleaning import screened
from dsad_readings.table.column_builder import Expected
from dsad_readings.table.column_check import check_rows
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY
from dsad_solver.arrays import Mask

AHEAD = "ahead"
MOST_LATER_TIMES = 100_000


def checked_announcement(
    rows: Sequence[Any], config: ModelConfig, wanted: Mapping[str, Expected], holdings: Holdings, known: Table
) -> tuple[Table, dict[str, Mask]]:
    """And for each column, the rows whose null takes a value back. A field that is left out takes none."""
    if not (names := config.ahead_columns):
        raise InputError("no feature is known ahead: name them under `ahead` in [model]")
    announced = wanted_kinds(config, wanted, {name: column.kind for name, column in known.columns.items()})
    kinds = {name: announced[name] for name in names}
    table = filled = read_rows(AHEAD, rows, kinds, config, np.nan)
    if any(None in row.values() for row in rows):
        rows = [{key: 1 if value is None else value for key, value in row.items()} for row in rows]
        filled = read_rows(AHEAD, rows, kinds, config, np.nan)
    check_rows(table, config)
    check_units(table, [known, *holdings.pieces])
    if table.times and not table.times.is_own.all():
        place = table.place(int(table.times.is_own.argmin()))
        raise InputError(f'{place}: it needs the time that it is for, as in "time": "2024-01-31T12:00:00Z"')
    return table, {name: table.columns[name].missing & ~filled.columns[name].missing for name in names}


class Announcements(NamedTuple):
    given: Table  # one row for each time
    table: Table  # the same, screened as readings are, so that no marker spreads into the times around it
    stored: int  # rows in the database, outdated ones among them
    last_id: int

    @classmethod
    def load(cls, store: Store, config: ModelConfig) -> "Announcements":
        groups = [(entries["id"], table) for entries, table in store.rows("announcements") if table]
        ids = np.concatenate([np.empty(0, np.int64), *(own for own, _ in groups)])
        table = newest_of(
            Table.concat(AHEAD, (table for _, table in groups)).take(np.argsort(ids)), config.zone
        )
        return cls(table, screened(table, config), len(ids), int(ids.max(initial=0)))

    def plus(
        self, new: Table, nulls: Mapping[str, Mask], store: Store, past: Past, config: ModelConfig
    ) -> "Announcements":
        """The store gets the new rows; or all anew, if one takes a value back or most are outdated."""
        table, stored = Table.concat(AHEAD, [self.given, new]), self.stored
        gaps = {name: np.append(np.zeros(self.given.rows, np.bool_), own) for name, own in nulls.items()}
        table = newest_of(table, past.zone, gaps)
        assert table.times is not None
        instants, read = table.times.instants, past.instants[np.isfinite(past.instants)]
        if np.count_nonzero(instants > read.max(initial=-np.inf)) > MOST_LATER_TIMES:
            raise InputError(
                f"{AHEAD}: an agent keeps at most {MOST_LATER_TIMES:,} times after its latest reading"
            )
        if len(read):
            table = table.take(instants >= read.min() - DAY)
        if stored > 2 * table.rows or any(own.any() for own in nulls.values()):
            store.write("DELETE FROM announcements", ())
            new, stored = table, 0
        entries = new_entries(new.rows)
        entries["id"] = self.last_id + 1 + np.arange(new.rows)
        store.put_rows(entries, new, "announcements")
        return Announcements(table, screened(table, config), stored + new.rows, self.last_id + new.rows)
