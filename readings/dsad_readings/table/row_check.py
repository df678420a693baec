"""The one check of a row's values, whether it comes from a file, an array, REST or MQTT."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.remarks import IMPOSSIBLE
from dsad_readings.table.table import Table

LARGEST_VALUE = 1e100  # sums of squares must stay finite


def check_rows(table: Table, config: DataConfig) -> None:
    """Raise `InputError` for the first value that no fit can take."""
    for _, _, complaint in _impossible(table, config):
        raise InputError(complaint)


def without_impossible(table: Table, config: DataConfig | None) -> Table:
    """For rows whose source cannot be told: such values become missing, and a remark names the first."""
    for name, rows, _ in _impossible(table, config):
        table = table.with_columns({name: table.remarked(name, rows, IMPOSSIBLE).without(rows)})
    return table


def _impossible(table: Table, config: DataConfig | None) -> Iterator[tuple[str, NDArray[np.bool_], str]]:
    weights = matches(config.weight, table.header) if config and config.weight else []
    for name, column in table.columns.items():
        values, least = column.values, 0.0 if name in weights else -LARGEST_VALUE
        if column.levels or not (rows := (values < least) | (values > LARGEST_VALUE)).any():
            continue
        value = values[row := int(rows.argmax())]
        if abs(value) <= LARGEST_VALUE:
            yield name, rows, f"{table.place(row)}: weight {name!r} is negative ({value:g})"
        else:
            limit = f"past the limit of ±{LARGEST_VALUE:g}"
            yield name, rows, f"{table.place(row)}: column {name!r} holds {value:g}, {limit}"
