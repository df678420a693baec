"""The values of terms in some of a device's rows."""

from collections.abc import Iterable, Iterator
from functools import cached_property, lru_cache
from typing import NamedTuple, cast

import numpy as np

from dsad_model.terms import factors
from dsad_model.terms.announced import widest_gap
from dsad_model.terms.clock import Places
from dsad_model.terms.factors import COMPASS, Factor, Indicator, Ramp, Signal, Statistic, Term, Wave
from dsad_model.terms.frame import Frame, period_of
from dsad_model.terms.history import History
from dsad_model.terms.schema import FALLBACK_SPAN
from dsad_model.terms.signals import Signals
from dsad_model.terms.similar import FOUND, on_similar_days
from dsad_model.terms.slots import LEVELS, Slots, statistic_of
from dsad_readings.times.durations import DAY
from dsad_readings.times.stamps import Floats

_SHARED_FACTORS = 48  # products come in runs that have most factors in common
_USUAL_DAYS = 28  # slots are found for so many at once, which serves all shorter spans
_STRETCH = 10_000  # rows of the table
_MOST_PROBES = 24  # readings, for a quantile of the latest ones
_DEVIATIONS = 2.2  # between the 10% and the 90% point of a week's values


class Perturbation(NamedTuple):
    """Moves what is imputed for a feature by a standard deviation, to see how far the prediction follows."""

    column: str
    level: str | None = None


# What is known ahead is not held before its signals are taken; and then its curves go on past their ends too.
UNHELD, EXTENDED = Perturbation(""), Perturbation("", "")


class Sample:
    """It remembers the rows' signals, which many terms share. `leads` are the rows' horizons.

    A fit takes the signals as they are, and a prediction in the rows' `frame`.
    """

    def __init__(
        self,
        signals: Signals,
        rows: Places,
        leads: Floats | float | None = None,
        frame: Frame | None = None,
        moved: Perturbation | None = None,
    ) -> None:
        self._frame = frame
        self._signals, self._rows, self._moved, self.count = signals, rows, moved, len(rows)
        self._expansion, imputed = signals.expansion, signals.imputation
        self._leads = np.broadcast_to(self._expansion.horizon if leads is None else leads, len(rows))
        self._filled = (
            imputed.shifted(moved.column) if moved and moved.column in imputed.errors else imputed.values
        )
        self._known: dict[object, np.ndarray] = {}
        self._last_history: tuple[str, History] | None = None
        self._slots: dict[tuple[str, bool, int], Slots] = {}

    def matrix(self, terms: Iterable[Term], precision: type[np.floating] = np.float64) -> Floats:
        """A fresh Fortran array, with a last column of ones."""
        terms = list(terms)
        x = np.empty((self.count, len(terms) + 1), precision, order="F")
        for places, stretch in self._stretches:
            x[places] = stretch.matrix(terms, precision)
        if self._stretches:
            return cast(Floats, x)
        x[:, -1] = 1.0
        factor = lru_cache(_SHARED_FACTORS)(lambda each: self._factor(each).astype(precision, copy=False))
        for column, (first, *others) in zip(x.T, terms if self.count else (), strict=False):
            column[:] = factor(first) if others else self._factor(first)
            for each in others:
                column *= factor(each)
        self._slots.clear()  # they are large, and what was needed of them is known
        return cast(Floats, x)

    @cached_property
    def _stretches(self) -> list[tuple[Places, "Sample"]]:
        """Each forecast takes weeks of readings to work out, so a long table is taken in parts."""
        if not self._expansion.horizon or len(parts := np.unique(own := self._rows // _STRETCH)) < 2:
            return []
        return [(places := np.flatnonzero(own == each), self.part(places, self._moved)) for each in parts]

    def lacks(self, column: str) -> np.ndarray:
        """The rows in which an estimate stands in for this feature, or for a forecast's target."""
        if column in self._signals.schema.levels:
            return self._codes(column) < 0
        if column not in self._signals.schema.features:
            return np.isnan(self._signals.present(column)[self._rows])
        return np.isnan(self._measured(column))

    def perturbed(self) -> Iterator[tuple[np.ndarray, "Sample"]]:
        """For each thing that is not known: the places of its rows, and those rows if it were otherwise."""
        schema, read = self._signals.schema, self._expansion.columns
        for column in dict.fromkeys([*schema.features, *read]) if self._expansion.gaps and self.count else ():
            if len(places := np.flatnonzero(self.lacks(column))):
                used = (each for each in self._expansion.factors if isinstance(each, Indicator))
                levels = dict.fromkeys(each.level for each in used if each.column == column)
                for level in levels if column in schema.levels else [None]:
                    yield places, self.part(places, Perturbation(column, level))

    def part(self, places: np.ndarray, moved: Perturbation | None) -> "Sample":
        frame = self._frame and self._frame.take(places)
        return Sample(self._signals, self._rows[places], self._leads[places], frame, moved)

    def unfamiliar(self) -> tuple[Floats, Floats]:
        """Of what is known ahead, in widths of its fitted range: its shift, and how far beyond it then is."""
        shifts, beyond = np.zeros((2, self.count))
        for column in self._expansion.held.keys() & self._signals.schema.features if self._frame else ():
            assert self._frame is not None
            offsets, spread = self._frame.offsets.get(column, 0.0), self._signals.schema.spread(column)
            values, (low, *_, high) = self._measured(column) - offsets, spread.quantiles
            shifts = np.maximum(shifts, np.abs(offsets) / spread.width)
            beyond = np.fmax(beyond, np.abs(values - values.clip(low, high)) / spread.width)
        return shifts, beyond

    def _framed(self, signal: Signal) -> Floats:
        values, frame = self.values(signal), self._frame
        if frame and signal.column in frame.offsets and not signal.is_change:
            values = values - frame.offsets[signal.column]
        return values / frame.factor if frame and signal.column == frame.target else values

    def values(self, signal: Signal) -> Floats:
        if signal in self._known:
            return self._known[signal]
        found = self._seasonal(signal) if signal.among else self._recent(signal)
        if self._expansion.spreads:  # a plain model reads each once, and a wide one has no room for copies
            self._known[signal] = found
        return found

    def _recent(self, signal: Signal) -> Floats:
        column = signal.column
        if signal.is_change:
            return self.values(Signal(column)) - self.values(Signal(column, signal.past, signal.span))
        if signal.past in LEVELS:
            return self._recent_quantile(signal)
        if signal.past:
            history = self._history(column)
            return history.lag(signal.span) if signal.past == "lag" else history.mean(signal.span)
        if column in self._filled:
            return self._filled[column][self._rows]
        if column in self._expansion.ahead:
            return self._held(column, self._or_estimated(column, self._measured(column), self._leads))
        return self._or_estimated(column, self._signals.present(column)[self._rows], 0 * self._leads)

    def _recent_quantile(self, signal: Signal) -> Floats:
        """Of a few readings that are spread over the span."""
        signals, series = self._signals, self._series(signal.column)
        rows, of_row = np.unique(self._rows, return_inverse=True)
        count = min(max(round(signal.span / signals.step), 1), _MOST_PROBES)
        history = History(series, signals.moments, series[rows], signals.moments[rows])
        lags, step = np.linspace(0, signal.span, count, endpoint=False)[:, None], self._expansion.step
        probes = history.lag(lags, widest_gap(step))
        if (is_gap := np.isnan(probes)).any():  # it may hide the day's peak
            probes[is_gap] = history.lag(lags + period_of(step))[is_gap]
        found = statistic_of(probes, cast(Statistic, signal.past))[of_row]
        return np.where(np.isnan(found), self.values(Signal(signal.column)), found)

    def _history(self, column: str) -> History:
        """Terms come column by column, so the last one is worth keeping."""
        if self._last_history is None or self._last_history[0] != column:
            signals, series = self._signals, self._series(column)
            present, then = series[self._rows], signals.moments[self._rows]
            if column in self._expansion.ahead:
                present, then = self.values(Signal(column)), then + self._leads
            elif self._expansion.gaps and np.isnan(present).any():
                present = np.where(self.lacks(column), self.values(Signal(column)), present)
            self._last_history = (column, History(series, signals.moments, present, then))
        return self._last_history[1]

    def _series(self, column: str) -> Floats:
        if column in self._filled:
            return self._filled[column]
        return self._held(column, self._signals.measured(column))

    def _held(self, column: str, values: Floats) -> Floats:
        is_held = column in self._expansion.held and self._moved not in (UNHELD, EXTENDED)
        return values.clip(*self._expansion.held[column]) if is_held else values

    def _seasonal(self, signal: Signal) -> Floats:
        column, present = signal.column, self.values(Signal(signal.column))
        assert signal.among is not None
        if signal.among == "similar":
            found = self._on_similar_days(column, signal.span)[FOUND.index((signal.past, signal.is_change))]
            if signal.is_change and (is_stale := self.lacks(column)).any():  # it goes with the estimate
                found = np.where(
                    is_stale, self.values(Signal(column, "median", signal.span, True, "alike")), found
                )
            return np.where(np.isnan(found), 0.0 if signal.is_change else present, found)
        if signal.past == "mean":
            return self._mean_departure(signal)
        is_ahead, days = not signal.is_change or column in self._expansion.ahead, round(signal.span / DAY)
        if signal.by:
            own, feature = (self._slots_of(each, True, days) for each in (column, signal.by))
            return own.response(feature, self.values(Signal(signal.by)), signal.among, days)
        found = self._slots_of(column, is_ahead, days).statistic(
            cast(Statistic, signal.past), signal.among, days
        )
        found = np.where(np.isnan(found), present, found)
        return present - found if signal.is_change else found

    def _on_similar_days(self, column: str, span: float) -> Floats:
        if (column, span) not in self._known:
            signals, days = self._signals, round(span / DAY)
            self._known[column, span] = on_similar_days(
                self._series(column), signals.clock, self._rows, self._leads, days, signals.step
            )
        return self._known[column, span]

    def _slots_of(self, column: str, is_ahead: bool, days: int) -> Slots:
        signals, key = self._signals, (column, is_ahead, max(days, _USUAL_DAYS))
        if key not in self._slots:
            series, leads = self._series(column), self._leads * is_ahead
            self._slots[key] = Slots(series, signals.clock, self._rows, leads, key[2], signals.step)
        return self._slots[key]

    def _mean_departure(self, signal: Signal) -> Floats:
        signals, column = self._signals, signal.column
        series, moments = np.full(signals.table.rows, np.nan), signals.moments
        first, last = np.nanmin(moments[self._rows], initial=np.inf) - DAY, self._rows.max(initial=-1)
        near = np.flatnonzero(((moments >= first) & ~np.isnan(signals.measured(column)))[: last + 1])
        series[near] = Sample(signals, near, 0.0).values(
            Signal(column, "median", signal.span, True, signal.among)
        )
        return np.nan_to_num(History(series, moments, series[self._rows], moments[self._rows]).mean(DAY))

    def _measured(self, column: str) -> Floats:
        """At the row; or at the time that is forecast, if it is known ahead."""
        signals, values = self._signals, self._signals.measured(column)
        if column not in self._expansion.ahead:
            return values[self._rows]
        then, widest = signals.moments[self._rows] + self._leads, widest_gap(self._expansion.step)
        return History(values, signals.moments, then, then).announced(signals.step / 2, widest)

    def _or_estimated(self, column: str, values: Floats, leads: Floats) -> Floats:
        """Where there is no value, the last days' at that time stand in, or else what is usual anywhere."""
        gaps, signals, days = self._expansion.gaps, self._signals, round(FALLBACK_SPAN / DAY)
        if gaps is None or not (is_gap := np.isnan(values)).any():
            return values
        if usual := gaps.numbers.get(column):
            anywhere = [[usual.mean], [usual.deviation]]
        else:
            spread = signals.schema.spread(column)
            anywhere = [[spread.at(0.5)], [(spread.at(0.9) - spread.at(0.1)) / _DEVIATIONS]]
        estimate, error = np.full((2, np.count_nonzero(is_gap)), anywhere)
        if self._expansion.step:
            rows, leads = self._rows[is_gap], leads[is_gap]
            slots = Slots(signals.measured(column), signals.clock, rows, leads, days, signals.step)
            kinds: tuple[Statistic, ...] = ("last", "average", "low", "high")
            last, average, low, high = (slots.statistic(each, "all", days) for each in kinds)
            estimate = np.where(np.isnan(last), estimate, (last + average) / 2)
            error = np.where(np.isnan(last), error, (high - low) / _DEVIATIONS)
        values[is_gap] = estimate + error * (self._moved == Perturbation(column))
        return values

    def _nearest(self, column: str, is_known: np.ndarray) -> Places:
        """The rows to take a level or an angle from. -1 stands for none."""
        if column in self._expansion.ahead:
            return self._signals.rows_after(self._leads, is_known, self._rows)
        return self._rows

    def _codes(self, column: str) -> np.ndarray:
        if column not in self._known:
            codes = self._signals.codes(column)
            self._known[column] = np.append(codes, -1)[self._nearest(column, codes >= 0)]
        return self._known[column]

    def _indicator(self, level: str, column: str) -> np.ndarray:
        codes, place = self._codes(column), self._signals.schema.levels[column].index(level)
        if self._expansion.gaps is None:
            return np.asarray(codes == place)
        share = self._expansion.gaps.shares[column][place]
        share += (share * (1 - share)) ** 0.5 * (self._moved == Perturbation(column, level))
        return np.asarray(np.where(codes < 0, share, codes == place))

    def _phase(self, column: str | None) -> Floats:
        """In degrees, or in seconds. NaN where it is not known."""
        signals = self._signals
        if column is None:
            return signals.clock.later(self._rows, self._leads)
        if column not in signals.schema.levels:
            values = signals.measured(column)
            return np.take(np.append(values, np.nan), self._nearest(column, ~np.isnan(values)))
        degrees = [COMPASS.get(level.upper(), np.nan) for level in signals.schema.levels[column]]
        return np.take([*degrees, np.nan], self._codes(column))

    def _factor(self, factor: Factor) -> np.ndarray:
        clock = self._signals.clock
        match factor:
            case Ramp(signal):
                if self._moved == EXTENDED and signal.column in self._expansion.held:
                    factor = factor.extended(self._signals.schema.spread(signal.column).width)
                return factor.at(self._framed(signal))
            case Indicator(level, None):
                return np.full(self.count, level == self._signals.device)
            case Indicator(level, str(column)):
                return self._indicator(level, column)
            case factors.Lead():
                return np.asarray(factor.at(self._leads))
            case factors.Holiday(when):
                return clock.is_holiday(clock.later(self._rows, self._leads * (when == "then")))
            case factors.Rhythm() if factor not in self._signals.unseen:
                return clock.usual(factor, clock.wall[self._rows])
            case factors.Rhythm():
                return self._signals.unseen[factor][self._rows]
        assert isinstance(factor, Wave)
        if factor not in self._known:
            self._known[factor] = factor.at(self._phase(factor.column))
        return self._known[factor]
