"""The items of `--terms`."""

import re
from typing import NamedTuple

from dsad_readings.syntax.lists import split_outside, unquoted
from dsad_readings.times.durations import DAY, WEEK, YEAR, parse_duration

AUTO, LINEAR = "auto", "linear"
CYCLES = {"day": DAY, "week": WEEK, "year": YEAR}
_CALL = re.compile(r"(s|lag|mean|angle|cycle|category)\s*\((.*)\)", re.DOTALL)
_MOST_FACTORS = 3
_MOST_STEPS = 10**9


class Span(NamedTuple):
    """A time, or else a number of readings."""

    amount: float
    is_time: bool
    unit: float = 0.0  # that a time was written in

    @classmethod
    def parse(cls, text: str, option: str) -> "Span":
        if text.strip().isdecimal() and 0 < float(text) <= _MOST_STEPS:
            return cls(float(text), False)
        return cls(parse_duration(text, option), True, parse_duration(re.sub(r"[\d.]+", "1", text), option))


class Horizons(NamedTuple):
    """As `1h`, `1h,6h,24h` or `1h..24h`."""

    parts: tuple[tuple[Span, Span], ...]  # from and to

    @classmethod
    def parse(cls, text: str, option: str) -> "Horizons":
        ends = [[Span.parse(end, option) for end in part.split("..", 1)] for part in text.split(",")]
        return cls(tuple((each[0], each[-1]) for each in ends))

    @property
    def spans(self) -> list[Span]:
        return [span for part in self.parts for span in part]


class FactorSpec(NamedTuple):
    """One factor of a term."""

    kind: str  # line, s, lag, mean, angle, cycle, category or device
    subject: str = ""  # a column, or the name of a cycle
    span: Span | None = None

    @property
    def column(self) -> str | None:
        return None if self.kind in ("cycle", "device") else self.subject


def parse_term(text: str) -> tuple[FactorSpec, ...]:
    factors = split_outside(text, ":")
    if len(factors) > _MOST_FACTORS or not all(factors):
        raise ValueError(f"a product has two or three factors, as in X:Z, unlike {text!r:.60}")
    return tuple(map(_parse_factor, factors))


def _parse_factor(text: str) -> FactorSpec:
    call = _CALL.fullmatch(text)
    if call is None:
        return FactorSpec("device") if text == "device" else FactorSpec("line", unquoted(text))
    kind, (subject, *rest) = call[1], split_outside(call[2], ",")
    has_span = kind in ("lag", "mean")
    if not subject or len(rest) != has_span:
        raise ValueError(f"write {text!r:.60} as {kind}({'X,3h' if has_span else 'X'})")
    if kind == "cycle" and subject not in CYCLES:
        raise ValueError(f"a cycle is a day, a week or a year, not {subject!r:.60}")
    return FactorSpec(kind, unquoted(subject), Span.parse(rest[0], f"the {kind}") if rest else None)
