"""Puts the data file's rows among those that an agent holds.

While the file only grows, a row is known by its line. In a file that has been replaced it is known by its
key, or by its time if it is read in another form. A known row that is no longer held stays away, unless it
has been edited. Only a read in the same form can show that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_agent.follow.matching import HALF, TIMED, FileRows, Places, aligned, paired
from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.records import DOUBTED, EXPIRED, HELD, WITHDRAWN, Entries, new_entries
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
    places = _places(rows, index, current)
    is_known = places >= 0
    # Unknown rows take after a blank entry.
    entries = Entries.concat([index.take(places[is_known]), new_entries(1, now)])
    entries = entries.take(np.where(is_known, np.cumsum(is_known) - 1, -1))
    is_changed, has_same_form = entries["key"] != rows.keys, entries["form"] == rows.form
    is_news = ~is_known | (is_changed & has_same_form & rows.is_new_file)
    if rows.is_new_file and len(places) < len(current) and not is_news.any():
        return None
    state = entries["state"]
    is_written = is_news | (is_changed & (state <= DOUBTED)) | (readmits & (state == EXPIRED))
    is_moved = is_known & (is_changed | ~has_same_form | (entries["line"] != rows.lines))
    holdings.change(places[is_moved], line=rows.lines[is_moved], key=rows.keys[is_moved], form=rows.form)
    if rows.is_new_file:
        _leave_file(holdings, rows, current, places[is_known])
    entries["state"] = np.where((state == DOUBTED) & ~is_news, DOUBTED, HELD)
    entries["line"], entries["key"], entries["form"] = rows.lines, rows.keys, rows.form
    is_news &= not rows.is_history
    stamped = rows.table.take(is_news & (rows.keys >= TIMED))
    is_replaced = holdings.replaced_by(stamped, holdings.index["line"] == 0)[0]
    replaced = Entries.concat([holdings.index.take(is_replaced), entries.take(is_news & is_known)])
    holdings.change(is_replaced, state=EXPIRED)
    written = slice(None) if is_written.all() else is_written
    table = rows.table.take(written)
    return Taken(holdings.put(entries.take(written), table), table, is_news[written], replaced)


def _places(rows: FileRows, index: Entries, current: Places) -> Places:
    """Each row's entry, or -1. One that is not in the `current` file may be of an earlier one."""
    keys, lines = index["key"], index["line"]
    twins = aligned(keys[current], rows.keys) if rows.is_new_file else paired(lines[current], rows.lines)
    places = np.append(current, -1)[twins]
    # Without a time rows are equal by chance, so only those count whose lines a damaged database has lost.
    is_sought = (keys >= TIMED) | (rows.is_history & (index["state"] == WITHDRAWN))
    is_sought &= keys >= rows.keys.min(initial=TIMED) >> HALF << HALF
    has_other_form = (keys >= TIMED) & (index["form"] != rows.form) & ((lines == 0) | rows.is_new_file)
    for is_among, ignored_bits in ((lines == 0, 0), (has_other_form, HALF)):
        is_sought[places[places >= 0]] = False
        if len(among := np.flatnonzero(is_sought & is_among)):
            twins = paired(keys[among] >> ignored_bits, rows.keys[places < 0] >> ignored_bits)
            places[places < 0] = np.append(among, -1)[twins]
    return places


def _leave_file(holdings: Holdings, rows: FileRows, current: Places, kept: Places) -> None:
    """The last file's rows are no longer in the current one, but for those `kept`.

    If the new file goes on where the last ended, a stamp may have rows in both. These must not replace each
    other, so they get line -1, and count as rows of one file.
    """
    index, first = holdings.index, np.fmin.reduce(holdings.moments(rows.table), initial=np.inf)
    left = np.setdiff1d(np.flatnonzero(index["line"]), kept)
    goes_on = len(current) > max(1, 2 * len(kept)) and not (index["moment"][current] > first).any()
    holdings.change(left, line=np.where(goes_on & (index["moment"][left] == first), -1, 0))
