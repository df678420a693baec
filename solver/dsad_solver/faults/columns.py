"""The faults that one column can have, found by comparing it with its baseline.

A stretch is suspect when it lies far beyond anything that most devices have seen in as many rows, so a storm
that hits everyone is not. A detector then names the cause. docs/faulty-sensors.md has the limits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import FEWEST_ROWS, UNUSUAL, Detector, Fault
from dsad_solver.faults.baseline import LEVELS, WINDOWS, Baseline, ColumnStats, are_rests, runs, window_stats

_SWITCH = 25.0  # the log odds against a fault's beginning or ending at any one row
_LULL = 0.1  # of the faulty rows: a shorter sound stretch among them is faulty too
CLEAREST = 4.0  # log odds that one row can give
# A shorter stretch does no harm, or is left to the screening of values.
_LEAST_SHARE, _ENOUGH_ROWS = 0.02, 200
SCATTERED_SHARE = 0.03  # likewise, for rows that form no stretch
_WILD = 20  # times the largest usual value: such a row is far off on its own
_EXPLAINED = 0.5  # of the target's distance from usual: a smaller residual shows a site that only differs
_MISLED = 1.2  # usual residuals, from which a suspect feature does harm
_STUCK_SHARE, _STUCK_ROWS = 0.08, 1_000  # a shorter run bends no quantile, and real logs have many
_CONSTANT_ROWS = 20  # in which a column that never changes is worth a warning
_MANY_ZEROS, _PILE = 0.05, 3  # zeros among small values must be this share, and times any other value's rows
_FAHRENHEIT, _KELVIN = (1.8, 32.0), 273.15  # from °C
_WEATHER = 60.0  # °C either side of zero, within which a column could be a temperature


def segments(evidence: Array, seeds: Mask) -> Mask:
    """The likeliest stretches, by Viterbi's method, that hold a seed. `evidence` is each row's log odds."""
    leads, lead = [], 0.0
    for each in evidence.clip(-CLEAREST, CLEAREST).tolist():
        leads.append(lead := min(max(lead, -_SWITCH), _SWITCH) + each)
    is_faulty, state = np.zeros(len(leads), np.bool_), lead > 0
    for row in reversed(range(len(leads))):
        is_faulty[row] = state = leads[row] > 0 if abs(leads[row]) > _SWITCH else state
    starts, lengths = runs(is_faulty)
    return np.repeat(is_faulty[starts] & np.logical_or.reduceat(seeds, starts), lengths)


def unlike(values: Array, seeds: Mask, usual: Array) -> Mask:
    """The stretches whose values are more like those of the `seeds` than like the `usual` quantiles."""
    sound, rows = _log_density(values, usual), seeds
    for _ in range(3):
        rows = segments(_log_density(values, np.quantile(values[rows], LEVELS)) - sound, seeds)
        if not rows.any():
            return rows
    # A wrong unit passes for right on a calm day. Only the latest rows get the benefit of that doubt.
    starts, lengths = runs(rows)
    is_lull = (lengths < _LULL * rows.sum()) & (starts + lengths < len(rows))
    return np.repeat(rows[starts] | is_lull, lengths)


def _log_density(values: Array, quantiles: Array) -> Array:
    """Even between the quantiles, with tails as heavy as Cauchy's beyond them."""
    width = max(quantiles[-1] - quantiles[0], 1e-6 * abs(quantiles[3]), 1e-300)
    inside = np.diff(LEVELS) / np.maximum(np.diff(quantiles), width / 100)
    beyond = np.maximum(np.maximum(quantiles[0] - values, values - quantiles[-1]), 0) / (width / 10)
    tails = np.log(LEVELS[0] / (width / 10)) - 2 * np.log1p(beyond)
    places = (np.searchsorted(quantiles, values) - 1).clip(0, len(inside) - 1)
    return np.asarray(np.where(beyond > 0, tails, np.log(inside)[places]))


class Limits(NamedTuple):
    larger: float  # times the usual size
    smaller: float
    shifted: float  # in usual widths


# Beyond the first, rows are a fault in any season. Beyond the others, they are suspect.
GROSS, OF_TARGET, OF_FEATURE = Limits(30, 30, 7), Limits(4, 5, 2), Limits(4, 6, 4)
_GROSS_AT_ONCE = GROSS._replace(smaller=math.inf)  # a few small values may be a calm spell


class Stretch(NamedTuple):
    rows: Mask
    stats: ColumnStats


@dataclass(frozen=True, eq=False)
class ComparedColumn:
    values: Array  # without NaN
    baseline: Baseline
    is_target: bool
    is_comparable: bool  # most devices cover the same time
    misses: Callable[[Mask], tuple[float, float]]  # the `Relation`'s, in these rows

    @cached_property
    def gross(self) -> Mask:
        return _beyond(self.values, self.baseline, _GROSS_AT_ONCE, WINDOWS[:1])

    @cached_property
    def suspects(self) -> Mask:
        limits = OF_TARGET if self.is_target else OF_FEATURE
        if len(self.values) < FEWEST_ROWS:
            limits = _GROSS_AT_ONCE
        elif not self.is_comparable:  # another season may be far off
            limits = limits._replace(shifted=GROSS.shifted) if self.is_target else GROSS
        if not (rows := _beyond(self.values, self.baseline, limits)).any():
            return rows
        # Gross values go first, or they would cast suspicion on the sound rows that share a long window.
        rows = self.gross.copy()
        if not rows.all():
            rows[~rows] = _beyond(self.values[~rows], self.baseline, limits)
        return rows

    @cached_property
    def far_off(self) -> Stretch | None:
        """The rows that are like the suspects, or else the wild ones, if they do harm."""
        values, usual = self.values, self.baseline.usual
        rows = unlike(values, self.suspects, usual.quantiles) if self.suspects.any() else self.suspects
        if rows.sum() >= (enough := min(_LEAST_SHARE * len(values), _ENOUGH_ROWS)):
            is_gross = bool(_beyond(values, self.baseline, GROSS)[rows].any())
        else:
            rows, is_gross = np.abs(values) > _WILD * np.abs(usual.quantiles).max(), True
            if self.is_target or rows.sum() < max(SCATTERED_SHARE * len(values), 3):
                return None
        if not self.is_harmful(rows, is_gross):
            # A sound change that the baseline has yet to show may have taken a gross fault into its stretch.
            if not 0 < (seeds := self.gross & rows).sum() < rows.sum():
                return None
            rows = unlike(values, seeds, np.quantile(values[~seeds], LEVELS))
            if rows.sum() < enough or not self.is_harmful(rows, is_plain=False):
                return None
        return Stretch(rows, ColumnStats.of(values[rows]))

    def is_harmful(self, rows: Mask, is_plain: bool) -> bool:
        """Odd rows stay if the features explain the target. A feature's must also mislead, unless plain."""
        residual, distance = self.misses(rows)
        if residual < _EXPLAINED * distance and (self.is_target or distance > _MISLED / _EXPLAINED):
            return False
        return self.is_target or is_plain or residual > _MISLED


class Repair(NamedTuple):
    """Exchanges two columns; or, if they are the same, multiplies it by `scale` and adds `shift`."""

    cause: str  # follows the columns' names
    first: int
    second: int
    scale: float = 1.0
    shift: float = 0.0

    @property
    def is_swap(self) -> bool:
        return self.first != self.second

    def applied(self, columns: Array) -> Array:
        repaired = columns.copy()
        repaired[:, [self.first, self.second]] = (
            columns[:, [self.second, self.first]] * self.scale + self.shift
        )
        return repaired


class ColumnDetector(Detector):
    """A fault of one column. Its cause follows the column's name."""

    def __init__(self, column: ComparedColumn) -> None:
        self.column, self.values, self.usual = column, column.values, column.baseline.usual

    @staticmethod
    def repairs(at: int, usual: ColumnStats) -> list[Repair]:
        """Exact ways to undo the fault in column `at`, if any. `Misreading` tries them on subtle cases."""
        return []


def are_apart(own: ColumnStats, baseline: Baseline) -> bool:
    """Whether a whole device is as far from the baseline as a suspect one."""
    usual = baseline.usual
    envelope = [usual.median, usual.median, usual.size, usual.size]
    return bool(usual.width and _is_beyond(np.array(own.median), np.array(own.size), envelope, baseline))


def is_no_weather(stretch: Array, rest: Array) -> bool:
    """Whether a stretch of a column is stuck, or is off from the rest by more than any season explains."""
    stretch, rest = stretch[~np.isnan(stretch)], rest[~np.isnan(rest)]
    if not (len(stretch) and len(rest) and (usual := ColumnStats.of(rest)).width):
        return False
    return bool(np.ptp(stretch) == 0 or _beyond(stretch, Baseline(usual), GROSS, WINDOWS[:1]).any())


def _beyond(values: Array, baseline: Baseline, limits: Limits, windows: tuple[int, ...] = WINDOWS) -> Mask:
    rows = np.zeros(len(values), np.bool_)
    for window, envelope in zip(windows, baseline.usual.envelope.tolist(), strict=False):
        if window > max(2 * len(values), FEWEST_ROWS):
            break
        starts, middles, sizes = window_stats(values, window)
        sizes = np.where(sizes > 0, sizes, envelope[2])
        # A calm spell is no fault, so small values must outlast the two shortest windows.
        own = limits if window > WINDOWS[1] else limits._replace(smaller=max(limits.smaller, GROSS.smaller))
        for start in starts[_is_beyond(middles, sizes, envelope, baseline, own)]:
            rows[start : start + window] = True
    return rows


def _is_beyond(
    middles: Array, sizes: Array, envelope: list[float], baseline: Baseline, limits: Limits = OF_TARGET
) -> Mask:
    (low, high, least, greatest), usual = envelope, baseline.usual
    leeway = math.exp(min(2 * baseline.log_scatter, 50))
    distances = np.maximum(low - middles, middles - high)
    # Air pressure on a mountain is many widths off, but still of the same order.
    is_shifted = distances > max(baseline.margin(limits.shifted), usual.size / 2)
    is_larger = sizes > limits.larger * leeway * max(greatest, usual.width / 2)
    return np.asarray(is_shifted | is_larger | (sizes < least / limits.smaller / leeway))


class StuckValue(ColumnDetector):
    def find(self) -> Fault | None:
        starts, lengths = runs(self.values)
        own = np.median(lengths) if len(lengths) > UNUSUAL else 1.0  # a fast logger repeats a slow sensor
        harmful = min(_STUCK_SHARE * len(self.values), _STUCK_ROWS)
        if not (is_long := lengths >= max(FEWEST_ROWS, harmful, UNUSUAL * own)).any():
            return None
        values, rest, odd = self.values[starts], self.usual.longest_run, self.usual.longest_odd_run
        # In one long spell at the others' floor, a young device has had no time to make a habit of it.
        is_rest = are_rests(values, lengths) | (values.astype(np.float32) == self.usual.quantiles[0])
        is_long &= lengths >= UNUSUAL * np.where(is_rest, rest, odd)
        cause = self.cause(values[(lengths * is_long).argmax()])
        return Fault(cause, np.repeat(is_long, lengths)) if is_long.any() else None

    @staticmethod
    def cause(value: float) -> str:
        return f"is stuck at {value:.6g}"

    @staticmethod
    def throughout(deviations: Array, rows: int) -> Mask:
        """Which columns never change. With no baseline that is all one can tell, and it only warns."""
        return np.asarray((deviations == 0) & (rows >= _CONSTANT_ROWS))


class Dropouts(ColumnDetector):
    def find(self) -> Fault | None:
        values, rows = self.values, self.values == 0
        if rows.sum() < max(max(UNUSUAL * self.usual.zeros, SCATTERED_SHARE) * len(values), FEWEST_ROWS / 2):
            return None
        starts, lengths = runs(rows)
        if 2 * (lengths * rows[starts]).max() > rows.sum():  # one run is for `StuckValue` to judge
            return None
        meanwhile = values[slice(*np.flatnonzero(rows)[[0, -1]])]
        others, counts = np.unique(meanwhile[meanwhile != 0], return_counts=True)
        is_far = np.abs(others).min() > self.usual.width / 2
        is_pile = rows.sum() >= max(_MANY_ZEROS * len(values), _PILE * counts.max())
        return Fault("drops to 0, as the other devices' does not", rows) if is_far or is_pile else None


class Fahrenheit(ColumnDetector):
    CAUSE = "looks like °F where the other devices' is in °C"

    def find(self) -> Fault | None:
        column, rows = self.column, np.ones(len(self.values), np.bool_)
        # It is often too near for any stretch to stand out. Then the whole column must match.
        is_near = column.is_comparable and len(rows) >= FEWEST_ROWS and not column.suspects.any()
        is_apart = is_near and abs(np.median(self.values) - self.usual.median) > column.baseline.margin(1)
        if is_apart and self._matches(ColumnStats.of(self.values)):
            return Fault(self.CAUSE, rows) if column.is_harmful(rows, is_plain=True) else None
        return Fault(self.CAUSE, far.rows) if (far := column.far_off) and self._matches(far.stats) else None

    def _matches(self, own: ColumnStats) -> bool:
        celsius = (own.quantiles - _FAHRENHEIT[1]) / _FAHRENHEIT[0]
        return bool(np.abs(celsius - self.usual.quantiles)[1:-1].max() < self.usual.width / 8)

    @staticmethod
    def repairs(at: int, usual: ColumnStats) -> list[Repair]:
        repair = Repair(Fahrenheit.CAUSE, at, at, 1 / _FAHRENHEIT[0], -_FAHRENHEIT[1] / _FAHRENHEIT[0])
        return [repair] if np.abs(usual.quantiles).max() < _WEATHER else []


class Offset(ColumnDetector):
    """Far off, with a width that has not changed along with the size."""

    def find(self) -> Fault | None:
        if not (far := self.column.far_off):
            return None
        shift, widening = far.stats.median - self.usual.median, _decades(far.stats.width, self.usual.width)
        if not shift or abs(widening) >= abs(widening - _decades(far.stats.size, self.usual.size)):
            return None
        side = "above" if shift > 0 else "below"
        hint = ", as kelvin is from °C" * (abs(abs(shift) - _KELVIN) < min(self.usual.width, _KELVIN / 10))
        return Fault(f"is about {_rough(abs(shift))} {side} the other devices'{hint}", far.rows)


class WrongScale(ColumnDetector):
    """Another unit, or a slipped decimal point."""

    def find(self) -> Fault | None:
        if not (far := self.column.far_off):
            return None
        decades = min(_decades(far.stats.size, self.usual.size), 300)
        is_round = abs(decades - round(decades)) < math.log10(1.6)
        return Fault(times_of(10.0 ** (round(decades) if is_round else decades)), far.rows)

    @staticmethod
    def repairs(at: int, usual: ColumnStats) -> list[Repair]:
        return [Repair(times_of(ratio), at, at, 1 / ratio) for ratio in (10, 0.1, 100, 0.01, 1000, 0.001)]


# The first to find a fault names it, so the more specific come first.
COLUMN_DETECTORS: tuple[type[ColumnDetector], ...] = (StuckValue, Dropouts, Fahrenheit, Offset, WrongScale)


def another_unit(own: ColumnStats, usual: ColumnStats) -> str | None:
    """Words for it, if a known conversion makes a device's values the usual ones."""
    repairs = [*Fahrenheit.repairs(0, usual), *WrongScale.repairs(0, usual)]
    repairs.append(Repair("looks like kelvin where the other devices' is in °C", 0, 0, 1.0, -_KELVIN))

    def miss(factor: float, shift: float) -> float:
        return float(np.abs(factor * own.quantiles + shift - usual.quantiles)[1:-1].mean())

    best = min(repairs, key=lambda each: miss(each.scale, each.shift))
    return best.cause if miss(best.scale, best.shift) < min(usual.width / 4, miss(1, 0) / 3) else None


def _decades(own: float, usual: float) -> float:
    """The log of their ratio. Either may be zero."""
    return math.log10(max(own, 1e-300)) - math.log10(max(usual, 1e-300))


def times_of(ratio: float, what: str = "the other devices'") -> str:
    factor = f"{_rough(ratio)} times" if ratio > 1 else f"1/{_rough(1 / ratio)} of"
    return f"is about {factor} {what}"


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"
