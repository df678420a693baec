"""Runs the detectors on a device's columns, beside the reference."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from dsad_fit.soundness.reference import MOST_RELATED, Reference, extent_of
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import Fault, first_fault
from dsad_solver.faults.baseline import Pairings, Relation
from dsad_solver.faults.columns import COLUMN_DETECTORS, ComparedColumn, StuckValue
from dsad_solver.faults.misreadings import Misreading

_MOST_FAULTS = 5  # of one column. Each may cover many stretches
_LONGER = 4  # times the usual rows: such a device has seen seasons that the others have not

Faults = list[tuple[str, Fault]]  # each with its columns


def faults_of(table: Table, reference: Reference) -> Iterator[tuple[str, Fault]]:
    baselines = reference.baselines
    names = list(baselines)
    related = np.column_stack([numbers_of(table, name) for name in names[:MOST_RELATED]])
    usual, pairings = list(baselines.values())[:MOST_RELATED], Pairings.unpacked(reference.pairings)
    relation = Relation([baseline.usual for baseline in usual], pairings.correlation)
    is_sound = np.ones(table.rows, np.bool_)
    is_comparable = shares_time(table, reference)
    if not reference.disputed and (fault := Misreading(related, usual, pairings, is_comparable).find()):
        yield " and ".join(dict.fromkeys(names[at] for at in fault.columns)), fault
        is_sound = ~fault.rows
    for name, baseline in baselines.items():
        # Only a stuck value can be told without knowing the usual level.
        kinds = (StuckValue,) if name in reference.disputed else COLUMN_DETECTORS
        values = numbers_of(table, name)
        known = np.flatnonzero(is_sound & ~np.isnan(values))
        # A sensor that has failed once may fail again in another way, so what is left gets another look.
        for _ in range(_MOST_FAULTS):
            if len(known) < 3 or not baseline.usual.width:  # rain, say, is nearly always one value
                break
            misses = partial(_misses, relation, related, known)
            column = ComparedColumn(values[known], baseline, name == names[0], is_comparable, misses)
            if not (fault := first_fault(kind(column) for kind in kinds)):
                break
            rows = np.zeros(table.rows, np.bool_)
            rows[known[fault.rows]] = True
            yield name, fault._replace(rows=rows)
            known = known[~fault.rows]


def _misses(relation: Relation, related: Array, known: np.ndarray, rows: Mask) -> tuple[float, float]:
    return relation.misses(related[known[rows]])


def shares_time(table: Table, reference: Reference) -> bool:
    """The others have seen most of this device's time; or, to judge by their number, of its rows."""
    (rows, first, last), (usual_rows, usual_first, usual_last) = extent_of(table), reference.extent
    if last > first and usual_last != usual_first:
        return 2 * (min(last, usual_last) - max(first, usual_first)) >= last - first
    return rows <= _LONGER * usual_rows
