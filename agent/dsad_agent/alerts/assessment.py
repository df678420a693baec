"""What an agent can say now, from its model and its latest readings: the forecast, and what to beware of.

Nothing here is stored. It is worked out again whenever either changes, so it cannot outlive them.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dsad_agent.alerts.documents import AtHorizon, CurrentForecast, RecentLoss
from dsad_agent.alerts.past import Past
from dsad_agent.alerts.skill import Skill
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.forecast import TimedForecasts, latest_forecast
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_solver.faults.silence import MissingValues

_YOUNG = 1_000  # rows for each device
_FAR_WORSE = 2.0  # times the loss on the fitted rows


@dataclass(frozen=True)
class Assessment:
    forecast: CurrentForecast | None = None
    reason: str | None = "there is no model yet"  # why there is no forecast
    recent_loss: RecentLoss | None = None
    warnings: tuple[str, ...] = ()


def assess(
    past: Past, model: Model | None, config: ModelConfig, tracker: Tracker | None, skill: Skill
) -> Assessment:
    count = past.doubted + np.count_nonzero(past.future_stamps.rows)
    stamps = "1 reading is" if count == 1 else f"{count:,} readings are"
    warnings = [f"{stamps} stamped in the future, and left out of fits and forecasts"] if count else []
    if model is None:
        return Assessment(warnings=tuple(warnings))
    predictor = model.predictor(options=config).beside(past.surroundings)
    forecast, reason, recent = None, "this device has no readings", skill.document(is_held_out=True)
    try:
        rows, earlier = past.latest([*model.columns.inputs, model.target], predictor)
        if rows.rows:
            warnings += _dead_columns(predictor.screened(rows), model, config)
        if rows.rows and not recent:
            recent = Skill().after(predictor.replay(rows, earlier), predictor.band.tau).document(False)
        if rows.rows and model.horizon:
            lines, issued = latest_forecast(predictor, rows, [*earlier, *past.announced(predictor)], tracker)
            forecast = _document(lines, model)
            warnings += issued.stand_ins
    except InputError as error:
        reason = str(error)
    if not model.horizon:
        reason = "the model has no horizon"
    return Assessment(forecast, None if forecast else reason, recent, (*warnings, *_poor_loss(recent, model)))


def _document(lines: TimedForecasts, model: Model) -> CurrentForecast:
    origin, *times = (None if np.isnan(each) else each for each in (lines.origins[0], *lines.times))
    each = zip(model.horizons, times, lines.quantiles.tolist(), strict=True)
    return CurrentForecast(
        target=model.target,
        unit=model.units.get(model.target),
        tau=model.tau,
        model_version=model.version,
        origin=origin,
        horizons=[AtHorizon(horizon=name, time=time, quantiles=row) for name, time, row in each],
    )


def _dead_columns(rows: Table, model: Model, config: ModelConfig) -> Iterator[str]:
    outcome = "estimates stand in" if config.fills_gaps else "no fit learns from them"
    for name in (name for name in model.columns.inputs if name != model.target):
        missing = rows.columns[name].missing if name in rows.columns else np.ones(rows.rows, np.bool_)
        if fault := MissingValues(name).after(missing).find():
            yield f"{fault.cause}, so {outcome}"


def _poor_loss(recent: RecentLoss | None, model: Model) -> Iterator[str]:
    if recent is None:
        return
    fitted = min(model.fits, key=lambda fit: abs(fit.tau - 0.5)).loss
    # Without a horizon a model never reads the target, so the last value is a fair rival only at first.
    is_young = model.rows < _YOUNG * max(len(model.devices), 1)
    if recent.loss > recent.naive_loss and (model.horizon or is_young):
        yield "the model has of late been worse than repeating the last value"
    if fitted and recent.loss > _FAR_WORSE * fitted + 1e-9 * model.fits[0].response_scale:
        yield "the model's recent loss is over twice that on the rows that it was fitted to"
