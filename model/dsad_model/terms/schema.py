"""A model's features, and the terms that they give."""

from collections.abc import Container
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dsad_model.terms.clock import KINDS
from dsad_model.terms.factors import (
    Factor,
    Holiday,
    Indicator,
    Lead,
    Ramp,
    Rhythm,
    Signal,
    Term,
    Wave,
    column_of,
    columns_of,
)
from dsad_model.terms.gaps import MEMORY, Usual
from dsad_model.terms.spread import Spread
from dsad_readings.syntax.formula import Formula, parse_formula, source_columns
from dsad_readings.table.column_builder import Expected
from dsad_readings.times.durations import DAY, WEEK, YEAR
from dsad_readings.times.stamps import Floats

FALLBACK_SPAN = WEEK  # of the past that stands in for a value that was to be known ahead


@dataclass(frozen=True)
class Scale:
    """One device's target is `offset + factor ·` that of a typical device, which is what terms take."""

    column: str
    offset: float = 0.0
    factor: float = 1.0

    def to_typical(self, values: Floats) -> Floats:
        return (values - self.offset) / self.factor

    def to_own(self, values: Floats) -> Floats:
        return self.offset + self.factor * values


@dataclass(frozen=True)
class Gaps:
    """What stands in for missing features."""

    numbers: dict[str, Usual] = field(default_factory=dict)
    shares: dict[str, tuple[float, ...]] = field(default_factory=dict)  # of each text feature's levels


@dataclass(frozen=True)
class Expansion:
    """The terms of a model that is more than a line in each feature.

    Spans count rows if there is no `step`.
    """

    step: float | None = None  # seconds between readings
    horizon: float = 0.0  # of several `horizons`, the one that is meant: at first the nearest
    numbered: tuple[str, ...] = ()  # categories whose levels are numbers
    device: str | None = None  # whose own model this is
    terms: dict[str, Term] = field(default_factory=dict)
    # Of each column of numbers and of the target: its pooled quantiles at the `spread.LEVELS`.
    spreads: dict[str, tuple[float, ...]] = field(default_factory=dict)
    horizons: tuple[float, ...] = ()  # if there are several
    ahead: tuple[str, ...] = ()  # features that count from the time that is forecast
    held: dict[str, tuple[float, float]] = field(default_factory=dict)  # limits of those, before any lag
    holidays: tuple[str, ...] = ()  # ISO dates
    gaps: Gaps | None = None  # without them, a row that lacks a feature has no prediction
    scale: Scale | None = None  # of the `device`

    @property
    def factors(self) -> list[Factor]:
        return [factor for term in self.terms.values() for factor in term]

    @property
    def reach(self) -> float:
        """How far back a prediction looks."""
        spans = [each.signal.reach for each in self.factors if isinstance(each, Ramp)]
        if self.gaps and self.gaps.numbers and (self.step or self.horizon):
            spans.append(MEMORY * (self.step or 1.0))
        return max(*spans, FALLBACK_SPAN * bool(self.ahead and self.step), 0.0)

    @property
    def needs_time(self) -> bool:
        def reads_it(factor: Factor) -> bool:
            if isinstance(factor, Ramp):
                return factor.signal.span > 0
            return isinstance(factor, Holiday | Rhythm) or (isinstance(factor, Wave) and not factor.column)

        return bool(self.step and (self.horizon or any(map(reads_it, self.factors))))


@dataclass(frozen=True)
class Schema:
    """A model's features. A text feature has levels, of which the first is the baseline and has no term."""

    features: tuple[str, ...]
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)
    units: dict[str, str] = field(
        default_factory=dict
    )  # of the inputs and the target, where files state them
    derive: tuple[str, ...] = ()
    expansion: Expansion | None = None

    @cached_property
    def definitions(self) -> dict[str, Term]:
        """Each term under the name of its coefficient."""
        return self.expansion.terms if self.expansion else dict(self.plain_terms)

    @property
    def plain_terms(self) -> list[tuple[str, Term]]:
        terms: list[tuple[str, Term]] = []
        for name in self.features:
            if name in self.levels:
                terms += [(f"{name}={level}", (Indicator(level, name),)) for level in self.levels[name][1:]]
            else:
                terms.append((name, (Ramp(Signal(name)),)))
        return terms

    @property
    def terms(self) -> tuple[str, ...]:
        """The coefficients' names."""
        return tuple(self.definitions)

    @property
    def formulas(self) -> list[Formula]:
        return [parse_formula(text) for text in self.derive]

    @cached_property
    def inputs(self) -> tuple[str, ...]:
        """The columns of the data that a prediction reads. A forecast's include the target."""
        used = (name for term in self.definitions.values() for each in term for name in columns_of(each))
        return tuple(source_columns([*self.features, *used], self.formulas))

    def without_terms(self) -> "Schema":
        """As it was before its terms were chosen."""
        return self.expanded(terms={}, spreads={}, held={}, gaps=None)

    def spread(self, column: str) -> Spread:
        assert self.expansion is not None
        return Spread(self.expansion.spreads[column])

    def expanded(self, **changes: Any) -> "Schema":
        return replace(self, expansion=self.expansion and replace(self.expansion, **changes))

    def using(self, terms: Container[str]) -> "Schema":
        """Without the features and formulas that none of these terms needs."""
        used = {name: term for name, term in self.definitions.items() if name in terms}
        needed, derive = {name for term in used.values() for each in term for name in columns_of(each)}, []
        for text, formula in zip(self.derive[::-1], self.formulas[::-1], strict=True):
            if formula.name in needed:
                needed.update(formula.columns)
                derive.append(text)
        return replace(
            self,
            features=tuple(name for name in self.features if name in needed),
            derive=tuple(derive[::-1]),
            expansion=self.expansion and replace(self.expansion, terms=used),
        )

    def check(self, target: str | None) -> None:
        """Raise `ValueError` for what a stored model cannot mean. Only a forecast has a `target` to read."""
        for name, term in self.definitions.items():
            for factor in term:
                column = column_of(factor)
                is_sound = set(columns_of(factor)) <= {*self.features, target}
                if isinstance(factor, Indicator):
                    is_sound &= column is None or factor.level in self.levels.get(column, ())
                elif isinstance(factor, Wave):
                    is_sound &= factor.period > 0
                elif isinstance(factor, Lead):
                    is_sound &= 0 < factor.nearer < factor.further
                elif isinstance(factor, Rhythm):
                    is_sound &= bool(factor.values) and not len(factor.values) % (KINDS[factor.among][-1] + 1)
                elif isinstance(factor, Ramp):
                    is_sound &= _is_sound(factor.signal)
                if not is_sound:
                    raise ValueError(f"the term {name!r} does not match the features")
            if not term:
                raise ValueError(f"the term {name!r} has no factor")
        for text in self.derive:
            parse_formula(text)

    @property
    def kinds(self) -> dict[str, Expected]:
        texts = self.levels.keys() - (self.expansion.numbered if self.expansion else ())
        return {name: "text" if name in texts else "number" for name in self.inputs}


def _is_sound(signal: Signal) -> bool:
    if signal.among is None:
        return signal.past in (None, "lag", "mean") and signal.by is None
    return signal.past not in (None, "lag") and DAY <= signal.span <= YEAR
