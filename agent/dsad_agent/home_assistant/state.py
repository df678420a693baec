"""The one message that all of an agent's entities read. A value that is no longer current is null."""

from collections.abc import Iterator, Sequence
from typing import Any

from dsad_agent.agent import Agent
from dsad_agent.alerts.documents import Coverage, CurrentForecast
from dsad_agent.rest.documents import Status
from dsad_readings.times.times import iso_text

LONGEST_STATE = 255  # characters, which is Home Assistant's limit
MOST_HORIZONS = 120  # as its recorder keeps no attributes of over 16 kB
NO_PROBLEM = "OK"


def state_of(agent: Agent, status: Status, estimate: dict[str, Any] | None) -> dict[str, Any]:
    """`estimate` is the message of that name on MQTT, if the agent makes one."""
    coverage, reading = agent.intake.coverage(), agent.intake.current_reading()
    problems = list(_problems(status, coverage))
    estimate = (agent.driver and estimate) or {}  # an agent whose work has stopped does not withdraw it
    summary = "; ".join(problems) or NO_PROBLEM
    has_band = reading is not None and reading.lower is not None
    return {
        "reading": reading and reading.value,
        "band_low": reading and _short(reading.lower),
        "band_high": reading and _short(reading.upper),
        "outlier": _switch(reading.outlier) if reading and has_band else None,
        "coverage": None if not coverage or coverage.coverage is None else round(100 * coverage.coverage),
        **_forecast(agent.intake.forecast() if coverage else None),
        **_levels("estimate", estimate.get("tau", ()), estimate.get("quantiles", ())),
        "estimate_details": {key: estimate.get(key) for key in ("neighbours", "reason", "warnings")},
        "problem": _switch(bool(problems)),
        "problem_details": {"problems": problems, "warnings": status.warnings},
        "problems": summary if len(summary) <= LONGEST_STATE else summary[: LONGEST_STATE - 1] + "…",
        # A refit is routine, and would fill the logbook.
        "status": "ready" if status.state == "fitting" and status.model_version else status.state,
    }


def _forecast(forecast: CurrentForecast | None) -> dict[str, Any]:
    tau, horizons = (forecast.tau, forecast.horizons) if forecast else ([], [])
    rows = [
        {
            "horizon": each.horizon,
            "time": None if each.time is None else iso_text(each.time),
            **dict(zip(("value", "low", "high"), _levels("", tau, each.quantiles).values(), strict=True)),
        }
        for each in horizons[:MOST_HORIZONS]
    ]
    reason = forecast.reason if forecast else "the agent has not read its data"
    return {
        **_levels("forecast", tau, horizons[0].quantiles if horizons else ()),
        "forecast_time": rows[0]["time"] if rows else None,
        "forecast_details": {"forecast": rows, "reason": reason, "warnings": forecast and forecast.warnings},
    }


def _levels(name: str, tau: Sequence[float], quantiles: Sequence[float]) -> dict[str, float | None]:
    """The quantile nearest the median, the lowest and the highest."""
    central = min(range(len(tau)), key=lambda level: abs(tau[level] - 0.5), default=0)
    places = {name: central, f"{name}_low": 0, f"{name}_high": -1}
    return {key: _short(quantiles[place]) if quantiles else None for key, place in places.items()}


def _problems(status: Status, coverage: Coverage | None) -> Iterator[str]:
    """This device's own. Each of the others is a device with its own."""
    if status.state == "failed":
        yield f"Failed: {status.reason}"
    if status.silence:
        yield f"Silent: {status.silence}"
    if status.id in status.quarantined:
        yield f"Quarantined: {status.quarantined[status.id]}"
    if coverage and coverage.drift:
        yield f"Drift: the readings are too {coverage.drift_kind} for the model"
    yield from status.problems


def _switch(is_on: bool) -> str:
    return "ON" if is_on else "OFF"


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
