"""The rows that an agent holds, and the rules by which they are replaced, doubted and let go.

Rows are kept as they came, so a reading that came in parts is several rows until `table` joins them.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
from numpy.typing import NDArray

from dsad_agent.follow.matching import TIMED, Places
from dsad_agent.monitoring.past import future_stamps
from dsad_agent.readings.options import Window
from dsad_agent.readings.records import DOUBTED, EXPIRED, HELD, SOURCE, WITHDRAWN, Entries, new_entries
from dsad_agent.readings.store import Store
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.column import Column, ColumnKind
from dsad_readings.table.column_check import without_impossible
from dsad_readings.table.joins.joining import is_long, widened
from dsad_readings.table.table import Table
from dsad_readings.table.thinning import needed_part, thinned
from dsad_readings.times.durations import HOUR
from dsad_readings.times.zones import in_zone, parse_zone
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import UNUSUAL

LATEST_LINES = 10_000  # in which a new reading's other parts are looked for
_FEW = 3  # rows that may be doubted long after they came
FUTURE = "stamped in the future"


class Holdings:
    """Each change is also a pending write of the store. Nothing is changed in place, so `copy` is a snapshot.

    `lead` is how far the device's date is ahead of the `AgeClock`.
    """

    def __init__(self, store: Store, config: DataConfig) -> None:
        self._store, self._config = store, config
        self.pieces: tuple[Table, ...] = ()  # the values. Rows that have gone stay until `table` is called
        self.kinds: dict[str, ColumnKind] = {}  # in order of first appearance
        groups = [new_entries(0)]
        for entries, table in store.rows():
            groups.append(self._hold(entries, without_impossible(table, config)) if table else entries)
        self.index = _by_id(Entries.concat(groups))
        self.last_id = int(self.index["id"].max(initial=store.get("last_id") or 0))

    @property
    def is_held(self) -> Mask:
        return np.asarray(self.index["state"] <= DOUBTED)

    def _is_naive(self, pieces: Sequence[Table]) -> bool:
        """Whether some stamps are of no known zone."""
        return not self._config.zone and any(t.times and np.isnan(t.times.offset).any() for t in pieces)

    def moments(self, table: Table) -> Array:
        """The rows' own times, or NaN."""
        if table.times is None:
            return np.full(table.rows, np.nan)
        times = in_zone(table.times, self._config.zone) if self._config.zone else table.times
        return np.where(times.is_own, times.instants, np.nan)

    def _hold(self, entries: Entries, table: Table) -> Entries:
        """Keep the values in memory, and give entries that lead to them."""
        new = {name: each for name, each in table.columns.items() if self.kinds.get(name, "empty") == "empty"}
        is_sent, first = entries["key"] == 0, sum(piece.rows for piece in self.pieces)
        moments = np.where(is_sent | (entries["key"] >= TIMED), self.moments(table), np.nan)
        self.pieces = *self.pieces, needed_part(table, self._config) if is_sent.all() else table
        self.kinds = self.kinds | {name: each.kind for name, each in new.items()}
        return entries.changed(moment=moments, place=first + np.arange(table.rows))

    def put(self, entries: Entries, table: Table) -> NDArray[np.int64]:
        """Add rows, or give other values to those that have an id already. Gives the ids."""
        if not table.rows:
            return np.empty(0, np.int64)
        columns = {
            name: Column(each.values, each.levels, unit=each.unit) for name, each in table.columns.items()
        }
        table = Table(SOURCE, columns, table.rows, times=table.times, tags=table.tags)
        count = int(np.count_nonzero(is_new := entries["id"] == 0))
        entries = self._hold(entries.changed(is_new, id=self.last_id + 1 + np.arange(count)), table)
        self.last_id += count
        self._enter(entries)
        self._store.put_rows(entries, table)
        self._store.put("last_id", self.last_id)
        return entries["id"]

    def _enter(self, entries: Entries) -> None:
        places, ends = (np.searchsorted(self.index["id"], entries["id"], side) for side in ("left", "right"))
        if (is_known := ends > places).any():
            self.index = self.index.changed(places[is_known], **entries.take(is_known).fields)
            entries = entries.take(~is_known)
        self.index = _by_id(Entries.concat([self.index, entries]) if len(self.index) else entries)

    def remember(self, entries: Entries) -> None:
        """Rows of a file that have been deleted, unless they are known."""
        entries = entries.take((entries["key"] != 0) & ~np.isin(entries["id"], self.index["id"]))
        self.last_id = int(entries["id"].max(initial=self.last_id))
        self._enter(entries := entries.changed(line=0, state=WITHDRAWN))
        self._store.put_entries(entries)

    def change(self, rows: Mask | Places, **fields: object) -> None:
        """Set these fields of some entries. One whose row has gone stays only if a file may have the row."""
        if not len(places := np.flatnonzero(rows) if rows.dtype == np.bool_ else rows):
            return
        self.index = self.index.changed(places, **fields)
        entries, stays = self.index.take(places), np.ones(len(self.index), np.bool_)
        is_tombstone = (entries["state"] == WITHDRAWN) & (entries["key"] >= TIMED)
        stays[places] = (entries["state"] < EXPIRED) | (entries["line"] > 0) | is_tombstone
        self.index = self.index if stays.all() else self.index.take(stays)
        self._store.put_entries(entries.take(stays[places]))
        self._store.remove(entries.take(~stays[places]))

    def replaced_by(self, table: Table, among: Mask) -> tuple[Mask, Table]:
        """The rows for which the table has a value again: of the same time and column.

        The second result is the table with those values of the replaced rows that it lacks.
        """
        moments = self.moments(table)
        is_replaced = among & self.is_held & (self.index["moment"] >= np.fmin.reduce(moments, initial=np.inf))
        is_replaced[is_replaced] = np.isin(self.index["moment"][is_replaced], moments)
        if not is_replaced.any() or self._goes_on_in_repeated_hour(table, moments):
            return np.zeros_like(is_replaced), table
        both, count = Table.concat(SOURCE, [self._rows(is_replaced), table]), int(is_replaced.sum())
        slots = np.unique(np.r_[self.index["moment"][is_replaced], moments], return_inverse=True)[1]
        old, new, clock = slots[:count], slots[count:], both.times.columns if both.times else ()
        has = {name: ~column.missing for name, column in both.columns.items() if name not in clock}
        is_given = {name: np.isin(old, new[known[count:]]) for name, known in has.items()}
        overlaps = np.any([has[name][:count] & is_given[name] for name in has], axis=0)
        columns = {}
        for name in has:
            if len(donors := np.flatnonzero(overlaps & has[name][:count] & ~is_given[name])):
                sources = np.full(len(slots), -1)
                sources[old[donors]] = donors
                own = np.arange(count, both.rows)
                columns[name] = both.columns[name].take(np.where(sources[new] < 0, own, sources[new]))
        is_replaced[is_replaced] = overlaps
        return is_replaced, table.with_columns(columns)

    def _goes_on_in_repeated_hour(self, table: Table, moments: Array) -> bool:
        """When the clocks go back, stamps that name no zone come twice, and are other readings."""
        first, latest = np.nanargmin(moments), self.index["moment"][self.index["state"] == HELD]
        is_naive = table.times and np.isnan(table.times.offset[first])
        if not (table.times and is_naive) or (latest >= moments[first] + HOUR).any():
            return False
        shown = datetime(1970, 1, 1) + timedelta(seconds=table.times.wall[first])
        if zone := self._config.zone:
            shown = shown.replace(tzinfo=parse_zone(zone))
            return shown.utcoffset() != shown.replace(fold=1).utcoffset()
        return shown.isoweekday() == 7 and shown.month in (3, 4, 10, 11) and 1 <= shown.hour <= 3

    def doubt(self, ids: NDArray[np.int64], date: float, lead: float) -> None:
        """Mark those of these new rows that are stamped in the future, or they would pass for the present.

        If the series goes on from such rows until the date has caught up, it was the date that was wrong.
        """
        state, is_new = self.index["state"], np.zeros(len(self.index), np.bool_)
        is_new[np.searchsorted(self.index["id"], ids)] = True
        is_open, is_naive = state == DOUBTED, self._is_naive(self.pieces[-1:])
        ahead = date + future_stamps(np.empty(0), date, is_naive).lead
        if is_open.any():
            is_open[: np.flatnonzero((state == HELD) & ~is_new).max(initial=0)] = False
        if not (is_open | ((state == HELD) & (self.index["moment"] > ahead))).any():
            return
        times = np.where(np.isnan(self.index["moment"]), self.index["arrival"] + lead, self.index["moment"])
        judged, is_future = (state == HELD) | is_open, np.zeros(len(state), np.bool_)
        stamps = future_stamps(times[judged], date, is_naive)
        is_future[judged] = stamps.rows & (times[judged] > ahead)
        gap = times[is_new].min(initial=np.inf) - times[is_open].max(initial=-np.inf)
        if 0 <= gap <= UNUSUAL * stamps.step:
            self.change(is_open & ~is_future, state=HELD)
        self.change(is_future & (is_new | (np.count_nonzero(is_future) <= _FEW)), state=DOUBTED)

    def apply(self, window: Window, now: float, lead: float) -> None:
        """Let the oldest rows by their own time go, and doubted ones first.

        Age counts from arrival, so that a wrong clock cannot empty the store. A row takes older ones along
        only if the series has gone on since they came: then they were history, and not a clock set back.
        """
        if window.age and (is_old := self.is_held & (self.index["arrival"] < now - window.age)).any():
            ranks = self._ranks(now, lead)
            last = np.flatnonzero(self.is_held & (ranks > (newest := ranks[is_old].max()))).max(initial=0)
            is_old[:last] |= ranks[:last] < newest
            self.change(is_old, state=EXPIRED)
        if window.rows and (excess := np.count_nonzero(self.is_held) - window.rows) > 0:
            ranks = np.where(self.index["state"] == DOUBTED, -np.inf, self._ranks(now, lead))
            self.change(np.argsort(ranks, kind="stable")[:excess], state=EXPIRED)

    def _ranks(self, now: float, lead: float) -> Array:
        """A stamp that is ahead of its arrival gives way to that, unless all are: then the date is wrong."""
        moments, arrivals = self.index["moment"], self.index["arrival"] + lead
        latest = arrivals + future_stamps(np.empty(0), now + lead, self._is_naive(self.pieces)).lead
        is_believed = (moments <= latest) | ((moments > latest) | ~self.is_held).all()
        return np.where(self.is_held, np.where(is_believed, moments, arrivals), np.inf)

    def within(self, spans: Sequence[Sequence[float]], zone: str | None) -> Mask:
        """The rows from a start to an end, each given with a lead. A row with no time goes by its arrival.

        A reading in parts is shown at the time of its last part, so that time counts for it too.
        """
        is_within = np.zeros(len(self.index), np.bool_)
        numbered = [replace(piece, lines=places.astype(np.uint32)) for places, piece in self._joined()]
        for table in (*numbered, self._readings(numbered)):
            if table.lines is not None:
                times = table.times and in_zone(table.times, zone)
                stamps = times.instants if times else np.full(table.rows, np.nan)
                for start, end, lead in spans:
                    moments = np.where(np.isnan(stamps), self.index["arrival"][table.lines] + lead, stamps)
                    is_within[table.lines[(start <= moments) & (moments <= end)]] = True
        return is_within

    def latest(self) -> list[Table]:
        """The last rows, as they came."""
        is_chosen = self.is_held & ~self._is_long()
        is_chosen[: np.flatnonzero(is_chosen)[-LATEST_LINES:].min(initial=len(is_chosen))] = False
        return [self._rows(is_chosen)] if is_chosen.any() else []

    def table(self, file: Table) -> Table:
        """The readings that are not doubted. `file` has no rows, and says what was amiss in the data file."""
        parts = []
        for places, piece in self._joined():
            if (lines := self.index["line"][places]).any():
                is_numbered = file.lines is not None and (lines > 0).all()
                piece = replace(
                    _described(piece, file), lines=lines.astype(np.uint32) if is_numbered else None
                )
            is_doubted = self.index["state"][places] == DOUBTED
            parts.append(replace(piece, source=file.source).dropping(is_doubted, FUTURE))
        return self._readings(parts) if parts else file

    def _readings(self, parts: Sequence[Table]) -> Table:
        config, named = self._config, self._config.named_columns
        if len(parts) != 1:
            wide = (widened(each, named, config) if is_long(each, config) else each for each in parts)
            parts = [Table.concat(parts[0].source if parts else SOURCE, (thinned(t, config) for t in wide))]
        table = widened(parts[0], named, config)
        # Readings that were stored before the config named a column have no value for it.
        absent = [name for name in named if table.rows and name not in table.header]
        return table.with_columns({name: Column.blank(table.rows) for name in absent})

    def _is_long(self) -> Mask:
        """Rows in long format cannot share a table with others until they are pivoted."""
        forms = [is_long(piece, self._config) for piece in self.pieces]
        if not any(forms):
            return np.zeros(len(self.index), np.bool_)
        by_place = np.repeat(forms, [piece.rows for piece in self.pieces])
        return np.asarray(self.is_held & by_place.take(self.index["place"], mode="clip"))

    def _joined(self) -> list[tuple[Places, Table]]:
        """The rows in long format, and the others. They become the pieces, so none is in memory twice."""
        long, named, places = self._is_long(), self._config.named_columns, self.index["place"].copy()
        groups: list[tuple[Places, Table]] = []
        for chosen in filter(np.any, [long, self.is_held & ~long]):
            piece = self._rows(chosen)
            empty = (name for name, each in piece.columns.items() if each.kind == "empty")
            unused = {name for name in empty if not matches(name, named)}
            columns = {name: each for name, each in piece.columns.items() if name not in unused}
            places[chosen] = sum(each.rows for _, each in groups) + np.arange(piece.rows)
            groups.append((np.flatnonzero(chosen), replace(piece, columns=columns)))
        self.index = Entries(self.index.fields | {"place": places})
        self.pieces = tuple(piece for _, piece in groups)
        return groups

    def _rows(self, chosen: Mask) -> Table:
        """The values of some held rows, in order of arrival."""
        places = self.index["place"][chosen]
        ordered, parts, start = np.sort(places, kind="stable"), [], 0
        for piece in self.pieces:
            own = ordered[slice(*np.searchsorted(ordered, [start, start + piece.rows]))] - start
            if len(own):
                parts.append(piece.take(slice(own[0], own[-1] + 1) if own[-1] - own[0] < len(own) else own))
            start += piece.rows
        table = parts[0] if len(parts) == 1 else Table.concat(SOURCE, parts)
        return table if (places == ordered).all() else table.take(np.searchsorted(ordered, places))


def _by_id(entries: Entries) -> Entries:
    return entries.take(np.argsort(entries["id"])) if (np.diff(entries["id"]) < 0).any() else entries


def _described(table: Table, file: Table) -> Table:
    """With the file's columns first, and with its faults and warnings."""
    described = {}
    for name, said in file.columns.items():
        if name in table.columns or not matches(name, table.header):
            own = table.columns.get(name) or Column.blank(table.rows)
            described[name] = replace(own, fault=said.fault or own.fault, remarks=said.remarks)
    return replace(
        file,
        columns=described | {name: each for name, each in table.columns.items() if name not in described},
        rows=table.rows,
        times=table.times,
        notes=(*file.notes, *table.notes),
        unread=tuple(name for name in file.unread if name not in table.columns),
    )
