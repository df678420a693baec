"""The end of each device's rows, as the summary and the report show it."""

from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array

_EXCERPT_ROWS = 120


class Excerpt(NamedTuple):
    """A device's latest readings, each beside what was predicted for it."""

    y: Array
    quantiles: Array
    times: Array | None  # in Unix seconds, if every reading has one
    ahead: Array  # horizons × τ, from the latest whole reading
    due: Array  # the time of each horizon; NaN if that is not known

    @property
    def forecast(self) -> list[float]:
        """At the nearest horizon, if there is one."""
        return list(self.ahead[:1].flat)


def excerpt(model: Model, table: Table, device: str, config: DataConfig) -> Excerpt | None:
    """None for a device that gave no rows to the fit."""
    try:
        predictor, readings = model.predictor(device, config), cleaned(table, config)
        y, expected, _, issued, _ = predictor.replay(readings)
    except InputError:
        return None
    rows = np.flatnonzero(~np.isnan(y + expected[:, 0]))[-_EXCERPT_ROWS:]
    if not len(rows):
        return None
    moments = issued.times[rows] - predictor.horizon
    times = moments if np.isfinite(moments).all() and np.ptp(moments) else None
    if not model.horizon:
        return Excerpt(y[rows], expected[rows], times, np.empty((0, len(model.tau))), np.empty(0))
    last = np.flatnonzero(~np.isnan(y + issued.quantiles[:, 0]))[-1]
    due = issued.times[last] + np.subtract(predictor.horizons, predictor.horizon)
    return Excerpt(y[rows], expected[rows], times, issued.quantiles[last].reshape(-1, len(model.tau)), due)
