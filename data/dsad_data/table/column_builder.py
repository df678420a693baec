"""Turns blocks of cells into one column, and decides whether it holds numbers or text."""

import math
import re
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsad_data.table.cells import (
    MISSING_AMONG_NUMBERS,
    DecimalMark,
    Markers,
    is_number,
    is_timestamp,
    number_text,
    parse_number,
)
from dsad_data.table.column import MAX_LEVEL_LENGTH, MAX_LEVELS, Column
from dsad_data.table.column_names import tidy
from dsad_data.wording import quoted

Expected = Literal["number", "text"] | None

_USUAL_BLANKS = {"": "nan", "NA": "nan"}
_SWAP_MARKS = str.maketrans(",.", ".,")
_NUMBER_WITH_UNIT = re.compile(r"[<>~$€£(']? ?[-+]?\d[\d.,]* ?[^\d]{0,8}[23]?")
_FEW_LEVELS = 12


class ColumnBuilder:
    """Collects a column in blocks. It grows in place, so its peak memory is that of the result."""

    def __init__(self, name: str, markers: Markers, expected: Expected = None) -> None:
        self.name = name
        # None: the file does not show its decimal mark, so a number with a point or comma is ambiguous.
        self.decimal: DecimalMark | None = "."
        self._markers = markers
        self.expected = expected
        self._numbers = array("d")
        self._codes = array("i")  # filled only as far as the last block that held text
        self._levels: dict[str, int] = {}
        self._overflowed = False
        self._has_numbers = False

    def add_numbers(self, numbers: NDArray[np.float64]) -> None:
        for marker in self._markers.numbers:
            numbers = np.where(numbers == marker, np.nan, numbers)
        self._has_numbers = self._has_numbers or not np.isnan(numbers).all()
        self._numbers.frombytes(numbers.tobytes())

    def add_cells(self, cells: Sequence[str]) -> None:
        if self._overflowed and not self._has_numbers:
            # No model can use the column any more, so its timestamps or notes are not worth parsing.
            self._add_codes(np.zeros(len(cells), np.int32))
            self.add_numbers(np.full(len(cells), np.nan))
            return
        if self.expected != "text" and (numbers := self._plain_numbers(cells)) is not None:
            self.add_numbers(numbers)
            return
        place = {cell: index for index, cell in enumerate(dict.fromkeys(cells))}
        rows = np.fromiter(map(place.__getitem__, cells), np.intp, len(cells))
        meanings = np.array([self._meaning(cell) for cell in place]).reshape(-1, 2)
        if (meanings[:, 1] >= 0).any():
            self._add_codes(meanings[:, 1].astype(np.int32)[rows])
        self.add_numbers(meanings[rows, 0])

    def _add_codes(self, codes: NDArray[np.int32]) -> None:
        self._pad_codes()
        self._codes.frombytes(codes.tobytes())

    def _plain_numbers(self, cells: Sequence[str]) -> NDArray[np.float64] | None:
        """The whole block at C speed, if every cell is an ordinary number."""
        joined = "\0".join(cells)
        if "_" in joined or (self.decimal is None and "." in joined):
            return None
        spelled = joined.translate(_SWAP_MARKS).split("\0") if self.decimal == "," else cells
        with suppress(ValueError):
            return np.fromiter(map(float, map(_USUAL_BLANKS.get, spelled, spelled)), np.float64, len(cells))
        return None

    def _meaning(self, cell: str) -> tuple[float, int]:
        """The cell as (number, code), of which at most one is present."""
        number = parse_number(cell, self.decimal or ".")
        if self.decimal is None and number != parse_number(cell, ","):
            number = None
        if number is not None and (self.expected != "text" or number in self._markers.numbers):
            return number, -1
        text = tidy(cell)
        folded = text.casefold()
        if folded in self._markers.words:
            return math.nan, -1
        return math.nan, self._code(folded if folded in ("true", "false") else text)

    def _code(self, text: str) -> int:
        if text not in self._levels and (len(self._levels) >= MAX_LEVELS or len(text) > MAX_LEVEL_LENGTH):
            self._overflowed = True
            text = text[:MAX_LEVEL_LENGTH] if len(self._levels) < MAX_LEVELS else next(reversed(self._levels))
        return self._levels.setdefault(text, len(self._levels))

    def _pad_codes(self) -> None:
        self._codes.frombytes(b"\xff" * (4 * (len(self._numbers) - len(self._codes))))

    def finish(self, place: Callable[[int], str]) -> Column:
        """The column. `place` names a row for a message."""
        numbers = np.frombuffer(self._numbers, np.float64)
        if not self._levels:
            return number_column(self.name, numbers, place)
        self._pad_codes()
        codes = np.frombuffer(self._codes, np.int32)
        levels = tuple(self._levels)
        is_word = np.array([*(level.casefold() not in MISSING_AMONG_NUMBERS for level in levels), False])
        words = is_word[codes]
        if self.expected == "text" or (self.expected is None and self._is_text(numbers, words)):
            return self._text_column(numbers, codes, place)
        if not words.any():
            return number_column(self.name, numbers, place)
        row = int(words.argmax())
        return Column(numbers, fault=f"{place(row)}: {self._complaint(levels[codes[row]])}")

    def _is_text(self, numbers: NDArray[np.float64], words: NDArray[np.bool_]) -> bool:
        """Words must outdo numbers in count and variety: a sensor that mostly says ERR is not text."""
        numbers = numbers[~np.isnan(numbers)]
        if np.count_nonzero(words) <= len(numbers) or len(np.unique(numbers)) > len(self._levels):
            return False
        # Readings such as "21.5 °C" or "1,234" must not turn into one indicator each.
        readings = [
            text for text in self._levels if _NUMBER_WITH_UNIT.fullmatch(text) and not is_timestamp(text)
        ]
        if 2 * len(readings) <= len(self._levels):
            return True
        return len(readings) <= _FEW_LEVELS and not any(re.search(r"\d[.,]\d|%", text) for text in readings)

    def _text_column(
        self, numbers: NDArray[np.float64], codes: NDArray[np.int32], place: Callable[[int], str]
    ) -> Column:
        for row in np.flatnonzero(~np.isnan(numbers)):
            codes[row] = self._code(number_text(numbers[row]))
        if not self._overflowed:
            return Column(codes, tuple(self._levels))
        fault = (
            f"{place(0)}: column {self.name!r} holds more than {MAX_LEVELS:,} different texts, or one of "
            f"over {MAX_LEVEL_LENGTH} characters, such as {quoted(next(iter(self._levels)))}"
        )
        return Column(codes, tuple(self._levels), fault)

    def _complaint(self, text: str) -> str:
        found = f"column {self.name!r} holds {quoted(text)}"
        if not is_number(text):
            return f"{found}, which is not a number. {_marker_advice(self.name, text)}"
        if self.decimal is None:
            return (
                f"{found}, which is ambiguous: its mark may set off decimals or thousands. "
                "Say which is the decimal mark with --decimal . or --decimal ,"
            )
        return f"{found}, but its decimal mark is {self.decimal!r}. Correct the line, or set --decimal"


def number_column(name: str, numbers: NDArray[np.float64], place: Callable[[int], str]) -> Column:
    infinite = np.isinf(numbers)
    if not infinite.any():
        return Column(numbers)
    row = int(infinite.argmax())
    advice = _marker_advice(name, number_text(numbers[row]))
    return Column(
        np.where(infinite, np.nan, numbers), fault=f"{place(row)}: column {name!r} is infinite. {advice}"
    )


def _marker_advice(name: str, text: str) -> str:
    return f"If it means a missing value, add --na-values={f'{name}={text[:40]}'!r}"
