"""Which reading of another series goes with a row. Nothing after the row's own scan decides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from dsad_readings.times.durations import HOUR, MINUTE
from dsad_readings.times.stamps import Floats
from dsad_readings.times.zones import lower_median

Mask = NDArray[np.bool_]

_STILL_CURRENT = 0.9  # of a series' own step: for so long an earlier reading stands for the present
LONGEST_SCAN = MINUTE  # the lines of one message or scan are stamped less than this apart
_FIRST_STEP = HOUR  # assumed until either series has two readings
_MOST_STATES = 5
_FIRST_VALUES = 100


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Some `wanted` times of the `lead` series, each with the `offered` readings before and after it."""

    lead: Floats
    wanted: Floats
    offered: Floats  # rising
    after: NDArray[np.intp]  # for each wanted time, the first offered one that does not come before it
    tolerance: float | None

    @cached_property
    def _padded(self) -> Floats:
        return np.concatenate([[-np.inf], self.offered, [np.inf]])

    @cached_property
    def age(self) -> Floats:
        return self.wanted - self._padded[self.after]

    @cached_property
    def wait(self) -> Floats:
        return self._padded[self.after + 1] - self.wanted

    @cached_property
    def _paces(self) -> tuple[Floats, Floats, Floats]:
        return *_pace(self.lead, self.wanted), _pace(self.offered, self._padded[self.after])[0]

    def is_of_scan(self, distance: Floats) -> Mask:
        own_step, _, step = self._paces
        most = np.fmin(np.fmin(own_step, step) / 2, np.inf if self.tolerance is None else self.tolerance)
        return (distance < LONGEST_SCAN) & (distance <= most)

    @property
    def may_follow(self) -> Mask:
        """The later reading is of the same scan."""
        return self.is_of_scan(self.wait) & (self._padded[self.after + 1] < self._paces[1])

    @property
    def is_current(self) -> Mask:
        """The earlier reading's successor is not yet due."""
        if self.tolerance is not None:
            return self.age <= self.tolerance
        own_step, _, step = self._paces
        step = np.where(np.isnan(step), np.nan_to_num(own_step, nan=_FIRST_STEP), step)
        return self.age <= np.maximum(_STILL_CURRENT * step, step - LONGEST_SCAN)

    def at_earlier(self, offered: Mask) -> Mask:
        """What `offered` says of each earlier reading. False where there is none."""
        return np.asarray(np.append(False, offered)[self.after] & np.isfinite(self.wanted))

    def nearer(self, may_precede: Mask, may_follow: Mask) -> NDArray[np.intp]:
        """Places in `offered`; -1 where neither will do."""
        is_later = may_follow & ((self.wait < self.age) | ~may_precede)
        return np.where(is_later, self.after, np.where(may_precede, self.after - 1, -1))


def _pace(series: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """At each moment, the series' usual step so far (NaN before its second reading), and its next time."""
    times = np.unique(series[np.isfinite(series)])
    steps, seen = np.diff(times), np.searchsorted(times, moments, "right")
    # The median is renewed whenever the steps have doubled, which keeps the cost linear.
    counts = 2 ** np.arange(len(steps).bit_length())
    medians = np.array([np.nan, *(lower_median(steps[:count]) for count in counts)])
    return medians[np.searchsorted(counts, seen)], np.append(times, np.inf)[seen]


def is_state(values: Floats) -> Mask:
    """At each reading, whether those so far are a switch's that is logged only when it changes.

    It goes back and forth among a few values, and hardly ever gives one twice in a row.
    """
    values = np.nan_to_num(values, nan=np.inf)
    judged = values if len(np.unique(values[:_FIRST_VALUES])) <= _MOST_STATES else values[:_FIRST_VALUES]
    is_new = np.zeros(len(judged), np.bool_)
    is_new[np.unique(judged, return_index=True)[1]] = True
    states, repeats = is_new.cumsum(), np.append(False, judged[1:] == judged[:-1]).cumsum()
    count = np.arange(1, len(judged) + 1)
    found = (states <= _MOST_STATES) & (count > states + repeats) & (10 * repeats <= count)
    return np.pad(found, (0, len(values) - len(judged)))
