"""Which faults remain where each device is fitted on its own scale."""

import numpy as np

from dsad_fit.soundness.comparison import Faults, faults_of, shares_time
from dsad_fit.soundness.own_scale import at_usual_size, changed_scale, own_scale
from dsad_fit.soundness.reference import Reference
from dsad_readings.table.column import Column
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.baseline import ColumnStats, runs
from dsad_solver.faults.columns import StuckValue, another_unit
from dsad_solver.faults.detector import FEWEST_ROWS, Fault

_STUCK = 0.9  # the share of rows that repeat the one before


def on_own_scale(table: Table, reference: Reference, target: str, faults: Faults) -> tuple[Faults, list[str]]:
    """Different is not broken. Of the `faults` there remain those that the device's own scale leaves."""
    values, usual = numbers_of(table, target), reference.baselines[target].usual
    scale = own_scale(values, usual, target, is_wary=True)
    # A fault can lift a small device to the usual size. Then it is the sound rows, the most, that stand out.
    if scale is None and 2 * (odd := _rows_of(faults, table, target)).sum() > table.rows:
        scale = own_scale(values[odd], usual, target, is_wary=True)
    if scale is None:
        return _sparing_some(faults, table, target) or _changed_scale(table, reference, target), []
    # A flat load that is stretched to the usual width makes much of a small step, so its size is tried too.
    scaled = (scale.to_typical(values), at_usual_size(values, usual))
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
    is_comparable = shares_time(table, reference)
    fault = changed_scale(numbers_of(table, target), reference.baselines[target].usual, is_comparable)
    return [(target, fault)] if fault else []


def _first_row(faults: Faults) -> int:
    return min(int(fault.rows.argmax()) for _, fault in faults)
