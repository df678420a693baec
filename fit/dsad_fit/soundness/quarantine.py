"""A device holds its own rows against the reference, and goes without those that are broken."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsad_errors.wording import listing
from dsad_fit.soundness.faults import another_unit, faults_of
from dsad_fit.soundness.reference import Reference
from dsad_fit.soundness.survey import Survey
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table
from dsad_readings.times.times import Period, iso_text
from dsad_solver.arrays import Mask
from dsad_solver.faults import FEWEST_ROWS, runs
from dsad_solver.faults.changes import RECENT_ROWS
from dsad_solver.faults.columns import FAR, kind_of
from dsad_solver.faults.streams import MissingValues

QUARANTINED = "quarantined"
_MOST_CAUSES = 3  # that a warning lists
_LONG_AGO, _SHORT = 1_000, 0.02  # rows, and a share of all
_MOST_PERIODS = 10  # that a model lists for a device


@dataclass(frozen=True, eq=False)
class Examination:
    table: Table  # without what is set aside
    is_used: Mask  # of the rows that there were
    reason: str | None = None
    kind: str | None = None  # what others hear of it
    is_ongoing: bool = False
    warnings: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()  # that are at fault
    until: float | None = None  # the time of the last row that is set aside
    periods: tuple[Period, ...] = ()  # the latest stretches of such rows that have ended

    @property
    def outline(self) -> tuple[tuple[str, ...], float | None]:
        """A change in it calls for a full fit. A short fault of long ago may come and go with new rows."""
        is_bygone = self.is_used[-_LONG_AGO:].all() and np.sum(~self.is_used) <= _SHORT * len(self.is_used)
        return ((), None) if is_bygone else (self.columns, self.is_ongoing or self.until)


def examine(survey: Survey, reference: Reference | None, config: DataConfig, device: str) -> Examination:
    table, who = survey.table, f"device {device!r}"
    warnings, rows = list(_silence(table, config.target, who)), np.zeros(table.rows, np.bool_)
    faults = faults_of(survey, reference) if reference and table.rows else []
    for _, fault in faults:
        rows |= fault.rows
    if reference and table.rows and (unit := another_unit(survey, reference, ~rows)):
        warnings.append(f"on {who}, {config.target} {unit}. If that is another unit, declare it")
    if not faults:
        return Examination(table, ~rows, warnings=tuple(warnings))
    causes = dict.fromkeys(f"{' and '.join(names)} {fault.cause}" for names, fault in faults)
    reason = f"{listing(causes, _MOST_CAUSES)} ({_extent(table, rows)})"
    if not config.screen:
        warning = f"{who} looks faulty, and is used as it is: {reason}"
        return Examination(table, np.ones_like(rows), warnings=(*warnings, warning))
    warnings.append(f"{who} is quarantined: {reason}. --no-screen keeps its rows")
    kept, is_ongoing = table.dropping(rows, QUARANTINED), bool(rows[-RECENT_ROWS:].any())
    columns = tuple(dict.fromkeys(name for names, _ in faults for name in names))
    kinds = dict.fromkeys(f"{' and '.join(names)} {kind_of(fault.cause)}" for names, fault in faults)
    return Examination(
        kept,
        ~rows,
        reason,
        listing(kinds, _MOST_CAUSES),
        is_ongoing,
        tuple(warnings),
        columns,
        *_when(table, rows),
    )


def dispute_warnings(reference: Reference | None, target: str) -> list[str]:
    columns = reference.columns if reference else ()
    disputed = [
        name for name in columns if reference and name != target and reference.scatter(name) > FAR / 2
    ]
    text = f"the devices differ widely in {listing(map(repr, disputed))}"
    return [f"{text}, and no majority shows which are sound, so all are kept"] if disputed else []


def _when(table: Table, rows: Mask) -> tuple[float | None, tuple[Period, ...]]:
    """The time of the last of these rows, and their latest stretches that have ended."""
    if table.times is None:
        return None, ()
    last = float(table.times.instants[rows][-1])
    starts, lengths = runs(rows)
    ends = starts + lengths
    is_told = rows[starts] & (lengths >= RECENT_ROWS) & (ends <= table.rows - RECENT_ROWS)
    periods = table.times.instants[np.c_[starts, ends - 1][is_told]]
    periods = periods[~np.isnan(periods).any(axis=1)][-_MOST_PERIODS:]
    return None if np.isnan(last) else last, tuple(map(tuple, periods.tolist()))


def _extent(table: Table, rows: Mask) -> str:
    first, last = np.flatnonzero(rows)[[0, -1]].tolist()
    count = f"{np.count_nonzero(rows):,} of {table.rows:,} rows"
    if first < RECENT_ROWS and last >= table.rows - RECENT_ROWS:
        return count
    moments = table.times.instants[[first, last]] if table.times else np.array([np.nan])
    start, end = map(table.position, (first, last)) if np.isnan(moments).any() else map(iso_text, moments)
    is_ongoing = last >= table.rows - RECENT_ROWS
    return f"{count}, since {start}" if is_ongoing else f"{count}, from {start} to {end}"


def _silence(table: Table, target: str, who: str) -> Iterator[str]:
    if table.rows < FEWEST_ROWS or (missing := table.column(target).missing).all():
        return
    detector = MissingValues(target).after(missing)
    if detector.find():
        yield f"{who} has had no {target!r} in its last {detector.blanks:,} rows: is the sensor silent?"
    elif gap := detector.long_gap(missing):
        yield f"{who} has no {target!r} in {len(gap):,} rows on end, from {table.position(gap.start)}"
