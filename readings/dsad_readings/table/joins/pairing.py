"""The one join: which reading of another quantity goes with a row. Nothing after the row's own scan decides.

It is an as-of join whose tolerance follows from each series' own pace so far.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_readings.table.joins.series import Rows
from dsad_readings.times.durations import HOUR, MINUTE
from dsad_readings.times.stamps import Floats
from dsad_readings.times.zones import lower_median

Mask = NDArray[np.bool_]

BURST = 1.0  # seconds within which the spacing of arrivals tells only of the network
_STILL_CURRENT = 0.9  # of a series' own step: for so long an earlier reading stands for the present
_LONGEST_SCAN = MINUTE  # the lines of one message or scan are stamped less than this apart
_FIRST_STEP = HOUR  # assumed until either series has two readings
_MOST_STATES = 5
_FIRST_VALUES = 100


class Series(NamedTuple):
    """Lines in order of time. Those of one time are in the order of their numbers."""

    clock: Floats
    lines: Rows

    @classmethod
    def of(cls, clock: Floats, lines: Rows) -> "Series":
        return cls(clock, lines).take(np.argsort(clock, kind="stable")[: np.isfinite(clock).sum()])

    def take(self, which: Rows | Mask) -> "Series":
        return Series(self.clock[which], self.lines[which])

    def count_before(self, others: "Series", side: Literal["left", "right"] = "left") -> Rows:
        # NumPy orders complex numbers by their real part first.
        return np.searchsorted(self.clock + 1j * self.lines, others.clock + 1j * others.lines, side)


class Overlap(NamedTuple):
    """Where both quantities are columns of one table, a gap may also be just a failed reading."""

    is_whole: Mask  # for each lead line, whether it has the other quantity itself
    has_arrived: Mask  # and whether its time is only that of its arrival
    is_named: bool  # whether the model names the other quantity
    are_parts: Callable[[Rows, Rows], Mask]  # whether some lines are of another kind than these lead lines


class Pairs(NamedTuple):
    rows: Rows
    sources: Rows
    waits: Floats  # from each row until its source; NaN if that came earlier


def pairs(
    leads: Series,
    offered: Series,
    values: NDArray[Any] | bool,
    tolerance: float | None,
    overlap: Overlap | None = None,
) -> Pairs:
    """The lead lines that get a reading.

    The offered `values` show whether each holds until the next, unless the caller says so.
    """
    never = np.zeros(len(leads.lines), np.bool_)
    is_whole, has_arrived, is_named, are_parts = overlap or Overlap(never, never, False, np.not_equal)
    places = np.flatnonzero(~is_whole & bool(count := len(offered.lines)))
    wanted, has_arrived = leads.take(places), has_arrived[places]
    after = offered.count_before(wanted)
    earlier, later = offered.take((after - 1).clip(min=0)), offered.take(after.clip(max=count - 1))
    age = np.where(after > 0, wanted.clock - earlier.clock, np.inf)
    wait = np.where(after < count, later.clock - wanted.clock, np.inf)
    may_precede = (after > 0) & are_parts(earlier.lines, wanted.lines)
    may_follow = (wait < _LONGEST_SCAN) & are_parts(later.lines, wanted.lines)
    # A named column that most lines lack may be sent only on change, also beside the lead.
    is_rare = is_named & (after > 0) & (2 * after <= places)
    if not (may_precede | may_follow | is_rare).any():
        return Pairs(places[:0], places[:0], wait[:0])

    own_step, next_lead = _pace(leads.clock, wanted.clock)
    step = _pace(offered.clock, np.where(after > 0, earlier.clock, -np.inf))[0]
    scan = np.fmin(np.fmin(own_step, step) / 2, np.inf if tolerance is None else tolerance)
    behind = leads.count_before(earlier, "right")
    was_whole = np.append(False, is_whole)[behind] & (tolerance is None)
    if tolerance is None:
        step = np.where(np.isnan(step), np.nan_to_num(own_step, nan=_FIRST_STEP), step)
        is_current = age <= np.maximum(_STILL_CURRENT * step, step - _LONGEST_SCAN)
        # Behind a whole line a gap is more likely a failed reading, so only its own scan may fill it.
        may_precede &= ~was_whole | (age < _LONGEST_SCAN)
        is_current &= ~was_whole | (age <= scan)
        holds = values if isinstance(values, bool) else _is_state(values)[after - 1]
        lasts = holds & (may_precede | is_rare)
    else:
        is_current = age <= tolerance
        lasts = is_current & is_rare
    # Without a stamp only their order ties messages together, and the rows of one batch are no parts.
    is_next = has_arrived & (behind == places)
    may_precede = lasts | (may_precede & (is_current | (is_next & (age < BURST))))
    may_precede &= ~(has_arrived & was_whole & (leads.clock[behind - 1] == wanted.clock))
    may_follow &= (wait <= scan) & (later.clock < next_lead)
    may_follow &= ~(may_precede & is_next) & ~(has_arrived & (wait == 0))
    is_later = may_follow & ((wait < age) | ~may_precede)
    found = wanted.lines, np.where(is_later, later.lines, earlier.lines), np.where(is_later, wait, np.nan)
    return Pairs(found[0][kept := is_later | may_precede], found[1][kept], found[2][kept])


def _pace(series: Floats, moments: Floats) -> tuple[Floats, Floats]:
    """At each moment, the series' usual step so far (NaN before its second reading), and its next time."""
    times = np.unique(series)
    steps, seen = np.diff(times), np.searchsorted(times, moments, "right")
    # The median is renewed whenever the steps have doubled, which keeps the cost linear.
    counts = 2 ** np.arange(len(steps).bit_length())
    medians = np.array([np.nan, *(lower_median(steps[:count]) for count in counts)])
    return medians[np.searchsorted(counts, seen)], np.append(times, np.inf)[seen]


def _is_state(values: NDArray[Any]) -> Mask:
    """At each reading, whether those so far are a switch's that is logged only when it changes.

    It goes back and forth among a few values, and hardly ever gives one twice in a row.
    """
    values = np.nan_to_num(values.astype(np.float64), nan=np.inf)
    judged = values if len(np.unique(values[:_FIRST_VALUES])) <= _MOST_STATES else values[:_FIRST_VALUES]
    is_new = np.zeros(len(judged), np.bool_)
    is_new[np.unique(judged, return_index=True)[1]] = True
    states, repeats = is_new.cumsum(), np.append(False, judged[1:] == judged[:-1]).cumsum()
    count = np.arange(1, len(judged) + 1)
    found = (states <= _MOST_STATES) & (count > states + repeats) & (10 * repeats <= count)
    return np.pad(found, (0, len(values) - len(judged)))
