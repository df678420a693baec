"""A model's features, and the terms that it makes of them."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dsad_model.terms import factors
from dsad_model.terms.clock import KINDS
from dsad_model.terms.factors import Factor, Indicator, Ramp, Signal, Term, Wave, columns_of
from dsad_model.terms.frame import Familiar
from dsad_model.terms.gaps import MEMORY, Gaps
from dsad_model.terms.similar import FOUND
from dsad_model.terms.spread import Spread
from dsad_readings.syntax.formula import Formula, parse_formula, source_columns
from dsad_readings.table.column_builder import Expected
from dsad_readings.times.durations import DAY, WEEK, YEAR
from dsad_readings.times.stamps import Floats

_DISTANT = 1.75  # times the spread, or so many deviations away
FALLBACK_SPAN = WEEK  # of the past that stands in for a value that was to be known ahead


@dataclass(frozen=True)
class Scale:
    """Puts one device's target on the scale of a typical device, so that all can share coefficients."""

    column: str = ""
    offset: float = 0.0
    factor: float = 1.0

    def transform(self, values: Floats | float) -> Any:
        return (values - self.offset) / self.factor

    def inverse(self, values: Floats) -> Floats:
        return self.offset + self.factor * values

    def is_distant(self, median: float, deviation: float) -> bool:
        """Whether a typical device, whose target has that median and deviation, is no guide to this one."""
        shift = abs(self.transform(median) - median) * min(self.factor, 1.0)
        return bool(max(self.factor, 1 / self.factor) > _DISTANT or shift > _DISTANT * deviation)


@dataclass(frozen=True)
class Expansion:
    """The terms of a model, and what they need. The empty one stands for a line in each feature.

    Spans are seconds, or rows if there is no `step`.
    """

    step: float | None = None  # seconds between readings
    horizon: float = 0.0  # the nearest
    numbered: tuple[str, ...] = ()  # categories whose levels are numbers
    device: str | None = None  # whose own model this is
    terms: dict[str, Term] = field(default_factory=dict)
    spreads: dict[str, tuple[float, ...]] = field(default_factory=dict)  # each column's pooled quantiles
    horizons: tuple[float, ...] = ()  # if there are several
    ahead: tuple[str, ...] = ()  # features that are read at the time that is forecast
    held: dict[str, tuple[float, float]] = field(default_factory=dict)  # limits of those, before any lag
    holidays: tuple[str, ...] = ()  # ISO dates
    zone: str | None = None  # that the fitted stamps' offsets showed, if none was given
    uneven: tuple[str, ...] = ()  # the target, if some device logs it on change or in bursts
    gaps: Gaps | None = None  # without them, a row that lacks a feature has no prediction
    scale: Scale | None = None  # of the `device`
    familiar: Familiar | None = None  # by which a forecast follows its device

    @cached_property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms.values() for factor in term]

    @cached_property
    def columns(self) -> list[str]:
        """That the terms read."""
        return list(dict.fromkeys(name for each in self.factors for name in columns_of(each)))

    @cached_property
    def reach(self) -> float:
        """How far back a prediction looks."""
        spans = [each.signal.reach for each in self.factors if isinstance(each, Ramp)]
        if self.gaps and self.gaps.numbers and (self.step or self.horizon):
            spans.append(MEMORY * (self.step or 1.0))
        return max(*spans, FALLBACK_SPAN * bool(self.ahead and self.step), 0.0)

    @property
    def is_sequential(self) -> bool:
        """Whether rows must be put in order of time. If not, each is predicted by itself."""
        return bool(self.step or self.horizon or self.reach)

    @property
    def needs_time(self) -> bool:
        return bool(self.step and (self.horizon or any(map(factors.reads_time, self.factors))))


@dataclass(frozen=True)
class Schema:
    """A text feature has levels, of which the first is the baseline and has no term."""

    features: tuple[str, ...]
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)  # where files state them
    derive: tuple[str, ...] = ()
    expansion: Expansion = field(default_factory=Expansion)

    @cached_property
    def definitions(self) -> dict[str, Term]:
        """Each term under the name of its coefficient."""
        return self.expansion.terms or dict(self.lines)

    @property
    def lines(self) -> list[tuple[str, Term]]:
        """A term for each feature of numbers, and for each further level of a text feature."""
        terms: list[tuple[str, Term]] = []
        for name in self.features:
            if name in self.levels:
                terms += [(f"{name}={level}", (Indicator(level, name),)) for level in self.levels[name][1:]]
            else:
                terms.append((name, (Ramp(Signal(name)),)))
        return terms

    @property
    def terms(self) -> tuple[str, ...]:
        return tuple(self.definitions)

    @property
    def formulas(self) -> list[Formula]:
        return [parse_formula(text) for text in self.derive]

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns of the data that a prediction reads. A forecast's include the target."""
        followed = [familiar.target] if (familiar := self.expansion.familiar) else []
        return tuple(source_columns([*self.features, *self.expansion.columns, *followed], self.formulas))

    @property
    def kinds(self) -> dict[str, Expected]:
        texts = self.levels.keys() - self.expansion.numbered
        return {name: "text" if name in texts else "number" for name in self.inputs}

    def spread(self, column: str) -> Spread:
        return Spread(self.expansion.spreads[column], self.expansion.held.get(column))

    def expanded(self, **changes: Any) -> "Schema":
        return replace(self, expansion=replace(self.expansion, **changes))

    def without_terms(self) -> "Schema":
        """As it was before its terms were chosen."""
        return self.expanded(terms={}, spreads={}, held={}, gaps=None, familiar=None)

    def using(self, terms: Container[str]) -> "Schema":
        """With only these terms, and the features and formulas that they need."""
        used = {name: term for name, term in self.definitions.items() if name in terms}
        needed, derive = {name for term in used.values() for each in term for name in columns_of(each)}, []
        for text, formula in zip(self.derive[::-1], self.formulas[::-1], strict=True):
            if formula.name in needed:
                needed.update(formula.columns)
                derive.append(text)
        features = tuple(name for name in self.features if name in needed)
        return replace(self.expanded(terms=used), features=features, derive=tuple(derive[::-1]))

    def check(self, target: str | None) -> None:
        """Raise `ValueError` for what a stored model cannot mean. Only a forecast has a `target` to read."""
        known = {*self.features, target}
        for name, term in self.expansion.terms.items():
            if not (
                term and all(known.issuperset(columns_of(each)) and self._is_valid(each) for each in term)
            ):
                raise ValueError(f"the term {name!r} does not match the features")
        if (familiar := self.expansion.familiar) and not (
            familiar.target in familiar.levels.keys() & self.expansion.spreads.keys()
            and familiar.swing[1] > 0
        ):
            raise ValueError("the familiar ranges do not match the target")
        for text in self.derive:
            parse_formula(text)

    def _is_valid(self, factor: Factor) -> bool:
        match factor:
            case Indicator(level, str(column)):
                return level in self.levels.get(column, ())
            case Wave():
                return factor.period > 0
            case factors.Lead():
                return 0 < factor.nearer < factor.further
            case factors.Rhythm():
                return bool(factor.values) and not len(factor.values) % (KINDS[factor.among][-1] + 1)
            case Ramp(Signal(among=None) as signal):
                return signal.past not in ("last", "average") and signal.by is None
            case Ramp(Signal(among="similar") as signal) if (
                signal.past,
                signal.is_change,
            ) not in FOUND or signal.by:
                return False
            case Ramp(signal):
                return signal.past not in (None, "lag") and DAY <= signal.span <= YEAR
        return True
