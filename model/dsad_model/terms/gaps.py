"""Imputes a feature that is missing, and says how far off that may be.

The estimate is a normal distribution's, given the row's other features. What those missed at the feature's
last reading is carried on, and fades as fast as such misses usually do. No later row is read.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from dsad_readings.times.stamps import Floats

MOST_RELATED = 32  # features that may speak for others
MEMORY = 72  # steps, for which a last reading counts
_LEAST_VARIANCE = 1e-3  # that the others leave unexplained, since correlations are rounded
_FURTHEST = 6.0  # deviations, beyond which a feature says no more about the others


@dataclass(frozen=True)
class FeatureStats:
    """A feature of numbers, over the whole network. All but the first two are in units of its deviation."""

    mean: float
    deviation: float
    change: float = 2.0  # the variance from one step to the next
    correlations: tuple[float, ...] = ()  # with the first features, as far as they come before it
    changes: tuple[float, ...] = ()  # the covariances of its steps with theirs


@dataclass(frozen=True)
class Gaps:
    """What a model knows of its features, to impute the missing ones."""

    numbers: dict[str, FeatureStats] = field(default_factory=dict)
    shares: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of each text feature's levels


class Imputation:
    """`stats` describe at least the `columns`. `steps` is each row's time in steps, or NaN."""

    def __init__(
        self, columns: Mapping[str, Floats], stats: Mapping[str, FeatureStats], steps: Floats
    ) -> None:
        self.values = dict(columns)
        # For each feature that is missing somewhere: some rows, and by how much each feature may be off in
        # them. These errors are independent of each other, and each is one standard deviation.
        self.errors: dict[str, list[tuple[np.ndarray, dict[str, Floats]]]] = {}
        names = [name for name in stats if name in columns]
        if not any(np.isnan(columns[name]).any() for name in names):
            return
        means, sizes = np.transpose([(stats[name].mean, stats[name].deviation) for name in names])
        z = (np.column_stack([columns[name] for name in names]) - means) / np.where(sizes > 0, sizes, 1.0)
        is_gap, estimates = np.isnan(z), np.zeros_like(z)
        last = np.maximum.accumulate(np.where(is_gap, -1, np.arange(len(z))[:, None]))
        latest = np.nan_to_num(np.take_along_axis(z, np.maximum(last, 0), 0)).clip(-_FURTHEST, _FURTHEST)
        covariance, changes = _matrices(stats, names)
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
            error = np.sqrt(1 - carried**2) * sizes[gone]
            for at, shares in zip(gone, np.linalg.cholesky(unexplained).T, strict=True):
                shifts = {names[gone[each]]: shares[each] * error[:, each] for each in np.flatnonzero(shares)}
                self.errors.setdefault(names[at], []).append((rows, shifts))
        for at in np.flatnonzero(is_gap.any(axis=0)):
            estimate = means[at] + sizes[at] * estimates[:, at]
            self.values[names[at]] = np.where(is_gap[:, at], estimate, columns[names[at]])

    def shifted(self, name: str) -> dict[str, Floats]:
        """The features, were that one's estimate off by a standard deviation."""
        values: dict[str, Floats] = {}
        for rows, shifts in self.errors[name]:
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


def _matrices(stats: Mapping[str, FeatureStats], names: Sequence[str]) -> tuple[Floats, Floats]:
    """The covariance of these features, and that of their steps."""
    covariance, changes = np.eye(len(stats)), np.diag([each.change for each in stats.values()])
    for at, each in enumerate(stats.values()):
        for matrix, row in ((covariance, each.correlations), (changes, each.changes)):
            matrix[at, : len(row)] = matrix[: len(row), at] = row
    places = np.ix_(*[list(map(list(stats).index, names))] * 2)
    # Pairs are measured on different rows, so together they may be impossible.
    values, vectors = np.linalg.eigh(covariance[places])
    return vectors * np.maximum(values, _LEAST_VARIANCE) @ vectors.T, changes[places]


def _misses(covariance: Floats, gone: np.ndarray) -> Floats:
    """For each feature that is `gone`, the weights that give what the others fail to tell of it."""
    misses = np.eye(len(covariance))[gone]
    left = np.flatnonzero(~misses.any(axis=0))[:MOST_RELATED]
    misses[:, left] = -np.linalg.solve(covariance[np.ix_(left, left)], covariance[np.ix_(left, gone)]).T
    return np.asarray(misses)
