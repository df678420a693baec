"""Turns blocks of cells into one column, and decides whether it holds numbers or text."""

import math
import re
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import quoted
from dsad_readings.syntax.names import tidy
from dsad_readings.table.cells import (
    MISSING_AMONG_NUMBERS,
    DecimalMark,
    Markers,
    is_number,
    is_timestamp,
    number_text,
    parse_number,
)
from dsad_readings.table.column import MAX_LEVEL_LENGTH, MAX_LEVELS, Column
from dsad_readings.table.decimals import ambiguity, proven_mark
from dsad_readings.table.qualified import NOT_DETECTED_OR_NO_DATA, StandIn, stand_in, without_footnote
from dsad_readings.table.remarks import BELOW_LIMIT, NO_NUMBER, NOT_DETECTED, STAND_INS, Remark
from dsad_readings.table.units import conversion
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import RowChoice

Expected = Literal["number", "text"] | None

_USUAL_BLANKS = {"": "nan", "NA": "nan"}
_SWAP_MARKS = str.maketrans(",.", ".,")
_LIKE_A_READING = re.compile(r"[<>~$€£(']? ?[-+]?\d[\d.,]* ?[^\d]{0,8}[23]?")
_QUANTITY = re.compile(r"([-+−]?\d[\d.,]*) ?([^\d\s.,:;+\-/][^\d\s]{0,7}[23]?)")
_DIGIT = re.compile(r"\d")
_FEW_LEVELS = 12
MOST_ACCIDENTS = 0.1  # of the lines or cells: if more are damaged, the file is being read in the wrong way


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
        self._unit: str | None = None  # of the first cell that has one; others are converted to it
        self._quantities = 0  # levels that are a number with that unit
        self._quantity_code: int | None = None  # stands for all further ones, once they are too many for text

    def add_numbers(self, numbers: NDArray[np.float64]) -> None:
        for marker in self._markers.numbers:
            numbers = np.where(numbers == marker, np.nan, numbers)
        self._has_numbers = self._has_numbers or not np.isnan(numbers).all()
        self._numbers.frombytes(numbers.tobytes())

    @property
    def numbers(self) -> NDArray[np.float64]:
        """Nothing can be added once this has been asked for."""
        return np.frombuffer(self._numbers, np.float64)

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
        """The cell as (number, code). Only one with a unit has both: it may yet turn out to be a level."""
        number = self._number(cell)
        if number is not None and (self.expected != "text" or number in self._markers.numbers):
            return number, -1
        text = tidy(cell)
        folded = text.casefold()
        if folded in self._markers.words:
            return math.nan, -1
        bare = without_footnote(text) if self.expected != "text" else None
        if bare and (number := self._written(bare)) is not None:
            return number, -1
        if self.expected != "text" and (number := self._quantity(text)) is not None:
            if (
                self._quantities <= _FEW_LEVELS
                or text in self._levels
                or 2 * self._quantities <= len(self._levels)
            ):
                self._quantities += text not in self._levels
                return number, self._code(text)
            self._quantity_code = self._code(text) if self._quantity_code is None else self._quantity_code
            return number, self._quantity_code
        return math.nan, self._code(folded if folded in ("true", "false") else text)

    def _number(self, cell: str) -> float | None:
        number = parse_number(cell, self.decimal or ".")
        return None if self.decimal is None and number != parse_number(cell, ",") else number

    def _written(self, text: str) -> float | None:
        """A number inside a cell, where the column's search for its decimal mark has not seen it."""
        self.decimal = self.decimal or proven_mark([text])
        return self._number(text)

    def _quantity(self, text: str) -> float | None:
        """A number with a unit behind it, in the unit of the column's first such cell."""
        if not (match := _QUANTITY.fullmatch(text)):
            return None
        number = parse_number(match[1], self.decimal or proven_mark([match[1]]) or ".")
        self._unit = self._unit or match[2]
        change = conversion(match[2], self._unit)
        if number is None or change is None:
            return None
        return math.nan if number in self._markers.numbers else number * change.scale + change.shift

    def _code(self, text: str) -> int:
        if text not in self._levels and (len(self._levels) >= MAX_LEVELS or len(text) > MAX_LEVEL_LENGTH):
            self._overflowed = True
            text = text[:MAX_LEVEL_LENGTH] if len(self._levels) < MAX_LEVELS else next(reversed(self._levels))
        return self._levels.setdefault(text, len(self._levels))

    def _pad_codes(self) -> None:
        self._codes.frombytes(b"\xff" * (4 * (len(self._numbers) - len(self._codes))))

    def finish(
        self,
        source: str,
        position: Callable[[int], str],
        rows: RowChoice = slice(None),
        are_few: bool = False,
    ) -> Column:
        """The column of these rows, which `position` names.

        If they `are_few`, none can be too many accidents.
        """
        numbers = self.numbers[rows]

        def place(row: int) -> str:
            return f"{source}, {position(row)}"

        if not self._levels:
            return self._number_column(
                numbers, np.isinf(numbers), lambda row: number_text(numbers[row]), position
            )
        self._pad_codes()
        codes = np.frombuffer(self._codes, np.int32)[rows]
        levels = tuple(self._levels)
        is_word = np.array([*(level.casefold() not in MISSING_AMONG_NUMBERS for level in levels), False])
        words, has_unit = is_word[codes], (codes >= 0) & ~np.isnan(numbers)
        plain = np.where(has_unit, np.nan, numbers)
        stand_ins = self._stand_ins(self.expected == "number" or not np.isnan(numbers).all())
        words &= ~np.isin(codes, list(stand_ins))
        if self.expected == "text" or (self.expected is None and self._is_text(plain, words)):
            return self._text_column(plain, codes, place)
        # A unit on a few cells among plain numbers may be a factor, as in 5k.
        shares_unit = np.count_nonzero(has_unit) > np.count_nonzero(np.nan_to_num(plain))
        numbers, words = (numbers, words & ~has_unit) if shares_unit else (plain, words)
        remarks: list[Remark] = []
        if stand_ins:
            values = np.full(len(levels) + 1, np.nan)
            values[list(stand_ins)] = [each.value for each in stand_ins.values()]
            numbers = np.where(np.isnan(values[codes]), numbers, values[codes])
        for verdict in STAND_INS if stand_ins else ():
            own = np.isin(codes, [code for code, each in stand_ins.items() if each.verdict == verdict])
            remarks += _remarks(verdict, own, lambda row: levels[codes[row]], position)

        def text_of(row: int) -> str:
            return levels[codes[row]] if words[row] else number_text(numbers[row])

        column = self._number_column(numbers, words | np.isinf(numbers), text_of, position)
        row = self._first_fault(levels, codes, words, numbers, are_few)
        fault = None if row is None else f"{place(row)}: {self._complaint(text_of(row))}"
        unit = self._unit if shares_unit else None
        return replace(column, fault=fault, unit=unit, remarks=(*column.remarks, *remarks))

    def _stand_ins(self, has_numbers: bool) -> dict[int, StandIn]:
        """By their codes. With no number beside them, T and >65 are more likely classes."""

        def number_in(text: str) -> float | None:
            number = self._written(text)
            return self._quantity(text) if number is None else number

        found = {code: each for text, code in self._levels.items() if (each := stand_in(text, number_in))}
        if has_numbers:
            is_true_or_false = not self._levels.keys().isdisjoint("Ff")
            return {code: each for code, each in found.items() if each.value or not is_true_or_false}
        below = [each for each in found.values() if each.verdict == BELOW_LIMIT]
        return found if len(below) == len(self._levels) else {}

    def _number_column(
        self,
        numbers: Floats,
        odd: NDArray[np.bool_],
        text_of: Callable[[int], str],
        position: Callable[[int], str],
    ) -> Column:
        if not odd.any():
            return Column(numbers)
        verdict = (
            NOT_DETECTED if text_of(int(odd.argmax())).casefold() in NOT_DETECTED_OR_NO_DATA else NO_NUMBER
        )
        return Column(np.where(odd, np.nan, numbers), remarks=_remarks(verdict, odd, text_of, position))

    def _first_fault(
        self,
        levels: tuple[str, ...],
        codes: NDArray[np.int32],
        words: NDArray[np.bool_],
        numbers: NDArray[np.float64],
        are_few: bool,
    ) -> int | None:
        """A word stands for a missing value. Text with digits may be a reading that we failed to read."""
        is_misspelt = np.array([*map(is_number, levels), False])[codes] & words
        is_garbled = np.array([*(bool(_DIGIT.search(level)) for level in levels), False])[codes] & words
        garbled, sound = np.count_nonzero(is_garbled), np.count_nonzero(~np.isnan(numbers))
        if is_misspelt.any():
            return int(is_misspelt.argmax())
        if are_few or not words.any():
            return None
        if garbled > MOST_ACCIDENTS * (garbled + sound):
            return int(is_garbled.argmax())
        return None if sound or self.expected != "number" else int(words.argmax())

    def _is_text(self, numbers: NDArray[np.float64], words: NDArray[np.bool_]) -> bool:
        """Words must outdo numbers in count and variety: a sensor that mostly says ERR is not text."""
        numbers = numbers[~np.isnan(numbers)]
        if np.count_nonzero(words) <= len(numbers) or len(np.unique(numbers)) > len(self._levels):
            return False
        # Readings such as "21.5 °C" or "1,234" must not turn into one indicator each.
        readings = [
            text for text in self._levels if _LIKE_A_READING.fullmatch(text) and not is_timestamp(text)
        ]
        if 2 * len(readings) <= len(self._levels):
            return True
        return len(readings) <= _FEW_LEVELS and not any(
            re.search(r"\d[.,]\d|[%°]", text) for text in readings
        )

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
            return f"{found}, which is not a number"
        if self.decimal is None:
            return ambiguity(self.name, text)
        return f"{found}, but its decimal mark is {self.decimal!r}. Correct the line"


def _remarks(
    verdict: str, rows: NDArray[np.bool_], text_of: Callable[[int], str], position: Callable[[int], str]
) -> tuple[Remark, ...]:
    """One, if there are any such rows."""
    first, count = int(rows.argmax()) if len(rows) else 0, int(np.count_nonzero(rows))
    return (Remark(verdict, quoted(text_of(first)), position(first), count),) if count else ()
