"""Which of a device's readings are the past of a forecast.

A leap far beyond the device's own precedents starts a new *regime*, and a leap back resumes the old one. A
forecast reads only the regime that it is made in. So spikes and dropouts leave the past, and a lasting change
starts it anew. Each reading is judged by earlier ones alone.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dsad_model.terms.clock import Clock
from dsad_model.terms.frame import WINDOW, latest, period_of, trailing_mean
from dsad_model.terms.history import History
from dsad_readings.times.stamps import Floats
from dsad_solver.arrays import Mask

_DROPOUT = -1  # the regime of zeros on a device that never comes near zero
_RARE, _NEAR_ZERO = 0.03, 0.25  # of the readings, that lie below this share of their level
_PRIOR = 100  # readings that count as far from zero, so that two early dropouts are no habit
_LEAP = 4.0  # times the largest steps of the window
_FIRST_LEAP = 10.0
_SETTLING = 4  # periods, until a new regime's steps are among those precedents
_DOUBTED = 2  # readings of a new regime, before it is believed
_COUNTER_STEPS = 200


@dataclass(frozen=True, eq=False)
class Regimes:
    values: Floats
    of_row: np.ndarray  # that a forecast at the row is made in
    is_doubted: Mask  # the first readings of a leap, which count as missing
    # A counter goes on counting. For each of its regimes: the one before, and the leap from that.
    continued: dict[int, tuple[int, float]] = field(default_factory=dict)

    @classmethod
    def one(cls, values: Floats) -> Self:
        return cls(values, np.zeros(len(values), np.intp), np.zeros(len(values), np.bool_))

    @classmethod
    def of(cls, values: Floats, clock: Clock, step: float | None) -> Self:
        found, moments = cls.one(values), clock.instants
        if clock.cadence and clock.cadence.holds:  # one row of a log of changes may stand for a whole night
            return found
        if len(known := np.flatnonzero(~np.isnan(values + moments))) <= _DOUBTED:
            return found
        y, times, own = values[known], moments[known], np.full(len(known), _DROPOUT)
        is_sound = ~_dropouts(y, times, period_of(step))
        own[is_sound] = _between_leaps(y[is_sound], times[is_sound], step, found.continued)
        ages = np.where(is_sound, np.cumsum(is_sound) - own, np.arange(len(y)) - latest(is_sound))
        believed = own[latest(ages > _DOUBTED)]
        found.is_doubted[known] = own != believed
        found.of_row[:] = np.append(0, believed)[np.searchsorted(known, np.arange(len(values)), "right")]
        return found

    def past(self, regime: int) -> Floats:
        """The values, with gaps where they are of other regimes."""
        values = np.where((self.of_row == regime) & ~self.is_doubted, self.values, np.nan)
        if regime in self.continued:
            earlier, leap = self.continued[regime]
            values = np.where(np.isnan(values), self.past(earlier) + leap, values)
        return values

    def for_fit(self) -> tuple[Floats, Floats]:
        """The past that a fit reads, and its targets. Those keep their spikes, for the high quantiles."""
        last = int(self.of_row[-1])
        past = self.past(last)
        # A regime has passed if an earlier one follows it.
        sound = np.where(self.of_row == _DROPOUT, np.inf, self.of_row)
        is_lasting = (self.of_row == np.minimum.accumulate(sound[::-1])[::-1]) & ~self.is_doubted
        past = np.where(np.isnan(past) & is_lasting, self.values, past)
        return past, past if self.continued else np.where(
            np.isnan(past) & (self.values != 0), self.values, past
        )


def _dropouts(y: Floats, times: Floats, period: float) -> Mask:
    if y.all():
        return np.zeros(len(y), np.bool_)
    is_low = np.abs(y) <= _NEAR_ZERO * trailing_mean(np.abs(y), times, period)
    counts = np.arange(len(y)) + 1 - np.searchsorted(times, times - WINDOW * period, "right")
    is_rare = trailing_mean(is_low.astype(np.float64), times, WINDOW * period) * counts < _RARE * (
        counts + _PRIOR
    )
    return np.asarray((y == 0) & (is_rare & (times - times[0] >= period / 2) & (y != 0))[latest(y != 0)])


def _between_leaps(
    y: Floats, times: Floats, step: float | None, continued: dict[int, tuple[int, float]]
) -> np.ndarray:
    """Each reading's regime, as the place of its first reading. A counter's are noted in `continued`."""
    period, steps = period_of(step), np.diff(y, prepend=y[0])
    spans = np.maximum(np.diff(times, prepend=times[0]) / (step or 1.0), 1)
    limits = _limits(y, spans, np.unique(times // period, return_inverse=True)[1])
    is_leap = np.abs(steps) > limits * spans
    if is_leap.any():  # a peak that comes every week is a habit
        is_leap &= np.abs(y - History(y, times, y, times).lag(7 * period)) > limits
    regimes, settled = np.zeros(len(y), np.intp), -np.inf
    left: list[int] = []  # the last reading of each regime that may be resumed
    for row in np.flatnonzero(np.abs(steps) > limits / 2).tolist() if is_leap.any() else ():
        if left and abs(y[row] - y[left[-1]]) < abs(steps[row]) / 2:
            regimes[row:], settled = regimes[left.pop()], -np.inf
        elif is_leap[row] and times[row] > settled:
            left.append(row - 1)
            regimes[row:], settled = row, times[row] + _SETTLING * period
            if np.mean(steps[max(row - _COUNTER_STEPS, 0) : row] < 0) < _RARE:
                continued[row] = int(regimes[row - 1]), float(steps[row] - max(steps[row - 1], 0))
    return regimes


def _limits(y: Floats, spans: Floats, periods: np.ndarray) -> Floats:
    """For each reading, the step that would be a leap, judged by the earlier periods.

    A lone peak is a precedent if most periods have one, and a lasting one if a tenth have. Where the largest
    steps differ widely between periods, as rain's do, the next may be as much larger again.
    """
    lasting = np.median([np.r_[y[:lag], y[: len(y) - lag]] for lag in (0, 1, 2)], axis=0)
    steps = np.abs(np.diff([y, lasting], prepend=y[0])) / spans
    largest = np.maximum.reduceat(steps, np.flatnonzero(np.diff(periods, prepend=-1)), axis=1)
    earlier = sliding_window_view(np.pad(largest, ((0, 0), (WINDOW, 0)), constant_values=np.inf), WINDOW, 1)
    lone, lasts = np.sort(earlier[:, :-1])
    each, counts = np.arange(len(lone)), np.minimum(np.arange(len(lone)), WINDOW)
    usual = lone[each, np.maximum(counts - 1, 0) // 2]
    large = np.maximum(usual, lasts[each, (0.9 * counts).astype(np.intp)])
    is_judged = (counts > 2) & (usual > 0)
    limits = np.divide(_LEAP * large**2, usual, np.full(len(each), np.inf), where=is_judged)
    return np.where(counts[periods] > 2, limits[periods], _first_limits(np.abs(y)))


def _first_limits(sizes: Floats) -> Floats:
    """Before there are precedents: many times the level, on a device that has not come near zero."""
    counts = np.arange(1, len(sizes) + 1)
    level = np.cumsum(sizes) / counts
    is_steady = np.logical_and.accumulate(sizes > _NEAR_ZERO * level) & (counts > _DOUBTED)
    return np.append(np.inf, np.where(is_steady, _FIRST_LEAP * level, np.inf)[:-1])
