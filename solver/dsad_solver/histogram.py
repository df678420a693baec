"""Histograms that add up across devices. Narrowing their window step by step finds pooled quantiles."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsad_solver.arrays import Array

_BINS = 127  # odd, so that the mean, where tied values often lie, is no edge
_SLACK = 1.01  # keeps a quantile that meets its bound inside the window
_OVERLAP = 0.1  # of a bin, on each side of a narrowed window, against rounding
_TIED = 1e-14  # of their mean square: values with no more variance are one
_RESOLUTION = 1e-13  # of the values' size: a narrower window holds one number


@dataclass(frozen=True)
class Histogram:
    counts: Array  # of the values below the window, in each bin, and above it
    inside: Array | None = None  # of the values in a narrowed window: their weight, sum and sum of squares

    def places(self, levels: Array) -> Array:
        """Where each quantile lies, in bins from the window's lower end."""
        cumulative = np.cumsum(self.counts)
        wanted = levels * cumulative[-1] * (1 - 1e-12)  # a level that rounds up must not skip a bin
        bins = np.searchsorted(cumulative, wanted)
        places: Array = bins - (cumulative[bins] - wanted) / self.counts[bins]
        return places


@dataclass(frozen=True)
class BinWindow:
    low: float
    high: float
    is_narrowed: bool = False

    @classmethod
    def around(cls, levels: Array, mean: float, deviation: float) -> Self:
        """Cantelli's inequality confines the quantiles, whatever the distribution."""
        low = mean - _SLACK * deviation * np.sqrt((1 - levels[0]) / levels[0])
        return cls(low, mean + _SLACK * deviation * np.sqrt(levels[-1] / (1 - levels[-1])))

    @property
    def has_width(self) -> bool:
        return self.high - self.low > _RESOLUTION * max(abs(self.low), abs(self.high), 1e-100)

    @property
    def _step(self) -> float:
        return (self.high - self.low) / _BINS

    def count(self, values: Array, weights: Array | None) -> Histogram:
        low, step = self.low, self._step
        bins = (
            np.floor((values.clip(low - step, self.high + step) - low) / step).clip(-1, _BINS).astype(int) + 1
        )
        counts = np.bincount(bins, weights, _BINS + 2).astype(np.float64)
        if not self.is_narrowed:
            return Histogram(counts)
        inside = (bins > 0) & (bins <= _BINS)
        powers = (values[inside] - self._origin) ** np.arange(3)[:, None]
        return Histogram(counts, (powers if weights is None else powers * weights[inside]).sum(axis=1))

    @property
    def _origin(self) -> float:
        return float(np.clip(0.0, self.low, self.high))

    def tie(self, total: Histogram) -> float | None:
        """The one value that all in the window have, if they do."""
        if total.inside is None or not total.inside[0]:
            return None
        mean, square = (total.inside[1:] / total.inside[0]).tolist()
        return self._origin + mean if square - mean**2 <= _TIED * square else None

    def values_at(self, places: Array) -> Array:
        return self.low + self._step * places

    def narrowed(self, places: Array) -> "BinWindow":
        first, last = np.floor(places[[0, -1]])
        return BinWindow(
            self.low + self._step * (first - _OVERLAP), self.low + self._step * (last + (1 + _OVERLAP)), True
        )
