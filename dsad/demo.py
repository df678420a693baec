"""The demo's sensors: a known sparse model, seeded readings, and files written as a logger would."""

import time
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsad_agent.state.files import write_atomically
from dsad_errors import InputError
from dsad_solver.arrays import Array


class Channel(NamedTuple):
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
DYING_SENSOR, DIES_AFTER = 1, 60  # in streamed readings

_MEANS, _SPREADS, _SLOPES = np.transpose(list(CHANNELS.values()))


class Sensor:
    """One sensor, numbered from 1, and its file in `directory`. Each stands in a climate of its own."""

    header, dies = HEADER, False

    def __init__(self, number: int, directory: Path) -> None:
        self.name = f"sensor-{number}"
        self.path = directory / f"{self.name}.csv"
        self.drifts = number == DRIFTING_SENSOR
        self._random = np.random.default_rng(number)
        self._climate = 0.4 * self._random.standard_normal(len(CHANNELS))
        self._first_rows = self._draw(FIRST_ROWS)
        self._streamed = 0

    def create_file(self) -> Path:
        """Write the first rows, unless they are there. They appear at once, as an agent may be waiting."""
        if not self.path.exists():
            write_atomically(self.path, (self.header + self._lines(self._first_rows)).encode())
        with self.path.open(errors="replace") as file:
            if file.readline(len(self.header)) != self.header:
                raise InputError(f"{self.path} is there already, and is not a file of the demo")
        return self.path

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


class NearbySensor(Sensor):
    """One of `dsad demo --serve`. These share their weather, stamp their readings from `began`, and one dies.

    No channel measures the haze over them, so only neighbours tell of it.
    """

    header = f"time,{HEADER}"

    def __init__(self, number: int, directory: Path, began: float) -> None:
        self.dies = number == DYING_SENSOR
        self._began = began
        self._sky = np.random.default_rng(0)  # every sensor draws the same from it
        super().__init__(number, directory)

    def _weather(self, rows: int) -> Array:
        return self._sky.standard_normal((rows, len(CHANNELS))) + 0.3 * super()._weather(rows)

    def _draw(self, rows: int) -> Array:
        drawn = super()._draw(rows)
        drawn[:, -1] += self._sky.normal(0, NOISE, rows)
        return drawn

    def _lines(self, rows: Array) -> str:
        last = time.time() if self._streamed else self._began
        lines = super()._lines(rows).splitlines()
        if self.dies and self._streamed > DIES_AFTER:
            lines = [line.rpartition(",")[0] + "," for line in lines]
        moments = last - np.arange(len(rows))[::-1] / READINGS_PER_SECOND
        stamps = (datetime.fromtimestamp(each, UTC).isoformat(timespec="milliseconds") for each in moments)
        return "".join(f"{stamp},{line}\n" for stamp, line in zip(stamps, lines, strict=True))


def append_readings(sensors: Sequence[Sensor], between: Callable[[], object] = lambda: None) -> None:
    """Append readings until interrupted, calling `between` after each sweep of the sensors."""
    while True:
        for sensor in sensors:
            sensor.append_reading()
        between()
        time.sleep(1 / READINGS_PER_SECOND)
