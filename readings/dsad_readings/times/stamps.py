"""Dates and times of day that are written as text.

Cells are grouped by their shape, which is the cell with every digit as 0. A pattern is matched once for each
shape, and NumPy then reads the digits of all its cells.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self, get_args

import numpy as np
from numpy.typing import NDArray

from dsad_readings.times.durations import DAY, HOUR, MINUTE
from dsad_readings.times.times import DateOrder as DateOrder

DATE_ORDERS: tuple[DateOrder, ...] = get_args(DateOrder)
Floats = NDArray[np.float64]

# How their names begin in English and in the other languages of western Europe.
_MONTH_STARTS = (
    "jan jän ene gen,feb fév fev,mar mär mrz mrt maa,apr avr abr,may mai maj mag mei,"
    "jun juin giu,jul juil lug,aug aoû ago,sep set,oct okt ott out,nov,dec dez déc dic des"
)
_MONTHS = {
    start: month for month, starts in enumerate(_MONTH_STARTS.split(","), 1) for start in starts.split()
}
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-zéûç]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
# Hours ahead of UTC. CST, IST and AST are left out with their summer times, as each stands for several zones.
_ZONES = (
    "-10 hst,-9 akst hdt,-8 pst akdt,-7 mst pdt,-6 mdt,-5 est,-4 edt,-3.5 nst,-3 brt,-2.5 ndt,0 wet,"
    "1 bst cet mez wat west,2 cest mesz eet sast cat,3 eest msk eat,5 pkt,7 ict wib,8 awst hkt sgt pht,"
    "9 jst kst,9.5 acst,10 aest,10.5 acdt,11 aedt,12 nzst,13 nzdt"
)
OFFSETS = {each: float(hours) * HOUR for hours, *names in map(str.split, _ZONES.split(",")) for each in names}
_HALVES = {"a": 0, "上午": 0, "午前": 0, "오전": 0, "p": 12, "下午": 12, "午後": 12, "오후": 12}
_EARLY_HALF = rf"(?:(?P<early_half>{'|'.join(half for half in _HALVES if len(half) > 1)}) ?)?"
_DATES = (
    r"(?P<a>0{1,2}|0000)[-/.年] ?(?P<b>00?)[-/.月] ?(?P<c>0{1,2}|0000)[.日]?",
    r"(?P<a>0000)(?P<colon>:?)(?P<b>00)(?P=colon)(?P<c>00)",
    rf"(?P<day>00?)(?:\.|st|nd|rd|th| de)?[-/ ]?{_MONTH}(?: de)?[-/ ,]*(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_MONTH}[-/ ](?P<day>00?)",
    rf"{_MONTH}[- ]+(?P<day>00?)(?:st|nd|rd|th)?[-, ]+(?P<year>0000)",
)
_FRACTION = r"(?:[.,](?P<fraction>0{1,9})0*)?"
_CLOCK = rf"(?P<hour>00?)[:.h時时-](?P<minute>00)(?:[:.分-](?P<second>00){_FRACTION})?[分秒]?"
_CLOCKS = (_CLOCK, rf"(?P<hour>00?)(?:(?P<minute>00)(?:(?P<second>00){_FRACTION})?)?")
_PLACE = r"(?:africa|america|asia|atlantic|australia|europe|indian|pacific|us)(?:/[a-z_]+){1,2}"
_LETTERS = rf"(?P<letters>[a-z]{{2,4}}t(?:/[a-z]{{3,4}})?|msk|wib|mes?z|{_PLACE})"
_ENDING = (
    r" *(?:(?P<half>[ap])(?:\.? ?m\.?|(?![a-z]))|uhr)? *(?P<utc>z|utc|gmt)?"
    r"(?:(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?)?"
    rf"(?: *\(?utc\)?| *\(?{_LETTERS}\)?|\[.*\]| \([a-z ]+ time\))?"
)
_ZONE = re.compile(
    rf"(?P<utc>z|utc|gmt)|(?:utc|gmt)?(?P<sign>[-+])(?P<zone_hour>00?):(?P<zone_minute>00)|{_LETTERS}"
)
_FORMS = (
    *(
        rf"{_WEEKDAY}{date}(?:(?:[t_:]|,? +(?:at +|- +)?{_WEEKDAY}){_EARLY_HALF}{clock}{_ENDING})?"
        for date in _DATES
        for clock in _CLOCKS
    ),
    rf"{_WEEKDAY}{_MONTH} +(?P<day>00?) {_CLOCK}{_ENDING} +(?P<year>0000)",
    rf"(?!0+[-.]){_CLOCK}{_ENDING}",
    *(rf"(?=00?:){_CLOCK}{_ENDING},? +{_WEEKDAY}{date}" for date in _DATES),
)
_UNTIL = re.compile(r' +(?:to|bis|-) +| *(?:--|[–—/~]) *|"?, *"?(?=.*[)\]]$)')
_OPENERS, _CLOSERS = "[(='\"", "])'\""  # of a log's stamp, an interval, or text that a spreadsheet is to keep
_ISO_DURATION = re.compile(r"pt?0[0.ymwdths]*")
_DOTTED_CLOCK = re.compile(r"(?P<hour>00?)\.(?P<minute>00)\.(?P<second>00)")
_DIGITS_AS_ZERO = str.maketrans("123456789\u00a0\u202f", "000000000  ")
_LONGEST = 80
_YEARS = (1800, 2200)
_CENTURY_PIVOT = 69  # as in POSIX: 69 is 1969, and 68 is 2068


@dataclass(frozen=True)
class Stamps:
    """Cells as dates and times. NaN stands for a part that a cell lacks, or that is not valid."""

    days: NDArray[np.float32]  # since 1970, for each of the `DATE_ORDERS`
    seconds: Floats  # since midnight
    offset: NDArray[np.float32]  # seconds ahead of UTC
    dotted: NDArray[np.bool_]  # such as 10.03.04, which is a date or a time of day, and not both
    vague: NDArray[np.bool_]  # it has a zone's letters, but they tell no offset

    @classmethod
    def blank(cls, rows: int) -> Self:
        days, offset = (
            np.full((rows, len(DATE_ORDERS)), np.nan, np.float32),
            np.full(rows, np.nan, np.float32),
        )
        return cls(days, np.full(rows, np.nan), offset, np.zeros(rows, np.bool_), np.zeros(rows, np.bool_))

    @classmethod
    def of_moments(cls, moments: NDArray[np.datetime64], are_utc: bool) -> Self:
        """Times that a data frame or a Parquet file has parsed already."""
        stamps, known = cls.blank(len(moments)), ~np.isnat(moments)
        days, microseconds = np.divmod(moments[known].astype("M8[us]").astype(np.int64), DAY * 10**6)
        stamps.days[known], stamps.seconds[known] = days[:, None], microseconds / 1e6
        stamps.offset[:] = 0 if are_utc else np.nan
        return stamps

    @classmethod
    def concat(cls, parts: Sequence["Stamps"]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def parse(cls, cells: Sequence[str] | NDArray[Any]) -> Self:
        stamps = cls.blank(len(cells))
        texts = np.array([cell.strip()[:_LONGEST] for cell in cells] or [""])
        shapes = "\0".join(texts.tolist()).translate(_DIGITS_AS_ZERO).lower().split("\0")
        if len(shapes) != len(cells):  # a cell holds a NUL
            return cls.parse([cell.replace("\0", "?") for cell in cells]) if cells else stamps
        codes = texts.view(np.uint32).reshape(len(texts), -1)
        rows_by_shape: dict[str, list[int]] = {}
        for row, shape in enumerate(shapes):
            rows_by_shape.setdefault(shape, []).append(row)
        for shape, rows in rows_by_shape.items():
            if matches := _match(shape):
                stamps._fill(rows, *(_Digits(match, codes[rows]) for match in matches))
            elif match := _ZONE.fullmatch(shape):
                stamps._fill(rows, _Digits(match, codes[rows]))
                stamps.vague[rows] = False  # alone, such letters may be any word
            if match := _DOTTED_CLOCK.fullmatch(shape):
                stamps.seconds[rows], stamps.dotted[rows] = _seconds(_Digits(match, codes[rows])), True
        return stamps

    def _fill(self, rows: list[int], digits: "_Digits", end: "_Digits | None" = None) -> None:
        """An interval counts from its start. Its zone may be written only at its `end`."""
        days = _days(digits)
        if digits.text("hour"):
            self.seconds[rows] = seconds = _seconds(digits)
            days[np.isnan(seconds)] = np.nan
        self.days[rows] = days
        zoned = end if end and not any(map(digits.text, ("sign", "utc", "letters"))) else digits
        size = zoned["zone_hour"] * HOUR + zoned["zone_minute"] * MINUTE
        if (zoned.text("sign") and not _ends_an_interval(digits, size)) or zoned.text("utc"):
            self.offset[rows] = -size if zoned.text("sign") == "-" else size
        elif letters := zoned.text("letters"):
            self.offset[rows], self.vague[rows] = OFFSETS.get(letters, np.nan), letters not in OFFSETS


def _ends_an_interval(digits: "_Digits", size: Floats) -> bool:
    """In 01:00-02:00 it is no offset: it has no date before it, or it moves with the time."""
    if digits.text("sign") != "-" or digits.text("second") or not digits.text("hour"):
        return False
    return not (digits.text("a") or digits.text("month")) or len(np.unique(size)) > 2


def is_stamp(cell: str) -> bool:
    """Whether the cell has the shape of a date or a time of day. Digits alone do not count."""
    shape = cell.strip()[:_LONGEST].translate(_DIGITS_AS_ZERO).lower()
    return bool(shape.strip("0")) and bool(_match(shape))


def is_zone(cell: str) -> bool:
    """Such as PDT, -07:00 or Europe/Oslo."""
    return _ZONE.fullmatch(cell.strip()[:_LONGEST].translate(_DIGITS_AS_ZERO).lower()) is not None


@lru_cache(maxsize=1024)
def _match(shape: str) -> tuple[re.Match[str], ...]:
    """Its moment, or the two ends of an interval; nothing if it is neither."""
    is_number = not shape.lstrip("-+").strip("0").removeprefix(".")
    if is_number or shape.count("0") < 3:
        return tuple(filter(None, [re.fullmatch(_DATES[1], shape)]))
    first = len(shape) - len(shape.lstrip(_OPENERS))
    last = len(shape.rstrip(_CLOSERS) if first else shape)
    if moment := _moment(shape, first, last):
        return (moment,)
    for until in _UNTIL.finditer(shape):
        if start := _moment(shape, first, until.start()):
            if _ISO_DURATION.fullmatch(shape, until.end()):
                return (start,)
            end = _moment(shape, until.end(), last)
            # In 1:00 - 2:00 PM the start does not say its half of the day.
            if end and (start.groupdict().get("half") or not end.groupdict().get("half")):
                return start, end
    return ()


def _moment(shape: str, start: int, end: int) -> re.Match[str] | None:
    return next(filter(None, (re.compile(form).fullmatch(shape, start, end) for form in _FORMS)), None)


class _Digits:
    """The parts of some cells of one shape."""

    def __init__(self, match: re.Match[str], codes: NDArray[np.uint32]) -> None:
        self._match, self._codes = match, codes
        self.rows = len(codes)

    def text(self, part: str) -> str:
        return self._match.groupdict().get(part) or ""

    def __getitem__(self, part: str) -> Floats:
        """Zero for a part that is left out."""
        start, end = self._match.span(part) if self.text(part) else (0, 0)
        numbers: Floats = (self._codes[:, start:end] - ord("0")) @ 10.0 ** np.arange(end - start)[::-1]
        return numbers


def _days(digits: _Digits) -> Floats:
    days = np.full((digits.rows, len(DATE_ORDERS)), np.nan)
    if month := digits.text("month"):
        months = np.full(digits.rows, float(_MONTHS[month]))
        days[:] = days_since_1970(digits["year"], months, digits["day"])[:, None]
    elif digits.text("a"):
        a, b, c = digits["a"], digits["b"], digits["c"]
        if len(digits.text("a")) == 4:
            days[:] = days_since_1970(a, b, c)[:, None]
        elif len(digits.text("c")) > 1:
            days[:, 0], days[:, 1] = days_since_1970(c, b, a), days_since_1970(c, a, b)
            days[:, 2] = days_since_1970(a, b, c) if len(digits.text("a")) == 2 else np.nan
    return days


def _seconds(digits: _Digits) -> Floats:
    hour, second = (
        digits["hour"],
        digits["second"] + digits["fraction"] / 10.0 ** len(digits.text("fraction")),
    )
    if half := digits.text("half") or digits.text("early_half"):
        hour = np.where(hour <= 12, hour % 12 + _HALVES[half], hour if _HALVES[half] else np.nan)
    return seconds_since_midnight(hour, digits["minute"], second)


def seconds_since_midnight(hour: Floats, minute: Floats, second: Floats) -> Floats:
    """24:00 is the end of the day, as many loggers write it."""
    seconds = hour * HOUR + minute * MINUTE + second
    is_valid = (np.minimum(np.minimum(hour, minute), second) >= 0) & (minute < 60) & (second < 61)
    return np.where(is_valid & (seconds <= DAY), seconds, np.nan)


def days_since_1970(year: Floats, month: Floats, day: Floats) -> Floats:
    """NaN for a date that does not exist."""
    year = np.where((year >= 0) & (year < 100), year + np.where(year < _CENTURY_PIVOT, 2000, 1900), year)
    is_valid = (year >= _YEARS[0]) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(is_valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64)
    first = months.min(initial=0)
    starts = np.arange(first, months.max(initial=0) + 2).astype("M8[M]").astype("M8[D]").astype(np.float64)
    days = starts[months - first] + day - 1
    return np.where(is_valid & (days < starts[months - first + 1]), days, np.nan)
