"""What a term is made of. Its value is the product of its factors."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsad_data.syntax.terms import CYCLES
from dsad_data.times.durations import duration_text
from dsad_data.times.stamps import Floats

FULL_TURN = 360.0
TIMES = " × "


@dataclass(frozen=True)
class Signal:
    """A column now; or `span` earlier; or its mean over the last `span`. A change is the present
    less that.
    """

    column: str
    past: Literal["lag", "mean"] | None = None
    span: float = 0.0
    is_change: bool = False


@dataclass(frozen=True)
class Ramp:
    """The signal, held between `low` and `high`, less `centre`. A hinge has its centre at one of the two."""

    signal: Signal
    low: float | None = None
    high: float | None = None
    centre: float = 0.0

    @property
    def is_hinge(self) -> bool:
        return self.centre in (self.low, self.high)

    def at(self, values: Floats) -> Floats:
        held = values if self.low is None and self.high is None else np.clip(values, self.low, self.high)
        return held - self.centre if self.centre else held


@dataclass(frozen=True)
class Wave:
    """Of an angle in degrees; without a column, of the seconds since 1970 on the clock."""

    wave: Literal["sin", "cos"]
    period: float
    harmonic: int = 1
    column: str | None = None

    def at(self, phases: Floats) -> Floats:
        """Zero, which is its mean, where the phase is not known."""
        angles = 2 * np.pi * self.harmonic * (phases % self.period / self.period)
        return np.nan_to_num(np.sin(angles) if self.wave == "sin" else np.cos(angles))


@dataclass(frozen=True)
class Indicator:
    """One where the column has this level; without a column, on the device of that name."""

    level: str
    column: str | None = None


Factor = Ramp | Wave | Indicator
Term = tuple[Factor, ...]


def column_of(factor: Factor) -> str | None:
    return factor.signal.column if isinstance(factor, Ramp) else factor.column


def subject_of(factor: Factor) -> str:
    """What people would say that it is about: its column, its cycle, or the device."""
    if isinstance(factor, Wave) and factor.column is None:
        return f"cycle({_cycle_name(factor.period)})"
    return column_of(factor) or "device"


def effect_of(term: Term) -> str:
    """The name under which people see it, with all other terms about the same things."""
    return TIMES.join(sorted(set(map(subject_of, term))))


def named_terms(terms: Iterable[Term], has_time: bool, taken: Container[str] = ()) -> dict[str, Term]:
    named: dict[str, Term] = {}
    for term in terms:
        name = term_name(term, has_time)
        while name in named or name in taken:
            name += "'"
        named[name] = term
    return named


def term_name(term: Term, has_time: bool) -> str:
    return ":".join(_factor_name(factor, has_time) for factor in term)


def _factor_name(factor: Factor, has_time: bool) -> str:
    if isinstance(factor, Indicator):
        return f"{subject_of(factor)}={factor.level}"
    if isinstance(factor, Wave):
        multiple = f"{factor.harmonic}*" if factor.harmonic > 1 else ""
        return f"{factor.wave}({multiple}{factor.column or _cycle_name(factor.period)})"
    signal = factor.signal
    name = signal.column
    if signal.past:
        name = f"{signal.past}({name},{duration_text(signal.span) if has_time else f'{signal.span:.0f}'})"
    if signal.is_change:
        name = f"({signal.column}-{name})"
    return (
        f"{name}{'>' if factor.centre == factor.low else '<'}{factor.centre:.12g}"
        if factor.is_hinge
        else name
    )


def _cycle_name(period: float) -> str:
    return next((name for name, length in CYCLES.items() if math.isclose(length, period)), f"{period:g}s")
