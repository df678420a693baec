"""Turns blocks of cells into one column, and decides whether it holds numbers or text.

A plain number is parsed at once. Any other cell is kept as a code for its text, and each distinct text is
interpreted at the end, when the whole column shows its decimal mark, its unit and its kind.
"""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import quoted
from dsad_readings.syntax.names import tidy
from dsad_readings.syntax.units import conversion
from dsad_readings.table import cells
from dsad_readings.table.cells import DecimalMark, Markers, Reading
from dsad_readings.table.column import MAX_LEVEL_LENGTH, MAX_LEVELS, Column, Remark
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import RowChoice

Cells = Sequence[str] | Floats
Expected = Literal["number", "text"] | None

MOST_ACCIDENTS = 0.1  # of the lines or cells: if more are damaged, the file is being read in the wrong way

_NO_NUMBER = "these are no numbers, so they are missing"
_NOT_DETECTED = (
    "these may mean no data or below the detection limit, so they are missing (<0.5 or BDL would be kept)"
)
_USUAL_BLANKS = {"": "nan", "NA": "nan"}
_SWAP_MARKS = str.maketrans(",.", ".,")
_LIKE_A_READING = re.compile(r"[<>~$€£(']? ?[-+]?\d[\d.,]* ?[^\d]{0,8}[23]?")
_FEW_LEVELS = 12


class ColumnBuilder:
    """If it `is_strict`, one cell that may be a garbled reading is a fault: its sender can be told."""

    def __init__(
        self, name: str, markers: Markers, expected: Expected = None, is_strict: bool = False
    ) -> None:
        self.decimal: DecimalMark | None = "."  # None until a cell proves it
        self.expected = expected
        self._name, self._markers, self._is_strict = name, markers, is_strict
        self._numbers: list[Floats] = []
        self._codes: dict[int, NDArray[np.int32]] = {}  # of the blocks that hold text, by their first row
        self._rows = 0
        self._texts: dict[str, int] = {}

    def add(self, block: Cells) -> None:
        if not isinstance(block, np.ndarray):
            plain = self._plain_numbers(block)
            block = self._coded(block) if plain is None else plain
        if self._markers.numbers:
            block = np.where(np.isin(block, self._markers.numbers), np.nan, block)
        self._numbers.append(block)
        self._rows += len(block)

    def _plain_numbers(self, block: Sequence[str]) -> Floats | None:
        """The whole block at C speed, if every cell is an ordinary number."""
        joined = "\n".join(block)
        self.decimal = self.decimal or cells.proven_mark([joined])
        if self.expected == "text" or "_" in joined or (self.decimal is None and "." in joined):
            return None
        spelled = joined.translate(_SWAP_MARKS).split("\n") if self.decimal == "," else block
        with suppress(ValueError):
            numbers = np.fromiter(map(float, map(_USUAL_BLANKS.get, spelled, spelled)), float, len(block))
            return None if len(spelled) > len(block) or np.isinf(numbers).any() else numbers
        return None

    def _coded(self, block: Sequence[str]) -> Floats:
        """Notes the codes of the block's texts, and gives its numbers."""
        place = {cell: at for at, cell in enumerate(dict.fromkeys(block))}
        rows = np.fromiter(map(place.__getitem__, block), np.intp, len(block))
        numbers, codes = np.array([*map(self._meaning, place)]).reshape(-1, 2).T
        self._codes[self._rows] = codes.astype(np.int32)[rows]
        return np.asarray(numbers[rows])

    def _meaning(self, cell: str) -> tuple[float, int]:
        """The cell's number, or else its code."""
        number = None if self._is_strict and "," in cell else cells.certain_number(cell, self.decimal)
        if number is not None and (self.expected != "text" or number in self._markers.numbers):
            return number, -1
        if (text := tidy(cell)).casefold() in self._markers.words:
            return math.nan, -1
        is_too_many = len(self._texts) >= MAX_LEVELS and text not in self._texts
        if is_too_many and not _LIKE_A_READING.fullmatch(text):
            text = "…"  # such as notes, which no model can use
        return math.nan, self._texts.setdefault(text[: MAX_LEVEL_LENGTH + 1], len(self._texts))

    @property
    def numbers(self) -> Floats:
        """Of the cells that are plain numbers."""
        blocks = self._numbers
        self._numbers = blocks if len(blocks) == 1 else [np.concatenate([np.empty(0), *blocks])]
        return self._numbers[0]

    def finish(
        self,
        source: str,
        position: Callable[[int], str],
        rows: RowChoice = slice(None),
        file_mark: DecimalMark | None = None,
        delimiter: str | None = None,
    ) -> Column:
        """The column of these rows, which `position` names. `file_mark` is that of the other columns."""
        numbers = self.numbers[rows]
        if not self._texts:
            return Column(numbers)
        codes = np.full(self._rows, -1, np.int32)
        for start, block in self._codes.items():
            codes[start : start + len(block)] = block
        codes = codes[rows]
        found = zip(self._texts, np.bincount(codes + 1)[1:].tolist(), strict=False)
        counts = {text: rows for text, rows in found if rows}
        counts = {text: counts[text] for text in counts if text.casefold() not in cells.MISSING_AMONG_NUMBERS}
        known = numbers[~np.isnan(numbers)]
        self.decimal = self.decimal or self._assumed_mark(counts, known, file_mark, delimiter)
        readings = {} if self.expected == "text" else self._readings(counts, len(known))
        if self.expected == "text" or (self.expected is None and _is_text(counts, readings, known)):
            return self._text_column(source, numbers, codes)

        values, unit = self._values(counts, readings, known)
        lookup = np.array([*(values.get(text, np.nan) for text in self._texts), np.nan])
        verdicts: dict[str, list[str]] = {}
        for text in counts:
            is_undetected = text.casefold().replace(".", "") in ("nd", "n/d")  # laboratories mean that
            odd = _NOT_DETECTED if is_undetected else _NO_NUMBER
            if verdict := readings[text].verdict if text in values else odd:
                verdicts.setdefault(verdict, []).append(text)

        def place(text: str) -> str:
            return position(int(np.argmax(codes == self._texts[text])))

        remarks = tuple(
            Remark(verdict, quoted(texts[0]), place(texts[0]), sum(counts[text] for text in texts))
            for verdict, texts in verdicts.items()
        )
        sound = len(known) + sum(counts[text] for text in values)
        fault = self._fault({text: counts[text] for text in counts if text not in values}, sound)
        complaint = fault and f"{source}, {place(fault)}: {self._complaint(fault)}"
        return Column(np.where(codes < 0, numbers, lookup[codes]), (), complaint, remarks, unit)

    def _assumed_mark(
        self, texts: Collection[str], known: Floats, in_file: DecimalMark | None, delimiter: str | None
    ) -> DecimalMark | None:
        """For numbers such as 1,234. Beside 987 they suggest thousands, and beside semicolons either."""
        numbers = [number for number in map(cells.digits_of, texts) if cells.is_number(number)]
        if proven := cells.proven_mark(numbers):
            return proven
        hundreds = len(np.unique(known[(np.abs(known) >= 100) & (np.abs(known) < 1000)])) if numbers else 0
        if "," in "".join(numbers):
            return None if in_file == "," and hundreds else in_file
        if in_file:
            return None if in_file == delimiter == "," else in_file
        return None if delimiter == ";" or (delimiter not in (",", None) and hundreds > 2) else "."

    def _readings(self, counts: Mapping[str, int], numbers: int) -> dict[str, Reading]:
        """The texts that are readings. With no number beside them, T and >65 are more likely classes."""
        texts = (text for text in counts if not (self._is_strict and "," in text))
        found = {text: each for text in texts if (each := cells.parse_reading(text, self.decimal))}
        verdicts = [each.verdict for each in found.values()]
        if numbers or None in verdicts or self.expected == "number":
            is_true_or_false = "F" in counts or "f" in counts
            return {text: each for text, each in found.items() if not (is_true_or_false and text in "Tt")}
        return found if verdicts.count(cells.BELOW_LIMIT) == len(counts) else {}

    def _values(
        self, counts: Mapping[str, int], readings: Mapping[str, Reading], known: Floats
    ) -> tuple[dict[str, float], str | None]:
        """In the first unit that a cell states. On a few cells among plain numbers it may be a factor: 5k."""
        unit = next((each.unit for each in readings.values() if each.unit), None)
        with_unit = sum(counts[text] for text, each in readings.items() if each.unit and not each.verdict)
        is_shared, values = with_unit > np.count_nonzero(known), {}
        for text, (value, own, verdict) in readings.items():
            if (is_shared or verdict or not own) and (change := conversion(own or "", unit or "")):
                is_marker = value in self._markers.numbers and not verdict
                values[text] = math.nan if is_marker else value * change[0] + change[1]
        return values, unit if is_shared else None

    def _fault(self, odd: Mapping[str, int], sound: int) -> str | None:
        """The text that makes the column unusable. A word stands for a missing value, but not so digits."""
        garbled = [text for text in odd if re.search(r"\d", text)]
        if self._is_strict:
            return next((text for text in odd if text in garbled or text in ("True", "False")), None)
        if misspelt := next(filter(self._has_other_mark, garbled), None):
            return misspelt
        if (rows := sum(odd[text] for text in garbled)) > MOST_ACCIDENTS * (rows + sound):
            return garbled[0]
        return None if sound or self.expected != "number" else next(iter(odd), None)

    def _has_other_mark(self, text: str) -> bool:
        is_unread = (self._is_strict and "," in text) or not cells.parse_reading(text, self.decimal)
        return is_unread and bool(cells.parse_reading(text, ".") or cells.parse_reading(text, ","))

    def _complaint(self, text: str) -> str:
        found = f"column {self._name!r} holds {quoted(text)}"
        if not self._has_other_mark(text):
            return f"{found}, which is not a number"
        if self._is_strict:
            return f"{found}; send a JSON number instead"
        if self.decimal:
            return f"{found}, but its decimal mark is {self.decimal!r}. Correct the line"
        return (
            f"{found}, which is ambiguous: its mark may set off decimals or thousands. Say which is the "
            "decimal mark with --decimal . or --decimal , (it holds for every file)"
        )

    def _text_column(self, source: str, numbers: Floats, codes: NDArray[np.int32]) -> Column:
        texts = [text.lower() if text.lower() in ("true", "false") else text for text in self._texts]
        levels = tuple(dict.fromkeys([*texts, *Column(numbers).as_text().levels]))
        codes = np.maximum(Column(codes, tuple(texts)).codes(levels), Column(numbers).codes(levels))
        if len(levels) <= MAX_LEVELS and max(map(len, levels)) <= MAX_LEVEL_LENGTH:
            return Column(codes, levels)
        fault = (
            f"{source}: column {self._name!r} holds more than {MAX_LEVELS:,} different texts, or one of "
            f"over {MAX_LEVEL_LENGTH} characters, such as {quoted(levels[0])}"
        )
        return Column(codes.clip(max=MAX_LEVELS), levels[: MAX_LEVELS + 1], fault)


def _is_text(counts: Mapping[str, int], readings: Mapping[str, Reading], known: Floats) -> bool:
    """Words must outdo numbers in count and variety: a sensor that mostly says ERR is not text."""
    bare = {text for text, each in readings.items() if each.verdict or not each.unit}
    words = [text for text in counts if text not in bare]
    numbers = len(known) + sum(counts[text] for text in bare if not readings[text].verdict)
    if sum(counts[text] for text in words) <= numbers or len(np.unique(known)) + len(bare) > len(counts):
        return False
    # Readings such as "21.5 °C" or "1,234" must not turn into one indicator each.
    alike = [text for text in words if _LIKE_A_READING.fullmatch(text) and not cells.is_timestamp(text)]
    if 2 * len(alike) <= len(words):
        return True
    return len(alike) <= _FEW_LEVELS and not any(re.search(r"\d[.,]\d|[%°]", text) for text in alike)
