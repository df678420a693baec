"""A device holds its own rows against the reference, and goes without those that are broken."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsad_errors.wording import listing
from dsad_fit.soundness.comparison import faults_of
from dsad_fit.soundness.reference import Reference
from dsad_fit.soundness.scales import on_own_scale
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table
from dsad_readings.times.times import Period, iso_text
from dsad_solver.arrays import Mask
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.faults.baseline import runs
from dsad_solver.faults.streams import MissingValues

QUARANTINED = "quarantined"
_MOST_CAUSES = 3  # that a warning lists
_MOST_PERIODS = 10  # that a model lists for a device
_RECENT_ROWS = 5  # if none of so many latest rows is set aside, the device has recovered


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
    faults = list(faults_of(table, reference)) if reference and table.rows else []
    if reference and config.is_auto and table.rows:
        faults, remarks = on_own_scale(table, reference, config.target, faults)
        warnings += tuple(f"device {device!r} is fitted on its own scale, but {each}" for each in remarks)
    if not faults:
        return Examination(table, warnings=warnings)
    rows = np.logical_or.reduce([fault.rows for _, fault in faults])
    causes = listing(dict.fromkeys(f"{name} {fault.cause}" for name, fault in faults), _MOST_CAUSES)
    reason = f"{causes} ({_extent(table, rows)})"
    if not config.screen:
        warning = f"device {device!r} looks faulty, and is used as it is: {reason}"
        return Examination(table, warnings=(*warnings, warning))
    warning = f"device {device!r} is quarantined: {reason}. --no-screen keeps its rows"
    if reference and not config.is_auto and not on_own_scale(table, reference, config.target, faults)[0]:
        warning += ", and --terms auto fits devices of any size"
    kept, is_ongoing = table.dropping(rows, QUARANTINED), bool(rows[-_RECENT_ROWS:].any())
    return Examination(
        kept, reason, is_ongoing, (*warnings, warning), tuple(dict(faults)), *_when(table, rows)
    )


def dispute_warnings(reference: Reference | None, config: DataConfig) -> list[str]:
    disputed = reference.disputed if reference else []
    if not (disputed := [name for name in disputed if not (config.is_auto and name == config.target)]):
        return []
    names = listing(map(repr, disputed))
    text = f"the devices differ widely in {names}, and no majority shows which are sound, so all are kept"
    return [text + ". --terms auto fits devices of any size" * (config.target in disputed)]


def _when(table: Table, rows: Mask) -> tuple[float | None, tuple[Period, ...]]:
    """The time of the last of these rows, and their latest stretches that have ended."""
    if table.times is None:
        return None, ()
    last = float(table.times.instants[rows][-1])
    starts, lengths = runs(rows)
    ends = starts + lengths
    is_told = rows[starts] & (lengths >= _RECENT_ROWS) & (ends <= table.rows - _RECENT_ROWS)
    periods = table.times.instants[np.c_[starts, ends - 1][is_told]]
    periods = periods[~np.isnan(periods).any(axis=1)][-_MOST_PERIODS:]
    return None if np.isnan(last) else last, tuple(map(tuple, periods.tolist()))


def _extent(table: Table, rows: Mask) -> str:
    first, last = np.flatnonzero(rows)[[0, -1]].tolist()
    count = f"{np.count_nonzero(rows):,} of {table.rows:,} rows"
    if first < _RECENT_ROWS and last >= table.rows - _RECENT_ROWS:
        return count
    moments = table.times.instants[[first, last]] if table.times else np.array([np.nan])
    start, end = map(table.position, (first, last)) if np.isnan(moments).any() else map(iso_text, moments)
    is_ongoing = last >= table.rows - _RECENT_ROWS
    return f"{count}, since {start}" if is_ongoing else f"{count}, from {start} to {end}"


def _silence(table: Table, target: str, device: str) -> Iterator[str]:
    if table.rows < FEWEST_ROWS or (missing := table.column(target).missing).all():
        return
    detector, who = MissingValues(target).after(missing), f"device {device!r}"
    if detector.find():
        yield f"{who} has had no {target!r} in its last {detector.blanks:,} rows: is the sensor silent?"
    elif gap := detector.long_gap(missing):
        yield f"{who} has no {target!r} in {len(gap):,} rows on end, from {table.position(gap.start)}"
