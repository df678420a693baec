"""Whether a device's readings drift away from their predictions.

`Drift` runs a CUSUM (Page, 1954) for each kind: the log likelihood ratio of a drifted rate of readings
outside the band against a tolerated one, since no band is exact on any one device. For independent readings
within tolerance, the mean time to a false alarm is at least e^THRESHOLD readings (Lorden, 1971).

`departure` is a vote among witnesses: the neighbours, and the device's model. Weather moves the neighbours
too, and a neighbour's fault moves only one witness, so it takes a majority.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import Detector, Fault

DriftKind = Literal["high", "low", "noisy", "quiet"]

THRESHOLD = math.log(1e6)  # one false alarm in a million readings
# Evidence stops growing here, so that a flag clears soon after a repair, however long the drift lasted.
CEILING = 1.5 * THRESHOLD
# The tolerated and the drifted odds of a miss, as multiples of the nominal odds.
TOO_OFTEN = (1.75, 5.0)
# Wider, because one drifting device widens the band of all the others.
TOO_RARELY = (1 / 4, 1 / 20)
# In widths of the fitted band, which spans 2.6 σ from 10% to 90%. A flag clears at half of these.
SHIFT, WIDENING, NARROWING = 0.55, 1.3, 0.8
# These were chosen on the Beijing stations. `make bench ARGS=neighbours` has the false alarms elsewhere too.
WINDOW = 240  # readings
FAR, VERY_FAR = 2.25, 5.0  # in standard deviations of a window's mean
CLEARING = 0.75  # of its limit: there a flag comes down
_FOR_A_PAIR = 4 / 3  # times the limit, as two witnesses agree by chance more often than three
_FOR_SIZE = 2.0  # likewise, as the size of errors goes with the season
_LARGEST_ERROR = 1.0  # in widths of the band, so that a few wild readings decide nothing
_LEAST_SCATTERS = (0.1, 0.05)  # in widths: a shift of two of these is no fault, however certain it is
_DIRECTIONS: dict[DriftKind, tuple[int, int]]  # the place of the score that shows it, and its sign
_DIRECTIONS = {"high": (0, 1), "low": (0, -1), "noisy": (1, 1), "quiet": (1, -1)}


@dataclass(frozen=True)
class Drift(Detector):
    evidence: dict[DriftKind, float] = field(default_factory=dict)
    alarms: tuple[DriftKind, ...] = ()  # each lasts until its evidence is back at zero

    @property
    def kind(self) -> DriftKind | None:
        """The most telling alarm: readings that are all too high are also too often outside."""
        return next(iter(self.alarms), None)

    def find(self) -> Fault | None:
        return Fault(self.kind) if self.kind else None

    def after(self, below: Mask, above: Mask, tau: tuple[float, float]) -> "Drift":
        """The state after more readings, each `below`, `above` or inside the band between two levels."""
        outside, outside_rate = below | above, 1 - (tau[1] - tau[0])
        tests: dict[DriftKind, list[float]] = {
            "high": _log_ratios(above, 1 - tau[1], TOO_OFTEN),
            "low": _log_ratios(below, tau[0], TOO_OFTEN),
            "noisy": _log_ratios(outside, outside_rate, TOO_OFTEN),
            "quiet": _log_ratios(outside, outside_rate, TOO_RARELY),
        }
        evidence, alarms = {}, []
        for kind, ratios in tests.items():
            total, alarmed = self.evidence.get(kind, 0.0), kind in self.alarms
            for ratio in ratios:
                total = min(max(total + ratio, 0.0), CEILING)
                alarmed = total > 0 if alarmed else total >= THRESHOLD
            evidence[kind] = total
            if alarmed:
                alarms.append(kind)
        return Drift(evidence, tuple(alarms))

    def of_offsets(self, lower: float, upper: float) -> "Drift":
        """For a tracked band, which always holds. What shows is how far its edges had to move, in widths."""
        sizes: dict[DriftKind, float] = {
            "high": (lower + upper) / 2 / SHIFT,
            "low": -(lower + upper) / 2 / SHIFT,
            "noisy": (upper - lower) / WIDENING,
            "quiet": (lower - upper) / NARROWING,
        }
        return Drift(
            {}, tuple(kind for kind, size in sizes.items() if size > (0.5 if kind in self.alarms else 1))
        )


def _log_ratios(missed: Mask, nominal: float, odds: tuple[float, float]) -> list[float]:
    tolerated, drifted = odds
    inside = math.log((1 + nominal * (tolerated - 1)) / (1 + nominal * (drifted - 1)))
    return list(np.where(missed, inside + math.log(drifted / tolerated), inside).tolist())


class ErrorStats(NamedTuple):
    """How a window's mean error and mean absolute error are distributed, in widths of the band."""

    centres: tuple[float, float]
    scatters: tuple[float, float]

    @classmethod
    def of(cls, errors: Array) -> "ErrorStats | None":
        """`errors` are in order of time, and may be NaN. None if they are too few."""
        values = _measures(errors)
        if (windows := len(values) / WINDOW) < 2:
            return None
        sums = np.cumsum(values, axis=0)
        means = (sums[WINDOW:] - sums[:-WINDOW]) / WINDOW
        # A few windows show less scatter than more will.
        scatters = np.maximum(means.std(axis=0) * (1 + 3 / windows), _LEAST_SCATTERS)
        return cls(tuple(values.mean(axis=0).tolist()), tuple(scatters.tolist()))

    def scores(self, errors: Array) -> Array | None:
        """Of the latest window, in standard deviations. None unless the witness has seen enough, of late."""
        values = _measures(errors)[-WINDOW:]
        if len(values) < WINDOW or np.isnan(errors[-WINDOW:]).all():
            return None
        return np.asarray((values.mean(axis=0) - self.centres) / self.scatters / (1, _FOR_SIZE))


def _measures(errors: Array) -> Array:
    known = errors[~np.isnan(errors)].clip(-_LARGEST_ERROR, _LARGEST_ERROR)
    return np.column_stack([known, np.abs(known)])


def departure(scores: Sequence[Array], limit: float) -> DriftKind | None:
    """The drift that most witnesses see beyond `limit`. Each gives its `ErrorStats.scores`."""
    majority = len(scores) // 2 + 1
    limit *= _FOR_A_PAIR if majority == 2 else 1
    for kind, (measure, sign) in _DIRECTIONS.items():
        if sum(sign * each[measure] > limit for each in scores) >= majority:
            return kind
    return None
