"""Each device's latest readings, their scores and its forecast, for the summary and the report."""

from collections.abc import Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.effects import Effect, effects_of
from dsad_model.prediction.forecast import TimedForecasts, latest_forecast
from dsad_model.prediction.naive import Series
from dsad_model.prediction.rhythms import Rhythms, rhythms_of
from dsad_model.prediction.scores import score_sums
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import ModelConfig
from dsad_model.terms.history import rows_at
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array, Mask

_MOST_DEVICES, _MOST_HORIZONS = 30, 8
_SHOWN_ROWS, _TRIED_ROWS = 120, 1_000  # more are tried, as some lack a value or a prediction


class Excerpt(NamedTuple):
    y: Array
    quantiles: Array  # that were predicted for each reading, at the furthest horizon
    times: Array  # in Unix seconds; NaN where a reading has none
    is_held: Mask  # whether the fit went without that reading
    forecast: TimedForecasts | str  # or why there is none, if the model has a horizon
    scores: dict[str, Array]  # by horizon, of the held-back rows if the fit kept any back
    rhythms: Rhythms | None


def excerpts(model: Model, tables: Mapping[str, Table], config: ModelConfig) -> dict[str, Excerpt]:
    """Of the first few devices. A plain model is shown by its coefficients alone."""
    shown = islice(tables.items(), 0 if model.is_plain else _MOST_DEVICES)
    return {name: found for name, table in shown if (found := excerpt(model, table, name, config))}


def effects_in(model: Model, shown: Mapping[str, Excerpt]) -> list[Effect]:
    return effects_of(model, [each.rhythms for each in shown.values() if each.rhythms])


def excerpt(model: Model, table: Table, device: str, config: ModelConfig) -> Excerpt | None:
    """Tracked, as an agent would over these readings. None for a device that gave no rows to the fit."""
    try:
        predictor, table = model.predictor(device, config), cleaned(table, config)
        values = numbers_of(table, config.target)
        if not len(known := np.flatnonzero(~np.isnan(values))):
            return None
        start, end = max(known[-1] + 1 - _TRIED_ROWS, 0), known[-1] + 1
        readings = table.take(slice(start, end))
        others = [table.take(slice(start)), table.take(slice(end, None))]
        tracker = Tracker.new(len(model.tau)) if config.is_tracked else None
        replay, rhythms = predictor.replay(readings, others, tracker), rhythms_of(predictor, table)
    except InputError:
        return None
    try:
        forecast = latest_forecast(predictor, readings, others, replay.tracker)[0] if model.horizon else ""
    except InputError as error:
        forecast = str(error)
    times, step = replay.issued.times - predictor.horizon, predictor.step
    moments = table.times.instants if step and table.times else np.arange(float(table.rows))
    issued = replay.issued.quantiles.reshape(readings.rows, len(predictor.horizons), len(model.tau))
    own, y = moments[start:end], replay.values
    # The last fitted forecast was made before the first held-back one, and is for up to a horizon later.
    score = (model.fits[0].holdout or {}).get(device)
    held = min(score.rows, int(config.holdout * len(known))) if score else 0
    unseen = moments[known[-held]] + predictor.horizons[-1] if held else np.inf

    def predicted(turn: int) -> Array:
        """For each reading, at that horizon."""
        if not (lead := predictor.horizons[turn]):
            return issued[:, 0]
        origins = rows_at(own, own - lead, (step or 1) / 2, ~np.isnan(issued[:, turn, 0]))
        return np.where(origins[:, None] < 0, np.nan, issued[origins, turn])

    scores, series = {}, Series(moments[known], values[known])
    for turn in _some_of(len(model.horizons)):
        band, lead = predicted(turn), predictor.horizons[turn]
        if (rows := ~np.isnan(own + y + band[:, 0]) & (own >= unseen if config.holdout else True)).any():
            fitted = unseen if config.holdout else own[-1]
            sums = score_sums(band[rows], Series(own[rows], y[rows]), series, fitted, lead, step, model.tau)
            scores[model.horizons[turn]] = sums
    furthest = predicted(-1)
    shown = np.flatnonzero(~np.isnan(y + furthest[:, 0]))[-_SHOWN_ROWS:]
    return Excerpt(y[shown], furthest[shown], times[shown], own[shown] >= unseen, forecast, scores, rhythms)


def _some_of(horizons: int) -> list[int]:
    """The nearest, the furthest, and some between them that lie ever wider apart."""
    if horizons <= _MOST_HORIZONS:
        return list(range(horizons))
    return sorted({round(each) - 1 for each in np.geomspace(1, horizons, _MOST_HORIZONS)})
