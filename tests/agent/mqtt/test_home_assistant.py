"""What an agent tells Home Assistant, as Mosquitto sees it. tests/home_assistant has the real thing."""

import asyncio
import json
import re
from contextlib import asynccontextmanager
from dataclasses import replace

import aiomqtt
import pytest

from dsad_agent.documents import CurrentEstimate
from dsad_agent.home_assistant import publisher
from dsad_agent.home_assistant.entities import Entity, Topics, announcement
from dsad_agent.home_assistant.units import as_difference, as_measurement, described
from dsad_agent.mqtt import bridge
from dsad_agent.mqtt.broker import Broker
from dsad_agent.readings.intake import Intake
from dsad_errors import InputError
from support.agents import Agents
from support.broker import Mosquitto
from support.samples.hourly import FORECAST, TARGET, hourly, write_hourly
from support.samples.meters import during, office
from support.samples.valley import records
from support.waiting import PATIENCE, eventually

TOPICS = Topics.of("a", "dsad/a/alerts", "homeassistant")


@pytest.fixture
async def agents(tmp_path, monkeypatch):
    monkeypatch.setattr(publisher, "INTERVAL", 0.05)
    async with Agents(tmp_path, "a", model=FORECAST, network={"refit_interval": 1e6}) as agents:
        write_hourly(agents.data_path("a"), hourly(last=-1))
        yield agents


def announced(broker, **changes):
    return replace(broker.address, discovery_prefix="homeassistant", **changes)


@asynccontextmanager
async def listening(broker, topic):
    """Gives a function that waits for the next message that passes a test."""

    async def hear(test=lambda document: True):
        async for message in client.messages:
            document = json.loads(message.payload) if b"{" in message.payload else message.payload.decode()
            if test(document):
                hear.was_retained = message.retain
                return document

    async with aiomqtt.Client("127.0.0.1", broker.port) as client, asyncio.timeout(PATIENCE):
        await client.subscribe(topic)
        yield hear


async def test_every_entity_has_its_value_in_the_state(agents, broker):
    agents.start("a", broker=announced(broker))
    await agents.wait_for_model()
    await agents.request("a", "POST", "/v1/readings", json=hourly(1, **{TARGET: 29.5}))
    forecast = await agents.get("a", "/v1/forecast")
    nearest = pytest.approx(forecast["horizons"][0]["quantiles"], rel=1e-5)
    async with listening(broker, TOPICS.state) as hear:
        state = await hear(lambda state: state["reading"])
        assert not hear.was_retained
        await agents.request("a", "POST", "/v1/readings", json=[{"x": 1.0}] * 30)
        silent = await hear(lambda state: "Silent" in state["problems"])
    async with listening(broker, "homeassistant/device/+/config") as hear:
        components = (await hear())["components"]
        assert hear.was_retained

    assert [state[key] for key in ("forecast_low", "forecast", "forecast_high")] == nearest
    assert (state["reading"], state["outlier"], state["episode"]) == (29.5, "ON", "ON")
    assert state["band_low"] < state["band_high"] < 29.5
    assert components.keys() & {"estimate", "forecast_total", "forecast_peak"} == {"forecast_peak"}
    assert components["forecast"]["unit_of_measurement"] == "°C"
    assert {each.get("device_class") for name, each in components.items() if name[:4] == "band"} == {
        "temperature"
    }
    with_statistics = {name for name, each in components.items() if "state_class" in each}
    assert with_statistics == {"reading", "band_low", "band_high", "coverage", "episode_size"}
    keys = re.findall(r"value_json\.(\w+)", json.dumps(components))
    assert [key for key in keys if state[key] is None] == []
    assert (silent["reading"], silent["band_low"], silent["outlier"]) == (None, None, None)
    assert silent["problems"].startswith("Silent: the last 30 readings have no")


async def test_a_powers_total_is_an_energy_and_each_limit_has_its_chance(tmp_path, broker):
    model = FORECAST | {"target": "load (W)", "above": [-1.5], "below": [-1.5]}
    async with Agents(tmp_path, "a", model=model) as agents, listening(broker, "#") as hear:
        rows = [{"time": row["time"], "x": row["x"], "load (W)": row[TARGET]} for row in hourly()]
        write_hourly(agents.data_path("a"), rows)
        agents.start("a", broker=announced(broker))
        components = (await hear(lambda each: "forecast_total" in each.get("components", ())))["components"]
        state = await hear(lambda each: each.get("forecast_total") and each["likely_above_minus_1_5"] == "ON")
        summary = await agents.get("a", "/v1/forecast/summary")
    assert state["forecast_total"] == pytest.approx(summary["sum"][1] / 1000, rel=1e-5)
    assert state["forecast_total"] == pytest.approx(4 * 20 / 1000, rel=0.2)
    assert state["forecast_peak_details"]["high"] == pytest.approx(summary["max"][2], rel=1e-5)
    assert [components["forecast_total"][key] for key in ("unit_of_measurement", "device_class")] == [
        "kWh",
        "energy",
    ]
    assert (state["chance_above_minus_1_5"], state["chance_below_minus_1_5"]) == (100, 0)


async def test_an_episode_is_a_problem_with_a_size(tmp_path, broker):
    meter, model = office(33), {"target": "load (°C)", "features": ["temp"], "tau": [0.1, 0.9]}
    meter["load (°C)"] = meter.pop("load") + 8 * during(meter, 30, 33)
    async with Agents(tmp_path, "a", model=model) as agents, listening(broker, TOPICS.state) as hear:
        write_hourly(agents.data_path("a"), records(meter, 0, 29 * 24))
        agents.start("a", broker=announced(broker))
        await agents.wait_for_model()
        calm = await hear(lambda state: state["episode"] == "OFF")
        assert (calm["episode_size"], calm["problem"], calm["problems"]) == (0, "OFF", "OK")
        await agents.request("a", "POST", "/v1/readings", json=records(meter, 29 * 24, 33 * 24))
        state = await hear(lambda state: state["episode"] == "ON")
    assert state["episode_size"] == pytest.approx(8, abs=2)
    assert f"Episode: {state['episode_details']['text']}" in state["problems"]
    assert "device_class" not in as_difference(described("°C", "load"))


async def test_an_estimate_is_shown_while_the_agent_makes_one(tmp_path, broker, monkeypatch):
    found = {"quantiles": [1.0, 2.0, 4.0], "neighbours": ["b"]}
    monkeypatch.setattr(
        Intake, "estimate", lambda self: CurrentEstimate(target="y", tau=[0.1, 0.5, 0.9], **found)
    )
    async with (
        Agents(tmp_path, "a", model=FORECAST | {"neighbour_readings": True}) as agents,
        listening(broker, TOPICS.discovery) as hear,
        listening(broker, TOPICS.state) as states,
    ):
        write_hourly(agents.data_path("a"), hourly(last=-1))
        agents.start("a", broker=announced(broker))
        await hear(lambda document: "estimate_high" in document["components"])
        state = await states(lambda state: state["estimate"])
        assert [state[key] for key in ("estimate_low", "estimate", "estimate_high")] == [1, 2, 4]
        found = {"reason": "no neighbour has a reading"}
        assert (await states(lambda state: state["estimate"] is None))["estimate_details"]["reason"] == found[
            "reason"
        ]


async def test_it_needs_one_session_and_repeats_itself_where_nothing_is_retained(agents, tmp_path):
    with Mosquitto(tmp_path, "allow_anonymous true\npersistence false\nretain_available false") as broker:
        agents.start("a", broker=announced(broker))
        await agents.wait_for_model()
        for _ in range(2):
            async with listening(broker, TOPICS.discovery) as hear:
                first = await hear()
            broker.stop()
            broker.start()
        async with listening(broker, TOPICS.alerts) as hear:
            await eventually(lambda: agents.metric("a", "dsad_mqtt_connected"))
            await agents.stop("a")
            will = await hear(lambda alert: alert["type"] == "offline")
        assert json.dumps(will) == first["availability"][1]["payload_not_available"]
        assert len(set(re.findall(r" as (dsad\S+)", broker.log()))) == 1


@pytest.mark.parametrize(
    ("unit", "target", "spelling", "kind"),
    [
        ("Cel", "t", "°C", "temperature"),
        ("mbar", "p", "hPa", "pressure"),
        ("%RH", "air", "%", "humidity"),
        ("percent", "CPU", "%", None),
        ("ug/m3", "PM2.5", "µg/m³", "pm25"),
        ("ug/m3", "pm10_raw", "µg/m³", "pm10"),
        ("ppm", "CO2", "ppm", "carbon_dioxide"),
        ("mm", "Rain", "mm", "precipitation"),
        ("MW", "load", "MW", "power"),
        ("MB", "memory", "MB", None),
        ("bikes", "docked", "bikes", None),
    ],
)
def test_a_unit_is_spelled_as_home_assistant_does(unit, target, spelling, kind):
    found = described(unit, target)
    assert (found["unit_of_measurement"], found.get("device_class")) == (spelling, kind)


def test_statistics_wait_for_a_unit():
    assert as_measurement(described(None, "load")) == {}


async def test_a_broker_that_hangs_up_on_it_is_named_and_readings_go_on(agents, tmp_path, monkeypatch):
    monkeypatch.setattr(bridge, "LONGEST_RETRY_DELAY", 0.1)
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_packet_size 1500") as broker:
        agents.start("a", broker=announced(broker))
        await agents.wait_for_status("a", lambda status: "Home Assistant cannot be told" in str(status))
        await broker.publish(hourly(1))

        async def stored():
            return (await agents.get("a", "/v1/readings")).get("readings")

        await eventually(stored, "the reading")
        await eventually(lambda: agents.metric("a", "dsad_mqtt_connected"))
        assert "same client id" not in str((await agents.get("a", "/v1/status"))["problems"])


async def test_it_will_not_read_its_own_messages(agents, broker):
    agents.start("a", broker=announced(broker, topic="homeassistant/#"))
    with pytest.raises(InputError, match="would read this agent's messages to Home Assistant"):
        await agents.tasks.pop("a")


def test_ids_are_plain_and_distinct_whatever_the_device_is_called():
    names = ["a.b", "a b", "a/b", "屋根", "庭園", "x" * 60 + "1", "x" * 60 + "2", "{{ 1 }}"]
    topics = [Topics.of(name, alerts, "ha") for name in names for alerts in ("one", "two")]
    assert len({each.node for each in topics}) == len(topics)
    assert all(re.fullmatch(r"ha/device/[A-Za-z0-9_-]+/config", each.discovery) for each in topics)
    shown = [Entity("forecast", "{{ 3 }}", {}, attributes={"reason": "{{ 4 }}"})]
    components = json.dumps(announcement("{{ 1 }}", "{{ 2 }}", shown, topics[-1], "on", "off")["components"])
    assert not re.search(r"\{\{ \d|object_id", components)


@pytest.mark.parametrize(
    ("url", "flags", "cause"),
    [
        (None, {"home_assistant": True}, "needs a broker"),
        ("hub", {"discovery_prefix": "ha"}, "needs --home-assistant"),
        *(
            ("hub", {"home_assistant": True, "discovery_prefix": bad}, "not a valid topic")
            for bad in ("", "a/#", "a/")
        ),
    ],
)
def test_bad_flags(url, flags, cause):
    with pytest.raises(InputError, match=cause):
        Broker.from_flags(url, None, None, None, **flags)
