"""Faults in how readings arrive: values are missing, none come at all, or stamps leap ahead."""

import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, takewhile
from typing import Self

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import FEWEST_ROWS, UNUSUAL, Detector, Fault, runs

ARRIVALS = 51  # the latest, whose 50 gaps give the usual one
_FEWEST_GAPS = 10  # that show a sensor's pace
_LEAST_SECONDS = 30.0  # a shorter wait is a hiccup, however fast the sensor
_LONG_GAP = 0.05  # of the rows: a gap that is over is worth a word from here
_FEW = 3  # more readings after a gap are the series going on


@dataclass(frozen=True)
class MissingValues(Detector):
    column: str
    blanks: int = 0  # the latest readings that lack it

    def after(self, missing: Mask) -> Self:
        blanks = self.blanks + len(missing) if missing.all() else int(missing[::-1].argmin())
        return replace(self, blanks=blanks)

    def find(self) -> Fault | None:
        cause = f"the last {self.blanks:,} readings have no {self.column!r}"
        return Fault(cause) if self.blanks >= FEWEST_ROWS else None

    @staticmethod
    def long_gap(missing: Mask) -> range | None:
        """The rows of the longest gap in a whole record, if it is long."""
        starts, lengths = runs(missing)
        gaps = lengths * missing[starts]
        gap = range(first := starts[gaps.argmax()], first + gaps.max())
        return gap if len(gap) >= max(_LONG_GAP * len(missing), 4 * FEWEST_ROWS) else None


@dataclass(frozen=True)
class NoReadings(Detector):
    arrivals: Sequence[float]  # in seconds, as is `now`
    now: float
    in_words: Callable[[float], str]  # a duration
    step: float = 0.0  # between the readings' own times

    def find(self) -> Fault | None:
        gaps = [later - earlier for earlier, later in pairwise(self.arrivals)]
        if len(gaps) < _FEWEST_GAPS:
            return None
        # The longest gap counts too, for a logger that sends in bursts.
        limit = max(UNUSUAL * statistics.median(gaps), 2 * max(gaps), _LEAST_SECONDS)
        # Readings that came far faster than they were measured are an upload. The next takes as long to fill.
        if uploaded := len(list(takewhile(lambda gap: gap < self.step / UNUSUAL, reversed(gaps)))):
            limit = max(limit, max(2 * (uploaded + 1), UNUSUAL) * self.step)
        is_late = self.now - self.arrivals[-1] > limit
        return Fault(f"no reading for over {self.in_words(limit)}") if is_late else None


@dataclass(frozen=True, eq=False)
class FutureStamps(Detector):
    """Taken for the latest, a reading stamped far ahead would freeze the forecast.

    A series that runs steadily past the clock is believed, since then it is the clock that is wrong.
    """

    instants: Array  # in order of arrival; minus infinity for a row without a time
    now: float
    lead: float  # by which a sound stamp may be ahead of the clock
    step: float

    @cached_property
    def rows(self) -> Mask:
        instants, leap = self.instants, UNUSUAL * self.step
        is_ahead = instants > self.now + self.lead
        present = instants[~is_ahead].max(initial=-np.inf)
        if is_ahead.any() and np.isfinite(present) and instants[is_ahead].min() - present > leap:
            return np.asarray(is_ahead)
        # Where the clock is no help: a few stamps beyond a gap, after which the series went on before it.
        top = np.argsort(instants, kind="stable")[::-1][: _FEW + 1]
        for count in range(1, len(top)):
            first, previous = instants[top[count - 1]], instants[top[count]]
            is_overtaken = top[count] > top[:count].max() and np.isfinite(previous)
            if is_overtaken and first - previous > leap and abs(first - self.now) > self.lead + leap:
                return np.asarray(instants >= first)
        return np.zeros(len(instants), np.bool_)

    def find(self) -> Fault | None:
        count = np.count_nonzero(self.rows)
        cause = "1 reading is" if count == 1 else f"{count:,} readings are"
        return Fault(f"{cause} stamped in the future", self.rows) if count else None
