"""Which columns say when a row was measured, and what each of them is."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum
from functools import lru_cache

import numpy as np

from dsad_errors.wording import words_of
from dsad_readings.times.durations import DAY
from dsad_readings.times.stamps import (
    Floats,
    Stamps,
    days_since_1970,
    is_stamp,
    is_zone,
    seconds_since_midnight,
)

TimeSource = Stamps | Floats
Roles = tuple[tuple[str, str], ...]  # each column with its part in the time

TIME_NAME = re.compile(
    r"(unix|epoch|utc|gmt|local|posix|gps|elapsed|julian|decimal)?"
    r"(date|time|datetime|timestamp|ts|epoch|unix|utc|millis|uptime|createdat|year|month|day|hour|minute"
    r"|doy|dayofyear|weekday|dayofweek|yyyymmdd|hhmm|hhmmss)"
    r"(utc|gmt|local|unix|epoch|s|sec|ms|us|ns|start|end)?"
)
UNIX_SECONDS = (6e8, 4.2e9)  # the years 1989 to 2103
UNIX_UNITS = {"unix s": 1.0, "unix ms": 1e3, "unix us": 1e6, "unix ns": 1e9}
# Numbers such as 20240131 and 202401311200, by how many digits follow the date.
COMPACT_DIGITS = {"yyyymmdd": 0, "yyyymmddhh": 2, "yyyymmddhhmm": 4, "yyyymmddhhmmss": 6}

_PART_NAMES = {
    "year": "year yy yyyy yr jahr",
    "month": "month mo mon mm monat",
    "day": "day dd dy tag",
    "doy": "doy dayofyear julianday jday yday",
    "hour": "hour hh hr stunde",
    "minute": "minute min mn mi mm",
    "second": "second sec ss",
}
_PARTS_IN_ORDER = ("year", "month", "day", "hour", "minute", "second")
_CLOCK_NAME = re.compile(r"(time|hhmm|hhmmss|hrmn|hourminute)(utc|gmt|local)?|utc|gmt|[a-z]{1,2}[sd]t")
_ZONE_NAME = re.compile(r"tz(cd|code|name)?|t(ime)?zone(code|name)?|(utc|gmt|tz)offset")
_LONG_NUMBER = re.compile(r"\d{8,19}([.,]\d+)?|\d[.,]\d+[eE]\+?(09|1\d)")
_COUNTS_FROM_BOOT = re.compile(r"uptime|millis|micros|(time|stamp|ts)[mu]s$")  # whatever their size suggests
_COMPACT_DATES = (1970_01_01, 2100_01_01)
_SPREADSHEET_DAYS = (32_874, 58_440)  # the years 1990 to 2059
_MOSTLY = 0.9
FIRST_CELLS = 20  # of a column, which tell its kind
_TIME_WORD = re.compile(
    r".*(time|date|stamp|zeit|datum|tid|tijd).*|t|ts|dt|tst|at|when|utc|gmt|epoch|unix|period|interval|start|end"
    r"|seen|changed|updated|created|received|measured|observed|recorded|logged|fecha|hora|data|ora|heure"
)
_OTHER_EVENT = re.compile(
    r"(re|last)?(boot|calib|reset|install|expir|manufact|mainten|commission|activat|provision).*"
    r"|cal|since|until|next|due|total|build|built|firmware|fw|serviced?|replaced|sunrise|sunset|uptime"
)


class Naming(IntEnum):
    """What a column's name says of the dates in it, the most credible first."""

    TIME = 0
    NOTHING = 1
    OTHER_EVENT = 2

    @classmethod
    def of(cls, name: str) -> "Naming":
        words = words_of(name)
        if any(map(_OTHER_EVENT.fullmatch, words)):
            return cls.OTHER_EVENT
        is_time = any(map(_TIME_WORD.fullmatch, words)) or any(_is_part(name, part) for part in _PART_NAMES)
        return cls.TIME if is_time else cls.NOTHING


@lru_cache(maxsize=8192)
def name_key(name: str) -> str:
    """A name without its unit, case and punctuation."""
    return re.sub(r"[(\[].*|[\s_,#.\-/]", "", name.casefold())


def may_hold_time(name: str, cells: Sequence[str]) -> bool:
    """Whether a column is worth reading for its time, going by its name and its first cells."""
    key = name_key(name)
    if (
        TIME_NAME.fullmatch(key)
        or _CLOCK_NAME.fullmatch(key)
        or any(_is_part(name, part) for part in _PART_NAMES)
    ):
        return True
    return holds_stamps(name, cells) or any(_LONG_NUMBER.fullmatch(cell.strip()) for cell in cells)


def is_zone_name(name: str) -> bool:
    return _ZONE_NAME.fullmatch(name_key(name)) is not None


def holds_stamps(name: str, cells: Sequence[str]) -> bool:
    """Or their zone, which needs a telling name, as WEST and WET are also words."""
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(map(is_zone if is_zone_name(name) else is_stamp, filled)) > len(filled)


def number_role(name: str, values: Floats, is_declared: bool = False) -> str | None:
    """The form of a column that holds Unix time or compact dates.

    With no telling name it must be in order.
    """
    values = values[~np.isnan(values)]
    if not len(values):
        return None
    middle, role = np.median(values), None
    for form, unit in UNIX_UNITS.items():
        role = form if UNIX_SECONDS[0] <= middle / unit <= UNIX_SECONDS[1] else role
    if abs(middle) > UNIX_SECONDS[1] * UNIX_UNITS["unix us"] and TIME_NAME.fullmatch(name_key(name)):
        role = "unix ns" if abs(middle) <= UNIX_SECONDS[1] * 1e9 else None  # no other unit is so large
    for form, digits in COMPACT_DIGITS.items():
        if _COMPACT_DATES[0] <= middle / 10**digits <= _COMPACT_DATES[1]:
            role = form if np.isfinite(compact_time(values, digits)).mean() >= _MOSTLY else role
    if _are_spreadsheet_days(name, values):
        return "spreadsheet days"
    if role == "unix s" and not is_declared and _COUNTS_FROM_BOOT.search(name_key(name)):
        return None
    if role is None or is_declared or TIME_NAME.fullmatch(name_key(name.rpartition(".")[2])):
        return role
    steps = np.diff(values)
    return role if steps.any() and max((steps >= 0).mean(), (steps <= 0).mean()) >= _MOSTLY else None


def _are_spreadsheet_days(name: str, values: Floats) -> bool:
    """Such as 45361.1666667. Seconds since midnight are as large, but have no such fractions."""
    key = name_key(name)
    if not (TIME_NAME.fullmatch(key) and _SPREADSHEET_DAYS[0] <= np.median(values) <= _SPREADSHEET_DAYS[1]):
        return False
    are_whole_seconds = np.allclose(values * DAY, np.rint(values * DAY), 0, 0.05)
    return "date" in key or (are_whole_seconds and not np.allclose(values, values.round(3), 0, 1e-9))


def compact_time(values: Floats, digits: int) -> Floats:
    """Seconds since 1970 of numbers such as 202401311200."""
    date, clock = np.divmod(values, 10.0**digits)
    days = days_since_1970(date // 10_000, date // 100 % 100, date % 100)
    return np.where(values % 1 == 0, days * DAY + compact_clock(clock * 10.0 ** (6 - digits)), np.nan)


def compact_clock(hhmmss: Floats) -> Floats:
    return seconds_since_midnight(hhmmss // 10_000, hhmmss // 100 % 100, hhmmss % 100)


def candidate_roles(columns: Mapping[str, TimeSource], is_declared: bool) -> Iterator[Roles]:
    """Each way in which these columns could give a time. `is_declared`: the user has named just these."""
    names = list(columns)
    for at, (name, source) in enumerate(columns.items()):
        role = _stamp_role(source) if isinstance(source, Stamps) else number_role(name, source, is_declared)
        later, earlier = names[at + 1 :], names[:at][::-1]
        if role == "stamp" and isinstance(source, Stamps) and not np.nan_to_num(source.seconds).any():
            # A workbook or a database writes a date as its midnight, with the time of day in another column.
            clock = _clock_roles(columns, later, is_declared) or _clock_roles(columns, earlier)
            if clock and not (is_declared or _CLOCK_NAME.fullmatch(name_key(clock[0][0]))):
                yield ((name, role),)  # the other may be a sunrise, unless it tells the rows apart
            role = "date" if clock else role
        are_whole_days = role == "spreadsheet days" and not np.nan_to_num(np.asarray(source) % 1).any()
        if role in ("date", "yyyymmdd") or are_whole_days:
            yield (
                (name, str(role)),
                *(_clock_roles(columns, later, is_declared) or _clock_roles(columns, earlier)),
            )
        elif role not in (None, "clock"):
            yield ((name, str(role)),)
    numbers = [name for name in names if not isinstance(columns[name], Stamps)]
    if date := _date_roles(numbers):
        rest = [name for name in names if name not in dict(date)]
        after = [name for name in rest if names.index(name) > names.index(date[-1][0])]
        yield *date, *(_clock_roles(columns, after, is_declared) or _clock_roles(columns, rest))
    elif is_declared and numbers == names and len(names) >= 3:
        yield tuple(zip(names, _PARTS_IN_ORDER, strict=False))
    elif is_declared and len(names) == 1:  # if nothing else, it counts seconds
        yield ((names[0], "seconds" if numbers else "clock"),)


def _stamp_role(stamps: Stamps) -> str | None:
    rows = len(stamps.seconds)
    has_date = 2 * np.isfinite(stamps.days).any(axis=1).sum() > rows
    if has_date:
        return "stamp" if 2 * np.isfinite(stamps.seconds[~stamps.dotted]).sum() > rows else "date"
    return "clock" if 2 * np.isfinite(stamps.seconds).sum() > rows else None


def _is_part(name: str, part: str) -> bool:
    return name_key(name) in _PART_NAMES[part].split()


def _date_roles(names: list[str]) -> Roles:
    year, month, day, doy = (
        next((name for name in names if _is_part(name, part)), None)
        for part in ("year", "month", "day", "doy")
    )
    if year and month and day:
        return tuple(
            sorted(((year, "year"), (month, "month"), (day, "day")), key=lambda each: names.index(each[0]))
        )
    return ((year, "year"), (str(doy or day), "doy")) if year and (doy or day) and not month else ()


def _clock_roles(columns: Mapping[str, TimeSource], names: list[str], is_declared: bool = False) -> Roles:
    """The first of these columns that hold a time of day."""
    for at, name in enumerate(names):
        source = columns[name]
        if isinstance(source, Stamps):
            # Workbooks and databases put a time of day on their day zero, in 1899, 1900 or 1970.
            has_date = _stamp_role(source) == "stamp" and (source.days > 0).any()
            if 2 * np.isfinite(source.seconds).sum() > len(source.seconds) and not has_date:
                return ((name, "clock"),)
            continue
        is_hour = _is_part(name, "hour")
        if not (is_hour or is_declared or (at == 0 and _CLOCK_NAME.fullmatch(name_key(name)))):
            continue
        largest = np.nanmax(source, initial=0)
        if not is_hour and largest <= 1 and np.nan_to_num(source % 1).any():
            return ((name, "share of the day"),)
        if largest > 24 or not (is_hour or is_declared):
            return ((name, "hhmm" if largest <= 2400 else "hhmmss"),)
        finer = zip(names[at + 1 :], ("minute", "second"), strict=False)
        return (name, "hour"), *itertools.takewhile(lambda each: is_declared or _is_part(*each), finer)
    return ()
