"""Small charts as inline SVG. Colours and fonts come from the page's style sheet."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape

WIDTH, HEIGHT = 460, 260
LEFT, RIGHT, TOP, BOTTOM = 58, 18, 20, 42
COLOURS = 8


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False

    @classmethod
    def around(cls, label: str, values: Iterable[float], *, log: bool = False) -> "Axis":
        """An axis that holds `values` with a little room. On a log axis, its limits are exponents."""
        places = [math.log10(value) if log else value for value in values]
        room = 0.05 * (max(places) - min(places)) or 0.05 * abs(places[0]) or 0.5
        return cls(label, min(places) - room, max(places) + room, log)

    def share(self, value: float) -> float:
        return ((math.log10(value) if self.log else value) - self.low) / (self.high - self.low)

    def ticks(self) -> list[float]:
        if not self.log:
            return _round_numbers(self.low, self.high)
        powers = range(math.ceil(self.low), math.floor(self.high) + 1)
        if len(powers) < 2:
            return _round_numbers(10**self.low, 10**self.high)
        return [10.0**power for power in powers[:: math.ceil(len(powers) / 7)]]


def _round_numbers(low: float, high: float) -> list[float]:
    unit = 10 ** math.floor(math.log10((high - low) / 6))
    step = next(size * unit for size in (1, 2, 5, 10) if (high - low) / (size * unit) <= 6)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Chart:
    """Lines, dots and reference marks over two axes."""

    def __init__(self, title: str, x: Axis, y: Axis) -> None:
        self._title, self._x, self._y = title, x, y
        self._shapes = self._axes()

    def _across(self, value: float) -> float:
        return round(LEFT + self._x.share(value) * (WIDTH - LEFT - RIGHT), 1)

    def _down(self, value: float) -> float:
        return round(HEIGHT - BOTTOM - self._y.share(value) * (HEIGHT - TOP - BOTTOM), 1)

    def _axes(self) -> list[str]:
        shapes = []
        for tick in self._x.ticks():
            shapes.append(_stroke("grid", self._across(tick), TOP, self._across(tick), HEIGHT - BOTTOM))
            shapes.append(_text(f"{tick:g}", self._across(tick), HEIGHT - BOTTOM + 16, "middle"))
        for tick in self._y.ticks():
            shapes.append(_stroke("grid", LEFT, self._down(tick), WIDTH - RIGHT, self._down(tick)))
            shapes.append(_text(f"{tick:g}", LEFT - 6, self._down(tick) + 4, "end"))
        shapes.append(_text(self._x.label, (LEFT + WIDTH - RIGHT) / 2, HEIGHT - 6, "middle"))
        upright = _text(self._y.label, (BOTTOM - HEIGHT - TOP) / 2, 12, "middle")
        return [*shapes, f'<g transform="rotate(-90)">{upright}</g>']

    def line(self, points: Sequence[tuple[float, float]], name: str, colour: int | None = 0) -> None:
        path = " ".join(f"{self._across(x)},{self._down(y)}" for x, y in points)
        self._shapes.append(
            f'<polyline class="{_colour(colour)}" points="{path}"><title>{escape(name)}</title></polyline>'
        )

    def dot(self, x: float, y: float, name: str, colour: int = 0, radius: float = 2.5) -> None:
        self._shapes.append(
            f'<circle class="{_colour(colour)}" cx="{self._across(x)}" cy="{self._down(y)}" r="{radius}">'
            f"<title>{escape(name)}</title></circle>"
        )

    def mark_x(self, x: float, label: str) -> None:
        self._shapes.append(_stroke("mark", self._across(x), TOP, self._across(x), HEIGHT - BOTTOM))
        self._shapes.append(_text(label, self._across(x), TOP - 5, "middle"))

    def mark_y(self, y: float, label: str) -> None:
        self._shapes.append(_stroke("mark", LEFT, self._down(y), WIDTH - RIGHT, self._down(y)))
        self._shapes.append(_text(label, LEFT + 4, self._down(y) - 5, "start"))

    def figure(self, caption: str, legend: Sequence[str] = ()) -> str:
        """The chart as HTML. `legend` names the colours, from 0 up."""
        keys = "".join(
            f'<span class="key"><i class="{_colour(colour)}"></i>{escape(name)}</span>'
            for colour, name in enumerate(legend)
        )
        return (
            f"<figure><h3>{escape(self._title)}</h3>"
            f'<svg viewBox="0 0 {WIDTH} {HEIGHT}" role="img" aria-label="{escape(self._title)}">'
            f"{''.join(self._shapes)}</svg><figcaption><div>{keys}</div>{escape(caption)}</figcaption></figure>"
        )


def interval_bar(value: float, interval: tuple[float, float] | None, reach: float) -> str:
    """An estimate and its interval beside a line at zero, on a scale from `-reach` to `reach`."""
    low, middle, high = (round(80 + 74 * (v / reach), 1) for v in _spread(value, interval))
    return (
        f'<svg class="bar" viewBox="0 0 160 20" aria-hidden="true">{_stroke("zero", 80, 0, 80, 20)}'
        f'{_stroke("interval", low, 10, high, 10)}<circle class="c0" cx="{middle}" cy="10" r="3"/></svg>'
    )


def _spread(value: float, interval: tuple[float, float] | None) -> tuple[float, float, float]:
    low, high = interval or (value, value)
    return low, value, high


def _colour(index: int | None) -> str:
    return "faint" if index is None else f"c{index}"


def _stroke(kind: str, x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<line class="{kind}" x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}"/>'


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'
