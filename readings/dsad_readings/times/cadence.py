"""Logs that keep no regular step, and what their value is between two readings.

A gap is part of such a log, and no outage, only if gaps like it are a habit. Across it the value then holds,
if the log is written on change, or else runs in a line.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import words_of
from dsad_readings.times.durations import DAY, HOUR, MINUTE
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import Times

Mask = NDArray[np.bool_]
_ROUND_STEPS = np.array([*np.outer([1, MINUTE], [1, 2, 5, 10, 15, 30]).flat, HOUR, DAY])
_FEWEST_GAPS, _HABIT = 20, 3  # in all, and of one kind
_LONGER = 5  # times the habit: a longer gap is an outage
_OFF_STEP = 0.25  # of the median gap
_BURSTS_FILL = 0.25  # of the time, at most
_RARE = 0.1
_MOST_REPEATS = 100


class Cadence(NamedTuple):
    step: float  # of a regular clock that suits the log
    is_bridged: Mask  # for each row, whether the gap after it is no outage
    holds: bool


def cadence_of(times: Times, values: Floats, horizon: float) -> Cadence | None:
    """Of rows in order of time; None if they are a regular sensor's. The step is no longer than `horizon`."""
    gaps = np.diff(times.instants, append=np.nan)
    if len(ordered := np.sort(gaps[gaps > 0])) < _FEWEST_GAPS:
        return None
    median, longest = ordered[len(ordered) // 2], ordered[-_HABIT]
    off_step = np.mean(np.abs(ordered / median - 1) > _OFF_STEP)
    # The gap that a moment typically falls into, and the share of the time that readings would fill.
    elapsed = np.cumsum(np.minimum(ordered, longest))
    typical = min(ordered[np.searchsorted(elapsed, elapsed[-1] / 2)], longest)
    filled = median * len(ordered) / elapsed[-1]
    step, is_usual = _round_down(min(median, horizon)), gaps <= _LONGER * longest
    if off_step > _RARE and (says_changed(times) or _never_repeats(values)):
        return Cadence(step, is_usual, holds=True)
    if (rests := _rests(values, np.where(gaps > _LONGER * median, np.minimum(gaps, longest), 0))).any():
        return Cadence(step, is_usual & (rests | (gaps <= _LONGER * median)), holds=True)
    # A logger that works for hours on end is regular, and is then switched off.
    if filled < _BURSTS_FILL and filled * typical < min(horizon, HOUR):
        return Cadence(_round_down(min(typical, horizon)), gaps <= _LONGER * typical, holds=False)
    return Cadence(step, gaps <= _LONGER * min(typical, 2 * median), holds=False) if off_step > 0.5 else None


def as_if_regular(times: Times, values: Floats) -> Floats:
    """The values of a log that is written on change, each repeated for as long as it holds."""
    if not ((cadence := cadence_of(times, values, DAY)) and cadence.holds):
        return values
    steps = np.where(cadence.is_bridged, np.diff(times.instants, append=0), 0) / cadence.step
    return np.repeat(values, steps.round().clip(1, _MOST_REPEATS).astype(np.intp))


def says_changed(times: Times) -> bool:
    """As in Home Assistant's last_changed, the time's name may say that a value holds until the next."""
    return "changed" in words_of(" ".join(times.columns))


def _never_repeats(values: Floats) -> bool:
    """Although they so often move by their least amount that a regular sensor would find them unchanged."""
    moves = np.abs(np.diff(values[~np.isnan(values)]))
    if not moves.any() or np.mean(moves == 0) > _RARE / 2:
        return False
    return bool(np.mean(moves < 1.5 * np.quantile(moves[moves > 0], _RARE / 2)) > 2 * _RARE)


def _rests(values: Floats, silences: Floats) -> Mask:
    """The rows of values after which the log usually falls silent, if they explain most of its silence."""
    if not silences.any():
        return silences > 0
    kinds = np.unique(values, return_inverse=True)[1]
    counts = np.bincount(kinds, silences > 0)
    rests = (counts >= np.maximum(np.bincount(kinds) / 2, _HABIT))[kinds] & ~np.isnan(values)
    return np.asarray(rests & (2 * silences[rests].sum() > silences.sum()))


def _round_down(step: float) -> float:
    return float(max(_ROUND_STEPS[(1 + _RARE) * step >= _ROUND_STEPS], default=f"{step:.1g}"))
