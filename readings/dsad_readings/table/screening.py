"""Finds the values that are no readings: markers that loggers write, and values far outside all the rest.

Rain, dust and rare events have long tails too. So how far is too far depends on the tail of the column
itself.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsad_readings.table.cells import number_text
from dsad_readings.times.stamps import Floats

_FEWEST_VALUES = 5  # to judge a marker by
_FEWEST_TO_CALL_CONSTANT = 20
_MARKER_DIGITS = re.compile(r"9{2,}|[67]9{3}|8{4,}|32767|32768|65535|214748364[78]|4294967295")
_OTHER_MARKERS = frozenset(
    {-200.0, -127.0, -888.0}
)  # of UCI's air data, a DS18B20 without a sensor, and others
_FILL_VALUES = 1e19  # netCDF and others fill gaps with 1e20 or more
_UNMISTAKABLE = 6999
_TAIL = 20  # values from which its heaviness is estimated
_LEAST_LEAP = 10.0  # times the distance of all other values from the median
_ODDS = 12.0  # a tail of that heaviness leaps so far once in e to this power
_MOST_WILD = 0.05  # of the rows: more are a state of the device, such as being switched off
_FEWEST_WILD = 3
_MOST_CODES = 3  # at each end of a column
_MOST_CODED = 0.2  # of the rows, for one code: more are a state of the device
_CODE_GAP = 3  # times the width of the tail
_LIGHT_TAIL = 4  # times as far from the median as the last decile begins
_USUAL_CODES = frozenset(
    {85, 127, 254, 255, 1023, 4095}
)  # a DS18B20 after a reset, and bits that are all set
_FEWEST_SPELLS, _STANDBY = 3, 0.2  # of a load; and the share of it that the device draws in between
_UNBOUNDED = 1e200  # JSON has no infinity


def is_like_marker(value: float) -> bool:
    """Such as 99.9, -9999, or the largest integer of 16 or 32 bits with any decimal point."""
    digits = number_text(abs(value)).replace(".", "")
    is_round = bool(_MARKER_DIGITS.fullmatch(digits)) and abs(value) >= (99 if value > 0 else 9.99)
    return is_round or value in _OTHER_MARKERS or abs(value) >= _FILL_VALUES


def markers_in(known: Floats) -> list[float]:
    """The extremes that look like markers and lie apart from all readings, unlike a saturated
    sensor's 999.
    """
    rest, found = known, []
    rows = len(rest)
    while len(rest) and (
        ends := [end for end in {float(rest.min()), float(rest.max())} if is_like_marker(end)]
    ):
        found += ends
        rest = rest[~np.isin(rest, ends)]
        if len(found) > _TAIL:
            break
    if len(rest) < _FEWEST_VALUES:
        is_constant = rows >= _FEWEST_TO_CALL_CONSTANT and len(found) == 1
        return sorted(value for value in found if is_constant or abs(value) >= _UNMISTAKABLE or value == -999)
    low, high = _near(rest)
    return sorted(value for value in found if not low <= value <= high)


def _near(known: Floats) -> tuple[float, float]:
    """Within these, a value that looks like a marker is a reading."""
    low, high = float(known.min()), float(known.max())
    reach = high - low + 0.1 * max(abs(low), abs(high))
    return max(low - reach, min(0.0, 10 * low)), high + reach  # the rest may be hardly negative


def _farthest(known: Floats, count: int) -> tuple[float, Floats]:
    """The centre, and so many of the largest distances from it, falling."""
    centre = float(np.median(known[:: max(len(known) // 2_000, 1)]))
    return centre, np.sort(np.partition(np.abs(known - centre), -count)[-count:])[::-1]


def _log_leap(tail: Floats) -> float:
    """The least leap beyond a tail that its heaviness, by Hill's estimate, cannot explain."""
    if tail[-1] <= 0:  # it runs into ties at the centre, and is too short to judge by
        return math.inf
    return max(math.log(_LEAST_LEAP), _ODDS * float(np.log(tail[:-1] / tail[-1]).mean()))


def wild_in(values: Floats) -> NDArray[np.bool_]:
    """The few values that lie beyond such a leap."""
    known = values[~np.isnan(values)]
    most = max(int(_MOST_WILD * len(known)), _FEWEST_WILD)
    if len(known) < 2 * _TAIL:
        return np.zeros(len(values), np.bool_)
    centre, top = _farthest(known, most + _TAIL + 1)
    for count in np.flatnonzero(top[:most] > _LEAST_LEAP * top[1 : most + 1])[::-1] + 1:
        tail = top[count : count + _TAIL + 1]
        if tail[-1] > 0 and np.log(top[count - 1] / tail[0]) > _log_leap(tail):
            return np.asarray(np.abs(values - centre) >= top[count - 1])
    return np.zeros(len(values), np.bool_)


def error_codes_in(known: Floats) -> list[float]:
    """Values that recur exactly, beyond a wide gap. A sensor seldom measures one odd value so often."""
    ends: dict[int, list[float]] = {1: [], -1: []}
    rest = known
    for side, found in ends.items():
        while len(rest) > _TAIL and len(found) < _MOST_CODES:
            is_end = rest == (end := rest.max() if side > 0 else rest.min())
            # Zero is a device that is switched off.
            if end == 0 or not _FEWEST_WILD <= np.count_nonzero(is_end) <= _MOST_CODED * len(known):
                break
            found.append(float(end))
            rest = rest[~is_end]
    codes: list[float] = []
    for side, found in ends.items():
        inner = [*found[1:], rest.max() if side > 0 else rest.min()] if found and len(rest) > _TAIL else []
        apart = [at for at, edge in enumerate(inner) if _lies_apart(found[at], edge, side, rest, known)]
        codes += found[: max(apart, default=-1) + 1]
    return codes


def _lies_apart(value: float, edge: float, side: int, rest: Floats, known: Floats) -> bool:
    """A sensor that saturates has readings all the way up to its limit, or a tail that leaps there."""
    gap, reach = side * (value - edge), np.ptp(rest) / 2
    if gap < reach:
        return False
    ordered = np.sort(side * rest)
    centre, high, tail, last = ordered[[len(rest) // 2, -len(rest) // 10, -_TAIL, -1]]
    if len(np.unique(rest)) < _TAIL:  # it may be one more of a switch's states
        is_far = 0 < _LEAST_LEAP * max(reach, side * edge - centre) < gap
        if not (is_far and (value < 0 or len(np.unique(known)) > _FEWEST_VALUES)):
            return False
    is_light = last - centre <= _LIGHT_TAIL * (high - centre)
    return bool(gap > _CODE_GAP * (last - tail) and (is_light or value < 0))


def is_setting(value: float, known: Floats) -> bool:
    """Whether a value that recurs exactly is a level that the device runs at, such as a charger's 7.2 kW.

    A load is switched on again and again, for a while or by the clock. An error strikes single readings.
    """
    rows = known == value
    starts = np.flatnonzero(rows & ~np.r_[False, rows[:-1]])
    if len(starts) < _FEWEST_SPELLS or rows.all():
        return False
    waits = np.diff(starts)
    is_timed = 2 * np.count_nonzero(waits == np.median(waits)) > len(waits)
    lasts = bool(np.count_nonzero(rows) >= 1.5 * len(starts))
    if value <= 0 or value in _USUAL_CODES:  # such as a battery that feeds in each evening
        return lasts and bool(is_timed)
    is_load = known.min() >= 0 and np.median(known[~rows]) < _STANDBY * value
    return lasts or bool(is_load and (is_timed or value % 1))


def no_readings(values: Floats, is_target: bool) -> tuple[NDArray[np.bool_], list[float]]:
    """The rows whose value is no reading, and the markers among those values.

    The target's spikes are what high quantiles are about, so it loses only markers and error codes.
    """
    markers = markers_in(known := values[~np.isnan(values)])
    known = known[~np.isin(known, markers)] if markers else known
    codes = error_codes_in(known)
    settings = [value for value in codes if is_setting(value, known)]
    markers = sorted({*markers, *codes}.difference(settings))
    rows = np.isin(values, markers) if markers else np.zeros(len(values), np.bool_)
    if not is_target:
        rows |= wild_in(
            np.where(np.isin(values, markers + settings), np.nan, values) if codes or markers else values
        )
    return rows, markers


@dataclass(frozen=True)
class Plausible:
    """The same rules for one more value, so that a model can judge each row by itself."""

    near: tuple[float, float]  # outside these, a value that looks like a marker is one
    possible: tuple[float, float]  # and outside these, any value is wild

    @classmethod
    def of(cls, values: Floats, is_target: bool) -> "Plausible | None":
        """From screened values; None if they are too few."""
        if len(known := values[~np.isnan(values)]) < 2 * _TAIL:
            return None
        centre, tail = _farthest(known, _TAIL + 1)
        leap = math.inf if is_target else _log_leap(tail)
        reach = tail[0] * math.exp(leap) if leap < math.log(_FILL_VALUES) else _UNBOUNDED
        return cls(_widened(*_near(known)), _widened(centre - reach, centre + reach))

    def joined(self, other: "Plausible") -> "Plausible":
        near, possible = (
            (min(ours[0], theirs[0]), max(ours[1], theirs[1]))
            for ours, theirs in ((self.near, other.near), (self.possible, other.possible))
        )
        return Plausible(near, possible)

    def excludes(self, values: Floats, written: Floats) -> NDArray[np.bool_]:
        """`written` are the same values before their unit was converted."""
        is_apart = (values < self.near[0]) | (values > self.near[1])
        markers = [value for value in np.unique(written[is_apart]).tolist() if is_like_marker(value)]
        return np.isin(written, markers) | (values < self.possible[0]) | (values > self.possible[1])


def _widened(low: float, high: float) -> tuple[float, float]:
    """To round numbers, from which no reading can be worked out."""
    if low >= high:
        return low, high
    power = math.floor(math.log10(high - low)) - 1
    ends = math.floor(low / 10.0**power), math.ceil(high / 10.0**power)
    return float(f"{ends[0]}e{power}"), float(f"{ends[1]}e{power}")
