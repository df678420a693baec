"""How often the network's readings come, and for how long; and blocks of time that all devices share."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsad_model.terms.design import Design
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, HOUR, MINUTE
from dsad_readings.times.times import usual_step

_FEWEST_ROWS = 4
_JITTER = 0.1  # of a step


@dataclass(frozen=True)
class PaceSums:
    """What each device contributes, and the network adds up, to find its `Pace`."""

    rows: int
    squares: int  # of each device's rows
    steps: dict[str, int]  # the rows with a time of their own, by the seconds between them
    spans: float  # each device's time from its first to its last reading, times its rows
    lone: int = 0  # devices whose rows all have the same time
    # The days of the first and the last reading, for holidays.
    ends: list[float] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, with_ends: bool = False) -> "PaceSums":
        instants = np.unique(table.times.instants) if table.times else np.empty(0)
        instants = instants[np.isfinite(instants)]
        if len(instants) < 2:
            return cls(table.rows, table.rows**2, {}, 0.0, len(instants))
        # A clock that was wrong for a few readings must not stretch the span.
        first, last = np.quantile(instants, [0.02, 0.98])
        steps = {repr(_round_step(usual_step(instants))): len(instants)}
        ends = [float(each // DAY * DAY) for each in (first, last) if with_ends]
        return cls(table.rows, table.rows**2, steps, float(last - first) / 0.96 * len(instants), 0, ends)


@dataclass(frozen=True)
class Pace:
    rows: int
    step: float | None  # in seconds; None if most rows have no time of their own
    duration: float  # of a typical device's rows, in seconds or else in rows

    @classmethod
    def of(cls, total: PaceSums) -> "Pace":
        timed = sum(total.steps.values())
        if 2 * timed <= total.rows:
            return cls(total.rows, None, total.squares / total.rows)
        return cls(
            total.rows, float(max(sorted(total.steps), key=total.steps.__getitem__)), total.spans / timed
        )

    def block_length(self, count: int) -> float:
        return max(self.duration / count, _FEWEST_ROWS * (self.step or 1.0))

    def blocks(self, design: Design, count: int, fewest: int = 1) -> NDArray[np.intp]:
        """Each row's block. Time goes round in `count` of them, about once for a typical device.

        Rows go into blocks `fewest` at a time, because the sum over a block of one row would be that row.
        """
        times = design.signals.table.times
        places = design.rows * (self.step or 1.0)
        if self.step and times:
            places = np.where(np.isnan(instants := times.instants[design.rows]), places, instants)
        fewest = max(fewest, _FEWEST_ROWS) * design.repeats
        groups = np.minimum(np.arange(len(places)) // fewest, max(len(places) // fewest - 1, 0))
        return np.asarray(places[groups * fewest] // self.block_length(count) % count, np.intp)


def _round_step(step: float) -> float:
    for unit in (DAY, HOUR, MINUTE, 1):
        if abs(round(step / unit) * unit - step) <= _JITTER * min(step, unit):
            return float(round(step / unit) * unit)
    return float(f"{step:.2g}")
