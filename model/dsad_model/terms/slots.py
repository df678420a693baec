"""A column at one time of day, on each of the last days. No row sees a later one."""

import numpy as np

from dsad_model.terms.clock import NARROWEST, Clock, Places
from dsad_model.terms.factors import Among, Statistic
from dsad_readings.times.durations import DAY
from dsad_readings.times.stamps import Floats

LEVELS: dict[Statistic, float] = {"low": 0.1, "median": 0.5, "high": 0.9}
_ROUNDING = 1e-6


class Slots:
    """For each of `rows`, the `days` latest readings at the time of day that lies `leads` ahead of it."""

    def __init__(
        self, values: Floats, clock: Clock, rows: Places, leads: Floats | float, days: int, step: float
    ) -> None:
        self._clock, self._then = clock, clock.later(rows, leads)
        first = np.maximum(np.ceil((self._then - clock.wall[rows]) / DAY - _ROUNDING), 1)
        # Days × rows, so that each day's times rise, which makes them quick to find.
        self._wall = self._then - DAY * (first + np.arange(days)[:, None])
        known = np.flatnonzero(~np.isnan(values + clock.instants))
        times, origin = clock.instants[known], values[known[:1]].sum()
        totals = np.append(0.0, np.cumsum(values[known] - origin))
        wanted, half = clock.instants_at(self._wall), max(step, NARROWEST) / 2
        end = np.minimum(np.searchsorted(times, wanted + half), np.searchsorted(known, rows, "right"))
        start = np.minimum(np.searchsorted(times, wanted - half), end)
        # A lone reading is taken as it is, since a difference of sums would turn a zero into nearly zero.
        lone = np.append(values[known], np.nan)[np.where(end > start, start, -1)]
        self._values = np.where(
            end > start + 1, origin + (totals[end] - totals[start]) / np.maximum(end - start, 1), lone
        )
        if clock.cadence:
            between = clock.between(values, wanted, rows, half)
            self._values = np.where(np.isnan(between), self._values, between)
        self._chosen: dict[tuple[Among, int], Floats] = {}

    def _among(self, among: Among, days: int) -> Floats:
        if among == "all":
            return self._values[:days]
        if (among, days) not in self._chosen:
            is_alike = self._clock.kinds(self._wall[:days], among) == self._clock.kinds(self._then, among)
            self._chosen[among, days] = np.where(is_alike, self._values[:days], np.nan)
        return self._chosen[among, days]

    def statistic(self, which: Statistic, among: Among, days: int) -> Floats:
        """Where no such day has a reading, any day serves. NaN if none has."""
        found = statistic_of(self._among(among, days), which)
        if among != "all" and (gaps := np.isnan(found)).any():
            found[gaps] = statistic_of(self._values[:days, gaps], which)
        return found

    def response(self, feature: "Slots", expected: Floats, among: Among, days: int) -> Floats:
        """By how much these values go with a feature that is `expected` to differ from its own average."""
        x, y = feature._among(among, days), self._among(among, days)
        x, y = x + 0 * y, y + 0 * x
        usual = statistic_of(x, "average")
        x, y, departure = x - usual, y - statistic_of(y, "average"), expected - usual
        # Counting the departure among the squares holds back a line that is drawn far beyond its points.
        squares = np.nansum(x * x, axis=0) + departure**2 / 2
        slopes = np.nansum(x * y, axis=0) / np.where(squares > 0, squares, np.inf)
        return np.asarray(np.nan_to_num(departure * slopes))


def statistic_of(values: Floats, which: Statistic) -> Floats:
    """Of each column, without its NaN. The latest value stands first."""
    is_known, columns = ~np.isnan(values), np.arange(values.shape[1])
    counts = is_known.sum(axis=0)
    if which == "last":
        return np.asarray(values[is_known.argmax(axis=0), columns])
    if which == "average":
        return np.where(counts > 0, np.nansum(values, axis=0) / np.maximum(counts, 1), np.nan)
    ordered, places = np.sort(values, axis=0), LEVELS[which] * np.maximum(counts - 1, 0)
    low, high = (ordered[each(places).astype(np.intp), columns] for each in (np.floor, np.ceil))
    return np.asarray(low + places % 1 * (high - low))
