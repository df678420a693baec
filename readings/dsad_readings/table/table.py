"""A device's rows: immutable, and stored by column."""

import hashlib
import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsad_errors import InputError
from dsad_errors.wording import quoted
from dsad_readings.syntax.names import matches, resolve
from dsad_readings.table.cells import Markers
from dsad_readings.table.column import MAX_COLUMNS, Column
from dsad_readings.table.column_builder import ColumnBuilder
from dsad_readings.table.records import cell_text
from dsad_readings.table.remarks import Remark, merged_remarks, warnings_from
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
    def from_arrays(cls, source: str, arrays: Mapping[str, ArrayLike], na_values: Sequence[str] = ()) -> Self:
        """Numeric arrays are taken as they are, and float64 ones without a copy."""
        given = {name: np.asarray(values) for name, values in arrays.items()}
        table = cls(source, {}, max((values.size for values in given.values()), default=0))
        columns = {}
        for name, values in given.items():
            if values.shape != (table.rows,):
                raise InputError(f"{source}: column {name!r} has shape {values.shape}, not ({table.rows},)")
            if values.dtype.kind == "f" and np.isinf(values).any():
                raise InputError(
                    f"{table.place(int(np.isinf(values).argmax()))}: column {name!r} is infinite"
                )
            if values.dtype.kind in "biuf":
                columns[name] = Column(values.astype(np.float64, copy=False))
            else:
                builder = ColumnBuilder(name, Markers.of(name, na_values, list(given)))
                builder.add_cells([cell_text(value) for value in values])
                columns[name] = builder.finish(source, table.position)
        return replace(table, columns=columns)

    @classmethod
    def concat(cls, source: str, tables: Iterable["Table"]) -> Self:
        """The tables' rows in order. A column that a table lacks is missing in its rows."""
        parts = list(tables)
        names: list[str] = []
        aligned = []
        for part in parts:
            shared = {own: _shared_name(own, part, names) for own in part.columns}
            aligned.append({name: part.columns[own].respelled(own, name) for own, name in shared.items()})
            names.extend(name for name in aligned[-1] if name not in names)
        if len(names) > MAX_COLUMNS:
            raise InputError(f"{source}: more than {MAX_COLUMNS:,} columns")
        columns, notes = {}, [note for part in parts for note in part.notes]
        for name in names:
            pieces = [
                own.get(name) or Column.blank(part.rows) for own, part in zip(aligned, parts, strict=True)
            ]
            if word := _error_word(pieces):
                notes.append(
                    f"{source}: column {name!r} holds {quoted(word)} among numbers, so that is missing"
                )
                pieces = [Column.blank(len(piece.values)) if piece.levels else piece for piece in pieces]
            columns[name] = _joined(f"{source}: column {name!r}", pieces)
        return cls(
            source,
            columns,
            sum(part.rows for part in parts),
            unread=tuple(
                dict.fromkeys(name for part in parts for name in part.unread if name not in columns)
            ),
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
        remarks = {name: column.remarks for name, column in self.columns.items()}
        return (*self.notes, *warnings_from(self.source, remarks))

    def resolve(self, name: str) -> str:
        """This table's own spelling of `name`."""
        own = resolve(name, self.header, self.source)
        if own not in self.columns:
            raise InputError(f"{self.source}: column {own!r} was not read, as the model did not name it")
        return own

    def column(self, name: str) -> Column:
        """The column that `name` means. Raises `InputError` if there is none or it cannot be used."""
        column = self.columns[own := self.resolve(name)].respelled(own, name)
        if column.fault:
            raise InputError(column.fault)
        return column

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


def _shared_name(name: str, part: Table, names: Sequence[str]) -> str:
    """The spelling that earlier tables gave to `name`, unless that belongs to another column of `part`."""
    found = matches(name, names)
    return found[0] if len(found) == 1 and matches(found[0], part.header) == [name] else name


def _joined(label: str, pieces: Sequence[Column]) -> Column:
    fault = next((piece.fault for piece in pieces if piece.fault), None)
    levels = tuple(dict.fromkeys(level for piece in pieces for level in piece.levels))
    if not levels:
        unit = next((piece.unit for piece in pieces if piece.unit), None)
        converted = [piece.in_unit(unit) for piece in pieces]
        for odd in (piece for piece, same in zip(pieces, converted, strict=True) if same is None):
            fault = fault or f"{label} is in {unit!r} in some rows and in {odd.unit!r} in others"
        values = [(same or piece).values for piece, same in zip(pieces, converted, strict=True)]
        remarks = merged_remarks(piece.remarks for piece in pieces)
        return Column(np.concatenate(values, dtype=np.float64), (), fault, remarks, unit)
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
