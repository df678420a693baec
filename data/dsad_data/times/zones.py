"""Time zones, and the hour that comes twice when the clocks go back."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from dsad_data.errors import InputError
from dsad_data.times.durations import DAY, HOUR
from dsad_data.times.stamps import Floats
from dsad_data.times.times import Times

_EPOCH = datetime(1970, 1, 1)
_LATEST_CHANGE = 4 * HOUR  # clocks change in the night
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_SUMMER = (120 * DAY, 260 * DAY)  # how long summer time lasts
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


def in_zone(times: Times, zone: str | None) -> Times:
    """The same moments with no hour twice: by the clock of `zone`, in which those that name none
    were taken.
    """
    is_naive = np.isnan(times.offset) & np.isfinite(times.wall)
    offset = times.offset.copy()
    if is_naive.any():
        wall = times.wall[is_naive]
        way = -1 if (np.diff(wall) < 0).sum() > (np.diff(wall) > 0).sum() else 1  # newest first, or oldest
        found = _offsets_in(wall[::way], parse_zone(zone)) if zone else _summer_offsets(wall[::way])
        offset[is_naive] = found[::way]
    times = replace(times, offset=offset)
    if zone is None:
        return times
    place = parse_zone(zone)
    local = _by_hour(times.instants, lambda moment: moment.replace(tzinfo=UTC).astimezone(place))
    return replace(times, wall=times.instants + local, offset=local.astype(np.float32))


def _by_hour(seconds: Floats, locate: Callable[[datetime], datetime]) -> Floats:
    """The offset from UTC that `locate` gives the hour of each time."""
    hours, places = np.unique(np.nan_to_num(seconds).clip(*_YEARS) // HOUR, return_inverse=True)
    offsets = (locate(_EPOCH + timedelta(hours=hour)).utcoffset() or timedelta() for hour in hours.tolist())
    return np.array([offset.total_seconds() for offset in offsets])[places]


def _offsets_in(wall: Floats, zone: tzinfo) -> Floats:
    offsets = _by_hour(wall, lambda moment: moment.replace(tzinfo=zone))
    second = _by_hour(wall, lambda moment: moment.replace(tzinfo=zone, fold=1))
    latest, has_gone_back = -np.inf, False
    for row in np.flatnonzero(second < offsets):
        has_gone_back = abs(wall[row] - latest) < DAY and (has_gone_back or wall[row] <= latest)
        latest = wall[row]
        offsets[row] = second[row] if has_gone_back else offsets[row]
    return offsets


def _summer_offsets(wall: Floats) -> Floats:
    """Without a zone, a night with one hour twice shows that the months before it were summer time."""
    offsets, steps = np.zeros(len(wall)), np.diff(wall)
    step = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf
    if step > HOUR or 10 * (steps <= 0).sum() > max(len(steps), 10):
        return offsets
    month = wall[1:].clip(*_YEARS).astype("M8[s]").astype("M8[M]").astype(np.int64) % 12 + 1
    may_change = (wall[1:] % DAY <= _LATEST_CHANGE) & np.isin(month, _MONTHS_OF_CHANGE)
    backs, forwards = (
        np.flatnonzero(may_change & (np.abs(steps - step - change) <= min(step, HOUR / 2) / 2)) + 1
        for change in (-HOUR, HOUR)
    )
    for back in backs:
        springs = [row for row in forwards if _SUMMER[0] < wall[back] - wall[row] < _SUMMER[1]]
        if springs or wall[back] - wall[0] < _SUMMER[1]:
            offsets[springs[-1] if springs else 0 : back] = HOUR
    return offsets
