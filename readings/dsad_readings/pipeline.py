"""The one way from cells to a table: it settles the names, the units, each column's kind, and the time.

An adapter first has its columns named (`name`) and asks which are needed (`needs`). It then hands over blocks
of rows (`add`). At the end it asks for the `times`, decides what becomes of rows that have none, and gets the
`table`.
"""

import sys
from array import array
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import islice, zip_longest
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.limits import MAX_VALUES
from dsad_errors.wording import listing, quoted
from dsad_readings.records import Record
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import SERIAL_NUMBER, fold, matches, renamed, resolve, tidy
from dsad_readings.syntax.units import unit_in_name, unit_key
from dsad_readings.table.cells import STAND_INS, TIME_STAND_IN, DecimalMark, Markers, cell_text, proven_mark
from dsad_readings.table.column import MAX_COLUMNS, Column
from dsad_readings.table.column_builder import Cells, ColumnBuilder, Expected
from dsad_readings.table.joins.series import is_label_name, is_value_name
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan, find_plan
from dsad_readings.times.detection import FIRST_CELLS, TimeSource, holds_stamps, may_hold_time
from dsad_readings.times.stamps import Stamps
from dsad_readings.times.times import RowChoice, Times

FEWER_VALUES = "name fewer columns in --features, or use fewer rows"
_LOOK_AHEAD_FROM = 0.01  # of the limit: counting the lines is quick, and parsing up to the limit is not
_MAX_CELLS = 10_000_000  # of one block: records that each bring new fields would take quadratic memory
# The least that any use of a table takes: two copies of each value, and a row's time, line and result.
_BYTES_A_VALUE, _BYTES_A_ROW = 16, 48


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about the rows, and which of their columns are wanted."""

    config: DataConfig = field(default_factory=lambda: DataConfig(target="target"))
    kinds: Mapping[str, Expected] = field(default_factory=dict)  # of the wanted columns, where known
    only_named: bool = False  # whether the others are left unread
    keep_damaged: bool = False  # a damaged line gives a row of missing values, so output lines up with input
    is_lenient: bool = False  # no amount of damage is too much, as in the new lines of a log
    is_strict: bool = False  # any doubt is a fault, as a message's sender can be told

    @classmethod
    def for_config(cls, config: DataConfig) -> Self:
        numbers: dict[str, Expected] = {name: "number" for name in (config.target, config.weight) if name}
        kinds = {name: numbers.get(name) for name in config.named_columns}
        return cls(config, kinds, only_named=config.features is not None)

    @classmethod
    def for_prediction(cls, kinds: Mapping[str, Expected], config: DataConfig) -> Self:
        return cls(config, kinds, only_named=True, keep_damaged=True)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.kinds)


class Pipeline:
    def __init__(self, source: str, options: ReadOptions, count_lines: Callable[[], int] = int) -> None:
        """`count_lines` looks ahead through a file. It is called at most once, and only for a large one."""
        self.source, self.options = source, options
        self.place_word = "row"  # or "line", in messages to the user
        self.header: list[str] = []
        self.lines = array("I")  # where each row stood
        self.tags: set[str] = set()  # columns that the source declares to name a line's series
        self.may_be_partial = True  # if so, the columns that tell series apart are needed to join lines
        self.delimiter: str | None = None
        self.decimal: DecimalMark | None = "."  # None if the cells must show it
        self.file_mark: DecimalMark | None = None  # the decimal mark on which the first rows agree
        self.notes: list[str] = []
        self.plan: TimePlan | None = None
        self.stamps: dict[str, list[Stamps]] = {}  # of the columns that may hold the time as text
        self._count_lines = cache(count_lines)
        self._spellings: dict[str, list[str]] = {}
        self._meant: dict[str, str] | None = None
        self._units: dict[str, str] = {}
        self._faults: dict[str, str] = {}
        self._is_time: dict[str, bool] = {}  # for each column that was asked about
        self._builders: dict[str, ColumnBuilder] = {}

    def name(self, stated: Sequence[str], units: Sequence[str] = (), line: int = 1) -> list[str]:
        """The names of these columns: renamed, and spelled as before. Empty for one that cannot be read."""
        place = f"{self.source}, {self.place_word} {line}"
        short = [SERIAL_NUMBER.sub("", tidy(name)) for name in stated]
        counts = Counter(short)
        own = [
            renamed(brief if counts[brief] == 1 else tidy(full), self.options.config.rename) if brief else ""
            for full, brief in zip(stated, short, strict=True)
        ]
        names, taken = list[str](), set(own)
        for at, (name, full, unit) in enumerate(zip_longest(own, stated, units[: len(own)])):
            known = self._spellings.setdefault(fold(name), [])
            if len(known) == 1 and known[0] not in taken:
                taken.add(name := known[0])
            elif name and name not in known:
                known.append(name)
                self.header.append(name)
                self._meant = None
            elif name and len(taken) < len(own) and name in names:
                twice = f"columns {names.index(name) + 1} and {at + 1} are both named {name!r}"
                self._faults[name], name = f"{place}: {twice}. Rename one", ""
            unit = unit or unit_in_name(full)
            if name and unit and unit_key(first := self._units.setdefault(name, unit)) != unit_key(unit):
                change = f"the unit of column {name!r} changes from {first!r} to {unit!r}"
                self._faults.setdefault(name, f"{place}: {change}. Split the file there")
            names.append(name)
        if max(len(self.header), len(stated)) > MAX_COLUMNS:
            raise InputError(f"{place}: more than the limit of {MAX_COLUMNS:,} columns")
        return names

    @property
    def meant(self) -> dict[str, str]:
        """The wanted name that each column may be meant by."""
        if self._meant is None:
            self._meant = {
                own: name for name in self.options.names[::-1] for own in matches(name, self.header)
            }
            self._meant |= {name: name for name in self.options.kinds if name in self._meant}
        return self._meant

    @property
    def may_be_long(self) -> bool:
        """In long format the names that the model needs stand in cells, and not in the header."""
        kinds = self.options.kinds
        is_absent = all(kinds[name] == "text" for name in self.meant.values())
        return is_absent and any(kind != "text" for kind in kinds.values())

    def _keeps(self, name: str) -> bool:
        is_label = self.may_be_partial and (name in self.tags or is_label_name(name))
        return name in self.meant or not self.options.only_named or is_label or self.may_be_long

    def needs(self, name: str, first: Sequence[str]) -> bool:
        """Whether to hand over this column, going by its name and its first cells."""
        if name and name not in self._is_time:
            declared = self.options.config.time_columns
            is_time = self._is_time[name] = (
                may_hold_time(name, first[:FIRST_CELLS])
                if declared is None
                else any(name in matches(given, self.header) for given in declared)
            )
            if is_time and holds_stamps(name, first[:FIRST_CELLS]):
                self.stamps[name] = [Stamps.blank(len(self.lines))]
            if name in self.meant or (name not in self.stamps and (is_time or self._keeps(name))):
                self._open(name, first)
        return name in self._builders or name in self.stamps

    def _open(self, name: str, first: Sequence[str]) -> None:
        expected = self.options.kinds[self.meant[name]] if name in self.meant else None
        if name not in self.meant and name in self.tags:
            expected = "text"
        elif is_value_name(name) and self.may_be_long:
            expected = "number"
        markers = Markers.of(name, self.options.config.na_values, self.header)
        builder = self._builders[name] = ColumnBuilder(name, markers, expected, self.options.is_strict)
        builder.decimal = self.decimal or proven_mark(first)
        if self.lines:
            builder.add(np.full(len(self.lines), np.nan))

    def takes_numbers(self, name: str) -> bool:
        """Whether the column's cells may be handed over already parsed, with a decimal point."""
        if name in self.stamps or (builder := self._builders[name]).expected == "text":
            return False
        return (builder.decimal or self.file_mark or ("." if self.delimiter == "," else None)) == "."

    def add(self, lines: Sequence[int], given: Mapping[str, Cells | Stamps]) -> None:
        """Rows of the needed columns. One that is not `given` is missing in them."""
        if not lines:
            return
        self._check_size(len(self.lines) + len(lines))
        for name, parts in self.stamps.items():
            cells = given.get(name, [""] * len(lines))
            parts.append(cells if isinstance(cells, Stamps) else Stamps.parse(cells))
        for name, builder in self._builders.items():
            cells = given[name] if name in given else np.full(len(lines), np.nan)
            builder.add([TIME_STAND_IN] * len(lines) if isinstance(cells, Stamps) else cells)
        self.lines.extend(lines)

    def add_records(self, lines: Sequence[int], records: Sequence[Record]) -> None:
        """Each value is read as the text that a file would hold."""
        columns: dict[str, list[str]] = {}
        shapes: dict[object, list[list[str]]] = {}
        for row, record in enumerate(records):
            if (shape := (*record, *record.units.items())) not in shapes:
                names = self.name(list(record), [record.units.get(key, "") for key in record], lines[row])
                if len(self.header) * len(records) > _MAX_CELLS:
                    raise InputError(f"{self.source}: too many different fields for this many rows")
                columns |= {name: [""] * len(records) for name in names if name not in columns}
                shapes[shape] = [columns[name] for name in names]
            for cells, value in zip(shapes[shape], record.values(), strict=True):
                cells[row] = cell_text(value)
        firsts = {name: list(islice(filter(None, cells), FIRST_CELLS)) for name, cells in columns.items()}
        # A column with no cell so far cannot show whether it holds stamps.
        wanted = (name for name in columns if firsts[name] or name in self.meant)
        self.add(lines, {name: columns[name] for name in wanted if self.needs(name, firsts[name])})

    def _check_size(self, rows: int) -> None:
        width = len(self._builders.keys() | self.stamps.keys())
        if rows * width > MAX_VALUES * _LOOK_AHEAD_FROM:
            rows = max(rows, self._count_lines())
        size = f"{self.source}: {rows:,} or more lines of {width:,} columns"
        if rows * width > MAX_VALUES:
            raise InputError(f"{size} are more than the limit of {MAX_VALUES:,} values; {FEWER_VALUES}")
        if (cap := memory_cap()) and (need := rows * (width * _BYTES_A_VALUE + _BYTES_A_ROW)) > cap:
            memory = f"need over {need >> 20:,} MiB of memory, and this process may use {cap >> 20:,} MiB"
            raise InputError(f"{size} {memory}; {FEWER_VALUES}")

    def times(self) -> tuple[Times | None, str | None]:
        """NaN for a row that has none. If all have none although they seem to, why."""
        config, declared = self.options.config, self.options.config.time_columns or ()
        is_lacking = not all(matches(name, list(self._is_time)) for name in declared)
        if not self.lines or (is_lacking and self.options.is_strict):  # a message may go without
            return None, None
        names = [resolve(name, self.header, self.source) for name in declared]
        columns = {name: self._time_source(name) for name in names or filter(self._is_time.get, self.header)}
        self.plan = plan = find_plan(columns, bool(declared), config.date_order) if columns else None
        if plan is None:
            fault = f"{self.source}: {listing(map(repr, columns))} holds no time that dsad can read"
            return None, fault if declared else None
        if plan.is_ambiguous and not self.options.is_strict:
            return None, (
                f"{self.source}: the dates in column {plan.columns[0]!r} can be read day first or month "
                "first. Say which with --date-order dmy or --date-order mdy"
            )
        if config.needs_time and not config.zone:
            self.notes += filter(None, [plan.zone_doubt(self.source, columns)])
        return plan.certain_times(columns) if self.options.is_strict else plan.times(columns), None

    def _time_source(self, name: str) -> TimeSource:
        if name in self.stamps:
            self.stamps[name] = [Stamps.concat(self.stamps[name])]
            return self.stamps[name][0]
        return self._builders[name].numbers if name in self._builders else np.full(len(self.lines), np.nan)

    def table(self, times: Times | None, rows: RowChoice = slice(None)) -> Table:
        """Of these rows. The wanted columns have the wanted spelling."""
        lines = np.array(self.lines, np.uint32)[rows]
        names = (name for name in self.header if name in self._builders or name in self.stamps)
        columns = {name: self._column(name, lines, rows) for name in names if self._keeps(name)}
        # A column that says nothing but a word which stands for "missing" in other columns is empty.
        remarks = (remark for column in columns.values() for remark in column.remarks)
        words = {remark.example for remark in remarks if remark.verdict not in STAND_INS}
        for name, column in columns.items():
            is_text = self.options.kinds.get(self.meant.get(name, "")) == "text"
            if len(column.levels) == 1 and quoted(column.levels[0]) in words and not is_text:
                columns[name] = Column.blank(len(lines))
        return Table(
            self.source,
            columns,
            len(lines),
            unread=tuple(name for name in self.header if name not in columns),
            lines=lines if self.place_word == "line" else None,
            notes=tuple(self.notes),
            times=times and replace(times.take(rows), order=times.order),
            tags=frozenset(self.tags),
        ).spelled_as(self.options.names)

    def _column(self, name: str, lines: NDArray[np.uint32], rows: RowChoice) -> Column:
        if (builder := self._builders.pop(name, None)) is None:
            return Column(np.zeros(len(lines), np.int32), (TIME_STAND_IN,))
        column = builder.finish(
            self.source, lambda row: f"{self.place_word} {lines[row]}", rows, self.file_mark, self.delimiter
        )
        if column.fault and self.options.is_lenient and not column.levels:
            self.notes.append(column.fault)
            column = replace(column, fault=None)
        unit = None if column.levels else column.unit or self._units.get(name)
        return replace(column, unit=unit, fault=self._faults.get(name, column.fault))


@cache
def memory_cap() -> int | None:
    """In bytes, from `ulimit` or a container. Past the latter a process is killed without a word."""
    caps = []
    if sys.platform != "win32":
        import resource

        caps += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            caps.append(int(Path(path).read_text()))
    return min((cap for cap in caps if cap > 0), default=None)
