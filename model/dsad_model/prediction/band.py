"""A model's quantile levels, their bounds, and the width by which tracking moves them."""

import math
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from dsad_solver.arrays import Array

NORMAL_WIDTH = 2.563  # of a band from 10% to 90%, in standard deviations


@dataclass(frozen=True)
class Band:
    tau: tuple[float, ...]
    bounds: tuple[float, float] = (-math.inf, math.inf)
    usual_width: float = 1.0  # from 10% to 90%, and never zero

    def bounded(self, quantiles: Array) -> Array:
        """Sorted too, so that they never cross."""
        return np.sort(quantiles, axis=-1).clip(*self.bounds)

    def widths(self, quantiles: Array) -> Array:
        """Halfway between each row's own band and the usual one."""
        return (quantiles[:, -1] - quantiles[:, 0] + self.usual_width) / (1 + (len(self.tau) > 1))

    def shifted(self, quantiles: Array, shifts: Array) -> Array:
        return self.bounded(quantiles + self.widths(quantiles)[:, None] * shifts)

    def widened(self, quantiles: Array, variances: Array) -> Array:
        """For errors that come on top of the usual ones, and are independent of them."""
        scores = np.array([NormalDist().inv_cdf(level) for level in self.tau])
        usual = np.full(len(quantiles), self.usual_width / NORMAL_WIDTH)
        if len(self.tau) > 1:
            usual = np.ptp(quantiles, axis=1) / np.ptp(scores)
        return np.asarray(quantiles + np.outer(np.sqrt(usual**2 + variances) - usual, scores))
