"""The forecast as it is served: only while it is current, and with what to beware of."""

from dsad_agent.alerts.assessment import Assessment
from dsad_agent.alerts.documents import CurrentForecast, Forecast
from dsad_agent.alerts.monitor import Monitor
from dsad_model.document import Model
from dsad_readings.times.times import iso_text


def current_forecast(
    assessment: Assessment, monitor: Monitor, model: Model | None, heard_at: float, now: float
) -> CurrentForecast:
    """`heard_at` is when the latest reading came."""
    config, forecast, warnings = monitor.config, assessment.forecast, list(assessment.warnings)
    if model is None or model.expansion is None or forecast is None:
        reason = assessment.reason or "the model has no horizon"
        return CurrentForecast(target=config.target, tau=list(config.tau), reason=reason, warnings=warnings)
    if monitor.calibration.quarantine.is_ongoing:
        warnings.append("this device is quarantined, and the forecast rests on its readings")
    # A reading may be a step late. And rows of long ago that keep coming are a replay, not a silence.
    step, horizons = model.expansion.step or 0.0, forecast.horizons
    if passed := [each.time for each in horizons if each.time is not None and each.time + step < now]:
        if now - heard_at <= model.expansion.horizon + step:
            warnings.append(f"by this device's clock its time, {iso_text(passed[-1])}, has passed")
        elif horizons := horizons[len(passed) :]:
            warnings.append("no reading has come since this forecast, and its nearest horizons have passed")
        else:
            reason = (
                f"no reading has come since the last forecast: its time, {iso_text(passed[-1])}, has passed"
            )
            gone = {"origin": None, "horizons": [], "reason": reason, "warnings": warnings}
            return forecast.model_copy(update=gone)
    return forecast.model_copy(update={"horizons": horizons, "warnings": warnings})


def nearest(forecast: CurrentForecast) -> Forecast | None:
    """In the form that `/v1/readings` and MQTT give."""
    if not (forecast.horizons and forecast.model_version):
        return None
    first = forecast.horizons[0]
    return Forecast(
        origin=forecast.origin,
        time=first.time,
        tau=forecast.tau,
        quantiles=first.quantiles,
        model_version=forecast.model_version,
    )


def as_message(forecast: CurrentForecast, device: str) -> dict[str, object]:
    found = nearest(forecast)
    content = found.model_dump() if found else {"reason": forecast.reason}
    if found:
        content |= forecast.model_dump(include={"horizons"})
    return {
        "type": "forecast" if found else "no_forecast",
        "device": device,
        **content,
        "warnings": forecast.warnings,
    }
