"""What a term is made of. Its value is the product of its factors."""

import math
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from dsad_readings.syntax.terms import CYCLES
from dsad_readings.times.durations import DAY, duration_text
from dsad_readings.times.stamps import Floats

FULL_TURN = 360.0
_POINTS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
COMPASS = {point: at * FULL_TURN / 16 for at, point in enumerate(_POINTS.split())}
TIMES = " × "
HORIZON, HOLIDAY, RHYTHM = "horizon", "holiday", "usual"  # what factors without a column are about

# Which days count as alike: all; working days or days off; or those of one weekday. A holiday is a Sunday.
Among = Literal["all", "alike", "weekday"]
Days = Among | Literal["similar"]  # or all, each by how much it went like the last hours
Statistic = Literal["last", "average", "low", "median", "high"]  # low and high are the 10% and 90% points
Past = Literal["lag", "mean"] | Statistic


@dataclass(frozen=True)
class Signal:
    """A column now, or `span` earlier, or a statistic of the last `span`. A change is the present less that.

    With `among`, it is a statistic of the readings at the forecast's time of day, on such days of the `span`.
    A change is then the present less the same for the present, and a `mean` that of the last day's changes.
    With `by`, it is the change to expect from how that feature departs from its own like, as those days show.
    """

    column: str
    past: Past | None = None
    span: float = 0.0
    is_change: bool = False
    among: Days | None = None
    by: str | None = None

    @property
    def reach(self) -> float:
        return self.span + 2 * DAY * (self.among is not None)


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

    def extended(self, by: float) -> "Ramp":
        """A hinge keeps its bend."""
        ends = ((self.low, -by), (self.high, by))
        low, high = (end if end is None or end == self.centre else end + more for end, more in ends)
        return Ramp(self.signal, low, high, self.centre)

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
    lag: float = 0.0  # seconds before the time that is forecast

    def at(self, phases: Floats) -> Floats:
        """Zero, which is its mean, where the phase is not known."""
        angles = 2 * np.pi * self.harmonic * ((phases - self.lag) % self.period / self.period)
        return np.nan_to_num(np.sin(angles) if self.wave == "sin" else np.cos(angles))


@dataclass(frozen=True)
class Indicator:
    """One where the column has this level; without a column, on the device of that name."""

    level: str
    column: str | None = None


@dataclass(frozen=True)
class Lead:
    """Falls from 1 to 0 between two horizons, in step with their logarithm."""

    nearer: float
    further: float

    def at(self, horizons: Floats) -> Floats:
        return np.asarray(np.log(self.further / horizons) / math.log(self.further / self.nearer)).clip(0, 1)


@dataclass(frozen=True)
class Holiday:
    """One on a public holiday: at the time that is forecast, or at that of the reading."""

    holiday: Literal["then", "now"]


@dataclass(frozen=True)
class Rhythm:
    """A device's usual target, as it was fitted: for each kind of day in turn, by equal parts of the day."""

    among: Among
    statistic: Statistic
    values: tuple[float, ...]


Factor = Ramp | Wave | Indicator | Lead | Holiday | Rhythm
Term = tuple[Factor, ...]


def column_of(factor: Factor) -> str | None:
    if isinstance(factor, Lead | Holiday | Rhythm):
        return None
    return factor.signal.column if isinstance(factor, Ramp) else factor.column


def columns_of(factor: Factor) -> list[str]:
    """All that it reads."""
    return [*filter(None, [column_of(factor), factor.signal.by if isinstance(factor, Ramp) else None])]


def reads_time(factor: Factor) -> bool:
    if isinstance(factor, Ramp):
        return factor.signal.span > 0
    return isinstance(factor, Holiday | Rhythm) or (isinstance(factor, Wave) and not factor.column)


def subject_of(factor: Factor) -> str:
    """What people would say that it is about: its column, its cycle, or the device."""
    if isinstance(factor, Ramp):
        return factor.signal.by or factor.signal.column
    if isinstance(factor, Wave):
        return factor.column or f"cycle({_cycle_name(factor.period)})"
    if isinstance(factor, Indicator):
        return factor.column or "device"
    return {Lead: HORIZON, Holiday: HOLIDAY, Rhythm: RHYTHM}[type(factor)]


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
    if isinstance(factor, Lead):
        return f"{HORIZON}({span_text(factor.nearer, has_time)}..{span_text(factor.further, has_time)})"
    if isinstance(factor, Holiday):
        return f"{HOLIDAY}({factor.holiday})"
    if isinstance(factor, Rhythm):
        return f"{RHYTHM}({factor.statistic},{factor.among})"
    signal = factor.signal
    name = signal.column
    if signal.by:
        return f"response({name},{signal.by},{signal.span / DAY:g}d,{signal.among})"
    if signal.among:
        name = f"{signal.past}({name},{signal.span / DAY:g}d,{signal.among})"
    elif signal.past:
        name = f"{signal.past}({name},{span_text(signal.span, has_time)})"
    if signal.is_change:
        name = f"({signal.column}-{name})"
    side = ">" if factor.centre == factor.low else "<"
    return f"{name}{side}{factor.centre:.12g}" if factor.is_hinge else name


def span_text(span: float, has_time: bool) -> str:
    return duration_text(span) if has_time else f"{span:.0f}"


def _cycle_name(period: float) -> str:
    return next((name for name, length in CYCLES.items() if math.isclose(length, period)), f"{period:g}s")
