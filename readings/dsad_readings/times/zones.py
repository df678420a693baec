"""Time zones, and the hour that comes twice when the clocks go back. Later rows never decide."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.times.durations import DAY, HOUR
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import Times

_EPOCH = datetime(1970, 1, 1)
_LATEST_CHANGE = 4 * HOUR  # clocks change in the night
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_RECENT_STEPS = 8  # that tell a clock's pace before it goes back
_YEARS = (-5e9, 7e9)  # in Unix seconds, what `datetime` can take everywhere


def parse_zone(text: str) -> tzinfo:
    """An offset such as +08:00, or a name such as Europe/Oslo."""
    if match := re.fullmatch(
        r"(?:UTC|GMT)?(?:([-+])([01]?\d)(?::?([0-5]\d))?)?", text.strip(), re.IGNORECASE
    ):
        size = timedelta(hours=int(match[2] or 0), minutes=int(match[3] or 0))
        return timezone(-size if match[1] == "-" else size)
    from zoneinfo import ZoneInfo

    try:
        return ZoneInfo(text.strip())
    except (KeyError, ValueError, OSError):
        raise InputError(
            f"{text!r:.60} is neither an offset such as +08:00 nor a zone such as Europe/Oslo"
        ) from None


class _Repeat(NamedTuple):
    """A clock that names no zone has gone back, and these rows show times that it has shown before."""

    rows: NDArray[np.intp]
    start: float  # the last time before it went back
    end: float  # one step after that


def in_zone(times: Times, zone: str | None) -> Times:
    """The same moments with no hour twice: by the clock of `zone`, in which those that name none
    were taken.

    Without a zone they stay as written, since only later rows could show that it is summer time. A
    repeated hour is then squeezed in before the next reading.
    """
    is_naive = np.isnan(times.offset) & np.isfinite(times.wall)
    offset = np.where(is_naive, np.float32(0), times.offset)
    if zone is None:
        repeats = list(_repeats(times))
        wall = times.wall.copy() if repeats else times.wall
        for rows, start, end in repeats:
            wall[rows] = np.interp(times.wall[rows], [start - HOUR, end], [start, end])
        return replace(times, wall=wall, offset=offset)
    place = parse_zone(zone)
    if is_naive.any():
        offset[is_naive] = _offsets_in(times.wall[is_naive], place)
    instants = replace(times, offset=offset).instants
    local = _by_hour(instants, lambda moment: moment.replace(tzinfo=UTC).astimezone(place))
    return replace(times, wall=instants + local, offset=local.astype(np.float32))


def delayed(times: Times, seconds: Floats, zone: str | None) -> Times:
    if not seconds.any():
        return times
    # The zone comes first, as a moment can carry a row across a change of the clocks.
    times = in_zone(times, zone) if zone else times
    return replace(times, wall=times.wall + seconds)


def on_one_clock(series: Sequence[Times], zone: str | None) -> list[Floats]:
    """Seconds by which to compare several series. A repeated hour has its full length in each."""
    if zone:
        return [in_zone(times, zone).instants for times in series]
    repeats = [list(_repeats(times)) for times in series]
    nights = [{each.start // DAY: each.end for each in own} for own in repeats]
    shared = {night: end for own in nights for night, end in own.items()}
    clocks = []
    for times, own, ends in zip(series, repeats, nights, strict=True):
        hours = np.searchsorted(sorted((shared | ends).values()), times.instants, "right")
        for each in own:
            hours[each.rows] += 1
        clocks.append(times.instants + HOUR * hours)
    return clocks


def _by_hour(seconds: Floats, locate: Callable[[datetime], datetime]) -> Floats:
    """The offset from UTC that `locate` gives the hour of each time."""
    hours, places = np.unique(np.nan_to_num(seconds).clip(*_YEARS) // HOUR, return_inverse=True)
    offsets = (locate(_EPOCH + timedelta(hours=hour)).utcoffset() or timedelta() for hour in hours.tolist())
    return np.array([offset.total_seconds() for offset in offsets])[places]


def _offsets_in(wall: Floats, zone: tzinfo) -> Floats:
    offsets = _by_hour(wall, lambda moment: moment.replace(tzinfo=zone))
    second = _by_hour(wall, lambda moment: moment.replace(tzinfo=zone, fold=1))
    twice = np.flatnonzero(second < offsets)
    for hour in np.unique(wall[twice] // HOUR):
        rows = _oldest_first(twice[wall[twice] // HOUR == hour], wall, hour * HOUR)
        again = rows[1:][np.logical_or.accumulate(np.diff(wall[rows]) <= 0)]
        offsets[again] = second[again]
    return offsets


def _oldest_first(rows: NDArray[np.intp], wall: Floats, start: float) -> NDArray[np.intp]:
    """The lines of the hour from `start`, beginning on the side where the earlier ones stand."""
    above, below = wall[: rows[0]][-1:], wall[rows[-1] + 1 :][:1]
    is_newest_first = not (above < start).any() and ((below < start).any() or len(above) > len(below))
    return rows[::-1] if is_newest_first else rows


def _repeats(times: Times) -> Iterator[_Repeat]:
    """Both ways are tried, since a file may begin with the newest. Only one has times that rise."""
    naive = np.flatnonzero(np.isnan(times.offset) & np.isfinite(times.wall))
    for rows in (naive, naive[::-1]):
        wall = times.wall[rows]
        steps = np.diff(wall)
        turns = np.flatnonzero((steps[:-1] > 0) & (steps[1:] <= 0) & (steps[1:] > -HOUR)) + 2
        for row in turns[_may_change(wall[turns])]:
            earlier, back = steps[: row - 1][-_RECENT_STEPS:], steps[row - 1]
            step = lower_median(earlier)
            # A single step up and one down could as well be a file that runs the other way.
            is_rising = 0 < step <= HOUR and (len(earlier) > 1 or back == 0)
            if is_rising and abs(back + HOUR - step) <= min(step, HOUR / 2) / 2:
                start, rest = wall[row - 1], wall[row:]
                is_inside = np.logical_and.accumulate((rest > start - HOUR) & (rest < start + step))
                yield _Repeat(rows[row:][is_inside], start, start + step)


def _may_change(wall: Floats) -> NDArray[np.bool_]:
    month = wall.clip(*_YEARS).astype("M8[s]").astype("M8[M]").astype(np.int64) % 12 + 1
    return np.isin(month, _MONTHS_OF_CHANGE) & (wall % DAY <= _LATEST_CHANGE)


def lower_median(steps: Floats) -> float:
    """A gap only lengthens a step, so of the two in the middle the shorter is the usual one."""
    middle = (len(steps) - 1) // 2
    return float(np.partition(steps, middle)[middle])
