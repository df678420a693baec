"""The faults that a column can have. docs/faulty-sensors.md has the limits.

Some rows are held against others that are taken to be sound: the device's own, or else a usual device's.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from dsad_solver.arrays import Array
from dsad_solver.faults import FEWEST_ROWS, UNUSUAL, Fault, runs
from dsad_solver.faults.votes import RESOLUTION

FAR, GROSS = 5.0, 30.0  # factors. Sites and seasons seldom differ by the first, and never by the second
_SAME_SHAPE = 3.0  # by which a width may change more than the size. A flat that falls vacant changes shape
# The unlikeness of a swapped column once it is put back, and the factor that this gains.
_MATCH, _BETTER = 1.75, 2.5
_STUCK_SHARE, _STUCK_ROWS = 0.08, 1_000  # a shorter run bends no quantile, and real logs have many
_DROPOUT_SHARE = 0.03
_WEATHER = 60.0  # °C either side of zero, within which a column could be a temperature
_KELVIN = 273.15
_TINY = 1e-300
SWAPPED = "seem to be swapped"
_KINDS = {
    "is stuck": "is stuck",
    "drops to 0": "drops to 0",
    "is about": "has another scale or an offset",
    "looks like °F": "looks like °F",
    SWAPPED: SWAPPED,
}


class Stats(NamedTuple):
    """What some values are like."""

    median: float
    width: float  # of the middle four fifths, unless those are all one value
    size: float  # what a change of unit multiplies, whether or not the values lie around zero
    step: float  # the usual change from one row to the next
    low: float  # the first decile

    @classmethod
    def of(cls, values: Array, steps: Array) -> Self:
        """Neither has a NaN. `steps` are their distances from the rows before."""
        last = len(values) - 1
        low, median, high = np.sort(values)[[last // 10, last // 2, last - last // 10]].tolist()
        width = high - low or 3 * float(np.abs(values - median).mean())
        return cls(median, width, max(-low, high), float(np.sort(steps)[last - last // 4]), low)

    def distance(self, other: "Stats") -> float:
        """The shift in widths, or the log of the widths' ratio. Up to about a half, the two are alike."""
        shift = abs(self.median - other.median) - RESOLUTION * abs(other.median)
        return max(shift / max(self.width, other.width, _TINY), abs(_log_ratio(self.width, other.width)))

    def unlikeness(self, other: "Stats") -> float:
        """Also in the steps, which tell one sensor from another whatever the site or the season."""
        return self.distance(other) + (
            abs(_log_ratio(self.step, other.step)) if self.step * other.step else 0
        )


def _log_ratio(own: float, usual: float) -> float:
    return math.log(max(own, _TINY)) - math.log(max(usual, _TINY))


def mistake(own: Stats, usual: Stats, limit: float, whose: str) -> str | None:
    """Words for another unit or an offset, if one lies between the two. A factor must reach `limit`."""
    if not (own.size and own.width and usual.size and usual.width):  # rain, say, is nearly always one value
        return None
    growth, widening = _log_ratio(own.size, usual.size), _log_ratio(own.width, usual.width)
    shift, celsius = own.median - usual.median, (own.median - 32) / 1.8
    leeway = max(usual.width / 3, shift / 8) * limit / FAR
    is_celsius = usual.size < _WEATHER and usual.width < shift and abs(celsius - usual.median) < leeway
    ratios = np.array([widening, _log_ratio(own.step, usual.step)])  # a season changes only the first
    if is_celsius and (np.abs(ratios - math.log(1.8)) < math.log(1.4)).any() and limit < GROSS:
        return f"looks like °F, where {whose} is in °C"
    is_multiple = abs(growth) > math.log(limit) and abs(widening - growth) < math.log(_SAME_SHAPE)
    if max(own.low, usual.low) > 0 and abs(growth) < math.log(GROSS):  # a unit moves the small values too
        is_multiple &= _log_ratio(own.low, usual.low) / (growth or 1.0) > 0.5 and min(own.low, usual.low) > 0
    is_apart = abs(shift) > max(limit * max(own.width, usual.width) / 2, 2 * min(own.size, usual.size))
    if is_apart and abs(widening) <= abs(widening - growth) and (growth > 0 or abs(widening) < 1):
        hint = ", as kelvin is from °C" * (abs(abs(shift) - _KELVIN) < _KELVIN / 10)
        return f"is about {_rough(abs(shift))} {'above' if shift > 0 else 'below'} {whose}{hint}"
    if not (is_multiple or growth > math.log(max(limit, GROSS))):
        return None
    decades = min(abs(growth) / math.log(10), 300)
    factor = _rough(10 ** (round(decades) if abs(decades - round(decades)) < 0.2 else decades))
    return f"is about {factor} times {whose}" if growth > 0 else f"is about 1/{factor} of {whose}"


def kind_of(cause: str) -> str:
    """What others may hear of a fault. It quotes no value."""
    return next((kind for start, kind in _KINDS.items() if cause.startswith(start)), "looks faulty")


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"


def swapped_with(name: str, own: Mapping[str, Stats], usual: Mapping[str, Stats], limit: float) -> str | None:
    """The column that reads like this one while this reads like it. A drifting gain moves only one.

    Each must be unlike itself by the `limit`.
    """
    if own[name].unlikeness(usual[name]) <= limit:  # as nearly always, which spares a look at every pair
        return None

    def suits(other: str) -> bool:
        as_read = [own[each].unlikeness(usual[each]) for each in (name, other)]
        swapped = own[name].unlikeness(usual[other]), own[other].unlikeness(usual[name])
        return min(as_read) > limit and sum(as_read) > _BETTER * sum(swapped) and max(swapped) < _MATCH

    others = (other for other in own if other in usual and own[other].step and usual[other].step)
    return next(filter(suits, others), None)


class Pauses(NamedTuple):
    """How a column stands still."""

    longest: float  # run of a value other than zero
    zeros: float  # their share

    @classmethod
    def of(cls, values: Array) -> Self:
        starts, lengths = runs(values)
        return cls(lengths[values[starts] != 0].max(initial=1), float(np.mean(values == 0)))


def stuck(values: Array, usual: Pauses) -> Fault | None:
    """Runs of one value that are far longer than the device's own, and than those of most devices."""
    starts, lengths = runs(values)
    is_long = lengths >= max(FEWEST_ROWS, min(_STUCK_SHARE * len(values), _STUCK_ROWS))
    is_zero = values[starts] == 0
    # Zero is a rest, such as a night or a vacancy, wherever it is also read at other times.
    if usual.zeros > _DROPOUT_SHARE / 3 or np.count_nonzero(is_zero & ~is_long) > 2:
        is_long &= ~is_zero
    habit = np.sort(np.r_[1, 1, 1, 1, lengths[~is_zero]])[-4]  # what has come so often is no fault
    is_long &= lengths >= UNUSUAL * max(habit, usual.longest)
    cause = f"is stuck at {values[starts[(lengths * is_long).argmax()]]:.6g}"
    return Fault(cause, np.repeat(is_long, lengths)) if is_long.any() else None


def dropouts(values: Array, usual: Pauses) -> Fault | None:
    """Short spells of zero, out of the blue. A true zero comes among small readings, or lasts for hours."""
    rows = values == 0
    fewest = max(max(UNUSUAL * usual.zeros, _DROPOUT_SHARE) * len(values), FEWEST_ROWS / 2)
    if not fewest <= np.count_nonzero(rows) <= len(values) / 2:
        return None
    starts, lengths = runs(rows)
    before = np.abs(values[starts[1:][rows[starts[1:]]] - 1])
    meanwhile = values[slice(*np.flatnonzero(rows)[[0, -1]])]
    if (
        not len(others := np.abs(meanwhile[meanwhile != 0]))
        or np.median(np.repeat(lengths, lengths)[rows]) > FEWEST_ROWS / 2
    ):
        return None
    resolution = np.diff(np.unique(others)).min(initial=np.inf)  # of counts, zero is just the next one down
    is_sudden = np.median(before) >= max(np.quantile(others, 0.3), FAR * resolution)
    return Fault("drops to 0, as the other devices' does not", rows) if is_sudden else None
