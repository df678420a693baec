"""The time of day and the kind of day, on a device's own clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsad_model.terms.factors import Among, Rhythm
from dsad_readings.times.durations import DAY, MINUTE, YEAR
from dsad_readings.times.stamps import Floats

Places = NDArray[np.intp]
# The kind of each day from Monday to Sunday.
KINDS: dict[Among, tuple[int, ...]] = {
    "all": (0, 0, 0, 0, 0, 0, 0),
    "alike": (0, 0, 0, 0, 0, 1, 1),
    "weekday": (0, 1, 2, 3, 4, 5, 6),
}
NARROWEST = 15 * MINUTE  # part of a day: faster readings are taken together
_THURSDAY, _SUNDAY = 3, 6  # 1970 began on a Thursday
_FURTHEST = 1e13  # seconds: a stamp beyond this is no date


@dataclass(frozen=True, eq=False)
class Clock:
    """Of rows in order of time. A time that is not known is NaN."""

    instants: Floats
    wall: Floats
    holidays: Sequence[str] = ()  # ISO dates

    @cached_property
    def _holidays(self) -> Places:
        return np.sort(np.array(self.holidays, "M8[D]")).astype(np.intp)

    @property
    def is_past_calendar(self) -> bool:
        return bool(_day_numbers(self.wall[-1:])[0] > self._holidays[-1] + YEAR / DAY)

    def is_holiday(self, wall: Floats) -> NDArray[np.bool_]:
        days = _day_numbers(wall)
        return np.searchsorted(self._holidays, days) < np.searchsorted(self._holidays, days, "right")

    def kinds(self, wall: Floats, among: Among) -> Places:
        weekdays = (_day_numbers(wall) + _THURSDAY) % 7
        return np.take(KINDS[among], np.where(self.is_holiday(wall), _SUNDAY, weekdays))

    def usual(self, rhythm: Rhythm, wall: Floats) -> Floats:
        per_day = len(rhythm.values) // (KINDS[rhythm.among][-1] + 1)
        return np.asarray(np.take(rhythm.values, self.parts(wall, rhythm.among, per_day)))

    def parts(self, wall: Floats, among: Among, per_day: int) -> Places:
        """Each time's place in a `Rhythm`. A reading that comes a little early counts for its proper part."""
        wall = np.nan_to_num(wall) + DAY / per_day / 4
        within = np.minimum(wall % DAY * (per_day / DAY), per_day - 1).astype(np.intp)
        return self.kinds(wall, among) * per_day + within

    def instants_at(self, wall: Floats, latest: Places) -> Floats:
        """When the clock showed that, judged by the rows up to the `latest`. Summer time makes it differ."""
        offsets = np.nan_to_num(self.wall - self.instants)
        if not len(offsets) or offsets.min() == offsets.max():
            return wall - float(offsets[:1].sum())
        rising = np.maximum.accumulate(np.nan_to_num(self.wall, nan=-np.inf))
        return wall - offsets[np.minimum(np.searchsorted(rising, wall), latest)]


def parts_a_day(step: float) -> int:
    return max(round(DAY / max(step, NARROWEST)), 1)


def quantiles_by_part(y: Floats, parts: Places, count: int, levels: Sequence[float]) -> Floats:
    """Levels × parts. A part without a reading lies between its neighbours."""
    if not len(y):
        return np.zeros((len(levels), count))
    ordered, sizes = y[np.lexsort((y, parts))], np.bincount(parts, minlength=count)
    filled = np.flatnonzero(sizes)
    places = (np.cumsum(sizes) - sizes)[filled] + np.outer(levels, sizes[filled] - 1)
    found = np.interp(places, np.arange(len(y)), ordered)
    return np.array([np.interp(np.arange(count), filled, each, period=count) for each in found])


def _day_numbers(wall: Floats) -> Places:
    return np.asarray(np.nan_to_num(wall).clip(-_FURTHEST, _FURTHEST) // DAY, np.intp)
