"""A model's quantile levels, their bounds, and the width by which tracking moves them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from dsad_solver.arrays import Array

NORMAL_WIDTH = 2.563  # of a band from 10% to 90%, in standard deviations
_CLEARANCE = 4.0  # times the distance by which a reading has passed a bound: the next frost may be harder


@dataclass(frozen=True)
class Band:
    """The last fields may be arrays, with a value for each row of quantiles."""

    tau: tuple[float, ...]
    bounds: tuple[Array | float, Array | float] = (-math.inf, math.inf)
    usual_width: float = 1.0  # from 10% to 90%, and never zero
    size: Array | float = 1.0  # times that

    @cached_property
    def _scores(self) -> Array:
        return np.array([NormalDist().inv_cdf(level) for level in self.tau])

    def take(self, rows: np.ndarray) -> "Band":
        low, high, size = (
            each[rows] if isinstance(each, np.ndarray) else each for each in (*self.bounds, self.size)
        )
        return replace(self, bounds=(low, high), size=size)

    def giving_way(self, readings: Array) -> "Band":
        """For each of the rows, with bounds that keep clear of the readings so far that have passed them."""
        low, high = self.bounds
        below, above = (np.fmax.accumulate(np.fmax(each, 0)) for each in (low - readings, readings - high))
        return replace(self, bounds=(low - _CLEARANCE * below, high + _CLEARANCE * above))

    def bounded(self, quantiles: Array) -> Array:
        """Sorted too, so that they never cross."""
        return np.sort(quantiles, axis=-1).clip(*(np.expand_dims(each, -1) for each in self.bounds))

    def widths(self, quantiles: Array) -> Array:
        """Halfway between each row's own band and the usual one."""
        return (quantiles[..., -1] - quantiles[..., 0] + self.size * self.usual_width) / (
            1 + (len(self.tau) > 1)
        )

    def shifted(self, quantiles: Array, shifts: Array) -> Array:
        return self.bounded(quantiles + self.widths(quantiles)[..., None] * shifts)

    def widened(self, quantiles: Array, variances: Array) -> Array:
        """For errors that come on top of the usual ones, and are independent of them."""
        usual = np.full(len(quantiles), self.usual_width / NORMAL_WIDTH)
        if len(self.tau) > 1:
            usual = np.ptp(quantiles, axis=1) / np.ptp(self._scores)
        return np.asarray(quantiles + np.outer(np.sqrt(usual**2 + variances) - usual, self._scores))

    def stretched(self, quantiles: Array, low: float, high: float, shares: Array) -> Array:
        """Each row's 10% and 90% points go so much of the way out to `low` and `high`."""
        ways = np.where(self._scores < 0, quantiles - low, high - quantiles).clip(0)
        return np.asarray(quantiles + shares[:, None] * ways * self._scores / (NORMAL_WIDTH / 2))
