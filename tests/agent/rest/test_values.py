"""Readings and forecasts in /metrics and /v1/series."""

import subprocess
import time

import pytest
from prometheus_client.parser import text_string_to_metric_families

from dsad_service.security import Security
from support.agents import Agents
from support.outside import program
from support.samples.hourly import FORECAST, HOUR, NOW, TARGET, hourly, write_hourly

VALUES = ("dsad_reading", "dsad_band", "dsad_forecast")


@pytest.fixture
async def agents(tmp_path):
    async with Agents(tmp_path, "a", model=FORECAST, network={"refit_interval": 1e6}) as agents:
        write_hourly(agents.data_path("a"), hourly(last=-1))
        yield agents


async def with_a_new_reading(agents, **options):
    agents.start("a", **options)
    await agents.wait_for_model()
    await agents.request("a", "POST", "/v1/readings", json=hourly(1, **{TARGET: 21.5}))
    return await agents.get("a", "/v1/forecast")


async def values(agents):
    text = await (await agents.request("a", "GET", "/metrics")).text()
    return {
        (sample.name, *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if family.name.removesuffix("_timestamp_seconds") in VALUES
    }


async def test_they_are_those_of_the_routes_and_go_when_they_are_not_current(agents, monkeypatch):
    forecast = await with_a_new_reading(agents)
    [check] = (await agents.get("a", "/v1/readings"))["readings"]
    expected = {
        ("dsad_reading",): 21.5,
        ("dsad_reading_timestamp_seconds",): NOW,
        ("dsad_band", "0.1"): check["lower"],
        ("dsad_band", "0.9"): check["upper"],
    }
    for hours, each in enumerate(forecast["horizons"], 1):
        expected["dsad_forecast_timestamp_seconds", f"{hours}h"] = NOW + hours * HOUR
        for tau, value in zip(("0.1", "0.5", "0.9"), each["quantiles"], strict=True):
            expected["dsad_forecast", f"{hours}h", tau] = value
    assert len(expected) == 20
    assert await values(agents) == expected

    text = await (await agents.request("a", "GET", "/metrics")).read()
    lint = subprocess.run([program("promtool"), "check", "metrics"], input=text, capture_output=True)  # noqa: ASYNC221
    assert not any(name.encode() in lint.stdout + lint.stderr for name in VALUES)

    later = time.time() + 6 * HOUR
    monkeypatch.setattr(time, "time", lambda: later)
    assert await values(agents) == {}


async def test_a_silent_sensor_has_no_reading_and_tells_the_network_why(agents):
    await with_a_new_reading(agents)
    await agents.request("a", "POST", "/v1/readings", json=[{"x": 1.0}] * 30)
    assert not {"dsad_reading", "dsad_band"} & {name for name, *_ in await values(agents)}
    [device] = (await agents.get("a", "/v1/network"))["devices"]
    assert device["health"]["silence"] == f"the latest readings have no {TARGET!r}"


async def test_they_can_be_turned_off(agents):
    assert (await with_a_new_reading(agents, value_metrics=False))["horizons"]
    assert await values(agents) == {}
    assert await agents.metric("a", "dsad_checked_readings_total") == 1


async def test_the_read_only_token_opens_no_history(agents):
    full, viewer = ({"Authorization": f"Bearer {letter * 32}"} for letter in "fv")
    agents.call = {"headers": full}
    await with_a_new_reading(agents, security=Security(token="f" * 32, viewer_token="v" * 32))
    assert len((await agents.get("a", "/v1/series"))["points"]) == 301
    assert len((await agents.get("a", f"/v1/series?span={2 * HOUR}"))["points"]) == 3
    for span in ("0", "-1", "nan", "inf", "1d"):
        assert (await agents.request("a", "GET", f"/v1/series?span={span}")).status == 400
    agents.call = {"headers": viewer}
    assert [each["value"] for each in (await agents.get("a", "/v1/series"))["points"]] == [21.5]
