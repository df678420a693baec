"""One column of a device beside its baseline: which rows are far off, and whether they do harm.

A stretch is suspect when it lies far beyond anything that most devices have seen in as many rows, so a storm
that hits everyone is not. The limits leave sound sites wide room: see docs/faulty-sensors.md.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.baseline import LEVELS, WINDOWS, Baseline, ColumnStats, window_stats
from dsad_solver.faults.detector import FEWEST_ROWS, Detector
from dsad_solver.faults.likelihood import Repair
from dsad_solver.faults.stretches import unlike

# A shorter stretch does no harm, or is left to the screening of values.
_LEAST_SHARE, _ENOUGH_ROWS = 0.02, 200
SCATTERED_SHARE = 0.03  # likewise, for rows that form no stretch
_WILD = 20  # times the largest usual value: such a row is far off on its own
_EXPLAINED = 0.5  # of the target's distance from usual: a smaller residual shows a site that only differs
_MISLED = 1.2  # usual residuals, from which a suspect feature does harm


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
