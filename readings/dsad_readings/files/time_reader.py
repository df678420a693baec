"""Finds and reads the time of a file's rows, as the collector gathers its columns."""

from collections.abc import Mapping, Sequence

import numpy as np

from dsad_errors.wording import listing
from dsad_readings.files.options import ReadOptions
from dsad_readings.syntax.names import means, resolve
from dsad_readings.table.cells import parse_number
from dsad_readings.table.column_builder import MOST_ACCIDENTS
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan, find_plan
from dsad_readings.times.detection import FIRST_CELLS, TimeSource, holds_stamps, may_hold_time, number_role
from dsad_readings.times.stamps import Floats, Stamps
from dsad_readings.times.times import Times

_TEXT_ROLES = ("stamp", "date", "clock", "zone")
_FEW_WITHOUT_TIME = 5  # lines, such as a footer's, that may lack a time in however short a file


def with_unnamed_times(names: Sequence[str], sample: Sequence[Sequence[str]]) -> list[str]:
    """A data frame's index is written without a name, and is often the time."""

    def holds_time(at: int) -> bool:
        cells = [row[at] for row in sample[:FIRST_CELLS] if at < len(row)]
        return holds_stamps("", cells) or bool(number_role("", np.array([*map(parse_number, cells)], float)))

    return [name or (f"column {at + 1}" if holds_time(at) else "") for at, name in enumerate(names)]


class TimeReader:
    """With a `plan`, the rows are appended to a file whose time is known."""

    def __init__(self, source: str, options: ReadOptions, plan: TimePlan | None = None) -> None:
        self.plan = plan
        self.notes: list[str] = []
        self._source = source
        self._declared = plan.columns if plan else options.time
        self._order = options.date_order
        self._needs_zone = bool(options.config and options.config.needs_time and not options.config.zone)
        self._candidates: dict[str, bool] = {}  # with whether it holds text
        self._stamps: dict[str, list[Stamps]] = {}

    def wants(self, name: str, cells: Sequence[str], header: Sequence[str]) -> bool:
        """Whether a column may hold the time, going by its first cells."""
        if name not in self._candidates:
            if self._declared is None:
                is_wanted = may_hold_time(name, cells)
            else:
                is_wanted = any(means(given, name, header) for given in self._declared)
            if is_wanted and self.plan:
                self._candidates[name] = dict(self.plan.roles).get(name) in _TEXT_ROLES
            elif is_wanted:
                self._candidates[name] = holds_stamps(name, cells)
        return name in self._candidates

    def holds_text(self, name: str) -> bool:
        return self._candidates.get(name, False)

    def add(self, name: str, cells: Sequence[str] | None, before: int, rows: int) -> None:
        """The cells of a column that `holds_text`, behind so many earlier rows."""
        parts = self._stamps.setdefault(name, [Stamps.blank(before)])
        parts.append(Stamps.blank(rows) if cells is None else Stamps.parse(cells))

    def finish(self, numbers: Mapping[str, Floats], table: Table) -> tuple[Times | None, str | None]:
        """The times, or else perhaps why there are none. `table` has the header and the lines."""
        if not table.rows:
            return None, None
        found: dict[str, TimeSource] = {name: Stamps.concat(parts) for name, parts in self._stamps.items()}
        columns = {
            name: found.get(name, numbers.get(name, np.full(table.rows, np.nan))) for name in self._candidates
        }
        if self.plan:
            blank = {
                name: Stamps.blank(table.rows) if role in _TEXT_ROLES else np.full(table.rows, np.nan)
                for name, role in self.plan.roles
            }
            return self.plan.times(blank | columns), None
        if self._declared:
            columns = {
                own: columns[own]
                for own in (resolve(name, table.header, self._source) for name in self._declared)
            }
        plan = find_plan(columns, bool(self._declared), self._order)
        if plan is None:
            names = listing(map(repr, columns))
            return (
                None,
                f"{self._source}: {names} holds no time that dsad can read" if self._declared else None,
            )
        self.plan = plan
        if plan.is_ambiguous:
            return None, (
                f"{self._source}: the dates in column {plan.columns[0]!r} can be read day first or "
                "month first. "
                "Say which with --date-order dmy or --date-order mdy"
            )
        times = plan.times(columns)
        lacking = np.count_nonzero(~times.is_own)
        if lacking > max(MOST_ACCIDENTS * table.rows, _FEW_WITHOUT_TIME):
            self.plan = None
            return None, (
                f"{table.place(int(times.is_own.argmin()))}: this and {lacking - 1:,} more lines have "
                "no time in "
                f"{listing(map(repr, plan.columns))}. Correct them, or go by the order of the rows with "
                "--time none"
            )
        if self._needs_zone and (doubt := plan.zone_doubt(self._source, columns)):
            self.notes.append(doubt)
        return times, None
