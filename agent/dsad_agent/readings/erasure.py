"""Spans of readings that an operator has deleted.

They are left out and not destroyed, so it can be undone.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_readings.table.table import Table
from dsad_readings.times.stamps import Floats
from dsad_readings.times.zones import in_zone

DELETED = "deleted"
MOST_SPANS = 1_000


class ErasedSpan(NamedTuple):
    start: float
    end: float
    lead: float  # of the date over the `AgeClock`, when it was deleted


def without_erased(table: Table, spans: Sequence[ErasedSpan], zone: str | None, arrivals: Floats) -> Table:
    return table.dropping(is_erased_in(table, spans, zone, arrivals), DELETED)


def is_erased_in(
    table: Table, spans: Sequence[ErasedSpan], zone: str | None, arrivals: Floats
) -> NDArray[np.bool_]:
    """A row with no time goes by its arrival."""
    instants = in_zone(table.times, zone).instants if table.times else np.full(table.rows, np.nan)
    is_erased = np.zeros(table.rows, np.bool_)
    for start, end, lead in spans:
        moments = (
            np.where(np.isnan(instants), arrivals + lead, instants)
            if len(arrivals) == table.rows
            else instants
        )
        is_erased |= (start <= moments) & (moments <= end)
    return is_erased
