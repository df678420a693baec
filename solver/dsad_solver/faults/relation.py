"""How the columns go together on most devices. It tells a dirtier site from a wrong unit, and finds swaps."""

from collections.abc import Sequence

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.habits import Habit
from dsad_solver.faults.stretches import segments

_LEAST_EIGENVALUE = 0.01  # a median of correlation matrices need not be one itself
_PARTS, _PART_ROWS, _FEWEST_ROWS = 8, 100, 48  # in which a swap is looked for
_SWAP_GAIN = 1.5  # the median fall in squared distance that swapping two columns back must give
_SWAP_SHARE = 0.15  # and the share of the whole distance, without which the rows are only far out
_ORDINARY = 1.3  # squared distance for each column, within which the swapped rows must come to lie
_PLAIN_SWAP = 50.0  # a gain that leaves no doubt


def correlations(columns: Array, habits: Sequence[Habit]) -> Array:
    rows = columns[:: max(len(columns) // 4_000, 1)]
    held = rows.clip(*np.transpose([habit.quantiles[[0, -1]] for habit in habits]))
    centred = np.nan_to_num(held - [habit.mean for habit in habits])
    centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
    centred /= np.maximum(np.linalg.norm(centred, axis=0), 1e-300)
    return np.asarray(centred.T @ centred)


class Relation:
    """A normal distribution of the columns, of which the first is the target."""

    def __init__(self, habits: Sequence[Habit], correlation: Array) -> None:
        self._mean = np.array([habit.mean for habit in habits])
        self._scale = np.array([habit.deviation or np.inf for habit in habits])
        values, vectors = np.linalg.eigh(np.where(np.eye(len(habits)), 1.0, correlation))
        self._precision = vectors / np.maximum(values, _LEAST_EIGENVALUE) @ vectors.T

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

    def swap(self, columns: Array) -> tuple[int, int, Mask] | None:
        """Two columns whose exchange makes some stretch ordinary, and its rows."""
        first, second = np.triu_indices(columns.shape[1], 1)
        varies = np.isfinite(self._scale[first] + self._scale[second])
        first, second = first[varies], second[varies]
        if len(columns) < _FEWEST_ROWS or not len(first):
            return None
        parts = np.array_split(np.arange(len(columns)), min(_PARTS, len(columns) // _FEWEST_ROWS))
        typical = np.zeros((len(parts), len(first)))
        for at, part in enumerate(parts):
            gains, distances = self._gains(columns[part[:: max(len(part) // _PART_ROWS, 1)]], first, second)
            gain, rest = np.median(gains, axis=0), np.median(distances[:, None] - gains, axis=0)
            typical[at] = gain * (
                (gain > _SWAP_SHARE * np.median(distances)) & (rest < _ORDINARY * columns.shape[1])
            )
        best = int(typical.sum(axis=0).argmax())
        if typical[:, best].max() < _SWAP_GAIN:
            return None
        pair, seeds = (
            [int(first[best]), int(second[best])],
            np.repeat(typical[:, best] > 0, list(map(len, parts))),
        )
        gains = self._gains(columns, first[[best]], second[[best]])[0][:, 0]
        rows = segments(gains / 2, seeds)
        if rows.sum() < max(len(rows) / _PARTS, _FEWEST_ROWS):
            return None
        mended = columns[rows]
        mended[:, pair] = mended[:, pair[::-1]]
        # A site may lie high in one column and low in another. How they move together tells more.
        before, after = (self._scatter(each) for each in (columns[rows], mended))
        is_swap = (
            before - after > max(_SWAP_GAIN, _SWAP_SHARE * before) or np.median(gains[rows]) > _PLAIN_SWAP
        )
        return (pair[0], pair[1], rows) if is_swap else None

    def _scatter(self, columns: Array) -> float:
        z = self._standard(columns)
        z -= np.median(z, axis=0)
        return float(np.median(np.sum(z @ self._precision * z, axis=1)))

    def _gains(self, columns: Array, first: np.ndarray, second: np.ndarray) -> tuple[Array, Array]:
        """For each row and pair, the fall in squared Mahalanobis distance; and each row's distance."""
        z, precision = self._standard(columns), self._precision
        pulls, difference = (
            z @ precision,
            np.nan_to_num(columns[:, second] - columns[:, first]).clip(-1e30, 1e30),
        )
        up, down = difference / self._scale[first], -difference / self._scale[second]
        bend = (
            up**2 * precision[first, first]
            + down**2 * precision[second, second]
            + 2 * up * down * precision[first, second]
        )
        return -2 * (up * pulls[:, first] + down * pulls[:, second]) - bend, np.sum(z * pulls, axis=1)
