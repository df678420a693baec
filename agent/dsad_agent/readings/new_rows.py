"""The rows that new lines or messages make, for the band to check. Their parts may have come earlier."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_readings.settings import DataConfig
from dsad_readings.syntax.names import matches
from dsad_readings.table.joins.joining import is_long, widened
from dsad_readings.table.joins.partial_lines import Merged, merged_lines
from dsad_readings.table.table import Table


class NewRows(NamedTuple):
    table: Table
    lines: NDArray[np.intp]  # the new line that each stands for


def new_rows(
    new: Table, earlier: Callable[[], list[Table]], names: Sequence[str], config: DataConfig
) -> NewRows:
    """`names` are the columns that a prediction needs, the target first."""
    if is_long(new, config):
        with suppress(InputError):  # the next fit says what is wrong
            new = widened(new, config.named_columns, config)
    elif not _is_whole(new, names).all():
        pieces = earlier()
        lines = Table.concat(new.source, [*pieces, new]) if pieces else new
        if merged := merged_lines(lines, names, config):
            first = lines.rows - new.rows
            before = merged_lines(lines.take(slice(first)), names, config) if first else None
            is_new = np.isin(merged.lines, _waiting(before, names)) | (merged.lines >= first)
            is_due = is_new & ~np.isin(merged.lines, _waiting(merged, names))
            return NewRows(merged.table.take(is_due), (merged.lines[is_due] - first).clip(min=0))
    return NewRows(new, np.arange(new.rows))


def _is_whole(table: Table, names: Sequence[str]) -> NDArray[np.bool_]:
    is_whole = np.ones(table.rows, np.bool_)
    for name in names:
        own = matches(name, list(table.columns))
        is_whole &= ~table.columns[own[0]].missing if own else False
    return is_whole


def _waiting(merged: Merged | None, names: Sequence[str]) -> NDArray[np.intp]:
    """The line of the last target, if it lacks something and the one before it got parts afterwards."""
    if merged is None or len(rows := np.flatnonzero(merged.has_lead)[-2:]) < 2:
        return np.empty(0, np.intp)
    waits = merged.has_later_part[rows[0]] and not _is_whole(merged.table.take(rows[1:]), names)[0]
    return merged.lines[rows[1:] if waits else rows[:0]]
