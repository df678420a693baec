"""A column's past and future, for rows in order of time. The past never reads a later row."""

from functools import cached_property

import numpy as np

from dsad_readings.times.stamps import Floats

_ROUNDING = 1e-6  # of a span: clocks that count fractions of a second do not hit a time exactly


class History:
    """As seen from some moments, at which the column has the `present` values.

    Rows of one time do not see each other, and one without a time has no past.
    """

    def __init__(self, values: Floats, moments: Floats, present: Floats, seen_from: Floats) -> None:
        self._present, self._moments = present, seen_from
        known = np.flatnonzero(~(np.isnan(values) | np.isnan(moments)))
        known = known[np.diff(moments[known], append=np.inf) > 0]
        # A first entry stands for all that came before the data.
        self._values, self._times = np.append(np.nan, values[known]), np.append(-np.inf, moments[known])
        self._moments = np.where(np.isnan(self._moments), -np.finfo(np.float64).max, self._moments)
        self._previous = np.searchsorted(self._times, self._moments) - 1

    def lag(self, span: Floats | float, widest: float = np.inf) -> Floats:
        """A gap is interpolated, or NaN past the `widest`. Before the first reading, that one stands in."""
        wanted = self._moments - span
        before = np.minimum(
            np.searchsorted(self._times, wanted + _ROUNDING * span, "right") - 1, self._previous
        )
        is_past, following = before < self._previous, np.minimum(before + 1, self._previous)
        later = np.where(is_past, self._values[following], self._present)
        with np.errstate(invalid="ignore"):
            start, end = self._times[before], np.where(is_past, self._times[following], self._moments)
            found = self._values[before] + ((wanted - start) / (end - start)).clip(0, 1) * (
                later - self._values[before]
            )
            found[(end - start > widest) & (wanted > start)] = np.nan
        return np.where(before == 0, later, np.where(np.isnan(later), self._values[before], found))

    def mean(self, span: float) -> Floats:
        """Of the readings since `span` ago, the present one included. If there is none, the last before."""
        before = np.searchsorted(self._times, self._moments - span * (1 - _ROUNDING), "right") - 1
        before, (origin, totals) = np.minimum(before, self._previous), self._totals
        count = self._previous - before + ~np.isnan(self._present)
        total = totals[self._previous] - totals[before] + np.nan_to_num(self._present - origin)
        return np.where(count > 0, origin + total / count.clip(min=1), self._values[self._previous])

    @cached_property
    def _totals(self) -> tuple[float, Floats]:
        """Taken from the first value, so that a long sum loses few digits."""
        origin = float(self._values[1:2].sum())
        return origin, np.nancumsum(self._values - origin)

    def current(self, oldest: float) -> Floats:
        """Where the present is missing, the last reading stands in, unless it is older than this."""
        latest = np.searchsorted(self._times, self._moments, "right") - 1
        is_recent = np.isnan(self._present) & (self._moments - self._times[latest] <= oldest)
        return np.where(is_recent, self._values[latest], self._present)

    def announced(self, tolerance: float, widest: float) -> Floats:
        """For a column that is known ahead: the value within the tolerance, or between two close ones."""
        times, values = np.append(self._times, np.inf), np.append(self._values, np.nan)
        before, after = self._previous, self._previous + 1
        back, forth = self._moments - times[before], times[after] - self._moments
        with np.errstate(invalid="ignore", over="ignore"):
            between = values[after] + (values[before] - values[after]) * forth / (back + forth)
            is_close = back + forth <= widest
        nearest = np.where(back < forth, values[before], values[after])
        return np.where(is_close, between, np.where(np.minimum(back, forth) < tolerance, nearest, np.nan))


def rows_at(moments: Floats, wanted: Floats, tolerance: float, is_usable: np.ndarray) -> np.ndarray:
    """For each wanted moment the nearest usable row, or -1 if there is none within the tolerance."""
    rows = np.flatnonzero(is_usable & ~np.isnan(moments))
    times = np.concatenate([[-np.inf], moments[rows], [np.inf]])
    after = np.searchsorted(times, wanted).clip(1, len(times) - 1)
    nearest = after - (wanted - times[after - 1] <= times[after] - wanted)
    return np.where(np.abs(times[nearest] - wanted) < tolerance, np.r_[-1, rows, -1][nearest], -1)
