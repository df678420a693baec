"""Tables without what no model will use, so that a running agent stays small."""

from dataclasses import replace

import numpy as np

from dsad_readings.settings import DataConfig
from dsad_readings.table.cells import TIME_STAND_IN, is_timestamp
from dsad_readings.table.column import Column
from dsad_readings.table.joins.joining import is_long
from dsad_readings.table.joins.series import labels
from dsad_readings.table.table import Table

_MOST_SERIES = 1_000


def thinned(table: Table, config: DataConfig) -> Table:
    """Text that no model uses keeps only its kind. Timestamps would otherwise pile up as levels for ever."""
    if is_long(table, config):
        return table
    table = table.spelled_as(named := config.named_columns)
    columns, series = dict(table.columns), labels(table)
    for name, column in columns.items():
        if name in series and name not in named:  # partial lines are joined by these
            columns[name] = column if len(column.levels) <= _MOST_SERIES else Column.blank(table.rows)
        elif column.levels and name not in named:
            example = TIME_STAND_IN if is_timestamp(column.levels[0]) else "text"
            columns[name] = Column(np.where(column.missing, -1, 0).astype(np.int32), (example,))
    return replace(table, columns=columns)


def needed_part(table: Table, config: DataConfig) -> Table:
    """The columns that the config names and, if it leaves the features open, the others that hold a value."""
    if is_long(table, config):
        return table
    # The numbers of a time stay too: the next reading's may turn out to count on from them, as an uptime.
    table = table.spelled_as(config.named_columns)
    named = {*config.named_columns, *(table.times.columns if table.times else ())}
    columns = {
        name: column
        for name, column in table.columns.items()
        if name in named or (config.features is None and column.kind != "empty")
    }
    return replace(table, columns=columns)
