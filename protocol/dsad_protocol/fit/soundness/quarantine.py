"""A device holds its own rows against the reference, and goes without those that are broken."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dsad_data.config import DataConfig
from dsad_data.table.column import Column
from dsad_data.table.column_check import numbers_of
from dsad_data.table.table import Table
from dsad_data.times.times import Period, iso_text
from dsad_data.wording import listing
from dsad_protocol.fit.soundness.own_scale import at_usual_size, changed_scale, own_scale
from dsad_protocol.fit.soundness.reference import MOST_RELATED, Reference, extent_of
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.baseline import ColumnStats, runs
from dsad_solver.faults.columns import COLUMN_DETECTORS, another_unit
from dsad_solver.faults.detector import FEWEST_ROWS, Fault, first_fault
from dsad_solver.faults.misreadings import Misreading
from dsad_solver.faults.relation import Pairings, Relation
from dsad_solver.faults.silence import MissingValues
from dsad_solver.faults.verdict import ComparedColumn

QUARANTINED = "quarantined"
_MOST_CAUSES = 3  # that a warning lists
_MOST_FAULTS = 5  # of one column. Each may cover many stretches
_MOST_PERIODS = 10  # that a model lists for a device
_RECENT_ROWS = 5  # if none of so many latest rows is set aside, the device has recovered
_LONGER = 4  # times the usual rows: such a device has seen seasons that the others have not

Faults = list[tuple[str, Fault]]  # each with its columns


@dataclass(frozen=True, eq=False)
class Examination:
    table: Table  # without what is set aside
    reason: str | None = None
    is_ongoing: bool = False
    warnings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # that are at fault
    until: float | None = None  # the time of the last row that is set aside
    periods: tuple[Period, ...] = ()  # the latest stretches of such rows that have ended


def examine(table: Table, reference: Reference | None, config: DataConfig, device: str) -> Examination:
    warnings = tuple(_silence(table, config.target, device))
    faults = list(_faults(table, reference)) if reference and table.rows else []
    if reference and config.is_auto and table.rows:
        faults, remarks = _on_own_scale(table, reference, config.target, faults)
        warnings += tuple(f"device {device!r} is fitted on its own scale, but {each}" for each in remarks)
    if not faults:
        return Examination(table, warnings=warnings)
    rows = np.logical_or.reduce([fault.rows for _, fault in faults])
    causes = listing(dict.fromkeys(f"{name} {fault.cause}" for name, fault in faults), _MOST_CAUSES)
    reason = f"{causes} ({_extent(table, rows)})"
    if not config.screen:
        return Examination(
            table, warnings=(*warnings, f"device {device!r} looks faulty, and is used as it is: {reason}")
        )
    warning = f"device {device!r} is quarantined: {reason}. --no-screen keeps its rows"
    if reference and not config.is_auto and not _on_own_scale(table, reference, config.target, faults)[0]:
        warning += ", and --terms auto fits devices of any size"
    return Examination(
        table.dropping(rows, QUARANTINED),
        reason,
        bool(rows[-_RECENT_ROWS:].any()),
        (*warnings, warning),
        tuple(dict(faults)),
        _last_of(table, rows),
        _ended_periods(table, rows),
    )


def dispute_warnings(reference: Reference | None, config: DataConfig) -> list[str]:
    disputed = reference.disputed if reference else []
    if not (disputed := [name for name in disputed if not (config.is_auto and name == config.target)]):
        return []
    names = listing(map(repr, disputed))
    text = f"the devices differ widely in {names}, and no majority shows which are sound, so all are kept"
    return [text + ". --terms auto fits devices of any size" * (config.target in disputed)]


def _on_own_scale(
    table: Table, reference: Reference, target: str, faults: Faults
) -> tuple[Faults, list[str]]:
    """Different is not broken. Of the `faults` there remain those that the device's own scale leaves."""
    values, usual = numbers_of(table, target), reference.baselines[target].usual
    if (scale := own_scale(values, usual, target, is_wary=True)) is None:
        return faults or _changed_scale(table, reference, target), []
    # A flat load that is stretched to the usual width makes much of a small step, so its size is tried too.
    scaled = (scale.to_typical(values), at_usual_size(values, usual))
    found = (list(_faults(table.with_columns({target: Column(each)}), reference)) for each in scaled)
    left = (next(found) and next(found)) or _changed_scale(table, reference, target)
    # A scale that has changed makes either part look faulty beside the other. The earlier one is believed.
    if left and faults and _first_row(faults) >= _first_row(left) + FEWEST_ROWS:
        return faults, []
    unit = another_unit(ColumnStats.of(values[~np.isnan(values)]), usual)
    return left, [f"{target} {unit}. If that is another unit, declare it"] if unit else []


def _changed_scale(table: Table, reference: Reference, target: str) -> Faults:
    is_comparable = _is_comparable(extent_of(table), reference.extent)
    fault = changed_scale(numbers_of(table, target), reference.baselines[target].usual, is_comparable)
    return [(target, fault)] if fault else []


def _first_row(faults: Faults) -> int:
    return min(int(fault.rows.argmax()) for _, fault in faults)


def _faults(table: Table, reference: Reference) -> Iterator[tuple[str, Fault]]:
    baselines = reference.baselines
    names = list(baselines)
    related = np.column_stack([numbers_of(table, name) for name in names[:MOST_RELATED]])
    usual, pairings = (
        [baselines[name] for name in names[:MOST_RELATED]],
        Pairings.unpacked(reference.pairings),
    )
    relation = Relation([baseline.usual for baseline in usual], pairings.correlation)
    is_sound = np.ones(table.rows, np.bool_)
    is_comparable = _is_comparable(extent_of(table), reference.extent)
    if not reference.disputed and (fault := Misreading(related, usual, pairings, is_comparable).find()):
        yield " and ".join(dict.fromkeys(names[at] for at in fault.columns)), fault
        is_sound = ~fault.rows
    for name, baseline in baselines.items():
        if name in reference.disputed:
            continue
        values = numbers_of(table, name)
        known = np.flatnonzero(is_sound & ~np.isnan(values))
        # A sensor that has failed once may fail again in another way, so what is left gets another look.
        for _ in range(_MOST_FAULTS):
            if len(known) < 3 or not baseline.usual.width:  # rain, say, is nearly always one value
                break
            misses = partial(_misses, relation, related, known)
            column = ComparedColumn(values[known], baseline, name == names[0], is_comparable, misses)
            if not (fault := first_fault(kind(column) for kind in COLUMN_DETECTORS)):
                break
            rows = np.zeros(table.rows, np.bool_)
            rows[known[fault.rows]] = True
            yield name, fault._replace(rows=rows)
            known = known[~fault.rows]


def _misses(relation: Relation, related: Array, known: np.ndarray, rows: Mask) -> tuple[float, float]:
    return relation.misses(related[known[rows]])


def _is_comparable(own: tuple[float, float, float], usual: tuple[float, float, float]) -> bool:
    """The others have seen most of this device's time; or, to judge by their number, of its rows."""
    overlap = min(own[2], usual[2]) - max(own[1], usual[1])
    return (
        2 * overlap >= own[2] - own[1]
        if own[2] > own[1] and usual[2] != usual[1]
        else own[0] <= _LONGER * usual[0]
    )


def _last_of(table: Table, rows: Mask) -> float | None:
    moment = table.times.instants[rows][-1] if table.times else np.nan
    return None if np.isnan(moment) else float(moment)


def _ended_periods(table: Table, rows: Mask) -> tuple[Period, ...]:
    if table.times is None:
        return ()
    starts, lengths = runs(rows)
    ends = starts + lengths
    is_told = rows[starts] & (lengths >= _RECENT_ROWS) & (ends <= table.rows - _RECENT_ROWS)
    periods = table.times.instants[np.c_[starts, ends - 1][is_told]]
    return tuple(map(tuple, periods[~np.isnan(periods).any(axis=1)][-_MOST_PERIODS:].tolist()))


def _extent(table: Table, rows: Mask) -> str:
    first, last = np.flatnonzero(rows)[[0, -1]].tolist()
    count = f"{np.count_nonzero(rows):,} of {table.rows:,} rows"
    if first < _RECENT_ROWS and last >= table.rows - _RECENT_ROWS:
        return count
    moments = table.times.instants[[first, last]] if table.times else np.array([np.nan])
    start, end = (
        map(table.position, (first, last)) if np.isnan(moments).any() else map(iso_text, moments.tolist())
    )
    return (
        f"{count}, since {start}" if last >= table.rows - _RECENT_ROWS else f"{count}, from {start} to {end}"
    )


def _silence(table: Table, target: str, device: str) -> Iterator[str]:
    if table.rows < FEWEST_ROWS or (missing := table.column(target).missing).all():
        return
    detector, who = MissingValues(target).after(missing), f"device {device!r}"
    if detector.find():
        yield f"{who} has had no {target!r} in its last {detector.blanks:,} rows: is the sensor silent?"
    elif gap := detector.long_gap(missing):
        yield f"{who} has no {target!r} in {len(gap):,} rows on end, from {table.position(gap.start)}"
