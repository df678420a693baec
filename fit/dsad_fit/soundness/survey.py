"""What a device finds in its own columns, before it hears of any other's."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dsad_model.terms.schema import Schema
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.faults.changes import Trace
from dsad_solver.faults.columns import Stats

MOST_RELATED = 32  # columns that are held against each other
VOTES_A_DAY = 4
_LARGE = 1.6  # a `Stats.distance`
_LINE_ROWS = 2_000
_MOST_DAYS = 2**27  # that a vote has room for


class Cut(NamedTuple):
    """A change, as votes name it: its day, its direction, and whether it is large."""

    place: int  # in the trace
    needs: int  # the vote that shows it to be shared. Only a large change excuses a very large one
    votes: tuple[int, ...]

    @classmethod
    def of(cls, place: int, day: int, is_rise: bool, distance: float) -> "Cut":
        vote = VOTES_A_DAY * day + is_rise
        return cls(place, vote + 2 * (distance > 2 * _LARGE), (vote, vote + 2 * (distance > _LARGE)))


def stats_of(column: Array, rows: Mask | bool = True) -> Stats | None:
    is_read = ~np.isnan(column) & rows
    return Trace(column, is_read).stats() if np.count_nonzero(is_read) >= 3 else None


class Survey:
    def __init__(
        self, table: Table, schema: Schema, step: float | None, target: str, is_traced: bool = True
    ) -> None:
        """`table` has the agreed columns, or no rows."""
        self.table, self.target, times = table, target, table.times
        self.names = list(
            dict.fromkeys([target, *(each for each in schema.inputs if each not in schema.levels)])
        )
        self.columns = {name: numbers_of(table, name) for name in self.names} if table.rows else {}
        steps = np.nan_to_num(times.instants) / step if step and times else np.arange(table.rows)
        self.days = steps // FEWEST_ROWS % _MOST_DAYS  # real days, if readings are hourly
        self.traces: dict[str, Trace] = {}
        self.cuts: dict[str, list[Cut]] = {}
        for name, values in self.columns.items() if is_traced else ():
            # A zero is the same in any unit, and the night's would hide the day's.
            if np.count_nonzero(is_read := np.abs(values) > 0) >= FEWEST_ROWS:
                trace = self.traces[name] = Trace(values, is_read)
                days = self.days[trace.rows]
                self.cuts[name] = [
                    Cut.of(at, int(days[at]), is_rise, far) for at, is_rise, far in trace.cuts()
                ]

    def stats(self, rows: Mask | bool = True) -> dict[str, Stats]:
        if np.all(rows):
            return self._whole
        return {name: own for name, values in self.columns.items() if (own := stats_of(values, rows))}

    @cached_property
    def _whole(self) -> dict[str, Stats]:
        return {name: own for name, values in self.columns.items() if (own := stats_of(values))}

    def target_given(self, usual: Mapping[str, Stats], rows: Mask) -> Stats | None:
        """What the target of these rows would be like, by their own line, with features like the `usual`."""
        own, y = self.stats(rows), self.columns[self.target]
        names = [name for name in self.names[1:] if name in own and name in usual and own[name].width]
        places = np.flatnonzero(rows & ~np.isnan(y))
        places = places[:: 1 + len(places) // _LINE_ROWS]
        if len(places) < max(len(names) + 2, 3):
            return None
        x, moves = np.ones((2, len(places), len(names) + 1))
        for at, name in enumerate(names):
            ours, theirs = own[name], usual[name]
            x[:, at] = np.nan_to_num((self.columns[name][places] - ours.median) / ours.width)
            moves[:, at] = (theirs.median - ours.median + x[:, at] * (theirs.width - ours.width)) / ours.width
        slopes = np.linalg.lstsq(x, y[places])[0]
        return stats_of(y[places] + moves[:, :-1] @ slopes[:-1])
