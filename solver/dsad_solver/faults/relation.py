"""How the columns go together on most devices. It tells a dirtier site from a wrong unit."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, symmetric, upper_triangle
from dsad_solver.faults.baseline import ColumnStats, sample_of, steps_to

_LEAST_EIGENVALUE = 0.01  # two columns count as correlated by 0.99 at most


class Pairings(NamedTuple):
    """Each is a matrix over the pairs of columns."""

    correlation: Array
    step_correlation: Array
    order: Array  # the share of rows in which the first is the greater, less the opposite

    @classmethod
    def of(cls, columns: Array, stats: Sequence[ColumnStats]) -> "Pairings":
        places = sample_of(len(columns))
        rows = columns[:: max(len(columns) // 1_000, 1)]
        above = np.array([np.count_nonzero(column[:, None] > rows, axis=0) for column in rows.T])
        return cls(
            _correlations(columns[places], [each.quantiles for each in stats], [each.mean for each in stats]),
            _correlations(steps_to(columns, places), [each.steps for each in stats], [0.0] * len(stats)),
            (above - above.T) / np.maximum(above + above.T, 1),
        )

    def packed(self) -> np.ndarray:
        return np.array([upper_triangle(each) for each in self], np.float32)

    @classmethod
    def unpacked(cls, triangles: np.ndarray) -> "Pairings":
        correlation, step_correlation, order = map(symmetric, triangles)
        return cls(correlation, step_correlation, np.triu(order) - np.tril(order))


def _correlations(rows: Array, quantiles: Sequence[Array], means: Sequence[float]) -> Array:
    centred = np.nan_to_num(rows.clip(*np.transpose(quantiles)[[0, -1]]) - means)
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    return np.asarray(centred.T @ centred)


def precision_of(correlation: Array, least_eigenvalue: float) -> Array:
    """A median of correlation matrices need not be one itself, hence the floor."""
    values, vectors = np.linalg.eigh(np.where(np.eye(len(correlation)), 1.0, correlation))
    return np.asarray(vectors / np.maximum(values, least_eigenvalue) @ vectors.T)


class Relation:
    """A normal distribution of the columns, of which the first is the target."""

    def __init__(self, stats: Sequence[ColumnStats], correlation: Array) -> None:
        self._mean = np.array([each.mean for each in stats])
        self._scale = np.array([each.deviation or np.inf for each in stats])
        self._precision = precision_of(correlation, _LEAST_EIGENVALUE)

    def _standard(self, columns: Array) -> Array:
        return np.asarray(np.nan_to_num((columns - self._mean) / self._scale).clip(-1e30, 1e30))

    def misses(self, columns: Array) -> tuple[float, float]:
        """The target's median distance from what the features say, in usual residuals; and from its mean."""
        z = self._standard(columns[~np.isnan(columns[:, 0])])
        if not len(z):
            return 0.0, 0.0
        root = np.sqrt(self._precision[0, 0])
        return float(np.median(np.abs(z @ self._precision[0])) / root), float(
            np.median(np.abs(z[:, 0])) * root
        )
