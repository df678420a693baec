"""Different is not broken: a device's own scale, and the faults that this does not explain."""

import math

import numpy as np

from dsad_fit.soundness.comparison import Faults, faults_of, shares_time
from dsad_fit.soundness.reference import Reference
from dsad_model.terms.schema import Scale
from dsad_readings.table.column import Column
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import FEWEST_ROWS, Fault
from dsad_solver.faults.baseline import LEVELS, WINDOWS, Baseline, ColumnStats, runs, window_stats
from dsad_solver.faults.columns import ComparedColumn, StuckValue, another_unit, times_of

_ALIKE = 1.25  # a smaller ratio of sizes is left to the features, and to the device's correction
_STRETCHES = 7
_SAME_SHAPE = 1 / 8  # of the width, by which a quantile may be off
_SUDDEN = 4.0  # times the mean of the rows on its other side
_STUCK = 0.9  # the share of rows that repeat the one before


def own_scale(values: Array, usual: ColumnStats, column: str, is_robust: bool = False) -> Scale | None:
    """None for a device that is like the others. If `is_robust`, a stretch of faulty rows cannot bend it."""
    values = values[~np.isnan(values)]
    if len(values) < FEWEST_ROWS or not usual.width or _is_typical(values, usual):
        return None
    own = np.quantile(values, LEVELS)
    # After a change that all devices share, `usual` spans both levels, and so must what is held against it.
    if is_robust and not _has_usual_shape(own, usual):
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


def _at_usual_size(values: Array, usual: ColumnStats) -> Array:
    """Multiplied by one factor. Some are not NaN."""
    size = float(np.median(window_stats(values[~np.isnan(values)], WINDOWS[1])[2]))
    return values * usual.size / size if size else values


def on_own_scale(table: Table, reference: Reference, target: str, faults: Faults) -> tuple[Faults, list[str]]:
    """The faults that the device's own scale does not explain, and remarks on that scale."""
    values, usual = numbers_of(table, target), reference.baselines[target].usual
    scale = own_scale(values, usual, target, is_robust=True)
    # A fault can lift a small device to the usual size. Then it is the sound rows, the most, that stand out.
    if scale is None and 2 * (odd := _rows_of(faults, table, target)).sum() > table.rows:
        scale = own_scale(values[odd], usual, target, is_robust=True)
    if scale is None:
        return _sparing_some(faults, table, target) or _changed_scale(table, reference, target), []
    # A flat load that is stretched to the usual width makes much of a small step, so its size is tried too.
    scaled = (scale.transform(values), _at_usual_size(values, usual))
    found = (list(faults_of(table.with_columns({target: Column(each)}), reference)) for each in scaled)
    left = [
        (name, _as_read(fault, values, faults) if name == target else fault)
        for name, fault in _sparing_some(next(found) and next(found), table, target)
    ] or _changed_scale(table, reference, target)
    # A scale that has changed makes either part look faulty beside the other. The earlier one is believed.
    if left and faults and _first_row(faults) >= _first_row(left) + FEWEST_ROWS:
        return faults, []
    unit = another_unit(ColumnStats.of(values[~np.isnan(values)]), usual)
    return left, [f"{target} {unit}. If that is another unit, declare it"] if unit else []


def _rows_of(faults: Faults, table: Table, column: str) -> Mask:
    rows = [fault.rows for name, fault in faults if name == column]
    return np.asarray(np.logical_or.reduce([np.zeros(table.rows, np.bool_), *rows]))


def _sparing_some(faults: Faults, table: Table, target: str) -> Faults:
    """Without a last fault of the target that takes all the rest: unless stuck, that is the device's size."""
    values, own = numbers_of(table, target), [at for at, (name, _) in enumerate(faults) if name == target]
    if not own or (~_rows_of(faults, table, target) & ~np.isnan(values)).sum() >= FEWEST_ROWS:
        return faults
    last = values[faults[own[-1]][1].rows]
    is_size = len(last) >= FEWEST_ROWS and not _is_stuck(last)
    return [each for at, each in enumerate(faults) if at != own[-1] or not is_size]


def _is_stuck(values: Array) -> bool:
    return len(values) > 1 and bool(np.mean(values[1:] == values[:-1]) >= _STUCK)


def _as_read(fault: Fault, values: Array, unscaled: Faults) -> Fault:
    """Its cause holds numbers that the device never read."""
    if _is_stuck(own := values[fault.rows]):
        starts, lengths = runs(own)
        return fault._replace(cause=StuckValue.cause(own[starts[lengths.argmax()]]))
    same = (other for _, other in unscaled if np.array_equal(other.rows, fault.rows))
    return next(same, fault._replace(cause=f"{fault.cause} once scaled to their size"))


def _changed_scale(table: Table, reference: Reference, target: str) -> Faults:
    """Where devices differ in size, only a device's own past shows that its readings have been multiplied."""
    values, usual = numbers_of(table, target), reference.baselines[target].usual
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < FEWEST_ROWS or not usual.width:
        return []
    scaled, anywhere = _at_usual_size(values[known], usual), Baseline(usual, scatter=math.inf)
    far = ComparedColumn(
        scaled, anywhere, True, shares_time(table, reference), lambda rows: (1.0, 1.0)
    ).far_off
    if far is None or not _is_sudden(scaled, far.rows):
        return []
    # A long change that leaves it with the others' shape is one that they have had too.
    if far.rows.mean() > LEVELS[1] and _has_usual_shape(np.quantile(scaled, LEVELS), usual):
        return []
    rows = np.zeros(len(values), np.bool_)
    rows[known[far.rows]] = True
    return [(target, Fault(times_of(far.stats.size / usual.size, "its own usual size"), rows))]


def _is_sudden(values: Array, rows: Mask) -> bool:
    """A season comes and a flood ebbs by degrees. A fault begins and ends at once."""
    edges = np.flatnonzero(np.diff(rows)) + 1
    sides = [(values[max(at - FEWEST_ROWS, 0) : at], values[at : at + FEWEST_ROWS]) for at in edges]
    sizes = np.array([[np.abs(side).mean() for side in both] for both in sides])
    return bool(len(edges) and (sizes.max(axis=1) > _SUDDEN * sizes.min(axis=1)).all())


def _first_row(faults: Faults) -> int:
    return min(int(fault.rows.argmax()) for _, fault in faults)
