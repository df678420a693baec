"""The level of a device that a model of unequal devices has not seen, if the model has no horizon.

As in a fit, the device's spread over the usual one stretches the shared quantiles, and each then moves to its
own quantile of what is left. A row goes by earlier readings alone.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from dsad_solver.arrays import Array

FEWEST_READINGS = 24
_GROWTH = 1.1  # of the readings, before the level is worked out again
_NORMAL_IQR = 1.349  # in standard deviations
_LEAST_FACTOR = 1e-9


class OwnLevel(NamedTuple):
    """At each row. The shifts are NaN while there are too few readings."""

    factors: Array
    shifts: Array  # rows × τ

    @classmethod
    def of(cls, y: Array, shared: Array, tau: Sequence[float], response_scale: float) -> Self:
        """`shared` holds the shared model's quantiles for the readings `y`."""
        factors, shifts = np.ones(len(y)), np.full(shared.shape, np.nan)
        known, count = np.flatnonzero(~np.isnan(y + shared[:, 0])), FEWEST_READINGS
        while count <= len(known):
            rows, later = known[:count], slice(known[count - 1] + 1, None)
            spread = np.ptp(np.quantile(y[rows], [0.25, 0.75])) / _NORMAL_IQR or y[rows].std()
            factors[later] = factor = max(spread / response_scale, _LEAST_FACTOR)
            shifts[later] = np.quantile(y[rows, None] - factor * shared[rows], tau, axis=0).diagonal()
            count = round(_GROWTH * count)
        return cls(factors, shifts)

    def applied(self, shared: Array, rows: np.ndarray) -> Array:
        return np.asarray(self.factors[rows, None] * shared + self.shifts[rows])
