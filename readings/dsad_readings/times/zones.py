"""Time zones, and the hour that comes twice when the clocks go back. Later rows never decide."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.times.durations import DAY, HOUR, MINUTE
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import Times

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST_CHANGE = 4 * HOUR  # clocks change in the night
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_RECENT_STEPS = 8  # that tell a clock's pace before it goes back
_YEARS = (-5e9, 7e9)  # in Unix seconds, what `datetime` can take everywhere
_BLOCK = 365 * DAY  # a zone's changes are looked up for so long at a time
# A place for each rule of summer time, and for the offsets that are no whole hours.
_PLACES = {
    "Europe": "London Berlin Athens Chisinau",
    "America": "New_York Chicago Denver Los_Angeles Anchorage Adak Halifax St_Johns Havana Santiago Asuncion "
    "Mexico_City Sao_Paulo Nuuk Miquelon",
    "Australia": "Sydney Darwin Adelaide Lord_Howe Eucla",
    "Asia": "Kolkata Kathmandu Yangon Kabul Tehran Jerusalem Beirut Gaza",
    "Pacific": "Auckland Chatham Norfolk Marquesas",
    "Africa": "Cairo Casablanca",
    "Atlantic": "Azores",
}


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


def zone_shown(times: Times | None, usual: str | None = None) -> str | None:
    """A zone whose clock has the offsets that these stamps state: the `usual` one, if it does.

    Stamps in UTC may be from anywhere. Where the offset never changes, it is taken never to.
    """
    if times is None or not (rows := times.is_own & (np.nan_to_num(times.offset) != 0)).any():
        return usual
    instants, offsets = times.instants[rows], times.offset[rows]
    latest = float(offsets[instants.argmax()])
    is_fixed = not latest % HOUR and (times.offset[times.is_own] == latest).all()
    places = () if is_fixed else (f"{part}/{each}" for part in _PLACES for each in _PLACES[part].split())
    matching = (name for name in (usual, *places) if name and (offsets_at(instants, name) == offsets).all())
    return next(
        matching, offset_text(latest) if np.ptp(offsets) <= HOUR and abs(latest) <= 14 * HOUR else usual
    )


def parse_instant(text: str, name: str, zone: str | None = None) -> float:
    """A time that a user has written: ISO 8601, in the `zone` unless it names its own; or Unix seconds."""
    if re.fullmatch(r"\d{1,11}(\.\d+)?", text := text.strip()):
        return float(text)
    try:
        # In a URL, a plus that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text))
    except ValueError:
        raise InputError(
            f"{name} must be like 2024-01-31T12:00:00Z, or Unix seconds, not {text!r:.40}"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or (parse_zone(zone) if zone else UTC)).timestamp()


def offset_text(offset: float) -> str:
    hours, minutes = divmod(round(abs(offset) / MINUTE), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def offsets_at(instants: Floats, zone: str | None) -> Floats:
    starts, offsets = _changes(instants, zone)
    return offsets[np.searchsorted(starts, instants, "right")]


def offsets_of(wall: Floats, zone: str | None, is_second: bool = False) -> Floats:
    """When the zone's clock first showed these times; or the second time, if it went back."""
    starts, offsets = _changes(wall, zone)
    ends = starts + (np.minimum if is_second else np.maximum)(offsets[:-1], offsets[1:])
    return offsets[np.searchsorted(ends, wall, "right")]


def _changes(seconds: Floats, zone: str | None) -> tuple[Floats, Floats]:
    """When the clocks change around these times, and the offsets before, between and after."""
    if zone is None or not len(known := seconds[np.isfinite(seconds)]):
        return np.empty(0), np.zeros(1)
    first, last = np.clip([known.min() - DAY, known.max() + DAY], *_YEARS) // _BLOCK
    starts, offsets = np.hstack([_changes_in(zone, block) for block in range(int(first), int(last) + 1)])
    return starts[1:], offsets


@lru_cache(maxsize=1024)
def _changes_in(zone: str, block: int) -> Floats:
    """The block's start and each change in it, above the offsets from then on."""
    place, moments = parse_zone(zone), np.arange(block * _BLOCK, (block + 1) * _BLOCK + 1.0, DAY)
    days = moments[:-1][np.diff(utc_offsets(moments, place)) != 0]
    moments = np.append(moments[0], np.add.outer(days, np.arange(0, DAY + 1, 15 * MINUTE)))
    offsets = utc_offsets(moments, place)
    return np.array([moments, offsets])[:, np.diff(offsets, prepend=np.nan) != 0]


def utc_offsets(instants: Floats, place: tzinfo) -> Floats:
    """One by one, so this is for a few."""
    local = ((_EPOCH + timedelta(seconds=each)).astimezone(place) for each in instants.tolist())
    return np.array([(each.utcoffset() or timedelta()).total_seconds() for each in local])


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
    if is_naive.any():
        offset[is_naive] = _offsets_in(times.wall[is_naive], zone)
    instants = replace(times, offset=offset).instants
    local = offsets_at(instants, zone)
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


def _offsets_in(wall: Floats, zone: str) -> Floats:
    offsets, second = offsets_of(wall, zone), offsets_of(wall, zone, is_second=True)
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
