"""What Home Assistant is told: one message announces the entities, and another holds all their values."""

import hashlib
import re
from collections.abc import Iterator, Mapping, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple, Self, get_args

from dsad_agent.agent import Agent
from dsad_agent.documents import CurrentEstimate, CurrentForecast
from dsad_agent.forecasting.series import unit_of
from dsad_agent.forecasting.summary import Summary
from dsad_agent.home_assistant.units import as_difference, as_measurement, as_total, described
from dsad_agent.rest.documents import Status
from dsad_model.prediction.forecast import central_level
from dsad_protocol.status import State
from dsad_readings.times.times import iso_text

REFRESH = 30.0  # seconds, after which the state is sent again though it has not changed
EXPIRY = int(4 * REFRESH)  # a broker that crashes sends no will, so Home Assistant has to notice the silence
_LONGEST_NAME = 40  # of the readable part of an id
_LONGEST_STATE = 255  # characters, which is Home Assistant's limit
_MOST_HORIZONS = 120  # as its recorder keeps no attributes of over 16 kB
_BINARY, _DIAGNOSTIC = {"platform": "binary_sensor"}, {"entity_category": "diagnostic"}
_PROBLEM = _BINARY | {"device_class": "problem"}
_PERCENT = {"unit_of_measurement": "%"}


class Topics(NamedTuple):
    node: str  # the device's id in Home Assistant
    discovery: str
    state: str
    alerts: str

    @classmethod
    def of(cls, device: str, alerts_topic: str, prefix: str) -> Self:
        # The digest parts `a.b` from `a b`, and networks that share a broker and a device id.
        digest = hashlib.sha256(f"{device}\n{alerts_topic}".encode()).hexdigest()[:8]
        node = f"dsad_{re.sub(r'[^A-Za-z0-9_-]', '_', device)[:_LONGEST_NAME]}_{digest}"
        return cls(node, f"{prefix}/device/{node}/config", f"{alerts_topic}/{node}/state", alerts_topic)


class Entity(NamedTuple):
    key: str
    value: object  # None if it is no longer current
    options: Mapping[str, object]  # of its announcement
    exists: bool = True  # under the agent's settings
    attributes: Mapping[str, object] | None = None


def announcement(
    device: str, target: str | None, entities: Sequence[Entity], topics: Topics, online: str, will: str
) -> dict[str, Any]:
    """Users' text goes only into names, never into a template."""
    components = {}
    for key, _, options, _, attributes in (each for each in entities if each.exists):
        components[key] = {
            "platform": "sensor",
            "name": key.replace("_", " ").capitalize(),
            "unique_id": f"{topics.node}_{key}",
            "value_template": f"{{{{ value_json.{key} }}}}",
            "expire_after": EXPIRY,
            **options,
        }
        if attributes:
            components[key]["json_attributes_topic"] = topics.state
            components[key]["json_attributes_template"] = f"{{{{ value_json.{key}_details | tojson }}}}"
    maker = {"manufacturer": "dsad", **({"model": f"Quantiles of {target}"} if target else {})}
    return {
        "device": {
            "identifiers": [topics.node],
            "name": f"dsad {device}",
            "sw_version": version("dsad"),
            **maker,
        },
        "origin": {"name": "dsad", "sw_version": version("dsad")},
        "state_topic": topics.state,
        # The latest of these counts. Any state shows that the agent runs, also where nothing is retained.
        "availability": [
            {"topic": topics.state, "value_template": "online"},
            {"topic": topics.alerts, "payload_available": online, "payload_not_available": will},
        ],
        "components": components,
    }


def state_of(entities: Sequence[Entity]) -> dict[str, Any]:
    details = {f"{each.key}_details": each.attributes for each in entities if each.attributes}
    return {each.key: each.value for each in entities} | details


def entities_of(agent: Agent, status: Status) -> Iterator[Entity]:
    intake, settings = agent.intake, agent.config or agent.model
    has_band, has_forecast = bool(settings and len(settings.tau) > 1), bool(settings and settings.horizon)
    future = (
        described(unit_of(settings.target, agent.model, intake.past), settings.target) if settings else {}
    )
    number = as_measurement(future)

    def spread(
        name: str, exists: bool, values: Mapping[str, object], **attributes: object
    ) -> Iterator[Entity]:
        options = future if name == "forecast" else number
        yield Entity(name, values.get("value"), options, exists, attributes)
        for side in ("low", "high"):
            yield Entity(f"{name}_{side}", values.get(side), options, exists and has_band)

    reading, coverage = intake.current_reading(), intake.coverage()
    yield Entity("reading", reading and reading.value, number)
    yield Entity("band_low", reading and _short(reading.lower), number, has_band)
    yield Entity("band_high", reading and _short(reading.upper), number, has_band)
    is_outlier = _switch(reading.outlier) if reading and reading.lower is not None else None
    yield Entity("outlier", is_outlier, _BINARY, has_band)
    share = None if not coverage or coverage.coverage is None else round(100 * coverage.coverage)
    yield Entity("coverage", share, as_measurement(_PERCENT) | _DIAGNOSTIC, has_band)

    unread = CurrentForecast(target="", tau=[], reason="the agent has not read its data")
    forecast = intake.forecast() if coverage else unread
    rows = [
        {
            "horizon": each.horizon,
            "time": each.time and iso_text(each.time),
            **_levels(forecast.tau, each.quantiles),
        }
        for each in forecast.horizons[:_MOST_HORIZONS]
    ]
    nearest, why = rows[0] if rows else {}, forecast.model_dump(include={"reason", "warnings"})
    yield from spread("forecast", has_forecast, nearest, forecast=rows, **why)
    yield Entity("forecast_time", nearest.get("time"), {"device_class": "timestamp"}, has_forecast)
    if coverage and has_forecast:
        yield from _of_all_horizons(intake.summary(), future, has_model=agent.model is not None)

    # An agent whose work has stopped does not withdraw its estimate.
    estimate = intake.estimate() if coverage and agent.driver else CurrentEstimate(**dict(unread))
    why = estimate.model_dump(include={"neighbours", "reason", "warnings"})
    has_estimate = bool(agent.config and (agent.config.neighbour_readings or intake.lacks_target))
    yield from spread("estimate", has_estimate, _levels(estimate.tau, estimate.quantiles), **why)

    episode = intake.episodes().open if coverage else None
    about = {"text": episode and episode.text, "start": episode and iso_text(episode.start)}
    yield Entity("episode", coverage and _switch(bool(episode)), _PROBLEM, True, about)
    yield Entity("episode_size", coverage and _short(episode.size if episode else 0.0), as_difference(number))

    troubles = {
        "Failed": status.state == "failed" and status.reason,
        "Silent": status.silence,
        "Quarantined": status.quarantined.get(status.id),
        "Episode": episode and episode.text,
    }
    problems = [*(f"{kind}: {cause}" for kind, cause in troubles.items() if cause), *status.problems]
    details, text = {"problems": problems, "warnings": status.warnings}, "; ".join(problems) or "OK"
    yield Entity("problem", _switch(bool(problems)), _PROBLEM, True, details)
    yield Entity("problems", text[: _LONGEST_STATE - 1] + "…" if text[_LONGEST_STATE:] else text, _DIAGNOSTIC)
    # A refit is routine, and would fill the logbook.
    state = "ready" if status.state == "fitting" and status.model_version else status.state
    yield Entity("status", state, {"device_class": "enum", "options": get_args(State), **_DIAGNOSTIC})


def _of_all_horizons(summary: Summary, unit: dict[str, str], has_model: bool) -> Iterator[Entity]:
    """Until there is a model the unit may be unknown, and with it whether a total means anything."""
    span = {"from": summary.start and iso_text(summary.start), "to": summary.end and iso_text(summary.end)}

    def entity(key: str, quantiles: Sequence[float], options: dict[str, str]) -> Entity:
        levels = _levels(summary.tau, quantiles)
        return Entity(
            key, levels.pop("value", None), options, True, levels | span | {"reason": summary.reason}
        )

    yield entity("forecast_peak", summary.max, unit)
    yield entity("forecast_trough", summary.min, unit)
    if has_model and (total := as_total(unit, summary.step)):
        options, factor = total
        yield entity("forecast_total", [factor * each for each in summary.sum] if factor else [], options)
    for each in summary.limits:
        name = f"{each.direction} {each.limit:.15g}".replace("-", "minus ")
        key = re.sub(r"\W", "_", name)
        chance = None if each.chance is None else round(100 * each.chance)
        yield Entity(f"chance_{key}", chance, _PERCENT | {"name": f"Chance {name}"})
        yield Entity(f"likely_{key}", _switch(each.active), _BINARY | {"name": f"Likely {name}"})


def _levels(tau: Sequence[float], quantiles: Sequence[float]) -> dict[str, float | None]:
    """The quantile nearest the median, the lowest and the highest."""
    places = {"value": central_level(tau), "low": 0, "high": -1} if quantiles else {}
    return {name: _short(quantiles[place]) for name, place in places.items()}


def _switch(is_on: bool) -> str:
    return "ON" if is_on else "OFF"


def _short(value: float | None) -> float | None:
    return None if value is None else float(f"{value:.6g}")
