"""Small charts as inline SVG. Colours and fonts come from the page's style sheet."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from html import escape

import numpy as np

from dsad_readings.times.durations import DAY, HOUR, MINUTE, WEEK

WIDTH, PLOT_HEIGHT, LANE_HEIGHT = 460, 200, 22
RIGHT, TOP, BOTTOM = 18, 20, 42
LONGEST_LANE_NAME = 16
_TIME_STEPS = [
    *(count * unit for unit in (1, MINUTE) for count in (1, 2, 5, 15, 30)),
    *(count * HOUR for count in (1, 2, 3, 6, 12)),
    *(count * DAY for count in (1, 2, 4, 7, 14)),
]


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

    def labelled_ticks(self) -> list[tuple[float, str]]:
        ticks = self.ticks()
        tiny_powers = self.log and ticks[0] < 1e-4 and ticks[1] > 9 * ticks[0]
        return [(tick, f"1e{math.log10(tick):.0f}" if tiny_powers else f"{tick:g}") for tick in ticks]


class TimeAxis(Axis):
    """Of Unix seconds, shown in UTC."""

    def labelled_ticks(self) -> list[tuple[float, str]]:
        length = self.high - self.low
        if length <= 10 * WEEK:
            step = next(each for each in _TIME_STEPS if length / each <= 6)
            ticks = range(math.ceil(self.low / step) * step, math.floor(self.high) + 1, step)
            form = "%H:%M:%S" if step < MINUTE else "%H:%M"
            return [(tick, utc_text(tick, form if tick % DAY else "%d %b")) for tick in ticks]
        first, last = (np.datetime64(int(end), "s").astype("M8[M]") for end in (self.low, self.high))
        starts = np.arange(first + 1, last + 1).astype("M8[s]").astype(int).tolist()
        return [(tick, utc_text(tick, "%b %Y")) for tick in starts[:: math.ceil(len(starts) / 5)]]


def utc_text(instant: float, form: str) -> str:
    return (datetime(1970, 1, 1) + timedelta(seconds=instant)).strftime(form)


@dataclass(frozen=True)
class Lanes:
    """An upright axis of names. The first, at the top, is lane 0."""

    names: Sequence[str]
    label: str = ""

    def share(self, value: float) -> float:
        return 1 - (value + 0.5) / len(self.names)

    def labelled_ticks(self) -> list[tuple[float, str]]:
        names = self.names
        if len(names) > 1 and max(map(len, names)) > LONGEST_LANE_NAME:
            names = _distinctive_parts(names)
        cut = LONGEST_LANE_NAME - 1
        return [(lane, name[:cut] + "…" if name[cut + 1 :] else name) for lane, name in enumerate(names)]


def _distinctive_parts(names: Sequence[str]) -> list[str]:
    """Without the first and last words that all of them share, as file names often do."""
    words = [re.split(r"([\W_]+)", name) for name in names]
    for end in (0, -1):
        while all(len(own) > 1 and own[end] == words[0][end] for own in words):
            for own in words:
                del own[end]
    return list(map("".join, words))


def _round_numbers(low: float, high: float) -> list[float]:
    unit = 10 ** math.floor(math.log10((high - low) / 6))
    step = next(size * unit for size in (1, 2, 5, 10) if (high - low) / (size * unit) <= 6)
    return [index * step for index in range(math.ceil(low / step), math.floor(high / step) + 1)]


class Chart:
    """Lines, dots and reference marks over two axes."""

    def __init__(self, title: str, x: Axis, y: Axis | Lanes) -> None:
        self._title, self._x, self._y = title, x, y
        self._left = 120 if isinstance(y, Lanes) else 60
        self._floor = TOP + (max(3, len(y.names)) * LANE_HEIGHT if isinstance(y, Lanes) else PLOT_HEIGHT)
        self._shapes = self._axes()

    def _across(self, value: float) -> float:
        return round(self._left + self._x.share(value) * (WIDTH - self._left - RIGHT), 1)

    def _down(self, value: float) -> float:
        return round(self._floor - self._y.share(value) * (self._floor - TOP), 1)

    def _upright(self, kind: str, x: float) -> str:
        return _stroke(kind, self._across(x), TOP, self._across(x), self._floor)

    def _level(self, kind: str, y: float) -> str:
        return _stroke(kind, self._left, self._down(y), WIDTH - RIGHT, self._down(y))

    def _axes(self) -> list[str]:
        shapes = []
        for x, label in self._x.labelled_ticks():
            shapes += [self._upright("grid", x), _text(label, self._across(x), self._floor + 16, "middle")]
        for y, label in self._y.labelled_ticks():
            shapes += [self._level("grid", y), _text(label, self._left - 6, self._down(y) + 4, "end")]
        shapes.append(_text(self._x.label, (self._left + WIDTH - RIGHT) / 2, self._floor + 34, "middle"))
        turned = _text(self._y.label, -(TOP + self._floor) / 2, 12, "middle")
        return [*shapes, f'<g transform="rotate(-90)">{turned}</g>']

    def line(self, points: Sequence[tuple[float, float]], name: str, kind: str = "main") -> None:
        path = " ".join(f"{self._across(x)},{self._down(y)}" for x, y in points)
        self._shapes.append(
            f'<polyline class="{kind}" points="{path}"><title>{escape(name)}</title></polyline>'
        )

    def dot(self, x: float, y: float, name: str, kind: str = "main", radius: float = 2.5) -> None:
        self._shapes.append(
            f'<circle class="{kind}" cx="{self._across(x)}" cy="{self._down(y)}" r="{radius}">'
            f"<title>{escape(name)}</title></circle>"
        )

    def mark_x(self, x: float, label: str) -> None:
        self._shapes += [self._upright("mark", x), _text(label, self._across(x), TOP - 5, "middle")]

    def mark_y(self, y: float, label: str) -> None:
        self._shapes += [self._level("mark", y), _text(label, self._left + 4, self._down(y) - 5, "start")]

    def figure(self, caption: str) -> str:
        title = escape(self._title)
        return (
            f'<figure><h3>{title}</h3><svg viewBox="0 0 {WIDTH} {self._floor + BOTTOM}" role="img" '
            f'aria-label="{title}">{"".join(self._shapes)}</svg><figcaption>{escape(caption)}</figcaption></figure>'
        )


def interval_bar(value: float, interval: tuple[float, float] | None, reach: float) -> str:
    """A bar from zero to an estimate, with its interval, on a scale from `-reach` to `reach`."""
    tip, low, high = (round(80 + 76 * (end / reach), 1) for end in (value, *(interval or (value, value))))
    return (
        f'<svg class="bar" viewBox="0 0 160 20" aria-hidden="true">{_stroke("estimate", 80, 10, tip, 10)}'
        f"{_stroke('zero', 80, 0, 80, 20)}{_stroke('interval', low, 10, high, 10)}</svg>"
    )


def _stroke(kind: str, x1: float, y1: float, x2: float, y2: float) -> str:
    return f'<line class="{kind}" x1="{x1}" y1="{y1}" x2="{x2}" y2="{y2}"/>'


def _text(text: str, x: float, y: float, anchor: str) -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(text)}</text>'
