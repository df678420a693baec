"""What one column usually does on a device, in a few numbers; and what it does on most devices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, scattered

LEVELS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98])
WINDOWS = (24, 96, 384, 1536, 6144)  # in rows. Short ones find short faults, and long ones slight faults
_SAMPLE = 48  # rows of a window that stand for it
_LARGEST = 1e30  # habits travel as float32
_TINY = 1e-30


class Habit(NamedTuple):
    quantiles: Array  # at the `LEVELS`
    envelope: Array  # for each of the `WINDOWS`: the least and the greatest median, and the same of the size
    longest_run: float  # of one value
    zeros: float  # their share
    mean: float  # of the values, held within the outer quantiles
    deviation: float

    @classmethod
    def of(cls, values: Array) -> "Habit":
        """`values` has no NaN."""
        quantiles = np.quantile(values[:: max(len(values) // 4_000, 1)], LEVELS)
        stats = (window_stats(values, size)[1:] for size in WINDOWS)
        envelope = [[middle.min(), middle.max(), size.min(), size.max()] for middle, size in stats]
        held = values.clip(quantiles[0], quantiles[-1])
        return cls(
            quantiles,
            np.array(envelope),
            runs(values)[1].max(),
            np.mean(values == 0),
            held.mean(),
            held.std(),
        )

    def packed(self) -> np.ndarray:
        numbers = np.concatenate([self.quantiles, self.envelope.ravel(), self[2:]])
        return np.asarray(numbers.clip(-_LARGEST, _LARGEST), np.float32)

    @classmethod
    def unpacked(cls, numbers: np.ndarray) -> "Habit":
        quantiles, envelope, rest = np.split(
            numbers.astype(np.float64), np.cumsum([len(LEVELS), 4 * len(WINDOWS)])
        )
        return cls(quantiles, envelope.reshape(-1, 4), *rest.tolist())

    @property
    def median(self) -> float:
        return float(self.quantiles[3])

    @property
    def size(self) -> float:
        """What a change of unit multiplies, whether or not the values lie around zero."""
        return float(np.abs(self.quantiles[[2, 4]]).max())

    @property
    def width(self) -> float:
        """Of the middle four fifths."""
        return float(self.quantiles[5] - self.quantiles[1])


class Norm(NamedTuple):
    """The median of the devices' habits, and how much devices differ."""

    habit: Habit
    scatter: float  # of their medians
    log_scatter: float  # of their sizes

    @classmethod
    def of(cls, habits: Sequence[Habit]) -> "Norm":
        usual = Habit.unpacked(np.median([habit.packed() for habit in habits], axis=0))
        if len(habits) < 3:  # each is as far from their middle as the other
            return cls(usual, 0.0, 0.0)
        sizes = np.log([max(habit.size, _TINY) for habit in habits])
        scatter = np.median([abs(habit.median - usual.median) for habit in habits])
        return cls(usual, float(scatter), float(np.median(np.abs(sizes - np.median(sizes)))))


def window_stats(values: Array, size: int) -> tuple[np.ndarray, Array, Array]:
    """Each window's first row, median and size. The last window ends with the rows."""
    size = min(size, len(values))
    starts = np.unique(np.r_[np.arange(0, len(values) - size + 1, size), len(values) - size])
    offsets = np.arange(size) if size <= _SAMPLE else (scattered(_SAMPLE) * size).astype(np.intp)
    ordered, last = np.sort(values[starts[:, None] + offsets]), len(offsets) - 1
    median = (ordered[:, last // 2] + ordered[:, last - last // 2]) / 2
    return starts, median, np.maximum(-ordered[:, last // 4], ordered[:, last - last // 4])


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each run of one value."""
    starts = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
    return starts, np.diff(starts, append=len(values))
