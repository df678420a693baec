"""What one cell of text means: a number, a missing value, a timestamp or plain text."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from dsad_readings.syntax.names import means
from dsad_readings.times.stamps import is_stamp

DecimalMark = Literal[".", ","]

MISSING = frozenset({"", "na", "n/a", "n.a.", "#n/a", "#na", "<na>", "nan", "-nan", "+nan", "null", "\\n"})
# In a text column these can be real levels: a precipitation type of "None".
MISSING_AMONG_NUMBERS = frozenset({"none", "nil", "missing", "-", "--", "---", "–", "—", "?", "."})

TIME_STAND_IN = "00:00"  # the one level that is kept of a column of timestamps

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


def is_timestamp(cell: str) -> bool:
    """Also one that is cut short or garbled."""
    return _TIMESTAMP.match(cell.strip()) is not None or is_stamp(cell)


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
