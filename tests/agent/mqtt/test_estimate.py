"""A dead sensor's estimate from real agents, over REST and a real Mosquitto."""

import json

import aiomqtt

from dsad_service.security import Security
from support.agents import Agents
from support.broker import Mosquitto
from support.samples.valley import MODEL, TIMES, records, station, write_csv
from support.waiting import eventually

HISTORY = 400


async def test_the_estimate_comes_and_goes_with_the_sensor(tmp_path):
    async def estimate_with(**wanted):
        async def found():
            document = await agents.get("a", "/v1/estimate")
            return wanted.items() <= document.items() and document

        return await eventually(found, f"an estimate with {wanted}")

    async def message(kind):
        async with aiomqtt.Client("127.0.0.1", broker.port) as client:
            await client.subscribe("dsad/a/alerts/estimate")
            async for each in client.messages:
                if (document := json.loads(each.payload))["type"] == kind:
                    return document

    async def send(name, start, stop):
        await agents.request(name, "POST", "/v1/readings", json=records(station(name), start, stop))

    with Mosquitto(tmp_path) as broker:
        async with Agents(tmp_path, "ab", model=MODEL | {"features": ["x"]}) as agents:
            for name in "ab":
                write_csv(agents.data_path(name), station(name), slice(HISTORY))
            agents.start("a", broker=broker.address)
            agents.start("b")
            await estimate_with(reason="this device's own sensor is reporting", quantiles=[])
            await send("b", HISTORY, HISTORY + 3)
            estimate = await estimate_with(time=TIMES[HISTORY + 2], neighbours=["b"], reason=None)
            assert (
                estimate["quantiles"][0] - 3 < station("a")["y"][HISTORY + 2] < estimate["quantiles"][-1] + 3
            )
            assert await message("estimate") == {"type": "estimate", "device": "a", **estimate}

            assert list((await agents.get("a", "/v1/model/local"))["blend"]["likeness"]) == ["b"]
            assert (await agents.wait_for_model())["blends"] == {}
            rows = [{"time": TIMES[HISTORY + row], "x": 0} for row in (2, 5)]
            answer = await (await agents.request("a", "POST", "/v1/predict", json={"rows": rows})).json()
            heard, unheard = (each[-1] - each[0] for each in answer["predictions"])
            assert heard < 0.7 * unheard

            await agents.stop("b")
            await agents.stop("a")
            agents.start("a", broker=broker.address)
            await estimate_with(time=estimate["time"], quantiles=estimate["quantiles"])
            await send("a", HISTORY + 2, HISTORY + 3)
            assert (await message("no_estimate"))["quantiles"] == []


async def test_the_read_only_token_cannot_ask_for_a_neighbours_readings(tmp_path):
    async def uses_neighbour(token):
        rows = [{"time": TIMES[row], "x": 0} for row in (7, HISTORY + 7)]
        request = {"json": {"rows": rows}, "headers": {"Authorization": f"Bearer {token}"}}
        answer = await (await agents.request("a", "POST", "/v1/predict", **request)).json()
        heard, unheard = answer["predictions"]
        return heard != unheard

    async def has_blend():
        return (await agents.get("a", "/v1/model/local")).get("blend")

    plain, call = MODEL | {"features": ["x"], "terms": None}, {"headers": {"Authorization": "Bearer full"}}
    async with Agents(tmp_path, "ab", model=plain, call=call) as agents:
        for name in "ab":
            write_csv(agents.data_path(name), station(name), slice(HISTORY))
        agents.start_all(security=Security(token="full", viewer_token="viewer"))
        await eventually(has_blend, "a blend")
        assert (await uses_neighbour("full"), await uses_neighbour("viewer")) == (True, False)


async def test_with_the_option_off_the_route_says_so(tmp_path):
    async with Agents(tmp_path, "a") as agents:
        agents.start("a")
        await agents.wait_for_model()
        assert (await agents.get("a", "/v1/estimate"))["reason"] == "neighbour_readings is off"
