"""What a device's model said of each new reading before it came, and what it says of the next."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsad_agent.alerts.documents import Forecast
from dsad_data.errors import InputError
from dsad_data.table.column_check import numbers_of
from dsad_data.table.table import Table
from dsad_data.terms.design import signals_of, term_matrix
from dsad_protocol.model import Model
from dsad_protocol.tracking import Tracker, shifted
from dsad_solver.arrays import Array


class Expectations(NamedTuple):
    quantiles: Array  # for each new row; NaN where there is no prediction
    tracker: Tracker | None
    forecast: Forecast | None = None


def expectations(
    table: Table, earlier: int, model: Model | None, tracker: Tracker | None, zone: str | None
) -> Expectations:
    if model and table.rows > earlier:
        with suppress(InputError):  # the rows lack a feature of this model, and the next fit will say so
            return _expectations(table, earlier, model, tracker, zone)
    return Expectations(np.full((table.rows - earlier, 1), np.nan), tracker)


def _expectations(
    table: Table, earlier: int, model: Model, tracker: Tracker | None, zone: str | None
) -> Expectations:
    signals, places = signals_of(table, model.columns, zone)
    new = np.arange(table.rows)[places][earlier:]
    rows = np.sort(new)
    origins = np.append(signals.origins(np.ones(table.rows, np.bool_))[rows], table.rows - 1)
    predicted = np.where(origins[:, None] < 0, np.nan, model.quantiles(term_matrix(signals, origins)))
    quantiles, latest = predicted[:-1], predicted[-1:]
    if tracker and tracker.suits(model):
        y, step = numbers_of(signals.table, model.target)[rows], model.expansion and model.expansion.step
        # Places among the latest rows are no lasting measure of time.
        moments = (
            signals.moments[rows] if step else np.arange(len(rows), dtype=np.float64) + (tracker.clock + 1)
        )
        tracker, shifts, _ = tracker.after(model, quantiles, y, moments)
        quantiles, latest = shifted(model, quantiles, shifts), tracker.adjusted(model, latest)
    forecast = None
    if model.expansion and model.expansion.horizon and not np.isnan(latest).any():
        due = signals.moments[-1] + model.expansion.horizon if model.expansion.step else np.nan
        forecast = Forecast(
            time=None if np.isnan(due) else due,
            tau=model.tau,
            quantiles=latest[0].tolist(),
            model_version=model.version,
        )
    return Expectations(quantiles[np.searchsorted(rows, new)], tracker, forecast)
