"""An agent's forecast, and what to beware of.

`assess` works both out whenever the model or the readings change. Nothing of it is stored, so it cannot
outlive them. `current_forecast` then leaves out the horizons whose time has passed.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsad_agent.documents import AtHorizon, CurrentForecast, Forecast, RecentLoss
from dsad_agent.monitoring.monitor import Monitor
from dsad_agent.monitoring.past import Past
from dsad_agent.monitoring.skill import Skill
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.forecast import TimedForecasts, central_level, latest_forecast
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_readings.times.times import iso_text
from dsad_solver.faults.streams import MissingValues

_FEW_ROWS = 1_000  # for each device


class Assessment(NamedTuple):
    forecast: TimedForecasts | str = "there is no model yet"  # or why there is none
    model: Model | None = None  # that made it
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
    predictor, recent = model.predictor(options=config).beside(past.surroundings), skill.document(True)
    forecast: TimedForecasts | str = "this device has no readings"
    try:
        rows, earlier = past.latest([*model.columns.inputs, model.target], predictor)
        if rows.rows:
            warnings += _dead_columns(predictor.screened(rows), model, config)
            # Until enough readings are new, fitted ones stand in.
            recent = recent or Skill().after(predictor.replay(rows, earlier), predictor.band.tau).document(
                False
            )
        if rows.rows and model.horizon:
            forecast, made = latest_forecast(predictor, rows, [*earlier, *past.announced(predictor)], tracker)
            warnings += made.stand_ins
    except InputError as error:
        forecast = str(error)
    warnings += _poor_loss(recent, model) if recent else ()
    return Assessment(
        forecast if model.horizon else "the model has no horizon", model, recent, tuple(warnings)
    )


def _dead_columns(rows: Table, model: Model, config: ModelConfig) -> Iterator[str]:
    outcome = "estimates stand in" if config.fills_gaps else "no fit learns from them"
    for name in (name for name in model.columns.inputs if name != model.target):
        missing = rows.columns[name].missing if name in rows.columns else np.ones(rows.rows, np.bool_)
        if fault := MissingValues(name).after(missing).find():
            yield f"{fault.cause}, so {outcome}"


def _poor_loss(recent: RecentLoss, model: Model) -> Iterator[str]:
    # Without a horizon a model never reads the target, so it may lose to the last value and still be of use.
    if recent.loss > recent.naive_loss and (
        model.horizon or model.rows < _FEW_ROWS * max(len(model.devices), 1)
    ):
        yield "the model has of late been worse than repeating the last value"
    fit = model.fits[central_level(model.tau)]
    if fit.loss and recent.loss > 2 * fit.loss + 1e-9 * fit.response_scale:
        yield "the model's recent loss is over twice that on the rows that it was fitted to"


def current_forecast(
    assessment: Assessment, monitor: Monitor, heard_at: float, now: float
) -> CurrentForecast:
    """`heard_at` is when the latest reading came."""
    lines, model, warnings = assessment.forecast, assessment.model, [*assessment.warnings]
    if isinstance(lines, str) or model is None:
        config = monitor.config
        return CurrentForecast(
            target=config.target, tau=list(config.tau), reason=str(lines), warnings=warnings
        )
    if monitor.calibration.quarantine.is_ongoing:
        warnings.append("this device is quarantined, and the forecast rests on its readings")
    origin, *times = (None if math.isnan(each) else each for each in (lines.origins[0], *lines.times))
    each = zip(model.horizons, times, lines.quantiles.tolist(), strict=True)
    horizons, reason = [AtHorizon(horizon=name, time=time, quantiles=row) for name, time, row in each], None
    step = model.columns.expansion.step or 0.0  # by which a reading may be late
    if passed := np.count_nonzero(lines.times + step < now):
        has_passed = f"its time, {iso_text(lines.times[passed - 1])}, has passed"
        if now - heard_at <= lines.times[0] - lines.origins[0] + step:  # old readings are being replayed
            warnings.append(f"by this device's clock {has_passed}")
        elif horizons := horizons[passed:]:
            warnings.append("no reading has come since this forecast, and its nearest horizons have passed")
        else:
            origin, reason = None, f"no reading has come since the last forecast: {has_passed}"
    return CurrentForecast(
        target=model.target,
        unit=model.units.get(model.target),
        tau=model.tau,
        model_version=model.version,
        origin=origin,
        horizons=horizons,
        reason=reason,
        warnings=warnings,
    )


def nearest(forecast: CurrentForecast) -> Forecast | None:
    """In the form that `/v1/readings` and MQTT give."""
    return Forecast(**dict(forecast), **dict(forecast.horizons[0])) if forecast.horizons else None


def as_message(forecast: CurrentForecast, device: str) -> dict[str, object]:
    if (found := nearest(forecast)) is None:
        return {
            "type": "no_forecast",
            "device": device,
            **forecast.model_dump(include={"reason", "warnings"}),
        }
    rest = forecast.model_dump(include={"horizons", "warnings"})
    return {"type": "forecast", "device": device, **found.model_dump(), **rest}
