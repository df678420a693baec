"""Each device's latest readings and its forecast, for the summary and the report."""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.forecast import TimedForecasts, latest_forecast
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array

_MOST_DEVICES = 30
_SHOWN_ROWS, _TRIED_ROWS = 120, 1_000  # more are tried, as some lack a value or a prediction


class Excerpt(NamedTuple):
    y: Array
    quantiles: Array  # that were predicted for each reading
    times: Array  # in Unix seconds; NaN where a reading has none
    forecast: TimedForecasts | str  # or why there is none, if the model has a horizon


def excerpts(model: Model, tables: Mapping[str, Table], config: DataConfig) -> dict[str, Excerpt]:
    """Of the first few devices. A plain model is shown by its coefficients alone."""
    shown = islice(tables.items(), 0 if model.is_plain else _MOST_DEVICES)
    return {name: found for name, table in shown if (found := excerpt(model, table, name, config))}


def excerpt(model: Model, table: Table, device: str, config: DataConfig) -> Excerpt | None:
    """None for a device that gave no rows to the fit."""
    try:
        predictor, table = model.predictor(device, config), cleaned(table, config)
        end = np.flatnonzero(~np.isnan(numbers_of(table, config.target))).max(initial=-1) + 1
        start = max(end - _TRIED_ROWS, 0)
        readings = table.take(slice(start, end))
        others = [table.take(slice(start)), table.take(slice(end, None))]
        replay = predictor.replay(readings, others)
    except InputError:
        return None
    try:
        forecast = latest_forecast(predictor, readings, others)[0] if model.horizon and end else ""
    except InputError as error:
        forecast = str(error)
    rows = np.flatnonzero(~np.isnan(replay.values + replay.expected[:, 0]))[-_SHOWN_ROWS:]
    times = replay.issued.times[rows] - predictor.horizon
    return Excerpt(replay.values[rows], replay.expected[rows], times, forecast) if end else None
