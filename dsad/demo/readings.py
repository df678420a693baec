"""The demo's sensors: a known sparse model, seeded readings, and files written as a logger would."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dsad_errors import InputError
from dsad_solver.arrays import Array


@dataclass(frozen=True)
class Channel:
    mean: float
    spread: float
    slope: float


TARGET = "pm25"
CHANNELS = {
    "traffic": Channel(600, 120, 0.03),
    "no2": Channel(40, 8, 0.5),
    "ozone": Channel(60, 12, 0),
    "temperature": Channel(15, 4, 0),
    "humidity": Channel(55, 8, 0.25),
    "pressure": Channel(1013, 6, 0),
    "wind": Channel(5, 1, -3),
    "battery": Channel(3.7, 0.1, 0),
}
INTERCEPT = 10.0
NOISE = 3.0

HEADER = ",".join([*CHANNELS, TARGET]) + "\n"
FIRST_ROWS = 500
DRIFTING_SENSOR = 4
READINGS_PER_SECOND = 4
# The drifting sensor is sound for a while, then reads ever higher, up to a limit. In streamed readings:
DRIFT_STARTS, DRIFT_PEAKS = 40, 160
FULL_DRIFT = 3 * NOISE

_MEANS, _SPREADS, _SLOPES = np.array([(c.mean, c.spread, c.slope) for c in CHANNELS.values()]).T


def sensor_name(number: int) -> str:
    return f"sensor-{number}"


class Sensor:
    """One sensor, numbered from 1, and its file in `directory`. Each stands in a climate of its own."""

    header = HEADER

    def __init__(self, number: int, directory: Path) -> None:
        self.name = sensor_name(number)
        self.path = directory / f"{self.name}.csv"
        self.drifts = number == DRIFTING_SENSOR
        self._random = np.random.default_rng(number)
        self._climate = 0.4 * self._random.standard_normal(len(CHANNELS))
        self._first_rows = self._draw(FIRST_ROWS)
        self._streamed = 0

    def create_file(self) -> None:
        """Write the first rows, unless they are there. They appear at once, as an agent may be waiting."""
        if self.path.exists():
            with self.path.open(errors="replace") as file:
                if file.readline(len(self.header)) != self.header:
                    raise InputError(f"{self.path} is there already, and is not a file of the demo")
            return
        draft = self.path.with_suffix(".draft")
        draft.write_text(self.header + self._lines(self._first_rows), encoding="ascii")
        draft.replace(self.path)

    def append_reading(self) -> None:
        row = self._draw(1)
        if self.drifts:
            row[0, -1] += np.interp(self._streamed, (DRIFT_STARTS, DRIFT_PEAKS), (0, FULL_DRIFT))
        self._streamed += 1
        with self.path.open("a", encoding="ascii") as file:
            file.write(self._lines(row))

    def _draw(self, rows: int) -> Array:
        x = _MEANS + _SPREADS * (self._climate + self._weather(rows))
        y = INTERCEPT + x @ _SLOPES + self._random.normal(0, NOISE, rows)
        return np.column_stack([x, y])

    def _weather(self, rows: int) -> Array:
        return self._random.standard_normal((rows, len(CHANNELS)))

    def _lines(self, rows: Array) -> str:
        return "".join(",".join(f"{value:.2f}" for value in row) + "\n" for row in rows)


def stream(sensors: Sequence[Sensor], between: Callable[[], object] = lambda: None) -> None:
    """Append readings until interrupted, calling `between` after each sweep of the sensors."""
    while True:
        for sensor in sensors:
            sensor.append_reading()
        between()
        time.sleep(1 / READINGS_PER_SECOND)
