"""What the columns usually do on a device, in a few numbers; and the median of that over the devices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, scattered, symmetric, upper_triangle

LEVELS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])  # of the quantiles that describe a column
WINDOWS = (24, 96, 384, 1536, 6144)  # in rows. Short ones find short faults, and long ones slight faults
FEWEST_TO_DIFFER = 3  # devices that show a scatter: of two, each is as far from their middle as the other
_SAMPLE = 48  # rows of a window that stand for it
_SCATTERED = scattered(_SAMPLE)
_LARGEST = 1e30  # the numbers travel as float32
_SCATTERS = 6  # times the usual difference between devices, about 4 σ, comes on top of a limit
_LEAST_EIGENVALUE = 0.01  # two columns count as correlated by 0.99 at most


class ColumnStats(NamedTuple):
    quantiles: Array  # at the `LEVELS`
    steps: Array  # the same of the changes from row to row
    envelope: Array  # for each of the `WINDOWS`: the least and the greatest median, and the same of the size
    longest_run: float  # of one value
    zeros: float  # their share
    mean: float  # of the values, held within the outer quantiles
    deviation: float
    longest_odd_run: float  # of any value but that of its rests, such as the zero of a night

    @classmethod
    def of(cls, values: Array) -> "ColumnStats":
        """`values` has no NaN."""
        places = sample_of(len(values))
        quantiles, steps = (np.quantile(each, LEVELS) for each in (values[places], steps_to(values, places)))
        stats = (window_stats(values, size)[1:] for size in WINDOWS)
        envelope = [[middle.min(), middle.max(), size.min(), size.max()] for middle, size in stats]
        held = values.clip(quantiles[0], quantiles[-1])
        starts, lengths = runs(values)
        return cls(
            quantiles,
            steps,
            np.array(envelope),
            lengths.max(),
            np.mean(values == 0),
            held.mean(),
            held.std(),
            lengths[~are_rests(values[starts], lengths)].max(initial=1),
        )

    def packed(self) -> np.ndarray:
        numbers = np.concatenate([self.quantiles, self.steps, self.envelope.ravel(), self[3:]])
        return np.asarray(numbers.clip(-_LARGEST, _LARGEST), np.float32)

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> "ColumnStats":
        ends = np.cumsum([len(LEVELS), len(LEVELS), 4 * len(WINDOWS)])
        quantiles, steps, envelope, rest = np.split(numbers.astype(np.float64), ends)
        return cls(quantiles, steps, envelope.reshape(-1, 4), *rest.tolist())

    @property
    def median(self) -> float:
        return float(self.quantiles[3])

    @property
    def size(self) -> float:
        """What a change of unit multiplies, whether or not the values lie around zero."""
        return float(max(-self.quantiles[2], self.quantiles[4]))

    @property
    def width(self) -> float:
        """Of the middle four fifths."""
        return float(self.quantiles[5] - self.quantiles[1])


class Baseline(NamedTuple):
    """The median of the devices' statistics, and how much devices differ."""

    usual: ColumnStats
    scatter: float = 0.0  # of their medians
    log_scatter: float = 0.0  # of their sizes
    step_scatter: float = 0.0  # likewise, of the sizes of their steps

    @classmethod
    def of(cls, devices: Sequence[ColumnStats]) -> "Baseline":
        usual = ColumnStats.unpacked(np.median([own.packed() for own in devices], axis=0))
        if len(devices) < FEWEST_TO_DIFFER:
            return cls(usual)
        sizes = [(own.size, own.steps[-2] - own.steps[1]) for own in devices]
        numbers = np.c_[[own.median for own in devices], np.log(np.maximum(sizes, 1 / _LARGEST))]
        return cls(usual, *np.median(np.abs(numbers - np.median(numbers, axis=0)), axis=0).tolist())

    def margin(self, widths: float) -> float:
        """So many usual widths, and more where sound devices differ anyway."""
        return widths * self.usual.width + _SCATTERS * self.scatter


def sample_of(rows: int) -> np.ndarray:
    """The places of some thousands of rows, or of all."""
    return np.arange(0, rows, max(rows // 4_000, 1))


def steps_to(values: Array, places: np.ndarray) -> Array:
    """From the row before each place. The first row has none, and takes no step."""
    return np.asarray(values[places] - values[np.maximum(places - 1, 0)])


def window_stats(values: Array, size: int) -> tuple[np.ndarray, Array, Array]:
    """Each window's first row, median and size. The last window ends with the rows."""
    size = min(size, len(values))
    starts = np.minimum(np.arange(0, len(values), size), len(values) - size)
    offsets = np.arange(size) if size <= _SAMPLE else (_SCATTERED * size).astype(np.intp)
    ordered, last = values.take(starts[:, None] + offsets), len(offsets) - 1
    ordered.sort()
    median = (ordered[:, last // 2] + ordered[:, last - last // 2]) / 2
    return starts, median, np.maximum(-ordered[:, last // 4], ordered[:, last - last // 4])


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each run of one value."""
    is_edge = np.ones(len(values) + 1, np.bool_)
    np.not_equal(values[1:], values[:-1], out=is_edge[1:-1])
    edges = np.flatnonzero(is_edge)
    return edges[:-1], edges[1:] - edges[:-1]


def are_rests(values: Array, lengths: np.ndarray) -> Mask:
    """Of these runs, those of the value at which the column stops most often."""
    stops, counts = np.unique(values[lengths > 1], return_counts=True)
    return np.asarray(values == (stops[counts.argmax()] if len(stops) else np.nan))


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
