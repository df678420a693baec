"""A device's rows: immutable, and stored by column."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsad_errors import InputError
from dsad_errors.wording import listing, quoted
from dsad_readings.syntax.names import matches, resolve
from dsad_readings.syntax.units import unit_in_name
from dsad_readings.table.cells import Markers, cell_text
from dsad_readings.table.column import MAX_COLUMNS, Column, Remark
from dsad_readings.table.column_builder import Cells, ColumnBuilder
from dsad_readings.times.times import RowChoice, Times

_MOST_ERROR_WORDS = 3


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    columns: Mapping[str, Column]
    rows: int
    # Names in the file whose cells were not needed. They still count for matching and for suggestions.
    unread: tuple[str, ...] = ()
    # Each row's line in its file.
    lines: NDArray[np.uint32] | None = None
    # Lines that did not become rows, by reason.
    dropped: Mapping[str, int] = field(default_factory=dict)
    # Warnings about the file as a whole.
    notes: tuple[str, ...] = ()
    times: Times | None = None
    # Why the rows have no time although they seem to: a whole message, raised only if a model needs the time.
    time_fault: str | None = None
    # Columns that the file declares to name a line's series, as line protocol does.
    tags: frozenset[str] = frozenset()

    @classmethod
    def empty(cls, source: str) -> Self:
        return cls(source, {}, 0)

    @classmethod
    def from_arrays(cls, source: str, arrays: Mapping[str, ArrayLike]) -> Self:
        """Numeric arrays are taken as they are, and float64 ones without a copy."""
        given = {name: np.asarray(values) for name, values in arrays.items()}
        table = cls(source, {}, max((values.size for values in given.values()), default=0))
        columns = {}
        for name, values in given.items():
            builder = ColumnBuilder(name, Markers())
            builder.add(table.cells_of(name, values))
            columns[name] = builder.finish(source, table.position)
        return replace(table, columns=columns)

    def cells_of(self, name: str, values: NDArray[Any]) -> Cells:
        """An array that is to be one of this table's columns, as a `ColumnBuilder` takes it."""
        if values.shape != (self.rows,):
            raise InputError(f"{self.source}: column {name!r} has shape {values.shape}, not ({self.rows},)")
        if values.dtype.kind not in "biuf":
            return [cell_text(value) for value in values]
        if np.isinf(values).any():
            raise InputError(f"{self.place(int(np.isinf(values).argmax()))}: column {name!r} is infinite")
        return values.astype(np.float64, copy=False)

    @classmethod
    def concat(cls, source: str, tables: Iterable["Table"]) -> Self:
        """The tables' rows in order. A column that a table lacks is missing in its rows."""
        parts: list[Table] = []
        names: dict[str, None] = {}
        for part in tables:
            # Names that the earlier tables spelled alike need no look for another spelling.
            parts.append(part if names.keys() >= part.columns.keys() else part.spelled_as(names))
            names |= dict.fromkeys(parts[-1].columns)
        if len(names) > MAX_COLUMNS:
            raise InputError(f"{source}: more than {MAX_COLUMNS:,} columns")
        columns, notes = {}, [note for part in parts for note in part.notes]
        for name in names:
            label = f"{source}: column {name!r}"
            pieces = [part.columns.get(name) or Column.blank(part.rows) for part in parts]
            if word := _error_word(pieces):
                notes.append(f"{label} holds {quoted(word)} among numbers, so that is missing")
                pieces = [Column.blank(len(piece.values)) if piece.levels else piece for piece in pieces]
            columns[name] = _joined(label, name, pieces)
        unread = (name for part in parts for name in part.unread if name not in columns)
        return cls(
            source,
            columns,
            sum(part.rows for part in parts),
            unread=tuple(dict.fromkeys(unread)),
            dropped=dict(sum((Counter(part.dropped) for part in parts), Counter[str]())),
            notes=tuple(dict.fromkeys(notes)),
            lines=_joined_lines(source, parts),
            times=_joined_times(parts),
            tags=frozenset(tag for part in parts for tag in part.tags),
            time_fault=next((part.time_fault for part in parts if part.time_fault), None),
        )

    @property
    def header(self) -> tuple[str, ...]:
        return (*self.columns, *self.unread)

    @property
    def warnings(self) -> tuple[str, ...]:
        """The notes, and one warning for each verdict, however many columns it concerns."""
        found: dict[str, list[str]] = {}
        for name, column in self.columns.items():
            for verdict, example, place, rows in column.remarks:
                where = place if rows == 1 else f"{rows:,} rows, from {place}"
                found.setdefault(verdict, []).append(f"{example} in {name!r} ({where})")
        return *self.notes, *(f"{self.source}: {each}: {listing(found[each], 12)}" for each in found)

    def spelled_as(self, names: Iterable[str]) -> Self:
        """With these spellings for the columns that they mean. No value changes, as each keeps its unit."""
        wanted, header, new = dict.fromkeys(names), self.header, dict[str, str]()
        for name in wanted:
            found = [name] if name in self.columns else matches(name, header)
            if len(found) == 1 and found[0] not in wanted and found[0] in self.columns:
                new.setdefault(found[0], name)
        if not new:
            return self
        columns = {new.get(own, own): each.with_unit_of(own) for own, each in self.columns.items()}
        times = self.times and replace(
            self.times, columns=tuple(new.get(own, own) for own in self.times.columns)
        )
        tags = frozenset(new.get(own, own) for own in self.tags)
        return replace(self, columns=columns, times=times, tags=tags)

    def resolve(self, name: str) -> str:
        """This table's own spelling of `name`, or an error that says why it has none."""
        try:
            own = resolve(name, self.header, self.source)
        except InputError as error:  # a note may hold the cause, such as the sheet that was read
            raise InputError(" ".join([str(error), *self.notes[:1]])) from None
        if own not in self.columns:
            raise InputError(f"{self.source}: column {own!r} was not read, as the model did not name it")
        return own

    def column(self, name: str) -> Column:
        """The column of exactly this name, in the unit that the name states. It must be fit for use."""
        if (column := self.columns.get(name)) is None:
            raise InputError(f"{self.source}: column {self.resolve(name)!r} is not spelled {name!r}")
        if column.fault:
            raise InputError(column.fault)
        return column.in_unit(unit_in_name(name)) or column

    def place(self, row: int) -> str:
        """Where a row stands, for a message."""
        return f"{self.source}, {self.position(row)}"

    def position(self, row: int) -> str:
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def remarked(self, name: str, rows: NDArray[np.bool_], verdict: str) -> Column:
        """A column of numbers, with a remark on these rows."""
        column, first = self.columns[name], int(rows.argmax())
        remark = Remark(
            verdict, f"{column.values[first]:.10g}", self.position(first), int(np.count_nonzero(rows))
        )
        return replace(column, remarks=(*column.remarks, remark))

    def take(self, rows: RowChoice | Sequence[int]) -> Self:
        """Some rows, by slice, indices or mask. The count of dropped lines stays with the whole."""
        index = rows if isinstance(rows, slice | np.ndarray) else np.array(rows, None if rows else np.intp)
        return replace(
            self,
            columns={name: column.take(index) for name, column in self.columns.items()},
            rows=len(np.empty(self.rows, np.bool_)[index]),
            lines=None if self.lines is None else self.lines[index],
            dropped={},
            times=self.times and self.times.take(index),
        )

    def dropping(self, rows: NDArray[np.bool_], reason: str) -> Self:
        """Without these rows, which are counted."""
        if not rows.any():
            return self
        dropped = Counter(self.dropped) + Counter({reason: int(np.count_nonzero(rows))})
        return replace(self.take(~rows), dropped=dict(dropped))

    def with_columns(self, columns: Mapping[str, Column]) -> Self:
        return replace(self, columns={**self.columns, **columns}) if columns else self

    def digest(self) -> str:
        """Changes with any name or value, but not with the file's name or how the table was put together."""
        digest = hashlib.sha256()
        for name, column in sorted(self.columns.items()):
            levels, values = column.canonical()
            digest.update(json.dumps([name, self.rows, levels]).encode())
            digest.update(values.data)
            digest.update((column.unit or "").encode(errors="replace"))
        for array in (self.times.wall, self.times.offset) if self.times else ():
            digest.update(np.nan_to_num(array, nan=-1.0).tobytes())
        return digest.hexdigest()


def _joined(label: str, name: str, pieces: Sequence[Column]) -> Column:
    fault = next((piece.fault for piece in pieces if piece.fault), None)
    levels = tuple(dict.fromkeys(level for piece in pieces for level in piece.levels))
    if not levels:
        unit = next((piece.unit for piece in pieces if piece.unit), None)
        if unit and len({piece.unit for piece in pieces}) > 1:
            pieces = [piece.with_unit_of(name) for piece in pieces]
            unit = next(piece.unit for piece in pieces if piece.unit)
        converted = [piece.in_unit(unit) for piece in pieces]
        for odd in (piece for piece, same in zip(pieces, converted, strict=True) if same is None):
            fault = fault or f"{label} is in {unit!r} in some rows and in {odd.unit!r} in others"
        values = [(same or piece).values for piece, same in zip(pieces, converted, strict=True)]
        remarks: dict[str, Remark] = {}
        for remark in (remark for piece in pieces for remark in piece.remarks):
            first = remarks.get(remark.verdict)
            remarks[remark.verdict] = first._replace(rows=first.rows + remark.rows) if first else remark
        return Column(np.concatenate(values, dtype=np.float64), (), fault, tuple(remarks.values()), unit)
    if any(piece.kind == "number" for piece in pieces):
        fault = (
            fault or f"{label} holds numbers in some rows and text, such as {quoted(levels[0])}, in others"
        )
    return Column(np.concatenate([piece.codes(levels) for piece in pieces]), levels, fault)


def _error_word(pieces: Sequence[Column]) -> str | None:
    """One of the words, if text beside numbers is what a failed sensor says: a word or two, and no digit."""
    words = sorted({level for piece in pieces for level in piece.levels})
    if not 0 < len(words) <= _MOST_ERROR_WORDS or any(map(str.isdigit, "".join(words))):
        return None
    return words[0] if any(piece.kind == "number" for piece in pieces) else None


def _joined_lines(source: str, parts: Sequence[Table]) -> NDArray[np.uint32] | None:
    """Lines mean something only while all rows come from the one file."""
    filled = [part for part in parts if part.rows]
    lines = [part.lines for part in filled if part.lines is not None and part.source == source]
    return np.concatenate(lines) if filled and len(lines) == len(filled) else None


def _joined_times(parts: Sequence[Table]) -> Times | None:
    if not any(part.times for part in parts):
        return None
    return Times.concat([part.times or Times.of_arrival(part.rows) for part in parts])
