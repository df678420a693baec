"""One device's rows as terms read them: their time, their scale, and what stands in for their gaps."""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from dsad_model.terms.clock import Clock, counts_dates
from dsad_model.terms.factors import Rhythm
from dsad_model.terms.frame import Frame, Recent, enough_history
from dsad_model.terms.gaps import Imputation
from dsad_model.terms.history import History, rows_at
from dsad_model.terms.schema import Scale, Schema
from dsad_readings.syntax.formula import Formula
from dsad_readings.table.column import Column
from dsad_readings.table.column_check import LARGEST_VALUE, numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.cadence import cadence_of
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import RowChoice
from dsad_readings.times.zones import offsets_at, zone_shown

ALL = slice(None)
_STALE_STEPS = 3  # or the horizon, if longer: for so long a forecast goes on without the target's present


def with_derived(table: Table, formulas: Iterable[Formula]) -> Table:
    """A formula's column takes the place of any other of its name."""
    for formula in formulas if table.header else ():
        values = formula.evaluate(lambda name, table=table: numbers_of(table, name))  # type: ignore[misc]
        table = table.with_columns(
            {formula.name: Column(np.where(np.abs(values) <= LARGEST_VALUE, values, np.nan))}
        )
    return table


class Signals:
    """The table is in order of time, and in the schema's units. With a `zone`, its clock is that zone's."""

    def __init__(
        self, table: Table, schema: Schema, device: str | None = None, zone: str | None = None
    ) -> None:
        self.table, self.schema, self._given = with_derived(table, schema.formulas), schema, table
        self.expansion = schema.expansion
        self.scale = self.expansion.scale or Scale()
        self.device, self._zone = device or self.expansion.device, zone
        self.step, self._horizon = self.expansion.step or 1.0, self.expansion.horizon
        self._enough = enough_history(self.expansion.step, max((self._horizon, *self.expansion.horizons)))
        # While a rhythm is judged on the rows that made it: what it would be without each row's days.
        self.unseen: dict[Rhythm, Floats] = {}

    def under(self, schema: Schema) -> "Signals":
        """The same rows, on the same scale."""
        return Signals(self._given, schema.expanded(scale=self.expansion.scale), self.device, self._zone)

    def reading(self, target: str, values: Floats, hidden: np.ndarray | None = None) -> "Signals":
        """With these values of the target, and with gaps in all other columns of the `hidden` rows."""
        columns = dict(self._given.columns)
        if hidden is not None and hidden.any():
            columns = {name: column.without(hidden) for name, column in columns.items()}
        elif target not in columns or np.array_equal(values, columns[target].values, equal_nan=True):
            return self
        if target in columns:
            columns[target] = replace(columns[target], values=values)
        return Signals(self._given.with_columns(columns), self.schema, self.device, self._zone)

    @property
    def moments(self) -> Floats:
        """Each row's time, the local one if the steps are days; or its place in a model without time."""
        return self.clock.instants

    @cached_property
    def clock(self) -> Clock:
        expansion, times, rows = self.expansion, self.table.times, self.table.rows
        if not (expansion.step and times):
            moments = np.full(rows, np.nan) if expansion.step else np.arange(rows, dtype=np.float64)
            return Clock(moments, moments, expansion.holidays)
        zone = self._zone or (expansion.zone and zone_shown(times, expansion.zone))
        wall = times.instants + offsets_at(times.instants, zone)
        uneven = (numbers_of(self.table, name) for name in expansion.uneven if name in self.table.columns)
        cadence = next((cadence_of(times, values, self._horizon) for values in uneven), None)
        if counts_dates(expansion.step):
            return Clock(wall, wall, expansion.holidays, None, cadence)
        return Clock(times.instants, wall, expansion.holidays, zone, cadence)

    @cached_property
    def imputation(self) -> Imputation:
        stats = self.expansion.gaps.numbers if self.expansion.gaps else {}
        names = (name for name in self.schema.features if name in stats and name not in self.expansion.ahead)
        # Rows without a time need not be in any order, unless they are forecast.
        steps = self.moments / self.step * (1 if self.expansion.step or self._horizon else np.nan)
        return Imputation({name: self.measured(name) for name in names}, stats, steps)

    @cached_property
    def frame(self) -> Frame:
        familiar, needed = self.expansion.familiar, min(self._enough, max(self.expansion.reach, self.step))
        assert familiar is not None
        read = self.expansion.spreads.keys() & {*familiar.levels, *self.expansion.columns}
        return Frame.of(familiar, {name: self.schema.spread(name) for name in read}, self.recent, needed)

    def recent(self, column: str) -> Recent:
        values = self.measured(column) if column in self.table.columns else np.full(self.table.rows, np.nan)
        return Recent.of(values, self.clock, self.expansion.step, self._enough)

    def rows_after(self, spans: Floats | float, is_usable: np.ndarray, rows: RowChoice = ALL) -> np.ndarray:
        """For each row the usable one that is so much later, or -1."""
        tolerance = float(np.abs(spans).min(initial=self.step)) / 2
        return rows_at(self.moments, self.moments[rows] + spans, tolerance, is_usable)

    def measured(self, column: str) -> Floats:
        """With its gaps. This is where the target goes onto the shared scale."""
        values = numbers_of(self.table, column) if self.table.rows else np.empty(0)
        return self.scale.transform(values) if column == self.scale.column else values

    def present(self, column: str) -> Floats:
        """As `measured`, but a recent reading stands in for a forecast's missing target."""
        values = self.measured(column)
        if column in self.schema.features:
            return values
        oldest = max(self._horizon, _STALE_STEPS * self.step)
        return History(values, self.moments, values, self.moments).current(oldest)

    def codes(self, column: str) -> np.ndarray:
        if not self.table.rows:
            return np.empty(0, np.int32)
        return self.table.column(column).codes(self.schema.levels[column])
