"""The readings that an agent holds, by their time. They are the past of each prediction."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dsad_model.prediction.neighbours.blend import BlendPredictor
from dsad_model.prediction.predictor import Predictor
from dsad_model.terms.agreed_columns import selected
from dsad_model.terms.announced import widest_gap
from dsad_readings.table.cleaning import in_order, without_repeats
from dsad_readings.table.table import Table
from dsad_readings.times.durations import HOUR, MINUTE
from dsad_readings.times.times import Period, is_within, usual_step
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.streams import FutureStamps

RECENT_ROWS = 500
_MOST_ROWS = 100_000
# How far a sound stamp may run ahead of this device's clock. One that names no zone may be of any.
_LEAD, _LEAD_WITHOUT_ZONE = 5 * MINUTE, 14 * HOUR


@dataclass(frozen=True, eq=False)
class _Part:
    table: Table
    zone: str | None

    @cached_property
    def instants(self) -> Array:
        """Rows without a time come first, as history."""
        if self.table.times is None:
            return np.full(self.table.rows, -np.inf)
        return np.nan_to_num(in_zone(self.table.times, self.zone).instants, nan=-np.inf, neginf=-np.inf)

    def without_values_of(self, other: "_Part") -> Table:
        """Or a mean over the past would count such a reading twice."""
        columns, is_timed = dict(self.table.columns), np.isfinite(other.instants)
        for name in columns.keys() & other.table.columns.keys():
            times = other.instants[is_timed & ~other.table.columns[name].missing]
            columns[name] = columns[name].without(np.isin(self.instants, times))
        return replace(self.table, columns=columns)


@dataclass(frozen=True, eq=False)
class Past:
    """In order of arrival. It leaves out rows that are stamped in the future, and faults that are over."""

    zone: str | None
    now: float
    parts: tuple[_Part, ...] = ()
    ahead: Table = field(default_factory=lambda: Table.empty("ahead"))  # what has been announced
    surroundings: BlendPredictor | None = None  # the neighbours' readings, and what to make of them
    set_aside: Sequence[Period] = ()
    doubted: int = 0  # readings that are not among the parts, as they came stamped in the future

    def plus(self, tables: Sequence[Table], now: float) -> "Past":
        parts = (*self.parts, *(_Part(each, self.zone) for each in tables if each.rows))
        return replace(self, now=now, parts=parts)

    @cached_property
    def instants(self) -> Array:
        return np.concatenate([np.empty(0), *(part.instants for part in self.parts)])

    @cached_property
    def is_naive(self) -> bool:
        """Whether some stamps are of no known zone."""
        clocks = (part.table.times for part in self.parts)
        return self.zone is None and any(each and np.isnan(each.offset).any() for each in clocks)

    @cached_property
    def future_stamps(self) -> FutureStamps:
        return future_stamps(self.instants, self.now, self.is_naive)

    def before(self, rows: Table, predictor: Predictor | None) -> list[Table]:
        """What the predictions for `rows` read."""
        instants = _Part(rows, self.zone).instants
        instants = instants[np.isfinite(instants)]
        if not (len(instants) and predictor and predictor.step):
            return self._from(np.inf, np.inf, self._rows_behind(np.inf, predictor))
        return self._from(instants.min(), instants.max(), self._rows_behind(instants.min(), predictor))

    def around(self, rows: Table, predictor: Predictor) -> list[Table]:
        """The same, with what is known ahead of them. Their values replace those held for their times."""
        asked = _Part(rows, self.zone)
        if predictor.schema.expansion.ahead and predictor.step and rows.rows:
            first, last = asked.instants.min(), asked.instants.max() + predictor.horizons[-1]
            held = self._from(first, last + widest_gap(predictor.step), self._rows_behind(first, predictor))
            held += self.announced(predictor)
        else:
            held = self.before(rows, predictor)
        return [_Part(each, self.zone).without_values_of(asked) for each in held]

    def announced(self, predictor: Predictor) -> list[Table]:
        """For the times after the latest reading."""
        if not (self.ahead.times and predictor.step):
            return []
        newest = self.instants[~self.future_stamps.rows].max(initial=-np.inf)
        return [self.ahead.take(self.ahead.times.instants > newest)]

    def latest(
        self, names: Sequence[str], predictor: Predictor, rows: int = RECENT_ROWS
    ) -> tuple[Table, list[Table]]:
        """These columns of the latest rows, each once and in order of time; and the past of those rows."""
        first = np.sort(self.instants[~self.future_stamps.rows])[-rows:].min(initial=np.inf)
        parts = self.newest(rows + self._rows_behind(first, predictor))
        table = Table.concat("readings", (selected(part, names) for part in parts))
        table = in_order(without_repeats(table), self.zone)[0]
        return table.take(slice(-rows, None)), [table.take(slice(None, -rows))]

    def newest(self, rows: int) -> list[Table]:
        return self._from(np.inf, np.inf, rows)

    def _rows_behind(self, first: float, predictor: Predictor | None) -> int:
        """That predictions from this time on read. After an outage they lie further back than usual."""
        if predictor is None:
            return RECENT_ROWS
        within = (first - predictor.lookback <= self.instants) & (self.instants < first)
        rows = max(float(within.sum()), predictor.lookback / (predictor.step or 1))
        return RECENT_ROWS + min(int(rows), _MOST_ROWS)

    def _from(self, first: float, last: float, earlier: int) -> list[Table]:
        """Those between two times, and so many more before them."""
        instants = self.instants
        is_sound = ~(self.future_stamps.rows | is_within(instants, self.set_aside))
        chosen: Mask = is_sound & (first <= instants) & (instants <= last)
        before = np.flatnonzero(is_sound & (instants < first))
        chosen[before[np.argsort(instants[before], kind="stable")[-earlier:]]] = True
        ends = np.cumsum([part.table.rows for part in self.parts])
        return [
            part.table.take(own)
            for part, own in zip(self.parts, np.split(chosen, ends), strict=False)
            if own.any()
        ]


def future_stamps(instants: Array, now: float, is_naive: bool) -> FutureStamps:
    lead = _LEAD_WITHOUT_ZONE if is_naive else _LEAD
    return FutureStamps(instants, now, lead, usual_step(instants[-RECENT_ROWS:]))
