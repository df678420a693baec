"""Readings, refits and alerts in running agents."""

import asyncio
import json

import numpy as np
import pytest

from dsad_agent.readings.options import LiveOptions
from support.agents import Agents
from support.cluster import Cluster
from support.judge import objective, pooled_optimum
from support.site import draw_rows
from support.waiting import eventually


def records(rows):
    return [dict(zip(["x1", "x2", "x3", "y"], row, strict=True)) for row in rows.tolist()]


async def post(agents, device, rows, **options):
    response = await agents.request(device, "POST", "/v1/readings", json={"rows": rows}, **options)
    return response.status, await response.json()


async def test_a_network_that_starts_with_no_data_reaches_the_optimum_of_what_it_is_sent(tmp_path):
    async with Agents(tmp_path, ["a", "b"], model={"standardize": False}, rows=0) as agents:
        agents.start("a", live=LiveOptions())
        agents.start("b")
        await agents.wait_for_status("a", lambda status: status["members"] == ["a", "b"] or status["reason"])
        rows = draw_rows("pooled", 150)
        assert await post(agents, "a", records(rows[:90])) == (
            200,
            {"stored": 90, "duplicate": False, "outliers": 0},
        )
        with agents.data_path("b").open("a") as file:
            np.savetxt(file, rows[90:], fmt="%.17g", delimiter=",")
        [fit] = (await agents.wait_for_model(where=lambda model: model["rows"] == 150))["fits"]
    problem = (rows[:, :3], rows[:, 3], 0.5, np.full(3, 0.02))
    reached = objective(*problem, np.array(list(fit["coefficients"].values())), fit["intercept"])
    assert reached == pytest.approx(pooled_optimum(*problem)[0], rel=1e-5)


async def test_refusals_have_a_status_and_a_reason(tmp_path):
    good = records(draw_rows("new", 2))
    key = {"headers": {"Idempotency-Key": "k"}}
    async with Agents(tmp_path, ["a"]) as agents:
        agents.start("a")
        await agents.wait_for_model()
        status, body = await post(agents, "a", [*good, good[0] | {"x2": "2 or 3"}])
        assert status == 400
        assert "row 3: column 'x2' holds '2 or 3'" in body["error"]
        assert (await post(agents, "a", good, **key))[1]["stored"] == 2
        assert await post(agents, "a", good, **key) == (200, {"stored": 0, "duplicate": True, "outliers": 0})
        assert (await post(agents, "a", good[:1], **key))[0] == 409
        assert (await post(agents, "a", good, headers={"Idempotency-Key": "k" * 256}))[0] == 400
        assert (await post(agents, "a", [{}] * 10_001))[0] == 400
        assert len((await agents.get("a", "/v1/readings?limit=1"))["readings"]) == 1
        assert await agents.metric("a", 'dsad_readings_total{source="http"}') == 2
        await agents.wait_for_model(where=lambda model: model["rows"] == 62)


async def test_a_steady_stream_starves_no_fit_and_the_last_model_is_served_throughout(tmp_path):
    async def stream(device):
        for row in records(draw_rows(f"{device} stream", 10_000)):
            assert (await post(agents, device, [row]))[0] == 200
            await asyncio.sleep(0.03)

    async def three_refits():
        response = await agents.request("b", "GET", "/v1/model")
        assert response.status == 200
        model = await response.json()
        rows_by_version[model["version"]] = model["rows"]
        assert all(fit["converged"] for fit in model["fits"])
        return len(set(rows_by_version.values())) > 3

    rows_by_version = {}
    async with Agents(tmp_path, ["a", "b", "c"], network={"refit_interval": 0}) as agents:
        agents.start_all()
        await agents.wait_for_model()
        async with asyncio.TaskGroup() as tasks:
            streams = [tasks.create_task(stream(device)) for device in agents.urls]
            await eventually(three_refits, "three refits")
            for task in streams:
                task.cancel()
    assert list(rows_by_version.items()) == sorted(rows_by_version.items())


async def test_the_drifting_device_is_flagged_across_the_network_and_the_healthy_ones_are_not(tmp_path):
    async with Agents(tmp_path, ["a", "b", "c"], model={"tau": [0.1, 0.9]}, rows=500) as agents:
        agents.start_all()
        await agents.wait_for_model()
        for turn in range(1, 4):
            for device in agents.urls:
                rows = draw_rows(f"{device} {turn}", 100)
                rows[:, 3] += 1.2 * (device == "c" and turn == 3)
                await post(agents, device, records(rows))
            await agents.wait_for_model(where=lambda model, turn=turn: model["rows"] == 1500 + 300 * turn)

        async def flags():
            devices = (await agents.get("a", "/v1/network"))["devices"]
            found = {device["id"]: device["health"].get("drift_kind") for device in devices}
            return found["c"] and found

        assert await eventually(flags) == {"a": None, "b": None, "c": "high"}
        healthy = await agents.get("b", "/v1/alerts")
        assert healthy["coverage"] == pytest.approx(0.8, abs=0.1)
        assert all(not check["lower"] <= check["value"] <= check["upper"] for check in healthy["outliers"])
        assert await agents.metric("c", "dsad_drift") == 1


def test_an_acknowledged_reading_survives_kill_9(tmp_path):
    rows = records(draw_rows("sent", 40))
    with Cluster(tmp_path, ["a"]) as cluster:
        cluster.start("a", "--window-rows", "90")
        cluster.wait_for_model()
        for start in range(0, 40, 10):
            key = {"Idempotency-Key": str(start)}
            assert cluster["a"].post("/v1/readings", {"rows": rows[start : start + 10]}, key).status == 200
        cluster["a"].kill()
        cluster.start("a", "--window-rows", "90")
        cluster.wait_for_model(where=lambda model: model["rows"] == 90)
        assert (
            cluster["a"]
            .request("POST", "/v1/readings", json.dumps({"rows": rows[30:]}), key)
            .json()["duplicate"]
        )
        stored = cluster["a"].get("/v1/readings").json()["readings"]
    assert [check["value"] for check in stored] == [row["y"] for row in rows]


async def test_rest_takes_a_bare_reading_or_list(tmp_path):
    async with Agents(tmp_path, ["a"]) as agents:
        agents.start("a")
        await agents.wait_for_model()
        for body, stored, missing in [
            ({"y": 1, "x1": 2, "x2": 3}, 1, {"x3": 1}),
            (records(draw_rows("b", 2)), 2, None),
        ]:
            receipt = await (await agents.request("a", "POST", "/v1/readings", json=body)).json()
            assert (receipt["stored"], receipt.get("missing")) == (stored, missing)
        model = await agents.wait_for_model(where=lambda model: model["rows"] == 62)
        assert model["dropped"] == {"missing x3": 1}
