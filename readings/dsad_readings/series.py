"""One device's readings of the target, and which of them stands beside another device's reading."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import RowChoice, usual_step

_EARLY = 0.25  # of the shorter step: by so much a neighbour's clock may be ahead


@dataclass(frozen=True, eq=False)
class TargetSeries:
    times: Floats = field(default_factory=lambda: np.empty(0))  # in Unix seconds, strictly rising
    values: Floats = field(default_factory=lambda: np.empty(0))  # in the model's unit

    @classmethod
    def of(cls, times: Floats, values: Floats) -> "TargetSeries":
        """Those that have a time and a value. Of two at one time, the later counts."""
        known = np.flatnonzero(np.isfinite(times + values))
        order = known[np.argsort(times[known], kind="stable")]
        order = order[np.diff(times[order], append=np.inf) > 0]
        return cls(times[order], values[order])

    def __len__(self) -> int:
        return len(self.times)

    def take(self, rows: RowChoice) -> "TargetSeries":
        return TargetSeries(self.times[rows], self.values[rows])

    @cached_property
    def step(self) -> float:
        return usual_step(self.times)


def readings_at(series: TargetSeries, times: Floats, own_step: float, its_step: float) -> Floats:
    """The latest reading at each time; NaN where the next one is due, and has not come."""
    ends = times + _EARLY * min(own_step, its_step)
    places = np.searchsorted(series.times, ends, "right")
    ages = ends - np.append(-np.inf, series.times)[places]
    return np.where(ages < max(its_step, own_step / 2), np.append(np.nan, series.values)[places], np.nan)
