"""The rows within the window, in memory. Additions stay in pieces until a table is asked for."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from dsad_agent.readings.store import AHEAD, ORIGINS, Origin
from dsad_model.terms.announced import as_announced
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.column import Column, ColumnKind
from dsad_readings.table.joins.joining import is_long, widened
from dsad_readings.table.table import Table
from dsad_readings.table.thinning import needed_part, thinned

MAX_NOTES = 10
LATEST_LINES = 10_000  # in which a new reading's other parts are looked for


@dataclass(frozen=True)
class Holdings:
    """Of each origin, the last `kept` rows of its `pieces`. Immutable, so a failed write leaves no trace."""

    kept: Mapping[Origin, int]
    pieces: Mapping[Origin, tuple[Table, ...]] = field(default_factory=lambda: dict.fromkeys(ORIGINS, ()))
    kinds: Mapping[str, ColumnKind] = field(default_factory=dict)  # in order of first appearance
    ahead: Table = field(default_factory=lambda: Table.empty(AHEAD))  # what has been announced, by time

    @property
    def rows(self) -> int:
        return sum(self.kept.values())

    def holding(self, origin: Origin, pieces: Iterable[Table], kept: int) -> "Holdings":
        """With other rows for one origin."""
        all_pieces = {**self.pieces, origin: tuple(pieces)}
        kinds = _kinds({}, (piece for name in ORIGINS for piece in all_pieces[name]))
        return replace(self, kept={**self.kept, origin: kept}, pieces=all_pieces, kinds=kinds)

    def plus(self, origin: Origin, table: Table) -> "Holdings":
        kept = {**self.kept, origin: self.kept[origin] + table.rows}
        pieces = {**self.pieces, origin: (*self.pieces[origin], table)}
        return replace(self, kept=kept, pieces=pieces, kinds=_kinds(self.kinds, [table]))

    def minus(self, gone: Mapping[Origin, int]) -> "Holdings":
        return replace(self, kept={origin: rows - gone.get(origin, 0) for origin, rows in self.kept.items()})

    def current(self, origin: Origin) -> list[Table]:
        """The pieces without the rows that have left the window."""
        expired = sum(piece.rows for piece in self.pieces[origin]) - self.kept[origin]
        pieces = []
        for piece in self.pieces[origin]:
            pieces.append(piece.take(slice(expired, None)) if expired > 0 else piece)
            expired -= piece.rows
        return pieces

    @property
    def tables(self) -> list[Table]:
        """As they are held, so perhaps with rows that have left the window."""
        return [piece for origin in ORIGINS for piece in self.pieces[origin] if piece.rows]

    def latest(self, config: DataConfig) -> list[Table]:
        """The last lines, as they came."""
        pieces, room = [], LATEST_LINES
        for piece in reversed([piece for origin in ORIGINS for piece in self._part(origin, config)]):
            if room > 0 and piece.rows and not is_long(piece, config):
                pieces.append(thinned(piece.take(slice(-room, None)), config))
                room -= piece.rows
        return pieces[::-1]

    def joined(self, source: str, config: DataConfig) -> tuple[Table, "Holdings"]:
        """One table, and the same holdings as views of it, so that no row is in memory twice."""
        parts = {origin: self._part(origin, config) for origin in ORIGINS}
        pieces = [piece for part in parts.values() for piece in part]
        if long := [piece for piece in pieces if is_long(piece, config)]:
            pivoted = widened(Table.concat(source, long), config.named_columns, config)
            wide = [thinned(piece, config) for piece in (pivoted, *pieces) if piece not in long]
            kept = {origin: tuple(self.current(origin)) for origin in ORIGINS}
            table, holdings = (
                _with_named_columns(Table.concat(source, wide), config),
                replace(self, pieces=kept),
            )
        else:
            table, holdings = self._side_by_side(parts, source, config)
        return as_announced(widened(table, config.named_columns, config), self.ahead, config), holdings

    def _side_by_side(
        self, parts: Mapping[Origin, list[Table]], source: str, config: DataConfig
    ) -> tuple[Table, "Holdings"]:
        pieces = [piece for part in parts.values() for piece in part]
        if len(pieces) == 1 and self.pieces["file"] == tuple(pieces):
            return _with_named_columns(pieces[0], config), replace(
                self, pieces={origin: tuple(part) for origin, part in parts.items()}
            )
        table = _with_named_columns(
            Table.concat(source, (thinned(piece, config) for piece in pieces)), config
        )
        table = replace(table, notes=table.notes[-MAX_NOTES:])
        views, start = {}, 0
        for origin, part in parts.items():
            rows = sum(piece.rows for piece in part)
            views[origin] = (
                (_view(table, part, slice(start, start + rows), origin == "file"),) if part else ()
            )
            start += rows
        return table, replace(self, pieces=views)

    def _part(self, origin: Origin, config: DataConfig) -> list[Table]:
        pieces = self.current(origin)
        return pieces if origin == "file" else [needed_part(piece, config) for piece in pieces if piece.rows]


def _kinds(known: Mapping[str, ColumnKind], tables: Iterable[Table]) -> dict[str, ColumnKind]:
    kinds = dict(known)
    for table in tables:
        for name, column in table.columns.items():
            if kinds.get(name, "empty") == "empty":
                kinds[name] = column.kind
    return kinds


def _with_named_columns(table: Table, config: DataConfig) -> Table:
    """Readings that were stored before the config named a column have no value for it."""
    absent = [name for name in config.named_columns if table.rows and not matches(name, table.header)]
    return table.with_columns({name: Column.blank(table.rows) for name in absent})


def _view(table: Table, part: list[Table], rows: slice, with_remarks: bool) -> Table:
    own = {found for piece in part for name in piece.columns for found in matches(name, table.header)}
    view = table.take(rows)
    view = replace(
        view,
        times=view.times if any(piece.times for piece in part) else None,
        columns={name: column for name, column in view.columns.items() if name in own},
    )
    return replace(view, dropped=table.dropped) if with_remarks else replace(view, notes=(), unread=())
