"""An agent's summary and its limit alerts, over REST and a real Mosquitto."""

import json

import aiomqtt
import numpy as np
import pandas as pd
import pytest

from support.agents import Agents
from support.samples.meter import OPTIONS, TAU, futures, meter
from support.waiting import eventually

NOW = pd.Timestamp.now("UTC").floor("h").tz_localize(None)
FRAME = meter(700, end=NOW)
MODEL = {**OPTIONS, "target": "y", "features": None, "lambda": None, "penalty": "none"}


async def post(agents, frame):
    rows = [{"time": time.isoformat(), "y": y} for time, y in zip(frame.time, frame.y, strict=True)]
    assert (await agents.request("a", "POST", "/v1/readings", json=rows)).status == 200
    return await agents.get("a", "/v1/forecast/summary")


async def test_the_route_sums_up_the_current_forecast(tmp_path):
    async with Agents(tmp_path, "a", model=MODEL | {"below": [0]}) as agents:
        FRAME.to_csv(agents.data_path("a"), index=False)
        agents.start("a")
        await agents.wait_for_model()
        found, draws = await agents.get("a", "/v1/forecast/summary?from=&to=&above=&below="), futures(FRAME)
        assert [found[key] - NOW.timestamp() for key in ("origin", "from", "to")] == [0, 3600, 6 * 3600]
        assert (found["readings"], found["step"], found["reason"]) == (6, 3600, None)
        truth = np.quantile(draws.sum(axis=0), TAU)
        np.testing.assert_allclose(found["sum"], truth, atol=0.3 * np.ptp(truth))
        assert found["limits"] == [{"direction": "below", "limit": 0, "chance": 0, "active": False}]

        hour = (await agents.get("a", "/v1/forecast"))["horizons"][3]
        span = f"from={hour['time']}&to={hour['time']}&above={hour['quantiles'][2]}&above=0"
        found = await agents.get("a", f"/v1/forecast/summary?{span}")
        assert found["max"] == pytest.approx(hour["quantiles"])
        assert [each["chance"] for each in found["limits"]] == pytest.approx([0.1, 1], abs=0.01)
        assert "no horizon" in (await agents.get("a", "/v1/forecast/summary?to=2020-01-01"))["reason"]
        for query in ("above=high", "from=soon", "from=2&to=1"):
            assert (await agents.request("a", "GET", f"/v1/forecast/summary?{query}")).status == 400

        first, last = FRAME.time[0].isoformat(), FRAME.time[600].isoformat()
        await agents.request("a", "DELETE", f"/v1/readings?from={first}&to={last}")
        assert "cautious" in (await agents.get("a", "/v1/forecast/summary"))["warnings"][-1]


async def test_a_limit_is_told_of_once_and_then_as_over_across_a_restart(tmp_path, broker):
    # The readings end now, but always at the same point of their cycle, so that its peak lies beyond the end.
    frame, heard = meter(724, end="2024-05-01 18:00").assign(time=meter(724, end=NOW).time), []
    frame.loc[700:711, "y"] += 40

    async def next_limit():
        async for message in client.messages:
            heard.append(document := json.loads(message.payload))
            if document.get("type") == "limit":
                return document

    model, network = MODEL | {"above": [75], "screen": False}, {"refit_interval": 3600}
    async with (
        Agents(tmp_path, "a", model=model, network=network) as agents,
        aiomqtt.Client("127.0.0.1", broker.port) as client,
    ):
        await client.subscribe("dsad/a/alerts/#")
        frame[:700].to_csv(agents.data_path("a"), index=False)
        agents.start("a", broker=broker.address)
        await agents.wait_for_model()
        for row in range(700, 706):
            await post(agents, frame[row : row + 1])
        raised = await next_limit()
        assert (raised["active"], raised["direction"], raised["limit"]) == (True, "above", 75)
        assert raised["chance"] >= 0.5
        assert raised["reason"].startswith("y is likely to go above 75 by 20")

        await agents.stop("a")
        agents.start("a", broker=broker.address)
        await agents.wait_for_model()
        active = [
            (await post(agents, frame[row : row + 1]))["limits"][0]["active"] for row in range(706, 724)
        ]
        assert active == sorted(active, reverse=True)
        ended = await next_limit()
        assert (active[0], ended["active"], ended["reason"]) == (True, False, None)
        assert any(each.get("type") == "summary" and len(each["sum"]) == 3 for each in heard)


async def test_without_the_extra_an_agent_serves_its_own_forecast_and_says_why(tmp_path):
    async def problems():
        return (await agents.get("a", "/v1/status"))["problems"]

    async with Agents(tmp_path, "a", model=MODEL | {"pretrained": str(tmp_path)}) as agents:
        FRAME.to_csv(agents.data_path("a"), index=False)
        agents.start("a")
        assert (await agents.wait_for_model())["pretrained"] is None
        [problem] = await eventually(problems, "a problem")
        assert "pip install 'dsad[pretrained]'" in problem
        forecast = await agents.get("a", "/v1/forecast")
        assert len(forecast["horizons"]) == 6
        assert problem in forecast["warnings"]
