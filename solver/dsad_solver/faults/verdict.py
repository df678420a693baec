"""Whether one column of a device is broken, in which rows, and how it looks.

A stretch is suspect when it lies far beyond anything that most devices have seen in as many rows, so a storm
that hits everyone is not. The thresholds leave sound sites wide room: see docs/faulty-sensors.md.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.habits import WINDOWS, Habit, Norm, runs, window_stats
from dsad_solver.faults.misreadings import FAHRENHEIT, IN_FAHRENHEIT
from dsad_solver.faults.stretches import unlike

FEWEST_ROWS = WINDOWS[0]
# A shorter stretch does no harm, or is left to the screening of values.
_LEAST_SHARE, _ENOUGH_ROWS = 0.02, 200
_SCATTERS = 6  # times the usual difference between devices comes on top of each threshold
_STUCK_SHARE, _STUCK_ROWS = 0.08, 1_000  # a shorter run bends no quantile, and real logs have many
_STUCK = 10  # times the longest run of most devices
_MORE_ZEROS = 10  # times the others' share
_MANY_ZEROS = 0.05  # of the rows
_PILE = 3  # times any other value's rows
_CALM_SPELL = WINDOWS[2]
_WILD, _WILD_SHARE = 20, 0.03
_KELVIN = 273.15


class Limits(NamedTuple):
    larger: float  # times the usual size
    smaller: float
    shifted: float  # in usual widths


GROSS, OF_TARGET, OF_FEATURE = Limits(30, 30, 7), Limits(4, 5, 2), Limits(4, 6, 4)
_EXPLAINED = 0.5  # of the target's distance from usual: a smaller residual shows a site that only differs
_MISLED = 1.2  # usual residuals, from which a suspect feature does harm


class Fault(NamedTuple):
    rows: Mask
    cause: str  # follows the column's name


def find_fault(
    values: Array,
    norm: Norm,
    is_target: bool,
    is_comparable: bool,
    misses: Callable[[Mask], tuple[float, float]],
) -> Fault | None:
    """`values` has no NaN.

    `is_comparable`: most devices cover the same time. `misses` is the `Relation`'s.
    """
    if len(values) < 3 or not norm.habit.width:
        return None
    if fault := _stuck(values, norm.habit) or _dropouts(values, norm.habit):
        return fault
    limits = OF_TARGET if is_target else OF_FEATURE
    if not is_comparable:  # another season may be far off
        limits = limits._replace(shifted=GROSS.shifted) if is_target else GROSS
    seeds = _seeds(values, norm, limits if len(values) >= FEWEST_ROWS else GROSS._replace(smaller=math.inf))
    rows = (
        unlike(values, seeds, norm.habit.quantiles)
        if seeds.any()
        else _in_fahrenheit(values, norm, is_comparable)
    )
    is_gross = bool(rows.any() and (_beyond(values, norm, GROSS) & rows).any())
    if rows.sum() < min(_LEAST_SHARE * len(values), _ENOUGH_ROWS) or not rows.any():
        rows = np.abs(values) > _WILD * np.abs(norm.habit.quantiles).max()
        if is_target or rows.sum() < max(_WILD_SHARE * len(values), 3):
            return None
        is_gross = True
    residual, distance = misses(rows)
    if residual < _EXPLAINED * distance and (is_target or distance > _MISLED / _EXPLAINED):
        return None
    is_harmful = is_target or is_gross or residual > _MISLED or not seeds.any()
    return Fault(rows, _cause(Habit.of(values[rows]), norm.habit)) if is_harmful else None


def are_apart(habit: Habit, norm: Norm) -> bool:
    """Whether a whole device is as far from the norm as a suspect one."""
    usual = norm.habit
    envelope = [usual.median, usual.median, usual.size, usual.size]
    return bool(
        usual.width and _is_beyond(np.array(habit.median), np.array(habit.size), envelope, norm, OF_TARGET)
    )


def _seeds(values: Array, norm: Norm, limits: Limits) -> Mask:
    """Gross values go first, or they would cast suspicion on the sound rows that share a long window."""
    seeds = _beyond(values, norm, GROSS._replace(smaller=math.inf), WINDOWS[:1])
    if not seeds.all():
        seeds[~seeds] = _beyond(values[~seeds], norm, limits)
    return seeds


def _beyond(values: Array, norm: Norm, limits: Limits, windows: tuple[int, ...] = WINDOWS) -> Mask:
    seeds = np.zeros(len(values), np.bool_)
    for window, envelope in zip(windows, norm.habit.envelope.tolist(), strict=False):
        if window > max(2 * len(values), FEWEST_ROWS):
            break
        starts, middles, sizes = window_stats(values, window)
        # A calm spell is no fault, so it must last.
        own = limits if window >= _CALM_SPELL else limits._replace(smaller=max(limits.smaller, GROSS.smaller))
        for start in starts[
            _is_beyond(middles, np.where(sizes > 0, sizes, envelope[2]), envelope, norm, own)
        ]:
            seeds[start : start + window] = True
    return seeds


def _is_beyond(middles: Array, sizes: Array, envelope: list[float], norm: Norm, limits: Limits) -> Mask:
    (low, high, least, greatest), usual = envelope, norm.habit
    leeway = math.exp(min(2 * norm.log_scatter, 50))
    distances = np.maximum(low - middles, middles - high)
    # Air pressure on a mountain is many widths off, but still of the same order.
    is_shifted = distances > max(limits.shifted * usual.width + _SCATTERS * norm.scatter, usual.size / 2)
    is_larger = sizes > limits.larger * leeway * max(greatest, usual.width / 2)
    return np.asarray(is_shifted | is_larger | (sizes < least / limits.smaller / leeway))


def _stuck(values: Array, usual: Habit) -> Fault | None:
    starts, lengths = runs(values)
    own = np.median(lengths) if len(lengths) > _STUCK else 1.0  # a fast logger repeats a slow sensor's values
    least = max(
        FEWEST_ROWS, min(_STUCK_SHARE * len(values), _STUCK_ROWS), _STUCK * max(usual.longest_run, own)
    )
    if not (is_long := lengths >= least).any():
        return None
    return Fault(np.repeat(is_long, lengths), f"is stuck at {values[starts[lengths.argmax()]]:.6g}")


def _dropouts(values: Array, usual: Habit) -> Fault | None:
    rows = values == 0
    least = max(max(_MORE_ZEROS * usual.zeros, _WILD_SHARE) * len(values), FEWEST_ROWS / 2)
    starts, lengths = runs(rows)
    is_one_run = 2 * (lengths * rows[starts]).max() > rows.sum()  # which is for `_stuck` to judge
    if is_one_run or rows.sum() < least:
        return None
    meanwhile = values[slice(*np.flatnonzero(rows)[[0, -1]])]
    others, counts = np.unique(meanwhile[meanwhile != 0], return_counts=True)
    is_far = np.abs(others).min() > usual.width / 2
    is_pile = rows.sum() >= max(_MANY_ZEROS * len(values), _PILE * counts.max())
    return Fault(rows, "drops to 0, as the other devices' does not") if is_far or is_pile else None


def _in_fahrenheit(values: Array, norm: Norm, is_comparable: bool) -> Mask:
    """Too near to stand out, so it must match well."""
    is_apart = abs(np.median(values) - norm.habit.median) > norm.habit.width + _SCATTERS * norm.scatter
    is_suspect = is_apart and is_comparable and len(values) >= FEWEST_ROWS
    return np.full(len(values), is_suspect and _is_fahrenheit(Habit.of(values), norm.habit))


def _is_fahrenheit(own: Habit, usual: Habit) -> bool:
    scale, shift = FAHRENHEIT
    return bool(np.abs((own.quantiles - shift) / scale - usual.quantiles)[1:-1].max() < usual.width / 8)


def _cause(own: Habit, usual: Habit) -> str:
    shift, ratio = own.median - usual.median, max(own.size, 1e-300) / max(usual.size, 1e-300)
    if _is_fahrenheit(own, usual):
        return IN_FAHRENHEIT
    stretch = max(own.width, 1e-300) / usual.width
    if shift and abs(math.log(stretch)) < abs(math.log(stretch / ratio)):
        is_kelvin = abs(abs(shift) - _KELVIN) < min(usual.width, _KELVIN / 10)
        hint = ", as kelvin is from °C" * is_kelvin
        return f"is about {_rough(abs(shift))} {'above' if shift > 0 else 'below'} the other devices'{hint}"
    power = 10.0 ** round(math.log10(ratio))
    ratio = power if abs(math.log(ratio / power)) < math.log(1.6) else ratio
    return (
        f"is about {_rough(ratio)} times the other devices'"
        if ratio > 1
        else f"is about 1/{_rough(1 / ratio)} of the other devices'"
    )


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"
