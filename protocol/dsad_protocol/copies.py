"""A device's readings of the target as its neighbour holds them: rounded, and as whole numbers."""

import math
import zlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_protocol.errors import PeerError
from dsad_readings.series import TargetSeries

Pairs = NDArray[np.int64]  # readings × (time, value)

_TICKS = (1, 10, 100, 1_000, 10_000, 60_000, 600_000, 3_600_000)  # milliseconds
_TICKS_IN_A_STEP, _LEVELS = 12, 512  # at least; the levels span the readings' middle 98%
_LARGEST = 2**48  # of any number, so that no sum of them overflows
_EXPONENTS = range(-400, 400)


class Resolution(NamedTuple):
    tick: int = 1  # milliseconds
    exponent: int = 0  # a value is a multiple of two to this power

    @classmethod
    def read(cls, tick: object, exponent: object) -> "Resolution":
        if not (type(tick) is int and type(exponent) is int and tick in _TICKS and exponent in _EXPONENTS):
            raise PeerError("malformed readings: unknown resolution")
        return cls(tick, exponent)

    @classmethod
    def of(cls, series: TargetSeries, present: "Resolution | None" = None) -> "Resolution":
        """The `present` one stays while it is near enough, as a change has everything sent again."""
        if not len(series):
            return present or cls()
        low, high = np.quantile(series.values, [0.01, 0.99])
        span = float(high - low or np.ptp(series.values) or abs(high) or 1)
        exponent = min(max(math.floor(math.log2(span / _LEVELS)), _EXPONENTS[0]), _EXPONENTS[-1])
        tick = max((each for each in _TICKS if each * _TICKS_IN_A_STEP <= 1_000 * series.step), default=1)
        if (
            present
            and -2 <= present.exponent - exponent <= 1
            and tick / 10 <= present.tick <= max(tick, 250 * series.step)
        ):
            return present
        return cls(tick, exponent)


class Edit(NamedTuple):
    """From one copy to the next: drop the oldest readings, keep so many of the rest, and add some."""

    drop: int
    keep: int
    resolution: Resolution
    steps: list[int]  # from each reading to the next: all times, then all values in zigzag code

    def listed(self) -> list[int]:
        return [self.drop, self.keep, *self.resolution, *self.steps]

    @classmethod
    def read(cls, numbers: list[Any]) -> "Edit":
        if not 4 <= len(numbers) <= 4 + 2 * MAX_SHARED_READINGS or len(numbers) % 2:
            raise PeerError("malformed readings: too few or too many numbers")
        drop, keep, tick, exponent, *steps = numbers
        if not all(type(each) is int and 0 <= each < 4 * _LARGEST for each in (drop, keep, *steps)):
            raise PeerError("malformed readings: a number is not whole, or out of range")
        return cls(drop, keep, Resolution.read(tick, exponent), steps)


@dataclass(frozen=True, eq=False)
class Copy:
    resolution: Resolution = field(default_factory=Resolution)
    pairs: Pairs = field(default_factory=lambda: np.empty((0, 2), np.int64))

    @classmethod
    def of(cls, series: TargetSeries, present: Resolution | None = None) -> "Copy":
        """Of its latest readings."""
        series = series.take(slice(-MAX_SHARED_READINGS, None))
        tick, exponent = resolution = Resolution.of(series, present)
        rounded = TargetSeries.of(
            np.rint(series.times * 1_000 / tick), np.rint(series.values / 2.0**exponent)
        )
        pairs = np.column_stack([rounded.times, rounded.values])
        return cls(resolution, pairs[(np.abs(pairs) < _LARGEST).all(axis=1)].astype(np.int64))

    def __len__(self) -> int:
        return len(self.pairs)

    @cached_property
    def series(self) -> TargetSeries:
        tick, exponent = self.resolution
        times, values = self.pairs.T.astype(np.float64, order="C")
        return TargetSeries(times * tick / 1_000, values * 2.0**exponent)

    @property
    def checksum(self) -> int:
        return zlib.crc32(self.pairs.astype("<i8").tobytes())

    def take(self, rows: slice) -> "Copy":
        return Copy(self.resolution, self.pairs[rows])

    def since(self, time: float) -> "Copy":
        first = np.searchsorted(self.pairs[:, 0], np.rint(time * 1_000 / self.resolution.tick))
        return self.take(slice(int(first), None))

    def edit_to(self, other: "Copy") -> Edit:
        drop = keep = 0
        if len(other) and other.resolution == self.resolution:
            drop = int(np.searchsorted(self.pairs[:, 0], other.pairs[0, 0]))
            shared = min(len(self) - drop, len(other))
            differs = (self.pairs[drop : drop + shared] != other.pairs[:shared]).any(axis=1)
            keep = int(np.append(differs, True).argmax())
        start = other.pairs[keep - 1 : keep] if keep else [[-_LARGEST, 0]]
        times, values = np.diff(other.pairs[keep:], axis=0, prepend=start).T
        return Edit(
            drop, keep, other.resolution, [*times.tolist(), *((values << 1) ^ (values >> 63)).tolist()]
        )

    def withdraws(self, edit: Edit) -> bool:
        """Whether it takes back or changes any but the oldest readings."""
        return edit.drop + edit.keep < len(self)

    def edited(self, edit: Edit) -> "Copy":
        kept = self.pairs[edit.drop : edit.drop + edit.keep]
        if len(kept) < edit.keep or (edit.keep and edit.resolution != self.resolution):
            raise PeerError("readings that do not follow on those before")
        times, codes = np.array(edit.steps, np.int64).reshape(2, -1)
        steps = np.column_stack([times, (codes >> 1) ^ -(codes & 1)])
        pairs = np.vstack([kept, steps.cumsum(axis=0) + (kept[-1] if edit.keep else [-_LARGEST, 0])])
        if len(pairs) > MAX_SHARED_READINGS or not times.all() or (np.abs(pairs) >= _LARGEST).any():
            raise PeerError("malformed readings: too many, out of order or out of range")
        return Copy(edit.resolution, pairs)
