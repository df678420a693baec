"""A device's readings at evenly spaced times, whatever the times of its rows."""

import numpy as np

from dsad_model.terms.history import rows_at
from dsad_model.terms.signals import Signals
from dsad_solver.arrays import Array


def on_grid(signals: Signals, values: Array, times: Array, step: float) -> Array:
    """NaN where there is none. `values` may end before the rows do, and then no later row is read."""
    moments = signals.moments[: len(values)]
    rows = rows_at(moments, times, step / 2, ~np.isnan(values))
    if cadence := signals.clock.cadence:  # a gap of such a log is no outage
        before = np.searchsorted(moments, times, "right") - 1
        rows = np.where(((rows < 0) | cadence.holds) & cadence.is_bridged[before], before, rows)
    return np.asarray(np.append(values, np.nan)[rows])
