"""The values of terms in one device's rows."""

from collections.abc import Iterable
from functools import cached_property, lru_cache
from typing import cast

import numpy as np

from dsad_data.syntax.formula import Formula
from dsad_data.table.column import Column
from dsad_data.table.column_check import numbers_of
from dsad_data.table.row_check import LARGEST_VALUE
from dsad_data.table.table import Table
from dsad_data.terms.factors import FULL_TURN, Factor, Indicator, Ramp, Signal, Term, Wave
from dsad_data.terms.history import History, rows_at
from dsad_data.terms.schema import Schema
from dsad_data.times.stamps import Floats
from dsad_data.times.times import RowChoice

_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
COMPASS = {point: at * FULL_TURN / 16 for at, point in enumerate(_POINTS.split())}
_SHARED_FACTORS = 48  # products come in runs that have most factors in common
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
        self.table, self.schema = with_derived(table, schema.formulas), schema
        self.device, self._zone = device or (schema.expansion and schema.expansion.device), zone
        self._step = schema.expansion and schema.expansion.step
        self._horizon = schema.expansion.horizon if schema.expansion else 0.0

    @cached_property
    def moments(self) -> Floats:
        """Each row's time, or its place in a model without time."""
        if not self._step:
            return np.arange(self.table.rows, dtype=np.float64)
        return self.table.times.instants if self.table.times else np.full(self.table.rows, np.nan)

    def rows_after(self, span: float, is_usable: np.ndarray) -> np.ndarray:
        """For each row the usable one that is `span` later, or -1."""
        return rows_at(self.moments, self.moments + span, min(self._step or 1.0, abs(span)) / 2, is_usable)

    def origins(self, is_usable: np.ndarray) -> np.ndarray:
        """For each row the one whose prediction is about it, or -1."""
        return self.rows_after(-self._horizon, is_usable) if self._horizon else np.arange(self.table.rows)

    def present(self, column: str) -> Floats:
        """A forecast's target is the one column that may be a little old."""
        values = numbers_of(self.table, column)
        if column in self.schema.features:
            return values
        oldest = max(self._horizon, _STALE_STEPS * (self._step or 1.0))
        return History(values, self.moments, slice(None)).current(oldest)

    def codes(self, column: str) -> np.ndarray:
        return self.table.column(column).codes(self.schema.levels[column])

    def phase(self, column: str | None) -> Floats:
        """In degrees, or in seconds. NaN where it is not known."""
        if column is None:
            times = self.table.times
            return times.wall if times and self._zone else self.moments
        if column not in self.schema.levels:
            return numbers_of(self.table, column)
        degrees = [COMPASS.get(level.upper(), np.nan) for level in self.schema.levels[column]]
        return np.take([*degrees, np.nan], self.codes(column))

    def sample(self, rows: RowChoice) -> "Sample":
        return Sample(self, rows)


class Sample:
    """Some of the rows. It remembers their signals, which many terms share."""

    def __init__(self, signals: Signals, rows: RowChoice) -> None:
        self._signals, self._rows = signals, rows
        self.count = len(signals.moments[rows])
        self._known: dict[object, np.ndarray] = {}
        self._last_history: tuple[str, History] | None = None

    def matrix(self, terms: Iterable[Term], precision: type[np.floating] = np.float64) -> Floats:
        """A fresh Fortran array, with a last column of ones."""
        terms = list(terms)
        x = np.empty((self.count, len(terms) + 1), precision, order="F")
        x[:, -1] = 1.0
        remembered = lru_cache(_SHARED_FACTORS if self._signals.schema.expansion else 0)
        factor = remembered(lambda each: self._factor(each).astype(precision, copy=False))
        for column, (first, *others) in zip(x.T, terms if self.count else (), strict=False):
            column[:] = factor(first)
            for each in others:
                column *= factor(each)
        return cast(Floats, x)

    def values(self, signal: Signal) -> Floats:
        signals, column = self._signals, signal.column
        if signal.is_change:
            return self.values(Signal(column)) - self.values(Signal(column, signal.past, signal.span))
        if signals.schema.expansion is None:  # each is used once
            return signals.present(column)[self._rows]
        if signal not in self._known and signal.past is None:
            self._known[signal] = signals.present(column)[self._rows]
        elif signal not in self._known:
            history = self._history(column)
            self._known[signal] = (
                history.lag(signal.span) if signal.past == "lag" else history.mean(signal.span)
            )
        return self._known[signal]

    def _history(self, column: str) -> History:
        """Terms come column by column, so the last one is worth keeping."""
        if self._last_history is None or self._last_history[0] != column:
            self._last_history = (
                column,
                History(numbers_of(self._signals.table, column), self._signals.moments, self._rows),
            )
        return self._last_history[1]

    def _factor(self, factor: Factor) -> np.ndarray:
        match factor:
            case Ramp(signal):
                return factor.at(self.values(signal))
            case Indicator(level, None):
                return np.full(self.count, level == self._signals.device)
            case Indicator(level, str(column)):
                if column not in self._known:
                    self._known[column] = self._signals.codes(column)[self._rows]
                return np.asarray(self._known[column] == self._signals.schema.levels[column].index(level))
        assert isinstance(factor, Wave)
        if factor not in self._known:
            self._known[factor] = factor.at(self._signals.phase(factor.column)[self._rows])
        return self._known[factor]
