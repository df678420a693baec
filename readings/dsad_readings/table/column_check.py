"""Whether a table has the columns that a config asks for."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.wording import quoted
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.formula import source_columns
from dsad_readings.table.column import Column
from dsad_readings.table.column_roles import roles
from dsad_readings.table.row_check import check_rows
from dsad_readings.table.table import Table


def candidate_names(table: Table, config: DataConfig) -> list[str]:
    """The columns among which default features are chosen."""
    target = table.resolve(config.target)
    return [name for name in table.columns if name != target]


def check_columns(table: Table, config: DataConfig) -> None:
    """Raise `InputError` if this device's table cannot serve the config."""
    if not table.header:
        return
    numbers_of(table, config.target)
    sources = source_columns(config.named_features, config.formulas)
    distinct_columns(table, [config.target, *(name for name in config.features or () if name in sources)])
    for name in sources:
        table.column(name)
    if config.weight:
        distinct_columns(table, [config.target, config.weight])
        numbers_of(table, config.weight)
    check_rows(table, config)
    if config.features is None:
        _check_candidates(table, config)


def _check_candidates(table: Table, config: DataConfig) -> None:
    """A stray word must not cost a column of numbers its place among the default features unnoticed."""
    columns = {name: table.columns[name] for name in candidate_names(table, config)}
    faults = {name: column.fault for name, column in columns.items() if column.fault and not column.levels}
    left_out_anyway = roles(table) if faults else {}
    for name, fault in faults.items():
        if name not in left_out_anyway:
            raise InputError(f"{fault}. To go without the column, name the others in --features")


def distinct_columns(table: Table, names: Sequence[str]) -> list[str]:
    """The table's own spellings of `names`, which must all be different columns."""
    meant: dict[str, str] = {}
    for name in names:
        own = table.resolve(name)
        if own in meant:
            raise InputError(f"{table.source}: {meant[own]!r} and {name!r} both mean column {own!r}")
        meant[own] = name
    return list(meant)


def numbers_of(table: Table, name: str) -> NDArray[np.float64]:
    column = table.column(name)
    if column.kind == "text":
        row = int(column.missing.argmin())
        text = quoted(column.levels[int(column.values[row])])
        raise InputError(f"{table.place(row)}: column {name!r} must hold numbers, not text such as {text}")
    return np.asarray((Column.blank(table.rows) if column.levels else column).values, np.float64)
