"""What one cell of text means: a number, a reading with a reservation, a missing value or a timestamp."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

from dsad_readings.syntax.names import means
from dsad_readings.times.stamps import is_stamp

DecimalMark = Literal[".", ","]

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "null", "\\n"})
# In a text column these can be real levels: a precipitation type of "None".
MISSING_AMONG_NUMBERS = frozenset({"none", "nil", "missing", "-", "--", "---", "–", "—", "?", "."})

TIME_STAND_IN = "00:00"  # the one level that is kept of a column of timestamps

BELOW_LIMIT = (
    "these lie below a detection limit, so they count as half of it, or as 0 if none is given. Quantiles "
    "below the limit are not to be trusted"
)
ABOVE_RANGE = "these lie above a sensor's range, so they count as its end"
TRACE = "these are traces, so they count as 0"
STAND_INS = (BELOW_LIMIT, ABOVE_RANGE, TRACE)

_PLAIN_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_PLAIN_SIGNS = str.maketrans("−－＋．，", "--+.,")
_SPACED_GROUPS = re.compile(r"[-+]?\d{1,3}(?:[ \u00a0\u202f\u2009'’]\d{3})+(?:[.,]\d*)?")
_GROUPS = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIMESTAMP = re.compile(
    rf"\d{{1,4}}([-/.])\d{{1,2}}\1\d{{1,4}}(?:$|[ T_,])|\d{{1,2}}:\d\d|\d{{8}}[T_ ]\d{{4}}"
    rf"|\d{{1,2}}[- ]{_MONTH}[- ,]+\d\d|(?:[a-z]{{3,9}},? )?{_MONTH} +\d{{1,2}}\b",
    re.IGNORECASE,
)
_READING = re.compile(
    r"(?:(?:n\.?d\.? ?)?\(?(?P<bound>[<≤＜>≥＞]|lt )=? ?|[~≈] ?)?"
    r"(?P<number>[-+−]?[\d.,]*\d(?:e[-+]?\d+)?) ?(?P<unit>[^\d\s.,:;+\-/][^\d\s]{0,7}?[23]?)??"
    r"(?(bound)\)?) ?[*#†‡]{0,3}",
    re.IGNORECASE,
)
_LONGEST_READING = 60
# Without spaces, hyphens and full stops.
_NO_LIMIT_GIVEN = re.compile(r"(<|b|below)(lo?[dq]|m?dl|rl|ql|nwg|detection(limit)?)|notdetected|nondetect")
# Numbers in which D can only set off decimals, and G thousands. 1,234 and 1.234 prove neither.
_PROOF = (
    r"\d*D(?:\d\d?|\d{4,}|\d+[eE][-+]?\d+)|(?:0\d*|\d{4,})?D\d{3}"
    r"|\d{1,3}(?:[G \u00a0\u202f'’]\d{3})+D\d+|\d{1,3}(?:[G]\d{3}){2,}"
)
_POINT, _COMMA = (
    _PROOF.replace("D", f"[{mark}]").replace("G", group) for mark, group in zip(".,", ",.", strict=True)
)
_EITHER_MARK = re.compile(rf"^ *[-+−]?(?:({_POINT})|{_COMMA}) *$", re.MULTILINE)


def parse_number(cell: str, decimal: DecimalMark = ".") -> float | None:
    """The number that `cell` spells with this decimal mark, thousands separators and all."""
    cell = cell.strip() if cell.isascii() else cell.strip().translate(_PLAIN_SIGNS)
    if "_" in cell:  # Python's float() would read 1_2 as 12
        return None
    other = "," if decimal == "." else "."
    if other in cell:
        if not _GROUPS[decimal].fullmatch(cell):
            return None
        cell = cell.replace(other, "")
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        if _SPACED_GROUPS.fullmatch(cell):
            return float(re.sub(r"[^-+\d.,]", "", cell).replace(",", "."))
        return None


def is_number(cell: str) -> bool:
    """Whether `cell` is a number with either decimal mark."""
    return (
        bool(_PLAIN_NUMBER.fullmatch(cell))
        or parse_number(cell) is not None
        or parse_number(cell, ",") is not None
    )


def proven_mark(cells: Iterable[str]) -> DecimalMark | None:
    """The decimal mark that the first unambiguous number shows."""
    text = "\n".join(cells)
    proof = _EITHER_MARK.search(text) if "." in text or "," in text else None
    return None if proof is None else "." if proof[1] else ","


def certain_number(cell: str, decimal: DecimalMark | None) -> float | None:
    """A finite number. With no known decimal mark, it must be the same under both."""
    number = parse_number(cell, decimal or ".")
    is_certain = number is not None and (decimal or number == parse_number(cell, ","))
    return number if is_certain and not math.isinf(number or 0) else None


class Reading(NamedTuple):
    value: float
    unit: str | None = None
    verdict: str | None = None  # one of `STAND_INS`, if the value only stands in for the reading


def digits_of(text: str) -> str:
    """The number alone, of a text such as `<0,5 mg/L`."""
    return match["number"] if (match := _READING.fullmatch(text)) else text


def parse_reading(text: str, decimal: DecimalMark | None) -> Reading | None:
    """A number, perhaps with a unit, a footnote or a bound.

    A quantile asks only on which side of it a reading lies, so any value beyond a bound can stand in.
    """
    if text.casefold() in ("t", "tr", "trace"):
        return Reading(0.0, None, TRACE)
    if _NO_LIMIT_GIVEN.fullmatch(re.sub(r"[ .-]", "", text.casefold())):
        return Reading(0.0, None, BELOW_LIMIT)
    if len(text) > _LONGEST_READING or (number := certain_number(digits_of(text), decimal)) is None:
        return None
    unit, bound = match.group("unit", "bound") if (match := _READING.fullmatch(text)) else (None, None)
    if bound and bound not in ">≥＞":
        return Reading(min(number / 2, number), unit, BELOW_LIMIT)
    return Reading(number, unit, bound and ABOVE_RANGE)


def is_timestamp(cell: str) -> bool:
    """Also one that is cut short or garbled."""
    return _TIMESTAMP.match(cell.strip()) is not None or is_stamp(cell)


def cell_text(value: object) -> str:
    return "" if value is None else str(value)


def number_text(value: float) -> str:
    """The shortest text that reads back as `value`."""
    return repr(float(value)).removesuffix(".0")


def split_marker(entry: str) -> tuple[str | None, str]:
    """An entry of `--na-values` as (column, marker). Without a column it holds for all."""
    column, _, marker = entry.rpartition("=")
    return column.strip() or None, marker.strip()


@dataclass(frozen=True)
class Markers:
    """What stands for a missing value in one column. Numbers compare as numbers, words in any case."""

    words: frozenset[str] = MISSING
    numbers: tuple[float, ...] = ()

    @classmethod
    def of(cls, column: str, na_values: Iterable[str], header: Sequence[str]) -> Self:
        markers = [
            marker
            for name, marker in map(split_marker, na_values)
            if name is None or means(name, column, header)
        ]
        numbers = (parse_number(marker, "," if "," in marker else ".") for marker in markers)
        words = MISSING.union(marker.casefold() for marker in markers)
        return cls(words, tuple(number for number in numbers if number is not None))

    def covers(self, cell: str) -> bool:
        return cell.strip().casefold() in self.words or parse_number(cell) in self.numbers
