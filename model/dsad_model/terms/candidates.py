"""The terms that a config spells out, and those that `auto` tries."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from dsad_errors import InputError
from dsad_errors.limits import MAX_FEATURES
from dsad_model.terms import factors
from dsad_model.terms.factors import FULL_TURN, Factor, Indicator, Lead, Ramp, Rhythm, Signal, Term, Wave
from dsad_model.terms.schema import Expansion, Schema
from dsad_model.terms.similar import FOUND, Kinds
from dsad_model.terms.spread import LEVELS, Spread
from dsad_readings.syntax.names import matches
from dsad_readings.syntax.terms import CYCLES, FactorSpec, Span
from dsad_readings.times.durations import DAY, HOUR, WEEK, YEAR

_HARMONICS = {FULL_TURN: 2, DAY: 3, WEEK: 2, YEAR: 2}
_FEWEST_CYCLES = {DAY: 3, WEEK: 8, YEAR: 1.5}  # in the data, before `auto` believes in one
_LAG_STEPS, _LAG_TIMES = (1, 2, 3, 6, 12), (HOUR, 3 * HOUR, DAY)
_MEAN_STEPS, _MEAN_TIMES = (3, 6, 12, 24, 72), (6 * HOUR, DAY)
_LEVEL_STEPS = 24
_LONGEST_SPAN = 0.1  # of a device's data
_WITH_HISTORY = 12  # leading columns, whose past is tried
_IN_PRODUCTS = 20  # leading signals
_PARENTS = 24  # leading terms, which are multiplied once more
_LEAST_COMPASS = 330  # degrees that a column must span to be tried as an angle
# The days that a forecast looks back on for each kind of slot, and the days of data before `auto` tries it.
_SLOTS: dict[factors.Days, tuple[int, int]] = {
    "all": (14, 3),
    "alike": (7, 10),
    "weekday": (28, 21),
    "similar": (28, 7),
}
_RESPONSES: dict[factors.Among, tuple[int, int]] = {"all": (14, 3), "alike": (28, 10)}
_QUANTILES: tuple[factors.Statistic, ...] = ("low", "median", "high")
_OF_FEATURE: Kinds = (("last", True), ("median", True))
_OF_TARGET: Kinds = (("last", False), *FOUND[:4], *_OF_FEATURE, ("mean", True))
# Those whose coefficients may differ between horizons from the start. Each more costs bytes in a fit.
_VARYING = {("all", "last"), ("weekday", "median"), ("similar", "average"), ("similar", "mean")}
_MOST_SLOT_STEPS = 50_000  # so that an agent need not go through more rows for one forecast
_LEAD_RATIO, _MOST_LEADS = 3.0, 4  # between the horizons at which a coefficient may bend


def span_in(span: Span, step: float | None, what: str) -> float:
    """In seconds; or in rows, if the data have no time."""
    if span.is_time and step is None:
        raise InputError(
            f"{what} is a length of time, but most rows have no time of their own. Name it with --time, or "
            "give a number of rows. If several devices have the same times, part them with --device-column"
        )
    return span.amount if span.is_time else span.amount * (step or 1.0)


@dataclass(frozen=True)
class Catalogue:
    """The terms that can be made of a schema's columns, once their spreads are known."""

    schema: Schema
    duration: float  # of a typical device's data
    rhythms: Sequence[Rhythm] = ()  # a device's own

    @cached_property
    def spreads(self) -> dict[str, Spread]:
        """Of the columns of numbers that terms may read. Only a forecast may read its target."""
        names = (
            name
            for name in self._expansion.spreads
            if self._expansion.horizon or name in self.schema.features
        )
        return {name: self.schema.spread(name) for name in names}

    @property
    def _expansion(self) -> Expansion:
        return self.schema.expansion

    @property
    def _target(self) -> str | None:
        return next((name for name in self.spreads if name not in self.schema.features), None)

    def _line(self, signal: Signal) -> Ramp:
        return self.spreads[signal.column].line(signal)

    def _lag(self, column: str, steps: int, is_change: bool = False) -> Signal:
        return Signal(column, "lag", steps * (self._expansion.step or 1.0), is_change)

    @property
    def leads(self) -> list[Lead]:
        if not (horizons := self._expansion.horizons):
            return []
        ratio = horizons[-1] / horizons[0]
        count = min(math.ceil(math.log(ratio, _LEAD_RATIO)), _MOST_LEADS)
        even = (horizons[0] * ratio ** (at / count) for at in range(count + 1))
        bends = {min(horizons, key=lambda each: abs(math.log(each / wanted))) for wanted in even}
        ends = horizons if len(horizons) <= _MOST_LEADS else sorted(bends)
        return list(itertools.starmap(Lead, itertools.pairwise(ends)))

    def _by_horizon(self, terms: Sequence[Term]) -> list[Term]:
        """What lets their coefficients and the intercept differ between horizons."""
        return [(*term, lead) for lead in self.leads for term in ((), *terms)]

    def _holidays(self) -> list[Factor]:
        both: list[Factor] = [factors.Holiday("then"), factors.Holiday("now")]
        return both[: 1 + bool(self._expansion.horizon)] if self._expansion.holidays else []

    def spelled_out(
        self, term_specs: Sequence[Sequence[FactorSpec]], devices: Sequence[str], is_auto: bool
    ) -> list[Term]:
        """The terms that are asked for, and each factor of a product. Without `auto`, every line too."""
        terms: list[Term] = [] if is_auto else self._plain(term_specs)
        for term in term_specs:
            terms += [(factor,) for spec in term for factor in self._factors(spec, devices, False)]
            if len(term) > 1:
                products = itertools.product(*(self._factors(spec, devices, True) for spec in term))
                terms += itertools.islice(products, MAX_FEATURES + 1)
        return list(dict.fromkeys([*terms, *(() if is_auto else self._by_horizon(terms))]))

    def _plain(self, term_specs: Sequence[Sequence[FactorSpec]]) -> list[Term]:
        angles = {self._column(spec) for term in term_specs for spec in term if spec.kind == "angle"}
        lines = [each for name in self.schema.features if name not in angles for each in self._lines(name)]
        if target := self._target:
            lines += map(self._line, (Signal(target), *(self._lag(target, steps) for steps in (1, 2, 3))))
        return [(factor,) for factor in (*lines, *self._holidays())]

    def _column(self, spec: FactorSpec) -> str:
        return matches(spec.subject, list(dict.fromkeys([*self.schema.features, *self.spreads])))[0]

    def _lines(self, column: str) -> list[Factor]:
        if column in self.schema.levels:
            return [Indicator(level, column) for level in self.schema.levels[column][1:]]
        return [self._line(Signal(column))]

    def _factors(self, spec: FactorSpec, devices: Sequence[str], in_product: bool) -> Sequence[Factor]:
        if spec.kind == "device":
            return [Indicator(device) for device in devices[1:]]
        if spec.kind == "cycle":
            if self._expansion.step is None:
                raise InputError(f"cycle({spec.subject}) needs the time of each row. Name it with --time")
            return _waves(CYCLES[spec.subject])
        column = self._column(spec)
        is_text = column in self.schema.levels
        if spec.kind == "angle" and (not is_text or self._is_angle(column)):
            return _waves(FULL_TURN, column)
        if is_text and spec.kind in ("line", "category"):
            return self._lines(column)
        if is_text or spec.kind == "category":
            what = "a category" if is_text else "the target"
            raise InputError(f"terms: {spec.kind}() cannot take {column!r}, which is {what}")
        signal, spread = Signal(column), self.spreads[column]
        if spec.span:
            span = span_in(spec.span, self._expansion.step, f"the {spec.kind} of {column!r}")
            signal = Signal(column, "lag" if spec.kind == "lag" else "mean", span)
        line = spread.in_product(signal) if in_product and spread.width else spread.line(signal)
        return [line, *(spread.hinges(signal) if spec.kind == "s" else ())]

    def _is_angle(self, column: str) -> bool:
        """Compass points, of which one may be another word such as calm; or numbers from 0 to 360."""
        if levels := self.schema.levels.get(column):
            return sum(level.upper() not in factors.COMPASS for level in levels) <= (len(levels) > 4)
        low, *_, high = self.spreads[column].quantiles
        is_centred = abs(low + high - FULL_TURN) < FULL_TURN - _LEAST_COMPASS
        return is_centred and _LEAST_COMPASS < high - low < 1.05 * FULL_TURN

    def first_terms(self) -> list[Term]:
        """Where the search starts: each feature as it is, and the target's level and rhythms."""
        names = dict.fromkeys([*self.spreads, *self.schema.features])
        singles = [factor for name in names for factor in self._lines(name)]
        varying: list[Signal] = []  # whose coefficients may differ between horizons
        if target := self._target:
            # Without the recent level, a departure from the rhythm stands in for a new level, and then fades.
            spans = (span for span in self._spans([_LEVEL_STEPS], ()) if span > self._expansion.horizon)
            seasonal = [*self._seasonal(target), *self._responses(target)]
            singles += map(self._line, (*(Signal(target, "mean", span) for span in spans), *seasonal))
            varying = [each for each in seasonal if (each.among, each.past) in _VARYING]
            varying += [Signal(target), self._lag(target, 1, True), self._lag(target, 2, True)]
        terms: list[Term] = [(factor,) for factor in (*singles, *self.rhythms, *self._holidays())]
        return terms + self._by_horizon([(self._line(each),) for each in varying])

    def seasonal_terms(self) -> list[list[Term]]:
        """For each kind of day, the 10%, 50% and 90% points of the target at that time on such days."""
        models: dict[factors.Days | None, list[Term]] = {}
        for rhythm in self.rhythms:
            models.setdefault(rhythm.among, []).append((rhythm,))
        for signal in self._seasonal(self._target):
            if not signal.is_change and signal.past in _QUANTILES:
                models.setdefault(signal.among, []).append((self._line(signal),))
        return list(models.values())

    def recent_terms(self) -> list[list[Term]]:
        """For each span, the same points of the latest readings."""
        return [[(self._line(each),) for each in signals] for signals in self._recent_quantiles()]

    def repeated_terms(self) -> list[Term]:
        """For a forecast: the present reading, and the last one at that time on each kind of day."""
        latest = (each for each in self._seasonal(self._target) if each.past == "last" and not each.is_change)
        return [(self._line(each),) for each in (Signal(self._target), *latest)] if self._target else []

    def _recent_quantiles(self) -> list[list[Signal]]:
        """Of a forecast's target, for each span. Unlike a mean, they tell the level between spikes."""
        spans = self._spans([_LEVEL_STEPS], [DAY]) if self._target else ()
        return [[Signal(self._target or "", each, span) for each in _QUANTILES] for span in spans]

    def _looks_back(self, days: int, fewest: int) -> bool:
        step = self._expansion.step or math.inf
        return step <= DAY and self.duration >= fewest * DAY and days * DAY <= _MOST_SLOT_STEPS * step

    def _responses(self, target: str) -> Iterator[Signal]:
        """To each feature that is known ahead. They follow the season, and the angle of the sun."""
        for name, (among, (days, fewest)) in itertools.product(self._expansion.ahead, _RESPONSES.items()):
            if name in self.spreads and self._looks_back(days, fewest) and not self._is_angle(name):
                yield Signal(target, "average", float(days * DAY), True, among, name)

    def _seasonal(self, column: str | None) -> Iterator[Signal]:
        """At the time of day that is forecast; and how the present departs from its like."""
        for among, (days, fewest) in _SLOTS.items():
            if not (column and self.spreads[column].width and self._looks_back(days, fewest)):
                continue
            if among == "similar":
                kinds = FOUND if column == self._target else ()
            else:
                kinds = _OF_TARGET if column == self._target else _OF_FEATURE
            yield from (
                Signal(column, past, float(days * DAY), is_change, among) for past, is_change in kinds
            )

    def further_terms(self, chosen: Sequence[Term]) -> list[Term]:
        """What might improve on the `chosen` terms, of which the most important come first."""
        taken = [factor for term in chosen for factor in term]
        varying = [name for name, spread in self.spreads.items() if spread.width]
        leading = [
            name for name in dict.fromkeys([*map(factors.column_of, taken), *varying]) if name in varying
        ]
        used = [each.signal for each in taken if isinstance(each, Ramp) and each.signal.column in varying]
        signals = list(dict.fromkeys([*used, *map(Signal, varying)]))
        waves = self._all_waves()
        singles: list[Factor] = [*waves, *map(self._line, itertools.chain(*self._recent_quantiles()))]
        for signal in signals:
            singles += self.spreads[signal.column].hinges(signal, LEVELS[1:-1])
        for signal in (past for name in leading[:_WITH_HISTORY] if name for past in self._pasts(name)):
            spread = self.spreads[signal.column]
            singles += [spread.line(signal), *(spread.hinges(signal)[:1] if signal.is_change else ())]
        present = [Signal(name) for name in leading[:_WITH_HISTORY] if name]
        multipliers: list[Factor] = [
            self.spreads[signal.column].in_product(signal)
            for signal in list(dict.fromkeys([*present, *signals]))[:_IN_PRODUCTS]
        ]
        multipliers += [wave for wave in waves if wave.harmonic == 1]
        multipliers += [*(each for each in self.rhythms if each.statistic == "median"), *self._holidays()[:1]]
        multipliers += self.leads
        parents = [(each,) for each in multipliers] + [term for term in chosen if _may_grow(term)][:_PARENTS]
        terms = dict.fromkeys([*self.first_terms(), *((factor,) for factor in singles)])
        terms |= dict.fromkeys(_products(parents, multipliers))
        for term in chosen:
            terms.pop(term, None)
        return list(terms)

    def _all_waves(self) -> list[Wave]:
        angles = (name for name in self.schema.features if self._is_angle(name))
        waves = [wave for name in angles for wave in _waves(FULL_TURN, name)]
        for period, fewest in _FEWEST_CYCLES.items():
            if (step := self._expansion.step) and self.duration >= fewest * period:
                waves += [wave for wave in _waves(period) if 2 * wave.harmonic * step < period]
        return waves

    def _pasts(self, column: str) -> Iterator[Signal]:
        """Rows without a time need not be in any order, unless they are forecast."""
        is_ordered = self._expansion.step or self._expansion.horizon
        if not is_ordered or (column in self.schema.features and self._is_angle(column)):
            return
        if column in self._expansion.ahead:
            yield from (e for e in self._seasonal(column) if e.is_change)
        for span in self._spans(_LAG_STEPS, _LAG_TIMES):
            yield from (Signal(column, "lag", span, is_change) for is_change in (False, True))
        for span in self._spans(_MEAN_STEPS, _MEAN_TIMES):
            yield from (Signal(column, "mean", span, is_change) for is_change in (False, True))

    def _spans(self, steps: Iterable[int], times: Iterable[float]) -> list[float]:
        step = self._expansion.step or 1.0
        spans = {*(count * step for count in steps), *(times if self._expansion.step else ())}
        return sorted(float(span) for span in spans if step <= span <= _LONGEST_SPAN * self.duration)


def _waves(period: float, column: str | None = None) -> list[Wave]:
    harmonics = range(1, _HARMONICS[period] + 1)
    return [Wave(wave, float(period), harmonic, column) for harmonic in harmonics for wave in ("sin", "cos")]


def _products(parents: Sequence[Term], multipliers: Sequence[Factor]) -> list[Term]:
    """Of factors from different sources. They go by number here, as hashing thousands of them is slow."""
    ordered = sorted(dict.fromkeys([*multipliers, *itertools.chain(*parents)]), key=_place)
    numbers, places = {factor: at for at, factor in enumerate(ordered)}, list(map(_place, ordered))
    others, found = [numbers[factor] for factor in multipliers], dict[tuple[int, ...], None]()
    for own in ([numbers[factor] for factor in parent] for parent in parents):
        taken = {places[at] for at in own}
        found |= {tuple(sorted([*own, at])): None for at in others if places[at] not in taken}
    return [tuple(map(ordered.__getitem__, each)) for each in found]


def _may_grow(term: Term) -> bool:
    """A hinge, a level or a pair may be multiplied. A line is a multiplier already."""
    first = term[0]
    return len(term) == 2 or (
        len(term) == 1 and (first.is_hinge if isinstance(first, Ramp) else isinstance(first, Indicator))
    )


def _place(factor: Factor) -> tuple[bool, str]:
    """Orders the factors of a product. It is the same for all that have one source."""
    if isinstance(factor, Ramp):
        return False, repr(factor.signal)
    return True, factors.subject_of(factor)
