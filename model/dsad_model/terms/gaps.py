"""Stands in for a feature that is missing, and says how far off that may be.

The estimate is a normal distribution's, given the row's other features. What those missed at the feature's
last reading is carried on, and fades as fast as such misses usually do. No later row is read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dsad_readings.times.stamps import Floats

MOST_RELATED = 32  # features that may speak for others
MEMORY = 72  # steps, for which a last reading counts
_LEAST_VARIANCE = 1e-3  # that the others leave unexplained, since correlations are rounded
_FURTHEST = 6.0  # deviations, beyond which a feature says no more about the others


@dataclass(frozen=True)
class Usual:
    """A feature of numbers, over the whole network. All but the first two are in units of its deviation."""

    mean: float
    deviation: float
    change: float = 2.0  # the variance from one step to the next
    correlations: tuple[float, ...] = ()  # with the first features, as far as they come before it
    changes: tuple[float, ...] = ()  # the covariances of its steps with theirs


class Filling:
    """`usuals` describe at least the `columns`. `steps` is each row's time in steps, or NaN."""

    def __init__(self, columns: Mapping[str, Floats], usuals: Mapping[str, Usual], steps: Floats) -> None:
        self.values = dict(columns)
        # For each feature that is missing somewhere: some rows, and by how much each feature may be off in
        # them. These doubts are independent of each other, and each is one standard deviation.
        self.doubts: dict[str, list[tuple[np.ndarray, dict[str, Floats]]]] = {}
        names = [name for name in usuals if name in columns]
        if not any(np.isnan(columns[name]).any() for name in names):
            return
        means, sizes = np.transpose([(usuals[name].mean, usuals[name].deviation) for name in names])
        z = (np.column_stack([columns[name] for name in names]) - means) / np.where(sizes > 0, sizes, 1.0)
        is_gap, estimates = np.isnan(z), np.zeros_like(z)
        last = np.maximum.accumulate(np.where(is_gap, -1, np.arange(len(z))[:, None]))
        latest = np.nan_to_num(np.take_along_axis(z, np.maximum(last, 0), 0)).clip(-_FURTHEST, _FURTHEST)
        covariance, changes = _matrices(usuals, names)
        for rows in _by_pattern(is_gap):
            gone = np.flatnonzero(is_gap[rows[0]])
            misses = _misses(covariance, gone)
            unexplained = misses @ covariance @ misses.T
            persistence = 1 - np.diag(misses @ changes @ misses.T) / np.diag(unexplained) / 2
            since = last[rows][:, gone]
            ages = np.maximum(steps[rows, None] - steps[since], 1.0)
            carried = np.where((since >= 0) & (ages <= MEMORY), persistence.clip(0, 0.999) ** ages, 0.0)
            earlier = np.transpose([latest[then] @ miss for then, miss in zip(since.T, misses, strict=True)])
            estimates[rows[:, None], gone] = (
                latest[rows][:, gone] - latest[rows] @ misses.T + carried * earlier
            )
            doubt = np.sqrt(1 - carried**2) * sizes[gone]
            for at, shares in zip(gone, np.linalg.cholesky(unexplained).T, strict=True):
                shifts = {names[gone[each]]: shares[each] * doubt[:, each] for each in np.flatnonzero(shares)}
                self.doubts.setdefault(names[at], []).append((rows, shifts))
        for at in np.flatnonzero(is_gap.any(axis=0)):
            estimate = means[at] + sizes[at] * estimates[:, at]
            self.values[names[at]] = np.where(is_gap[:, at], estimate, columns[names[at]])

    def shifted(self, name: str) -> dict[str, Floats]:
        """The features, were that one's doubt to come true."""
        values: dict[str, Floats] = {}
        for rows, shifts in self.doubts[name]:
            for column, shift in shifts.items():
                if column not in values:
                    values[column] = self.values[column].copy()
                values[column][rows] += shift
        return self.values | values


def _by_pattern(is_gap: np.ndarray) -> list[np.ndarray]:
    """The rows that lack the same features."""
    groups: dict[bytes, list[int]] = {}
    for row in np.flatnonzero(is_gap.any(axis=1)).tolist():
        groups.setdefault(is_gap[row].tobytes(), []).append(row)
    return list(map(np.array, groups.values()))


def _matrices(usuals: Mapping[str, Usual], names: Sequence[str]) -> tuple[Floats, Floats]:
    """The covariance of these features, and that of their steps."""
    covariance, changes = np.eye(len(usuals)), np.diag([each.change for each in usuals.values()])
    for at, each in enumerate(usuals.values()):
        for matrix, row in ((covariance, each.correlations), (changes, each.changes)):
            matrix[at, : len(row)] = matrix[: len(row), at] = row
    places = np.ix_(*[list(map(list(usuals).index, names))] * 2)
    # Pairs are measured on different rows, so together they may be impossible.
    values, vectors = np.linalg.eigh(covariance[places])
    return vectors * np.maximum(values, _LEAST_VARIANCE) @ vectors.T, changes[places]


def _misses(covariance: Floats, gone: np.ndarray) -> Floats:
    """For each feature that is `gone`, the weights that give what the others fail to tell of it."""
    misses = np.eye(len(covariance))[gone]
    left = np.flatnonzero(~misses.any(axis=0))[:MOST_RELATED]
    misses[:, left] = -np.linalg.solve(covariance[np.ix_(left, left)], covariance[np.ix_(left, gone)]).T
    return np.asarray(misses)
