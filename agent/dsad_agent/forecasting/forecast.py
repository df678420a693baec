"""An agent's forecast as it is served. `current_forecast` leaves out the horizons whose time has passed."""

import math
from typing import NamedTuple

import numpy as np

from dsad_agent.documents import AtHorizon, CurrentForecast, Forecast, RecentLoss
from dsad_agent.monitoring.monitor import Monitor
from dsad_model.document import Model
from dsad_model.prediction.forecast import TimedForecasts
from dsad_model.settings import Limit
from dsad_readings.times.times import iso_text
from dsad_solver.arrays import Array


class Assessment(NamedTuple):
    forecast: TimedForecasts | str = "there is no model yet"  # or why there is none
    model: Model | None = None  # that made it
    recent_loss: RecentLoss | None = None
    warnings: tuple[str, ...] = ()
    paths: Array | None = None  # horizons × the ways that the readings may go, for summaries
    is_cautious: bool = False  # they are made up
    likely: frozenset[Limit] = frozenset()  # to be passed
    is_waiting: bool = False  # for the pretrained forecaster, which is about to improve it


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
