"""The signs of an episode, each as a score that reaches 1 when it is to be told.

A score is a statistic of the latest departures, over a multiple of its usual size on this device. So a
restless device must part further than a steady one, and both cry wolf about as rarely.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from dsad_model.prediction.episodes.slots import Slots
from dsad_model.prediction.episodes.usual import FEWEST_PERIODS, Departures
from dsad_solver.arrays import Array, Mask

Kind = Literal["shift", "spike", "noisy", "quiet"]

_CLIP = 5.0  # spreads, so that a few wild readings make no shift
_USUAL = 0.8  # the quantile of a statistic's past sizes that is its usual one
_LEAST_USUAL = 0.4  # spreads, for the mean of a day: independent noise hardly ever reaches its limit
_MODEL_USUAL = 0.55  # the same, while there is no past
_LEAST_UNREST = 0.1  # spreads
_DOWNWARD = 1.3  # times the limit: holidays and outages make low days common
_YOUNG = 4.0  # a usual size that n periods tell is taken 1 + this / n times
# The limits are multiples of the usual size, chosen on real meters. `make bench ARGS=episodes` scores them.
_SHIFT_PERIODS = 1.5, 7.0  # a sudden shift shows in the first window, and a slow one in the second
_SHIFT = 2.5
_HABIT_DAYS, _HABIT_SLOTS, _HABIT, _LEAST_HABIT = 3, 4, 5.5, 2.5  # the last is in spreads
_SPIKE, _SPIKE_SPREADS = 2.0, 8.0  # times the past's largest departure, and at least
_NOISE_PERIODS, _NOISE, _NOISY, _QUIET = 3, 3.0, 2.0, 4.0  # the last are times the usual unrest


class Sign(NamedTuple):
    kind: Kind
    window: int  # slots
    scores: Array  # for each slot: above zero if high or noisy. NaN where there are too few readings


class Witness:
    """What one account of the readings shows: the device's own, or that with one neighbour.

    The slots of `is_past` tell the usual sizes. Those of `is_told` belong to episodes that are over.
    """

    def __init__(self, slots: Slots, departures: Departures, is_past: Mask, is_told: Mask) -> None:
        self._slots, self._is_past, self._is_told = slots, is_past, is_told
        self.amounts, spreads, doubts, unknowns = departures
        self._spreads = np.sqrt(spreads**2 + doubts**2 + unknowns**2)
        self._doubts = doubts / self._spreads
        self._periods = np.count_nonzero(is_past & ~np.isnan(self.amounts)) / slots.period
        self.shifts = (self.amounts / self._spreads).clip(-_CLIP, _CLIP)
        steps = np.abs(np.diff((self.amounts / spreads).clip(-_CLIP, _CLIP), prepend=np.nan))
        past = self._before(steps, _NOISE_PERIODS * slots.period)
        usual = past.mean() if self._periods >= FEWEST_PERIODS and len(past) else 2 / math.sqrt(math.pi)
        # From one slot to the next, beyond the usual. Readings that never moved cannot grow quiet.
        self.unrest = (steps - usual) / max(usual, _LEAST_UNREST)
        self.usual_day = self._usual(_means(self.shifts, slots.period), slots.period)

    def signs(self) -> list[Sign]:
        period = self._slots.period
        signs = [self._shift(round(each * period)) for each in _SHIFT_PERIODS]
        if self._slots.weekdays is not None and self._slots.per_day > _HABIT_SLOTS:
            signs.append(self._habit())
        return [*signs, self._noise()]

    def _untold(self, values: Array) -> Array:
        """An episode that is over must not raise another."""
        return np.where(self._is_told, 0 * values, values)

    def _before(self, values: Array, latest: int) -> Array:
        """The past's, without its `latest` slots, in which an episode may have begun."""
        end = max(self._slots.count - self._slots.per_day - latest, 0)
        return np.asarray(values[:end][(self._is_past & ~np.isnan(values))[:end]])

    def _usual(self, statistic: Array, window: int) -> float:
        sizes = np.sort(np.abs(self._before(statistic, window - self._slots.per_day)))
        periods = window / self._slots.period
        if self._periods < FEWEST_PERIODS or len(sizes) < 2 * window:
            return _MODEL_USUAL if self._slots.evidence.spread else math.inf
        usual = float(sizes[int(_USUAL * len(sizes))]) * (1 + _YOUNG * max(periods, 1) / self._periods)
        return float(max(usual, _LEAST_USUAL / math.sqrt(periods)))

    def _shift(self, window: int) -> Sign:
        usual, means = (
            self._usual(_means(self.shifts, window), window),
            _means(self._untold(self.shifts), window),
        )
        # An effect that is underrated does not average out.
        means -= _means(self._doubts, window).clip(means.clip(None, 0), means.clip(0))
        return Sign("shift", window, _upward(means / usual / _SHIFT))

    def _habit(self) -> Sign:
        """The same few hours have parted, the same way, on each of the last days."""
        per_day = self._slots.per_day

        def least(shifts: Array) -> Array:
            means = _means(shifts, _HABIT_SLOTS)
            days = np.array([_delayed(means, day * per_day) for day in range(_HABIT_DAYS)])
            return np.asarray(days.min(axis=0).clip(0) + days.max(axis=0).clip(None, 0))

        usual = max(self._usual(least(self.shifts), per_day), _LEAST_HABIT / _HABIT)
        scores = least(self._untold(self.shifts)) / usual / _HABIT
        return Sign("shift", (_HABIT_DAYS - 1) * per_day + _HABIT_SLOTS, _upward(scores))

    def _noise(self) -> Sign:
        window = _NOISE_PERIODS * max(self._slots.period, 24)
        past, ratios = (
            np.log1p(_means(each, window).clip(-0.99)) for each in (self.unrest, self._untold(self.unrest))
        )
        usual = self._usual(past, window)
        is_known = self._periods >= 2 * FEWEST_PERIODS or not self._slots.evidence.spread
        limits = np.maximum(_NOISE * usual * is_known, np.log(np.where(ratios > 0, _NOISY, _QUIET)))
        return Sign("noisy", window, ratios / limits)

    def spikes(self, means: Array) -> tuple[Array, Array]:
        """For each reading: its departure, and that as a score. `means` are the slots' mean values."""
        slots = self._slots
        amounts = slots.evidence.values + (self.amounts - means)[slots.of_row]
        past = np.abs(amounts[self._is_past[slots.of_row] & ~np.isnan(amounts)])
        least = _SPIKE_SPREADS * np.maximum(self._spreads, self._spreads.mean())[slots.of_row]
        return amounts, amounts / np.maximum(_SPIKE * past.max(initial=0.0), least)


def _upward(scores: Array) -> Array:
    return np.where(scores < 0, scores / _DOWNWARD, scores)


def _delayed(values: Array, slots: int) -> Array:
    return np.append(np.full(slots, np.nan), values)[: len(values)]


def _means(values: Array, window: int) -> Array:
    """Over the window that ends with each slot. NaN unless most of it has values."""
    is_known = ~np.isnan(values)
    totals = np.cumsum([np.where(is_known, values, 0.0), is_known], axis=1)
    totals[:, window:] -= totals[:, :-window].copy()
    return np.asarray(totals[0] / np.where(totals[1] > 0.6 * window, totals[1], np.nan))
