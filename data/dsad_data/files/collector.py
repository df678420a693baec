"""Gathers the needed columns of a file, block by block, into a table."""

import difflib
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_data.errors import InputError
from dsad_data.files.decimals import assumed_mark, column_mark
from dsad_data.files.options import ReadOptions
from dsad_data.table.cells import DecimalMark, Markers, split_marker
from dsad_data.table.column import MAX_LEVELS, Column
from dsad_data.table.column_builder import ColumnBuilder, Expected
from dsad_data.table.column_names import fold, matches, means, tidy
from dsad_data.table.suspects import with_suspects
from dsad_data.table.table import Table

MAX_VALUES = 200_000_000  # rows × columns read
CUT_LINE = "last line cut short"

_MAX_NOTES = 5
_LOOK_AHEAD_FROM = 0.01  # of the limit: counting the lines is quick, and parsing up to the limit is not


class Collector:
    def __init__(
        self, source: str, options: ReadOptions, lenient: bool = False, count_lines: Callable[[], int] = int
    ) -> None:
        """`count_lines` looks ahead through the file. It is called at most once, and only for a large one."""
        self._count_lines = cache(count_lines)
        self.source = source
        self.options = options
        self.header: Sequence[str] = ()
        self.delimiter: str | None = None
        self.file_mark: DecimalMark | None = None
        self.faults: dict[str, str] = {}
        self._lenient = lenient
        self._named = set(map(fold, options.names))
        self._builders: dict[str, ColumnBuilder] = {}
        self._lines = array("I")
        self._dropped: Counter[str] = Counter()
        self._notes: list[str] = []

    def needs(self, name: str) -> bool:
        return not self.options.only_named or fold(name) in self._named

    def open_column(self, name: str, expected: Expected = None) -> None:
        if any(means(text, name, self.header) for text in self.options.texts):
            expected = "text"
        elif any(means(number, name, self.header) for number in self.options.numbers):
            expected = "number"
        builder = ColumnBuilder(name, Markers.of(name, self.options.na_values, self.header), expected)
        builder.decimal = self.options.decimal
        builder.add_numbers(np.full(len(self._lines), np.nan))
        self._builders[name] = builder

    def takes_numbers(self, name: str) -> bool:
        """Whether the column's cells may be handed over already parsed, with a decimal point."""
        builder = self._builders[name]
        mark = builder.decimal or assumed_mark(self.file_mark, self.delimiter)
        return mark == "." and builder.expected != "text"

    def add(self, lines: Sequence[int], given: Mapping[str, Sequence[str] | NDArray[Any]]) -> None:
        """Add rows, as cells or as numbers. An open column that is not `given` is missing in them."""
        if not lines:
            return
        for name in given:
            if name not in self._builders:
                self.open_column(name)
        self._check_size(len(self._lines) + len(lines))
        for name, builder in self._builders.items():
            values = given[name] if name in given else np.full(len(lines), np.nan)
            if isinstance(values, np.ndarray) and values.dtype == np.float64:
                builder.add_numbers(values)
            else:
                cells = list(values)
                builder.decimal = builder.decimal or column_mark(cells, self.file_mark, self.delimiter)
                builder.add_cells(cells)
        self._lines.extend(lines)

    def _check_size(self, rows: int) -> None:
        width = len(self._builders)
        if rows * width > MAX_VALUES * _LOOK_AHEAD_FROM:
            rows = max(rows, self._count_lines())
        if rows * width > MAX_VALUES:
            raise InputError(
                f"{self.source}: {rows:,} or more lines of {width:,} columns are more than the limit of "
                f"{MAX_VALUES:,} values; name fewer columns in --features, or use fewer rows"
            )

    def drop(self, reason: str) -> None:
        self._dropped[reason] += 1

    def drop_cut_line(self, line: int) -> None:
        if self.options.keep_cut_line:
            self.add([line], {})
            self.note(f"{self.source}, line {line}: the last line is cut short")
        else:
            self.drop(CUT_LINE)

    def refuse_line(self, line: int, cause: str) -> None:
        message = f"{self.source}, line {line}: {cause}"
        if not self._lenient:
            raise InputError(message)
        self.drop("malformed line")
        self.note(message)

    def note(self, message: str) -> None:
        if len(self._notes) < _MAX_NOTES:
            self._notes.append(message)

    def table(self, notes: Iterable[str]) -> Table:
        self._check_marked_columns()
        unread = tuple(dict.fromkeys(name for name in self.header if name and name not in self._builders))
        lines = np.frombuffer(self._lines, np.uint32)
        table = Table(self.source, {}, len(lines), unread, lines, dict(self._dropped))
        columns = {
            name: self._checked(name, builder.finish(table.place)) for name, builder in self._builders.items()
        }
        return replace(table, columns=columns, notes=(*notes, *self._notes))

    def _checked(self, name: str, column: Column) -> Column:
        if name in self.faults:
            return replace(column, fault=self.faults[name])
        if column.fault and self._lenient and len(column.levels) < MAX_LEVELS:
            self.note(column.fault)
            column = replace(column, fault=None)
        return with_suspects(column)

    def _check_marked_columns(self) -> None:
        """A marker for a misspelt column would silently not apply. Devices may lack a column, though."""
        marked = {name for name, _ in map(split_marker, self.options.na_values) if name}
        unmarked = {fold(name): name for name in self.header if fold(name) not in set(map(fold, marked))}
        for name in sorted(marked):
            if not self._lines or matches(name, self.header):
                continue
            problem = f"{self.source}: --na-values names column {tidy(name)!r}, which the file lacks."
            near = difflib.get_close_matches(fold(name), unmarked, n=1, cutoff=0.75)
            if near and not self.options.keep_cut_line:
                raise InputError(f"{problem} Did you mean {unmarked[near[0]]!r}?")
            if near or not self.options.keep_cut_line:
                self.note(problem)
