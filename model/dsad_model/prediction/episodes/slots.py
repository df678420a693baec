"""Readings laid out as days of equal slots, so that one detector serves any pace.

With ten days of history a slot is an hour of the local clock, or a slower device's step. Before that, and
without times, it is a count of readings, and 24 slots stand in for a day.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsad_model.prediction.episodes.evidence import Evidence
from dsad_model.terms.clock import Clock, Places
from dsad_readings.times.durations import DAY
from dsad_readings.times.times import usual_step
from dsad_solver.arrays import Array, Mask

MEMORY = 84  # periods of history that are read
MOST_ROWS = 100_000  # likewise
_SLOTS, _FEWEST_SLOTS = 24, 4  # of a period
_DAYS_FOR_THE_CLOCK = 10


def memory(step: float) -> float:
    """In seconds, for readings of that step."""
    return MEMORY * max(DAY, _FEWEST_SLOTS * step) if step < 1.1 * DAY else MEMORY * _SLOTS * step


@dataclass(frozen=True, eq=False)
class Slots:
    """They end with the day of the first reading that is to be judged."""

    evidence: Evidence
    first_row: int  # of the evidence, among all readings
    of_row: Places  # each reading's slot, which never falls
    days: int
    per_day: int
    weekdays: Places | None  # of each day, where a holiday is a Sunday. None if the slots are counts
    is_last_whole: bool  # whether no further reading is due in the last one's slot

    @classmethod
    def around(cls, evidence: Evidence, row: int) -> Self:
        step = usual_step(evidence.moments[max(row - 500, 0) : row + 1].round(3))
        first = max(row - MOST_ROWS, 0)
        if evidence.wall[row] - evidence.wall[first] >= _DAYS_FOR_THE_CLOCK * DAY and 0 < step < 1.1 * DAY:
            first = max(first, int(np.searchsorted(evidence.moments, evidence.moments[row] - memory(step))))
            end = int(np.searchsorted(evidence.moments, evidence.moments[row] + 2 * DAY))
            per_day = min(max(round(DAY / step), 1), _SLOTS)
            # A reading that comes a little early counts for its proper slot. The clocks may go back.
            wall = np.maximum.accumulate(evidence.wall[first:end]) + min(step, DAY / per_day) / 4
            midnight = wall[0] // DAY * DAY
            places = (wall - midnight) * (per_day / DAY)
            days = int(places[row - first] // per_day) + 1
            dates = midnight + DAY * np.arange(days)
            weekdays = Clock(dates, dates, evidence.holidays).kinds(dates, "weekday")
            pace = step * per_day / DAY
        else:
            size, per_day, weekdays = max(row // (MEMORY * _SLOTS), 1), _SLOTS, None
            first = max(row // (size * _SLOTS) - MEMORY, 0) * size * _SLOTS
            days, pace = (row - first) // (size * _SLOTS) + 1, 1 / size
            places = (np.arange(min(len(evidence.moments) - first, days * per_day * size + 1)) + 0.5) / size
        count = int(np.searchsorted(places, days * per_day))
        is_whole = count < len(places) or int(places[-1] + pace) > int(places[-1])
        own = evidence.take(slice(first, first + count))
        return cls(own, first, places[:count].astype(np.intp), days, per_day, weekdays, is_whole)

    @property
    def count(self) -> int:
        return self.days * self.per_day

    @property
    def period(self) -> int:
        """The slots of a day, unless those are very few."""
        return max(self.per_day, _FEWEST_SLOTS)

    def means(self, values: Array) -> Array:
        """Of a value for each reading. NaN where a slot has none."""
        is_known = ~np.isnan(values)
        sums, counts = (
            np.bincount(self.of_row[is_known], each, self.count) for each in (values[is_known], None)
        )
        return np.asarray(sums / np.where(counts, counts, np.nan))

    def at(self, moment: float) -> int:
        """The slot of the first reading from then on."""
        row = int(np.searchsorted(self.evidence.moments, moment))
        return int(self.of_row[row]) if row < len(self.of_row) else self.count

    def during(self, start: float, end: float) -> Mask:
        is_within = np.zeros(self.count, np.bool_)
        is_within[self.of_row[(start <= self.evidence.moments) & (self.evidence.moments <= end)]] = True
        return is_within

    def first_moment(self, slot: int) -> float:
        """Of the readings in this slot and after it."""
        return float(self.evidence.moments[np.searchsorted(self.of_row, slot)])

    def last_moment(self, slot: int) -> float:
        """Of the readings up to the end of this slot."""
        return float(self.evidence.moments[np.searchsorted(self.of_row, slot, "right") - 1])
