"""Deleted readings wait in a database of their own, for an undo. Removing its file makes deletions final."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsad_agent.follow.matching import paired
from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.records import Entries, Groups
from dsad_agent.readings.store import DAMAGE, Store
from dsad_readings.table.table import Table


class Trash:
    """Here a row's `state` is twice the number of the deletion that took it, plus one if it was doubted."""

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

    def add(self, groups: Groups, ids: NDArray[np.int64], number: int) -> None:
        """Copy the rows of these ids, before the agent lets them go. A later deletion has a higher number."""
        with self._opened() as (store, _):
            try:
                for entries, table in groups if len(ids) else ():
                    if table and (chosen := np.isin(entries["id"], ids)).any():
                        marked = entries.changed(state=2 * number + entries["state"])
                        store.put_rows(marked.take(chosen), table.take(chosen))
            except DAMAGE as error:
                raise store.error(error) from None
            if store.pending:
                store.commit()

    def restore(self, holdings: Holdings) -> None:
        """All but those whose time has had a reading since."""
        with self._opened() as (_, groups):
            numbers = {number for entries, _ in groups for number in (entries["state"] // 2).tolist()}
            for number in sorted(numbers, reverse=True):
                index, held = holdings.index, holdings.index.take(holdings.is_held)
                for entries, table in groups:
                    is_chosen = (entries["state"] // 2 == number) & ~np.isin(entries["id"], held["id"])
                    is_chosen &= ~np.isin(holdings.moments(table), held["moment"])
                    chosen = entries.take(is_chosen)
                    # The data file may have changed since.
                    lines = np.append(index["line"], 0)[paired(index["id"], chosen["id"])]
                    holdings.put(chosen.changed(line=lines, state=chosen["state"] % 2), table.take(is_chosen))

    def empty(self) -> None:
        self._path.unlink(missing_ok=True)
