"""Puts the data file's rows among those that an agent holds.

While the file only grows, a row is known by its line. In a file that has been replaced it is known by its
key. A known row that is no longer held stays away, unless it has been edited.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_agent.follow.matching import TIMED, FileRows, Places, aligned, paired
from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.records import DOUBTED, EXPIRED, HELD, Entries, new_entries
from dsad_readings.table.table import Table
from dsad_solver.arrays import Mask


class Taken(NamedTuple):
    ids: NDArray[np.int64]  # of the rows that were written
    table: Table
    is_news: Mask  # which of those are new or edited, and not just read in another way
    replaced: Entries


def take_in(rows: FileRows, holdings: Holdings, now: float, readmits: bool) -> Taken | None:
    """None if a new file has only some of the known rows, as while it is being written.

    If it `readmits`, rows that have left the window come back.
    """
    index = holdings.index
    current = np.flatnonzero(index["line"] >= (1 if rows.is_new_file else rows.lines.min(initial=2**30)))
    current = current[np.argsort(index["line"][current], kind="stable")]
    match = aligned if rows.is_new_file else paired
    old, new = (index["key"], rows.keys) if rows.is_new_file else (index["line"], rows.lines)
    places = np.append(current, -1)[match(old[current], new)]
    former = np.flatnonzero((index["line"] == 0) & (index["key"] >= TIMED))
    places[places < 0] = np.append(former, -1)[paired(index["key"][former], rows.keys[places < 0])]
    entries, is_known = new_entries(len(places), now), places >= 0
    entries[is_known] = index[places[is_known]]
    is_changed = entries["key"] != rows.keys
    is_news = is_changed & (rows.is_new_file | ~is_known)
    if rows.is_new_file and len(places) < len(current) and not is_news.any():
        return None
    is_written = (
        is_news | (is_changed & (entries["state"] <= DOUBTED)) | (readmits & (entries["state"] == EXPIRED))
    )
    is_moved = is_known & (is_changed | (entries["line"] != rows.lines))
    holdings.change(places[is_moved], line=rows.lines[is_moved], key=rows.keys[is_moved])
    if rows.is_new_file:
        _leave_file(holdings, rows, current, places[is_known])
    is_news &= not rows.is_history
    stamped = rows.table.take(is_news & (rows.keys >= TIMED))
    is_replaced = holdings.replaced_by(stamped, holdings.index["line"] == 0)[0]
    replaced = np.concatenate([holdings.index[is_replaced], entries[is_news & is_known]])
    holdings.change(is_replaced, state=EXPIRED)
    entries["line"], entries["key"], entries["state"] = rows.lines, rows.keys, HELD
    table = rows.table if is_written.all() else rows.table.take(is_written)
    return Taken(
        holdings.put(entries if is_written.all() else entries[is_written], table),
        table,
        is_news[is_written],
        replaced,
    )


def _leave_file(holdings: Holdings, rows: FileRows, current: Places, kept: Places) -> None:
    """The last file's rows are no longer in the current one, but for those `kept`.

    If the new file goes on where the last ended, a stamp may have rows in both. These must not replace each
    other, so they get line -1, and count as rows of one file.
    """
    index, first = holdings.index, np.fmin.reduce(holdings.moments(rows.table), initial=np.inf)
    left = np.setdiff1d(np.flatnonzero(index["line"]), kept)
    goes_on = len(current) > max(1, 2 * len(kept)) and not (index["moment"][current] > first).any()
    holdings.change(left, line=np.where(goes_on & (index["moment"][left] == first), -1, 0))
