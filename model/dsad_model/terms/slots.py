"""A column at one time of day, on each of the last days. No row sees a later one."""

import numpy as np

from dsad_model.terms.clock import NARROWEST, Clock, Places
from dsad_model.terms.factors import Among, Statistic
from dsad_readings.times.durations import DAY
from dsad_readings.times.stamps import Floats

LEVELS: dict[Statistic, float] = {"low": 0.1, "median": 0.5, "high": 0.9}
_ROUNDING = 1e-6


class Slots:
    """For each of `rows`, the `days` latest readings at the time of day that lies `leads` ahead of it.

    Forecasts for one time mostly have the same ones, which are then found once.
    """

    def __init__(
        self, values: Floats, clock: Clock, rows: Places, leads: Floats | float, days: int, step: float
    ) -> None:
        then, half = clock.later(rows, leads), max(step, NARROWEST) / 2
        first = np.fmax(np.ceil((then - clock.wall[rows]) / DAY - _ROUNDING), 1).astype(np.intp)
        past_slot = clock.instants_at(then - DAY * first) + half
        rows = np.minimum(rows, np.searchsorted(np.fmax(clock.instants, -np.inf), past_slot))
        some, self.of_row = _distinct(first, rows, then)
        self._clock, self.then, rows = clock, then[some], rows[some]
        # Days × slots, so that each day's times rise, which makes them quick to find.
        self.back = first[some] + np.arange(days)[:, None]
        known = np.flatnonzero(~np.isnan(values + clock.instants))
        times, origin = clock.instants[known], values[known[:1]].sum()
        totals = np.append(0.0, np.cumsum(values[known] - origin))
        wanted = clock.instants_at(self.then - DAY * self.back)
        end = np.minimum(np.searchsorted(times, wanted + half), np.searchsorted(known, rows, "right"))
        start = np.minimum(np.searchsorted(times, wanted - half), end)
        # A lone reading is taken as it is, since a difference of sums would turn a zero into nearly zero.
        lone = np.append(values[known], np.nan)[np.where(end > start, start, -1)]
        self.values = np.where(
            end > start + 1, origin + (totals[end] - totals[start]) / np.maximum(end - start, 1), lone
        )
        if clock.cadence:
            between = clock.between(values, wanted, rows, half)
            self.values = np.where(np.isnan(between), self.values, between)
        self._chosen: dict[tuple[Among, int], Floats] = {}

    def _among(self, among: Among, days: int) -> Floats:
        if among == "all":
            return self.values[:days]
        if (among, days) not in self._chosen:
            kinds = self._clock.kinds(self.then, among, self.back[:days])
            is_alike = kinds == self._clock.kinds(self.then, among)
            self._chosen[among, days] = np.where(is_alike, self.values[:days], np.nan)
        return self._chosen[among, days]

    def statistic(self, which: Statistic, among: Among, days: int) -> Floats:
        """Where no such day has a reading, any day serves. NaN if none has."""
        found = statistic_of(self._among(among, days), which)
        if among != "all" and (gaps := np.isnan(found)).any():
            found[gaps] = statistic_of(self.values[:days, gaps], which)
        return found[self.of_row]

    def response(self, feature: "Slots", expected: Floats, among: Among, days: int) -> Floats:
        """By how much these values go with a feature that is `expected` to differ from its own average."""
        x, y = feature._among(among, days), self._among(among, days)
        x, y = x + 0 * y, y + 0 * x
        usual = statistic_of(x, "average")
        x, y, departure = x - usual, y - statistic_of(y, "average"), expected - usual[self.of_row]
        # Counting the departure among the squares holds back a line that is drawn far beyond its points.
        squares = np.nansum(x * x, axis=0)[self.of_row] + departure**2 / 2
        slopes = np.nansum(x * y, axis=0)[self.of_row] / np.where(squares > 0, squares, np.inf)
        return np.asarray(np.nan_to_num(departure * slopes))


def _distinct(*keys: np.ndarray) -> tuple[Places, Places]:
    """One place for each combination of the keys, in order of the last key; and which of them each has."""
    order = np.lexsort(keys)
    is_new, kinds = np.ones(len(order), np.bool_), np.empty_like(order)
    is_new[1:] = np.logical_or.reduce([np.diff(key[order]) != 0 for key in keys])
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds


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
