"""Where a column's values lie in the whole network, and the ramps that follow from that."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dsad_model.terms.factors import Ramp, Signal
from dsad_readings.times.stamps import Floats

LEVELS = (0.001, 0.01, 0.03, 0.1, 0.2, 0.3, 0.5, 0.7, 0.8, 0.9, 0.97, 0.99, 0.999)
CURVE_KNOTS = (0.1, 0.3, 0.5, 0.7, 0.9)
_CLOSEST_KNOTS = 0.02  # of the bulk's width
_LEAST_BULK = 0.02  # of the whole width: rain is nearly always zero


@dataclass(frozen=True)
class Spread:
    quantiles: tuple[float, ...]  # at the `LEVELS`
    held: tuple[float, float] | None = None  # the limits, if they are other than usual

    def at(self, level: float) -> float:
        """With no more digits than tell it from its neighbours."""
        digits = -math.floor(math.log10(self.resolution / 2)) if self.width else 12
        return round(self.quantiles[LEVELS.index(level)], digits) + 0.0

    @property
    def width(self) -> float:
        return self.quantiles[-1] - self.quantiles[0]

    @cached_property
    def resolution(self) -> float:
        """Values that are closer than this count as one."""
        bulk = self.quantiles[LEVELS.index(0.9)] - self.quantiles[LEVELS.index(0.1)]
        return _CLOSEST_KNOTS * max(bulk, _LEAST_BULK * self.width)

    @property
    def bulk(self) -> tuple[float, float] | None:
        """Weather that is known ahead is held within this, as it leaves the fitted range with each season."""
        return (self.at(0.03), self.at(0.97)) if self.at(0.03) < self.at(0.97) else None

    @cached_property
    def limits(self) -> tuple[float, float]:
        """A curve keeps its last slope for one more width of the data, and is flat from there."""
        if self.held:
            return self.held
        low, high = self.at(LEVELS[0]), self.at(LEVELS[-1])
        return 2 * low - high, 2 * high - low

    def count_far_beyond(self, values: Floats) -> int:
        """By a quarter of its width, which no knot that was laid anew would overlook."""
        low, high = self.quantiles[0] - self.width / 4, self.quantiles[-1] + self.width / 4
        return int(np.count_nonzero((values < low) | (values > high)))

    def line(self, signal: Signal) -> Ramp:
        ramp = Ramp(signal, *((-self.width, self.width) if signal.is_change else self.limits))
        return Ramp(signal) if ramp.is_hinge or not self.width else ramp

    def hinges(self, signal: Signal, levels: tuple[float, ...] = CURVE_KNOTS) -> list[Ramp]:
        """Each is zero at the median, which keeps them far from collinear."""
        if signal.is_change:
            return [Ramp(signal, 0.0, self.width), Ramp(signal, -self.width, 0.0)]
        (low, high), hinges, last = self.limits, [], self.quantiles[0]
        for level in levels:
            knot = self.at(level)
            if min(knot - last, self.quantiles[-1] - knot) > self.resolution and low < knot < high:
                hinges.append(
                    Ramp(signal, low, knot, knot) if level < 0.5 else Ramp(signal, knot, high, knot)
                )
                last = knot
        return hinges

    def in_product(self, signal: Signal) -> Ramp:
        """Centred, and flat beyond the data: a product would grow with the square of the distance."""
        if signal.is_change:
            return Ramp(signal, -self.width / 2, self.width / 2)
        margin = 10 * self.resolution
        return Ramp(signal, self.at(LEVELS[0]) - margin, self.at(LEVELS[-1]) + margin, self.at(0.5))
