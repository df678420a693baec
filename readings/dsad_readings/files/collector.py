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

from dsad_errors import InputError
from dsad_errors.limits import MAX_VALUES
from dsad_errors.wording import quoted
from dsad_readings.files.memory import check_memory
from dsad_readings.files.options import ReadOptions
from dsad_readings.files.time_reader import TimeReader
from dsad_readings.syntax.names import fold, matches, means, tidy
from dsad_readings.syntax.units import unit_key
from dsad_readings.table.cells import TIME_STAND_IN, DecimalMark, Markers, number_text, split_marker
from dsad_readings.table.column import MAX_LEVELS, Column
from dsad_readings.table.column_builder import MOST_ACCIDENTS, ColumnBuilder, Expected
from dsad_readings.table.decimals import ambiguity, assumed_mark, column_mark, point_among_hundreds
from dsad_readings.table.joins.series import is_label_name
from dsad_readings.table.records import is_value_name
from dsad_readings.table.remarks import STAND_INS
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan
from dsad_readings.times.times import RowChoice

CUT_LINE, MALFORMED, NO_TIME = "last line cut short", "malformed line", "no time"

_MAX_NOTES = 5
_ENOUGH_TO_JUDGE = 1_000  # damaged lines, after which a file may be refused before its end
_LOOK_AHEAD_FROM = 0.01  # of the limit: counting the lines is quick, and parsing up to the limit is not


class Collector:
    def __init__(
        self,
        source: str,
        options: ReadOptions,
        lenient: bool = False,
        count_lines: Callable[[], int] = int,
        plan: TimePlan | None = None,
    ) -> None:
        """If `lenient`, no number of damaged lines is too many.

        `count_lines` looks ahead through the file. It is called at most once, and only for a large one.
        """
        self.source = source
        self.options = options
        self.header: Sequence[str] = ()
        self.delimiter: str | None = None
        self.file_mark: DecimalMark | None = None
        self.faults: dict[str, str] = {}
        self.units: dict[str, str] = {}
        self.stored_index: set[str] = set()  # columns that are kept only if the model names them
        self.tags: set[str] = set()
        self.may_be_partial = True  # if so, the columns that tell series apart are needed to join lines
        self.time = TimeReader(source, options, plan)
        self._count_lines = cache(count_lines)
        self._lenient = lenient
        self._is_long: dict[int, bool] = {}
        self._builders: dict[str, ColumnBuilder | None] = {}  # None for timestamps that no model names
        self._lines = array("I")
        self._dropped: Counter[str] = Counter()
        self._notes: list[str] = []
        self._first_damage = ""
        self._damaged_rows: list[int] = []

    def needs(self, name: str, cells: Sequence[str]) -> bool:
        """Whether to read a column, going by its first cells."""
        return self.time.wants(name, cells, self.header) or self._keeps(name)

    def _keeps(self, name: str) -> bool:
        if self._is_named(name):
            return True
        if name in self.stored_index:
            return False
        is_label = self.may_be_partial and (name in self.tags or is_label_name(name))
        return not self.options.only_named or is_label or self._may_be_long

    def _is_named(self, name: str) -> bool:
        return bool(matches(name, self.options.names))

    @property
    def _may_be_long(self) -> bool:
        """In long format the names that the model needs stand in cells, and not in the header."""
        if (width := len(self.header)) not in self._is_long:  # it is asked for each column, and only grows
            wanted = [name for name in self.options.names if name not in self.options.texts]
            self._is_long[width] = bool(wanted) and not any(matches(name, self.header) for name in wanted)
        return self._is_long[width]

    def open_column(self, name: str, expected: Expected = None) -> None:
        if name in self._builders:
            return
        if self.time.holds_text(name) and not self._is_named(name):
            self._builders[name] = None
            return
        is_tag = name in self.tags and not self._is_named(name)
        if is_value_name(name) and not is_tag and self._may_be_long:
            expected = "number"
        elif is_tag or any(means(text, name, self.header) for text in self.options.texts):
            expected = "text"
        elif any(means(number, name, self.header) for number in self.options.numbers):
            expected = "number"
        builder = ColumnBuilder(name, Markers.of(name, self.options.na_values, self.header), expected)
        builder.decimal = self.options.decimal
        builder.add_numbers(np.full(len(self._lines), np.nan))
        self._builders[name] = builder

    def note_units(self, names: Sequence[str], units: Sequence[str], line: int) -> None:
        for name, unit in zip(names, units, strict=False):
            if unit and unit_key(self.units.setdefault(name, unit)) != unit_key(unit):
                self.faults.setdefault(
                    name,
                    f"{self.source}, line {line}: the unit of column {name!r} changes from "
                    f"{self.units[name]!r} to {unit!r}. Split the file there",
                )

    def takes_numbers(self, name: str) -> bool:
        """Whether the column's cells may be handed over already parsed, with a decimal point."""
        builder = self._builders[name]
        if builder is None or self.time.holds_text(name):
            return False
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
            is_parsed = isinstance(values, np.ndarray) and values.dtype == np.float64
            cells = None if is_parsed else list(values)
            if self.time.holds_text(name):
                self.time.add(name, cells, len(self._lines), len(lines))
            if builder and builder.expected == "text" and cells is None and name in given:
                builder.add_cells(
                    [cell if cell != "nan" else "" for cell in map(number_text, np.asarray(values))]
                )
            elif builder and cells is None:
                builder.add_numbers(np.asarray(values))
            elif builder and cells:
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
        check_memory(rows, width, self.source)

    def drop(self, reason: str) -> None:
        self._dropped[reason] += 1

    def drop_cut_line(self, line: int) -> None:
        if self.options.keep_damaged:
            self._damaged_rows.append(line)
            self.note(f"{self.source}, line {line}: the last line is cut short")
        else:
            self.drop(CUT_LINE)

    def refuse_line(self, line: int, cause: str, is_row: bool = True) -> None:
        """A line that cannot be read is dropped, until there are too many for them to be accidents."""
        message = f"{self.source}, line {line}: {cause}"
        self._first_damage = self._first_damage or message
        self.drop(MALFORMED)
        self.note(message)
        if is_row and self.options.keep_damaged:
            self._damaged_rows.append(line)
        if self._dropped[MALFORMED] > _ENOUGH_TO_JUDGE:
            self._check_damage(line)

    def _check_damage(self, lines: int) -> None:
        damaged = self._dropped[MALFORMED]
        if damaged > MOST_ACCIDENTS * lines and not self._lenient:
            raise InputError(
                self._first_damage + (f" ({damaged - 1:,} more lines are like it)" if damaged > 1 else "")
            )

    def note(self, message: str) -> None:
        if len(self._notes) < _MAX_NOTES:
            self._notes.append(message)

    def table(self, notes: Iterable[str]) -> Table:
        self._check_marked_columns()
        self._check_damage(len(self._lines) + self._dropped[MALFORMED])
        self.add(self._damaged_rows, {})
        lines = np.frombuffer(self._lines, np.uint32)
        table = Table(self.source, {}, len(lines), tuple(self.header), lines, tags=frozenset(self.tags))
        numbers = {name: builder.numbers for name, builder in self._builders.items() if builder}
        times, time_fault = self.time.finish(numbers, table)
        table = replace(table, times=times, time_fault=time_fault, dropped=dict(self._dropped))
        rows: RowChoice = slice(None)
        if self._damaged_rows:
            table = table.take(rows := np.argsort(lines, kind="stable"))
        elif times and not times.is_own.all() and not self.options.keep_damaged:
            self.note(f"{table.place(int(times.is_own.argmin()))}: the line has no time, so it is no reading")
            table, rows = table.dropping(~times.is_own, NO_TIME), times.is_own
        columns = {name: self._column(name, table, rows) for name in self._builders if self._keeps(name)}
        # A column that says nothing but a word which stands for "missing" in other columns is empty.
        remarks = (remark for column in columns.values() for remark in column.remarks)
        words = {remark.example for remark in remarks if remark.verdict not in STAND_INS}
        for name, column in columns.items():
            if (
                len(column.levels) == 1
                and quoted(column.levels[0]) in words
                and name not in self.options.texts
            ):
                columns[name] = Column.blank(table.rows)
        unread = tuple(dict.fromkeys(name for name in self.header if name and name not in columns))
        return replace(table, columns=columns, unread=unread, notes=(*notes, *self._notes, *self.time.notes))

    def _column(self, name: str, table: Table, rows: RowChoice) -> Column:
        if (builder := self._builders[name]) is None:
            return Column(np.zeros(table.rows, np.int32), (TIME_STAND_IN,))
        column = builder.finish(self.source, table.position, rows, are_few=self._lenient)
        column = replace(column, unit=None if column.levels else column.unit or self.units.get(name))
        if name in self.faults:
            return replace(column, fault=self.faults[name])
        if self.options.decimal is None and self.delimiter not in (",", None) and not column.levels:
            row = point_among_hundreds(np.asarray(column.values, np.float64))
            if row is not None and not column.fault:
                doubt = ambiguity(name, f"{column.values[row]:.3f}")
                column = replace(column, fault=f"{table.place(row)}: {doubt}")
        if column.fault and self._lenient and len(column.levels) < MAX_LEVELS:
            self.note(column.fault)
            column = replace(column, fault=None)
        return column

    def _check_marked_columns(self) -> None:
        """A marker for a misspelt column would silently not apply. Devices may lack a column, though."""
        marked = {name for name, _ in map(split_marker, self.options.na_values) if name}
        unmarked = {fold(name): name for name in self.header if fold(name) not in set(map(fold, marked))}
        for name in sorted(marked):
            if not self._lines or matches(name, self.header) or self._may_be_long:
                continue
            problem = f"{self.source}: --na-values names column {tidy(name)!r}, which the file lacks."
            near = difflib.get_close_matches(fold(name), unmarked, n=1, cutoff=0.75)
            if near and not self.options.keep_damaged:
                raise InputError(f"{problem} Did you mean {unmarked[near[0]]!r}?")
            if near or not self.options.keep_damaged:
                self.note(problem)
