"""The topics of an agent's device, and the message that announces its entities."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, Self, get_args

from dsad_agent.mqtt.broker import DISCOVERY_PREFIX
from dsad_protocol.status import State

REFRESH = 30.0  # seconds, after which the state is sent again though it has not changed
EXPIRY = int(4 * REFRESH)  # a broker that crashes sends no will, so Home Assistant has to notice the silence
_LONGEST_NAME = 40  # of the readable part of an id

Entities = Iterator[tuple[str, dict[str, Any]]]


@dataclass(frozen=True)
class Topics:
    node: str  # the device's id in Home Assistant
    discovery: str
    state: str
    availability: str
    births: tuple[str, ...]  # where Home Assistant says that it has started

    @classmethod
    def of(cls, device: str, alerts_topic: str, prefix: str) -> Self:
        # The digest parts `a.b` from `a b`, and networks that share a broker and a device id.
        digest = hashlib.sha256(f"{device}\n{alerts_topic}".encode()).hexdigest()[:8]
        node = f"dsad_{re.sub(r'[^A-Za-z0-9_-]', '_', device)[:_LONGEST_NAME]}_{digest}"
        own = f"{alerts_topic}/{node}"
        # Its birth topic is a setting of its own, which need not follow the prefix.
        births = tuple(dict.fromkeys([f"{prefix}/status", f"{DISCOVERY_PREFIX}/status"]))
        return cls(node, f"{prefix}/device/{node}/config", f"{own}/state", f"{own}/availability", births)


@dataclass(frozen=True)
class Capabilities:
    """What an agent has to show."""

    device: str
    target: str | None = None
    unit: str | None = None
    has_band: bool = False
    has_forecast: bool = False
    has_estimate: bool = False


def announcement(shown: Capabilities, topics: Topics) -> dict[str, Any]:
    """Users' text goes only into names, never into a template."""
    device = {"name": f"dsad {shown.device}", "manufacturer": "dsad", "sw_version": version("dsad")}
    if shown.target:
        device["model"] = f"Quantiles of {shown.target}"
    return {
        "device": {"identifiers": [topics.node], **device},
        "origin": {"name": "dsad", "sw_version": version("dsad")},
        "state_topic": topics.state,
        "availability_topic": topics.availability,
        "components": {key: _component(key, own, topics) for key, own in _entities(shown)},
    }


def _component(key: str, own: dict[str, Any], topics: Topics) -> dict[str, Any]:
    component = {
        "platform": "sensor",
        "name": key.replace("_", " ").capitalize(),
        "unique_id": f"{topics.node}_{key}",
        "value_template": f"{{{{ value_json.{key} }}}}",
        "expire_after": EXPIRY,
    }
    if key in ("forecast", "estimate", "problem"):
        component["json_attributes_topic"] = topics.state
        component["json_attributes_template"] = f"{{{{ value_json.{key}_details | tojson }}}}"
    return component | own


def _entities(shown: Capabilities) -> Entities:
    """By their key in the state."""
    number = {"state_class": "measurement"} | ({"unit_of_measurement": shown.unit} if shown.unit else {})

    def edges(name: str) -> Entities:
        yield from ((f"{name}_{side}", number) for side in ("low", "high") if shown.has_band)

    yield "reading", number
    yield from edges("band")
    if shown.has_band:
        yield "outlier", {"platform": "binary_sensor"}
        yield "coverage", {**number, "unit_of_measurement": "%", "entity_category": "diagnostic"}
    if shown.has_forecast:
        yield "forecast", number
        yield from edges("forecast")
        yield "forecast_time", {"device_class": "timestamp"}
    if shown.has_estimate:
        yield "estimate", number
        yield from edges("estimate")
    yield "problem", {"platform": "binary_sensor", "device_class": "problem"}
    yield "problems", {"entity_category": "diagnostic"}
    yield "status", {"device_class": "enum", "options": get_args(State), "entity_category": "diagnostic"}
