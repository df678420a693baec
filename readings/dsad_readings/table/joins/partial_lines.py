"""Lines or messages that each hold part of a reading under the same names, brought into one row."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import listing
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.column_roles import roles
from dsad_readings.table.joins.series import labels, mixed_label, mixture_fault, shared_labels, split_by
from dsad_readings.table.table import Table
from dsad_readings.times.pairing import LONGEST_SCAN, Mask, Neighbours, is_state
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import Times
from dsad_readings.times.zones import delayed, on_one_clock

Places = NDArray[np.intp]

_FIRST_LINES = 200  # that tell which columns measure nothing
_BURST = 1.0  # seconds within which the spacing of arrivals tells only of the network


class Merged(NamedTuple):
    table: Table
    lines: Places  # where each row stood
    has_lead: Mask
    has_later_part: Mask


def merged_lines(table: Table, names: Sequence[str], config: DataConfig) -> Merged | None:
    """Lines with the first of `names` take what they lack from lines of another kind. None if none does."""
    own = [found[0] for name in names if len(found := matches(name, list(table.columns))) == 1]
    if not own or table.time_fault or table.columns[own[0]].kind == "empty":
        return None
    # Lines without a time are taken like messages that arrive all at once.
    times = table.times or Times.of_arrival(table.rows, np.linspace(0, _BURST, table.rows))
    lines = _Lines(table, times, own, config)
    gappy = [name for name in lines.gappy() if table.times or lines.is_always_apart(name)]
    partners = {name: pairs for name in gappy if len((pairs := lines.partners_in_series(name))[0])}
    if not partners:
        return None
    merged = lines.merged(partners)
    if table.times:
        return merged
    note = (
        f"{table.source}: the lines have no time, so they are joined by their order. Each with {own[0]!r} "
        f"takes {listing(map(repr, partners), 5)} from those before it"
    )
    return merged._replace(table=replace(merged.table, times=None, notes=(*merged.table.notes, note)))


class _Lines:
    """Those that have a time. A place counts them in order of time."""

    def __init__(self, table: Table, times: Times, named: Sequence[str], config: DataConfig) -> None:
        self._table, self._times, self._named, self._config = table, times, named, config
        self._has_lead = ~table.columns[named[0]].missing
        self._series: dict[tuple[str, ...], list[tuple[_Lines, Places]]] = {}
        self._faults: dict[str, str] = {}

    def gappy(self) -> list[str]:
        """The columns that some line with the lead lacks, and might get."""
        columns, is_whole = self._table.columns, self._has_lead.all()
        return [
            name
            for name, column in columns.items()
            if name in self._named[1:] or not (is_whole or column.levels or name in self._times.columns)
            if (missing := column.missing)[self._has_lead].any() and not missing.all()
        ]

    def is_always_apart(self, name: str) -> bool:
        return bool(self._table.columns[name].missing[self._has_lead].all())

    @cached_property
    def _seconds(self) -> Floats:
        return on_one_clock([self._times], self._config.zone)[0]

    @cached_property
    def _clock(self) -> Floats:
        return self._seconds[self._order]

    @cached_property
    def _order(self) -> Places:
        return np.argsort(self._seconds, kind="stable")[: np.isfinite(self._seconds).sum()]

    @cached_property
    def _leads(self) -> Places:
        return np.flatnonzero(self._has_lead[self._order])

    @cached_property
    def _measured(self) -> dict[str, Mask]:
        """Which lines hold each column that measures something."""
        described = roles(self._table.take(slice(_FIRST_LINES)))
        return {
            name: ~column.missing[self._order]
            for name, column in self._table.columns.items()
            if name in self._named or not (column.levels or name in described)
        }

    @cached_property
    def _kinds(self) -> NDArray[np.uint8]:
        """The same as one row of bits for each line, as there may be a thousand columns."""
        return np.packbits(np.array(list(self._measured.values())), axis=0).T

    @cached_property
    def _labels(self) -> list[str]:
        """One that is the same on all lines parts nothing."""
        columns = self._table.columns
        return [
            name for name in labels(self._table) if (columns[name].values != columns[name].values[0]).any()
        ]

    def _are_other_kind(self, others: Places, leads: Places) -> Mask:
        """They lack the lead, and share fewer columns with those lines than they differ in."""
        theirs, ours = self._kinds[others], self._kinds[leads]
        differing, shared = (np.bitwise_count(each).sum(axis=1) for each in (theirs ^ ours, theirs & ours))
        return np.asarray((differing > shared) & ~self._has_lead[self._order[others]])

    def partners_in_series(self, name: str) -> tuple[Places, Places]:
        """As `partners`, but a line gets nothing from another room or device."""
        table, names = self._table, [label for label in self._labels if label != name]
        has = ~table.columns[name].missing
        if not names or not (has & ~self._has_lead).any():
            return self.partners(name)
        shared = tuple(shared_labels(table, names, np.flatnonzero(self._has_lead), np.flatnonzero(has)))
        if shared not in self._series:
            self._series[shared] = self._split(shared) if shared else [(self, np.arange(len(self._order)))]
        found = [np.empty((2, 0), np.intp)]
        for lines, places in self._series[shared]:
            found.append(places[np.array(lines.partners(name))])
            rows = self._order[places]
            if found[-1].size and (label := mixed_label(table, names, rows[has[rows]])):
                self._faults[name] = mixture_fault(table.source, name, label)
        wanted, given = np.concatenate(found, axis=1)
        return wanted, given

    def _split(self, names: Sequence[str]) -> list[tuple["_Lines", Places]]:
        """Each series that has the lead, with the places of its lines among all."""
        place, series = np.zeros(self._table.rows, np.intp), []
        place[self._order] = np.arange(len(self._order))
        for rows in split_by(self._table, names):
            if self._has_lead[rows].any():
                lines = _Lines(self._table.take(rows), self._times.take(rows), self._named, self._config)
                series.append((lines, place[rows[lines._order]]))
        return series

    def partners(self, name: str) -> tuple[Places, Places]:
        """The lines with the lead that get this column, and those that give it."""
        column, leads, clock, none = self._table.columns[name], self._leads, self._clock, np.empty(0, np.intp)
        has = ~column.missing.take(self._order)
        offered, wanted = np.flatnonzero(has), leads[~(is_whole := has.take(leads))]
        if not (len(offered) and len(wanted)):
            return none, none
        after, tolerance = np.searchsorted(offered, wanted), self._config.join_seconds
        earlier, later = offered[(after - 1).clip(min=0)], offered[after.clip(max=len(offered) - 1)]
        # Behind a whole line a gap is more likely a failed reading, so only its own scan may fill it.
        behind = np.searchsorted(leads, earlier, "right")
        was_whole = np.append(False, is_whole)[behind] & (tolerance is None)
        may_precede = (after > 0) & (~was_whole | (clock[wanted] - clock[earlier] < LONGEST_SCAN))
        may_follow = (after < len(offered)) & (clock[later] - clock[wanted] < LONGEST_SCAN)
        # A named column that most lines lack may be sent only on change, also beside the lead.
        is_rare = (name in self._named) & (after > 0) & (2 * after <= wanted)
        if not (may_precede | may_follow | is_rare).any() or name not in self._measured:
            return none, none
        may_precede &= self._are_other_kind(earlier, wanted)
        may_follow &= self._are_other_kind(later, wanted)
        if not (may_precede | may_follow | is_rare).any():
            return none, none
        near = Neighbours(clock[leads], clock[wanted], clock[offered], after, tolerance)
        if tolerance is None:
            values = np.asarray(column.values[self._order[offered]], np.float64)
            holds = near.at_earlier(is_state(values)) & (may_precede | is_rare)
        else:
            holds = near.is_current & is_rare
        is_current = near.is_current & (~was_whole | near.is_of_scan(near.age))
        # Without a stamp only their order ties messages together, and the rows of one batch are no parts.
        has_arrived = ~self._times.is_own[self._order[wanted]]
        is_next = has_arrived & (earlier > np.append(-1, leads)[np.searchsorted(leads, wanted)])
        may_precede = holds | (may_precede & (is_current | (is_next & (near.age < _BURST))))
        may_precede &= ~(has_arrived & was_whole & (clock[leads[behind - 1]] == near.wanted))
        may_follow &= near.may_follow & ~(may_precede & is_next) & ~(has_arrived & (near.wait == 0))
        chosen = near.nearer(may_precede, may_follow)
        return wanted[chosen >= 0], offered[chosen[chosen >= 0]]

    def merged(self, partners: dict[str, tuple[Places, Places]]) -> Merged:
        table, order, leads = self._table, self._order, self._leads
        columns, delay = {}, np.zeros(table.rows)
        is_filled, is_spent, has_later_part = np.zeros((3, table.rows), np.bool_)
        for name, (wanted, given) in partners.items():
            rows, sources = order[wanted], order[given]
            values = table.columns[name].values.copy()
            values[rows] = values[sources]
            columns[name] = replace(
                table.columns[name], values=values, fault=table.columns[name].fault or self._faults.get(name)
            )
            delay[rows] = np.maximum(delay[rows], self._clock[given] - self._clock[wanted])
            is_filled[rows] = is_spent[sources] = True
            has_later_part[rows[given > wanted]] = True
        # The lines of a faster series that no row needed are no rows either.
        others = np.flatnonzero(~self._has_lead[order])
        nearest = leads[np.searchsorted(leads, others).clip(max=len(leads) - 1)]
        is_spent[order[others]] |= is_filled[order[nearest]] & self._are_other_kind(others, nearest)
        kept = np.flatnonzero(self._has_lead | ~is_spent)
        whole = replace(table.with_columns(columns), times=delayed(self._times, delay, self._config.zone))
        rest = replace(whole.take(kept), dropped=table.dropped)
        return Merged(rest, kept, self._has_lead[kept], has_later_part[kept])
