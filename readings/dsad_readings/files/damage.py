"""The pipeline for a file, in which some lines may be damaged or have no time."""

import difflib
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_readings.pipeline import Pipeline, ReadOptions
from dsad_readings.syntax.names import fold, matches, tidy
from dsad_readings.table.cells import split_marker
from dsad_readings.table.column_builder import MOST_ACCIDENTS
from dsad_readings.table.column_check import without_impossible
from dsad_readings.table.table import Table
from dsad_readings.times.times import RowChoice

MALFORMED = "malformed line"
_MAX_NOTES = 5
_ENOUGH_TO_JUDGE = 1_000  # damaged lines, after which a file may be refused before its end
_FEW_WITHOUT_TIME = 5  # lines, such as a footer's, that may lack a time in however short a file


class FilePipeline(Pipeline):
    def __init__(self, source: str, options: ReadOptions, count_lines: Callable[[], int]) -> None:
        super().__init__(source, options, count_lines)
        self.place_word, self.decimal = "line", options.config.decimal
        self.dropped: Counter[str] = Counter()
        self.table_header: tuple[str, ...] = ()  # set once the file is known to be a table, and no prose
        self.may_be_empty = False
        self._first_damage = ""
        self._damaged_rows: list[int] = []

    def note(self, line: int, cause: str) -> str:
        message = f"{self.source}, {self.place_word} {line}: {cause}"
        self.notes += [message] * (len(self.notes) < _MAX_NOTES)
        return message

    def drop_cut_line(self, line: int) -> None:
        if self.options.keep_damaged:
            self._damaged_rows.append(line)
            self.note(line, "the last line is cut short")
        else:
            self.dropped["last line cut short"] += 1

    def refuse_line(self, line: int, cause: str, is_row: bool = True) -> None:
        """A line that cannot be read is dropped, until there are too many for them to be accidents."""
        message = self.note(line, cause)
        self._first_damage = self._first_damage or message
        self.dropped[MALFORMED] += 1
        self._damaged_rows += [line] * (is_row and self.options.keep_damaged)
        if self.dropped[MALFORMED] > _ENOUGH_TO_JUDGE:
            self._check_damage(line)

    def _check_damage(self, lines: int) -> None:
        if (damaged := self.dropped[MALFORMED]) > MOST_ACCIDENTS * lines and not self.options.is_lenient:
            others = f" ({damaged - 1:,} more lines are like it)" if damaged > 1 else ""
            raise InputError(self._first_damage + others)

    def finish(self) -> Table:
        self._check_marked_columns()
        self._check_damage(len(self.lines) + self.dropped[MALFORMED])
        self.add(self._damaged_rows, {})
        (times, fault), options = self.times(), self.options
        rows: RowChoice = np.argsort(self.lines, kind="stable") if self._damaged_rows else slice(None)
        if times and (lacking := int(np.count_nonzero(~times.is_own))):
            line = self.lines[times.is_own.argmin()]
            if lacking > max(MOST_ACCIDENTS * len(self.lines), _FEW_WITHOUT_TIME) and not options.is_lenient:
                names, times = listing(map(repr, times.columns)), None
                fault = (
                    f"{self.source}, {self.place_word} {line}: this and {lacking - 1:,} more lines have "
                    f"no time in {names}. Correct them, or go by the order of the rows with --time none"
                )
            elif not options.keep_damaged:
                self.note(line, "the line has no time, so it is no reading")
                self.dropped["no time"], rows = lacking, times.is_own
        table = replace(self.table(times, rows), time_fault=fault, dropped=dict(self.dropped))
        return without_impossible(table, options.config if options.is_lenient else None)

    def _check_marked_columns(self) -> None:
        """A marker for a misspelt column would silently not apply. Devices may lack a column, though."""
        marked = {name for name, _ in map(split_marker, self.options.config.na_values) if name}
        unmarked = {fold(name): name for name in self.header if fold(name) not in set(map(fold, marked))}
        for name in sorted(marked) if self.lines and not self.may_be_long else ():
            if not matches(name, self.header):
                problem = f"{self.source}: --na-values names column {tidy(name)!r}, which the file lacks."
                near = difflib.get_close_matches(fold(name), unmarked, n=1, cutoff=0.75)
                if near and not self.options.keep_damaged:
                    raise InputError(f"{problem} Did you mean {unmarked[near[0]]!r}?")
                self.notes += [problem] * bool(near or not self.options.keep_damaged)
