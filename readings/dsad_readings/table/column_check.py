"""Whether a table has the columns that a config asks for, and only values that a fit can take."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.wording import quoted, suggest
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.formula import source_columns
from dsad_readings.syntax.names import matches
from dsad_readings.table.column import Column
from dsad_readings.table.column_roles import roles
from dsad_readings.table.table import Table

LARGEST_VALUE = 1e100  # sums of squares must stay finite
_IMPOSSIBLE = "no fit can take these, so they are missing"


def check_columns(table: Table, config: DataConfig) -> None:
    """Raise `InputError` if this device's table cannot serve the config."""
    if not table.header:
        return
    table = table.spelled_as(config.named_columns)
    if lacks_target(table, config):
        table = table.with_columns({config.target: Column.blank(table.rows)})
    numbers_of(table, config.target)
    sources = source_columns(config.named_features, config.formulas)
    distinct_columns(table, [config.target, *(name for name in config.features or () if name in sources)])
    for name in sources:
        table.column(table.resolve(name))
    if config.weight:
        numbers_of(table, distinct_columns(table, [config.target, config.weight])[1])
    check_rows(table, config)
    # A stray word must not cost a column of numbers its place among the default features unnoticed.
    for name, column in table.columns.items() if config.features is None else ():
        if column.fault and not column.levels and name not in roles(table):
            raise InputError(f"{column.fault}. To go without the column, name the others in --features")


def may_lack_target(config: DataConfig) -> bool:
    """Whether a device can get predictions from its features alone.

    They must be named, or nothing would tell its file from a wrong one.
    """
    return bool(config.features) and not config.horizon


def lacks_target(table: Table, config: DataConfig) -> bool:
    """Whether it is such a device's table. A column of a similar name is taken for a misspelt target."""
    if not may_lack_target(config) or not table.header or matches(config.target, table.header):
        return False
    features = {own for name in config.named_columns for own in matches(name, table.header)}
    return not suggest(config.target, [name for name in table.header if name not in features])


def require_a_target(tables: Collection[Table], config: DataConfig) -> None:
    """Some devices may lack it, but not all."""
    if tables and all(lacks_target(table, config) for table in tables):
        next(iter(tables)).resolve(config.target)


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


def check_rows(table: Table, config: DataConfig) -> None:
    """Raise `InputError` for the first value that no fit can take."""
    for _, _, complaint in _impossible(table, config):
        raise InputError(complaint)


def without_impossible(table: Table, config: DataConfig | None) -> Table:
    """For rows whose source cannot be told: such values become missing, and a remark names the first."""
    for name, rows, _ in _impossible(table, config):
        table = table.with_columns({name: table.remarked(name, rows, _IMPOSSIBLE).without(rows)})
    return table


def _impossible(table: Table, config: DataConfig | None) -> Iterator[tuple[str, NDArray[np.bool_], str]]:
    for name, column in table.columns.items():
        values, least = column.values, 0.0 if config and name == config.weight else -LARGEST_VALUE
        if column.levels or not (rows := (values < least) | (values > LARGEST_VALUE)).any():
            continue
        value = values[row := int(rows.argmax())]
        if abs(value) <= LARGEST_VALUE:
            yield name, rows, f"{table.place(row)}: weight {name!r} is negative ({value:g})"
        else:
            limit = f"past the limit of ±{LARGEST_VALUE:g}"
            yield name, rows, f"{table.place(row)}: column {name!r} holds {value:g}, {limit}"
