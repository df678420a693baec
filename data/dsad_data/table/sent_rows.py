"""RowChoice that arrive as JSON, checked strictly: their sender can be told which row and field is wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dsad_data.errors import InputError
from dsad_data.table.cells import Markers, is_number
from dsad_data.table.column_builder import ColumnBuilder, Expected
from dsad_data.table.column_names import resolve, tidy
from dsad_data.table.records import cell_text, fields
from dsad_data.table.table import Table
from dsad_data.wording import quoted


def checked_records(
    source: str,
    rows: Sequence[Any],
    names: Sequence[str],
    kinds: Mapping[str, Expected],
    na_values: Sequence[str] = (),
) -> Table:
    """The columns `names`, which every row must have; null is a missing value. `kinds` are those known."""
    table = Table(source, {}, len(rows))
    cells: dict[str, list[str]] = {name: [] for name in names}
    for row, record in enumerate(rows):
        place = table.place(row)
        if not isinstance(record, Mapping):
            raise InputError(f"{place}: expected an object of column names and values")
        values = {tidy(key): value for key, value in fields(record)}
        for name, column in cells.items():
            value = values[name if name in values else resolve(name, list(values), place)]
            if isinstance(value, list | dict):
                raise InputError(f"{place}: column {name!r} holds a list or an object, not one value")
            column.append(cell_text(value))
    columns = {}
    for name in cells:
        builder = ColumnBuilder(name, Markers.of(name, na_values, names), kinds.get(name))
        for row, cell in enumerate(cells[name] if builder.expected != "text" else ()):
            if "," in cell and is_number(cell):
                raise InputError(
                    f"{table.place(row)}: column {name!r} holds {quoted(cell)}; send a JSON number instead"
                )
        builder.add_cells(cells[name])
        columns[name] = builder.finish(table.place)
        if fault := columns[name].fault:
            raise InputError(fault)
    return replace(table, columns=columns)
