"""How one device's target stands to a typical one's, so that devices of any size can share a shape."""

import math

import numpy as np

from dsad_model.terms.schema import Scale
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.baseline import LEVELS, WINDOWS, Baseline, ColumnStats, window_stats
from dsad_solver.faults.columns import times_of
from dsad_solver.faults.detector import FEWEST_ROWS, Fault
from dsad_solver.faults.verdict import ComparedColumn

_ALIKE = 1.25  # a smaller ratio of sizes is left to the features, and to the device's correction
_STRETCHES = 7
_SAME_SHAPE = 1 / 8  # of the width, by which a quantile may be off
_SUDDEN = 4.0  # times the mean of the rows on its other side


def own_scale(values: Array, usual: ColumnStats, column: str, is_wary: bool = False) -> Scale | None:
    """None for a device that is like the others. If it `is_wary`, only what holds most of the time counts."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_ROWS or not usual.width or _is_typical(values, usual):
        return None
    own = np.quantile(values, LEVELS)
    # After a change that all devices share, `usual` spans both levels, and so must what is held against it.
    if is_wary and not _has_usual_shape(own, usual):
        stretches = np.array_split(values, min(_STRETCHES, len(values) // FEWEST_ROWS))
        own = np.median([np.quantile(each, LEVELS) for each in stretches], axis=0)
    if not (factor := float(own[5] - own[1]) / usual.width):
        return None
    return Scale(column, float(own[1] - factor * usual.quantiles[1]), factor)


def _has_usual_shape(own: Array, usual: ColumnStats) -> bool:
    """Whether these quantiles are the usual ones in another level and spread."""
    width, shape = own[5] - own[1], (usual.quantiles - usual.quantiles[1]) / usual.width
    return bool(np.abs(own - own[1] - width * shape)[1:-1].max() < _SAME_SHAPE * width)


def _is_typical(values: Array, usual: ColumnStats) -> bool:
    """Whether most devices have seen the like in as many rows. A young one may have had odd weather."""
    window = max(int(np.searchsorted(WINDOWS, len(values), "right")) - 1, 0)
    low, high, least, greatest = usual.envelope[window].tolist()
    middle, size = (float(np.median(each)) for each in window_stats(values, WINDOWS[window])[1:])
    margin = (_ALIKE - 1) * usual.width
    return bool(low - margin <= middle <= high + margin and least / _ALIKE <= size <= greatest * _ALIKE)


def at_usual_size(values: Array, usual: ColumnStats) -> Array:
    """Multiplied by one factor. Some are not NaN."""
    size = float(np.median(window_stats(values[~np.isnan(values)], WINDOWS[1])[2]))
    return values * usual.size / size if size else values


def changed_scale(values: Array, usual: ColumnStats, is_comparable: bool) -> Fault | None:
    """Where devices differ in size, only a device's own past shows that its readings have been multiplied."""
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < FEWEST_ROWS or not usual.width:
        return None
    scaled, anywhere = at_usual_size(values[known], usual), Baseline(usual, scatter=math.inf)
    far = ComparedColumn(scaled, anywhere, True, is_comparable, lambda rows: (1.0, 1.0)).far_off
    if far is None or not _is_sudden(scaled, far.rows):
        return None
    # A long change that leaves it with the others' shape is one that they have had too.
    if far.rows.mean() > LEVELS[1] and _has_usual_shape(np.quantile(scaled, LEVELS), usual):
        return None
    rows = np.zeros(len(values), np.bool_)
    rows[known[far.rows]] = True
    return Fault(times_of(far.stats.size / usual.size, "its own usual size"), rows)


def _is_sudden(values: Array, rows: Mask) -> bool:
    """A season comes and a flood ebbs by degrees. A fault begins and ends at once."""
    edges = np.flatnonzero(np.diff(rows)) + 1
    sides = [(values[max(at - FEWEST_ROWS, 0) : at], values[at : at + FEWEST_ROWS]) for at in edges]
    sizes = np.array([[np.abs(side).mean() for side in both] for both in sides])
    return bool(len(edges) and (sizes.max(axis=1) > _SUDDEN * sizes.min(axis=1)).all())
