"""Deleted readings wait in a database of their own, for an undo. Removing its file makes deletions final."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.records import HELD, Entries
from dsad_agent.readings.store import DAMAGE, Store
from dsad_readings.table.table import Table


class Trash:
    """Here a row's `state` is the number of the deletion that took it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @contextmanager
    def _opened(self) -> Iterator[tuple[Store, list[tuple[Entries, Table]]]]:
        def read() -> None:
            groups[:] = [(entries, table) for entries, table in store.rows() if table]

        groups: list[tuple[Entries, Table]] = []
        with closing(Store(self._path)) as store:
            store.open(read)
            yield store, groups

    def entries(self) -> list[Entries]:
        with self._opened() as (_, groups):
            return [entries for entries, _ in groups]

    def add(self, source: Store, ids: NDArray[np.int64], number: int) -> None:
        """Copy these rows, before `source` lets them go. A later deletion has a higher number."""
        with self._opened() as (store, _):
            try:
                for entries, table in source.rows() if len(ids) else ():
                    entries["state"], chosen = number, np.isin(entries["id"], ids)
                    if table and chosen.any():
                        store.put_rows(entries[chosen], table.take(chosen))
            except DAMAGE as error:
                raise source.error(error) from None
            if store.pending:
                store.commit()

    def restore(self, holdings: Holdings) -> None:
        """All but those whose time has had a reading since."""
        with self._opened() as (_, groups):
            for number in sorted({int(state) for each, _ in groups for state in each["state"]}, reverse=True):
                index, held = holdings.index, holdings.index[holdings.is_held]
                for entries, table in groups:
                    is_free = ~np.isin(entries["id"], held["id"]) & ~np.isin(
                        holdings.moments(table), held["moment"]
                    )
                    chosen = entries[is_chosen := is_free & (entries["state"] == number)]
                    # The data file may have changed since.
                    known = index[np.isin(index["id"], chosen["id"])]
                    chosen["line"] = 0
                    chosen[np.isin(chosen["id"], known["id"])] = known
                    chosen["state"] = HELD
                    holdings.put(chosen, table.take(is_chosen))

    def empty(self) -> None:
        self._path.unlink(missing_ok=True)
