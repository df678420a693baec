"""The time of day and the kind of day, on a device's own clock."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsad_model.terms.factors import Among, Rhythm
from dsad_readings.times.cadence import Cadence
from dsad_readings.times.durations import DAY, MINUTE, YEAR
from dsad_readings.times.stamps import Floats
from dsad_readings.times.zones import offsets_at, offsets_of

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
    zone: str | None = None  # whose changes part the two
    cadence: Cadence | None = None  # unless the readings are regular

    def later(self, rows: Places, leads: Floats | float) -> Floats:
        """What the clock will show so long after these rows."""
        then = self.instants[rows] + leads
        return then + offsets_at(then, self.zone)

    def between(self, values: Floats, wanted: Floats, rows: Places | int, step: float) -> Floats:
        """The value at moments that fall into a gap before `rows`, if that is no outage. Otherwise NaN."""
        if self.cadence is None:
            return np.full(wanted.shape, np.nan)
        times = np.nan_to_num(self.instants, nan=-np.inf)
        before = np.searchsorted(times, wanted, "right") - 1
        is_inside, before = (before >= 0) & (before < rows), before.clip(0, len(times) - 2)
        gaps, found = self.instants[before + 1] - self.instants[before], values[before]
        if not self.cadence.holds:
            found = found + (values[before + 1] - found) * (wanted - times[before]) / np.maximum(gaps, step)
        return np.where(is_inside & self.cadence.is_bridged[before] & (gaps > step), found, np.nan)

    @cached_property
    def _holidays(self) -> Places:
        return np.sort(np.array(self.holidays, "M8[D]")).astype(np.intp)

    @property
    def is_past_calendar(self) -> bool:
        return bool(_day_numbers(self.wall[-1:])[0] > self._holidays[-1] + YEAR / DAY)

    def is_holiday(self, wall: Floats) -> NDArray[np.bool_]:
        return np.isin(_day_numbers(wall), self._holidays)

    def kinds(self, wall: Floats, among: Among, back: Places | int = 0) -> Places:
        """Of the days that lie so many `back` from these times."""
        days = _day_numbers(wall) - back
        weekdays = (days + _THURSDAY) % 7
        if self.holidays:
            weekdays = np.where(np.isin(days, self._holidays), _SUNDAY, weekdays)
        return np.take(KINDS[among], weekdays)

    def usual(self, rhythm: Rhythm, wall: Floats) -> Floats:
        per_day = len(rhythm.values) // (KINDS[rhythm.among][-1] + 1)
        return np.asarray(np.take(rhythm.values, self.parts(wall, rhythm.among, per_day)))

    def parts(self, wall: Floats, among: Among, per_day: int) -> Places:
        """Each time's place in a `Rhythm`. A reading that comes a little early counts for its proper part."""
        wall = np.nan_to_num(wall) + DAY / per_day / 4
        within = np.minimum(wall % DAY * (per_day / DAY), per_day - 1).astype(np.intp)
        return self.kinds(wall, among) * per_day + within

    def instants_at(self, wall: Floats) -> Floats:
        return wall - offsets_of(wall, self.zone) if self.zone else wall


def counts_dates(step: float | None) -> bool:
    """Whether a day is from one date to the next, although that may take 23 or 25 hours."""
    return bool(step and not step % DAY)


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
    return np.asarray(np.floor(np.nan_to_num(wall).clip(-_FURTHEST, _FURTHEST) / DAY), np.intp)
