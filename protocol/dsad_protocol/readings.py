"""Rows that arrive as JSON, checked strictly: their sender can be told which row and field is wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_protocol.cells import Markers, is_number
from dsad_protocol.column_builder import ColumnBuilder, Expected
from dsad_protocol.column_names import quoted, resolve, tidy
from dsad_protocol.errors import InputError
from dsad_protocol.model import Model
from dsad_protocol.records import cell_text, fields
from dsad_protocol.schema import Schema, feature_matrix
from dsad_protocol.table import Table


def checked_records(
    source: str,
    rows: Sequence[Any],
    names: Sequence[str],
    schema: Schema | None = None,
    na_values: Sequence[str] = (),
    numbers: Sequence[str] = (),
) -> Table:
    """The columns `names`, which every row must have; null is a missing value.

    `schema` tells the kinds of its features, and `numbers` names further columns of numbers.
    """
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
    kinds: dict[str, Expected] = dict.fromkeys(numbers, "number")
    if schema:
        kinds |= {name: "text" if name in schema.levels else "number" for name in schema.features}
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


def predictable_records(source: str, rows: Sequence[Any], model: Model) -> NDArray[np.float64]:
    """The matrix for `Model.predict`. A missing value or an unknown level is refused."""
    schema = model.columns
    table = checked_records(source, rows, schema.features, schema, model.na_values)
    for name, column in table.columns.items():
        if column.missing.any():
            raise InputError(f"{table.place(int(column.missing.argmax()))}: column {name!r} has no value")
        if name in schema.levels and (unknown := column.codes(schema.levels[name]) < 0).any():
            row = int(unknown.argmax())
            raise InputError(
                f"{table.place(row)}: column {name!r} holds {quoted(str(column.cells()[row]))}, "
                "a level that the model has not seen"
            )
    return feature_matrix(table, schema)
