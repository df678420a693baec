"""The core routes, on a real socket."""

import asyncio
import io
import json
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest

from dsad_agent.rest.documents import MAX_PREDICT_ROWS, Network, Status
from dsad_model.document import Model
from dsad_service.replies import MAX_BODY_BYTES
from support.agents import Agents
from support.outside import program
from support.site import draw_rows
from support.waiting import eventually

ROW = {"x1": 1, "x2": 2.5, "x3": 0}


@pytest.fixture
async def fitted(tmp_path):
    async with Agents(tmp_path, "ab", model={"tau": [0.1, 0.9]}) as agents:
        agents.start_all()
        agents.fitted = await agents.wait_for_model()
        yield agents


async def test_an_agent_with_no_model_is_alive_but_not_ready(tmp_path):
    async with Agents(tmp_path, "ab") as agents:
        agents.start("a")
        status = await agents.wait_for_status("a", lambda status: status["neighbours"])
        assert (status["state"], status["rows"], status["model_version"]) == ("waiting", 60, None)
        assert (await agents.request("a", "GET", "/healthz")).status == 200
        for method, path in [("GET", "/readyz"), ("GET", "/v1/model"), ("POST", "/v1/predict")]:
            response = await agents.request("a", method, path, json={"rows": [ROW]})
            assert response.status == 503
            assert "no model yet (waiting" in (await response.json())["error"]


async def test_the_model_comes_with_its_version_and_time(fitted):
    status = Status.model_validate(await fitted.get("a", "/v1/status"))
    response = await fitted.request("a", "GET", "/v1/model")
    assert int(response.headers["Dsad-Model-Version"]) == status.model_version == fitted.fitted["version"]
    assert datetime.fromisoformat(response.headers["Dsad-Published-At"]) == status.model_published_at
    assert status.model_published_at <= datetime.now(UTC)
    assert (await fitted.request("a", "GET", "/readyz")).status == 200
    unchanged = await fitted.request(
        "b", "GET", "/v1/model", headers={"If-None-Match": response.headers["ETag"]}
    )
    assert unchanged.status == 304


async def test_a_refit_asked_of_one_agent_reaches_all(fitted):
    assert (await fitted.request("b", "POST", "/v1/refit")).status == 202
    again = await fitted.wait_for_model(where=lambda model: model["version"] == 2)
    assert again["warm_start"]


async def test_predictions_are_those_of_the_model(fitted):
    rows = [ROW, {"x3": -1, "x2": 0, "x1": 3, "note": "ignored"}]
    answer = await (await fitted.request("a", "POST", "/v1/predict", json={"rows": rows})).json()
    expected = [
        [
            fit["intercept"] + sum(slope * row[name] for name, slope in fit["coefficients"].items())
            for fit in fitted.fitted["fits"]
        ]
        for row in rows
    ]
    assert answer["tau"] == [0.1, 0.9]
    np.testing.assert_allclose(answer["predictions"], np.sort(expected))
    none = await fitted.request("a", "POST", "/v1/predict", json={"rows": []})
    assert (await none.json())["predictions"] == []


async def test_a_bad_request_gets_a_4xx_with_its_cause(fitted):
    def rows(*given):
        return json.dumps({"rows": given})

    for body, status, cause in [
        ("{", 400, "not JSON"),
        ("{}", 400, "rows is required"),
        (rows(ROW, {"x1": 1, "x2": 2}), 400, "row 2"),
        (rows(ROW | {"x2": None}), 400, "'x2' has no value"),
        (rows(ROW | {"x2": "high"}), 400, "'x2'"),
        (rows(ROW | {"x2": True}), 400, "'x2'"),
        (rows(ROW | {"x2": float("inf")}), 400, "Infinity"),
        (rows(ROW | {"x1": 1.7e308}), 400, "'x1' holds 1.7e+308"),
        (rows(*[ROW] * (MAX_PREDICT_ROWS + 1)), 400, f"at most {MAX_PREDICT_ROWS}"),
    ]:
        response = await fitted.request("a", "POST", "/v1/predict", data=body)
        assert (response.status, cause in (await response.json())["error"]) == (status, True), (
            await response.text()
        )
    huge = await fitted.request("a", "POST", "/v1/predict", data=io.BytesIO(bytes(MAX_BODY_BYTES + 1)))
    assert huge.status == 413
    assert (await fitted.request("a", "GET", "/v1/link?from=b&to=a")).status in (400, 409)


async def test_any_agent_shows_the_whole_network(tmp_path):
    async with Agents(tmp_path, "abc", network={"topology": "path"}) as agents:
        agents.start_all()
        await agents.wait_for_model()

        async def links():
            network = Network.model_validate(await agents.get("a", "/v1/network"))
            return {device.id: (device.rows, device.links) for device in network.devices if device.member}

        async def all_up():
            return await links() == {
                "a": (60, {"b": True}),
                "b": (60, {"a": True, "c": True}),
                "c": (60, {"b": True}),
            }

        async def far_link_down():
            return (await links())["b"][1] == {"a": True, "c": False}

        await eventually(all_up)
        await agents.stop("c")
        await eventually(far_link_down)


async def test_each_device_serves_its_own_coefficients(tmp_path):
    model = {"schedule": "paper", "omega": 0.01, "max_rounds": 500}
    async with Agents(tmp_path, "ab", model=model) as agents:
        steeper = draw_rows("b")
        steeper[:, 3] += 4 * steeper[:, 0]
        agents.write_rows("b", steeper)
        agents.start_all()
        await agents.wait_for_model()
        for device, slope in (("a", 2), ("b", 6)):
            (fit,) = (await agents.get(device, "/v1/model/local"))["fits"]
            assert fit["own"]
            assert fit["coefficients"]["x1"] == pytest.approx(slope, abs=0.5)


async def test_under_the_auto_schedule_every_device_has_the_networks_coefficients(fitted):
    local = await fitted.get("b", "/v1/model/local")
    assert [(fit["own"], fit["coefficients"]) for fit in local["fits"]] == [
        (False, fit["coefficients"]) for fit in fitted.fitted["fits"]
    ]


async def test_metrics_tell_the_state_and_pass_promtool(fitted):
    assert await fitted.metric("a", 'dsad_state{state="ready"}') == 1
    assert await fitted.metric("a", 'dsad_link_up{neighbour="b"}') == 1
    assert await fitted.metric("a", "dsad_model_rows") == 120
    assert await fitted.metric("a", 'dsad_link_sent_bytes_total{neighbour="b"}') > 0
    text = await (await fitted.request("a", "GET", "/metrics")).text()
    command = [program("promtool"), "check", "metrics"]
    check = await asyncio.to_thread(subprocess.run, command, input=text, text=True, capture_output=True)
    assert (check.returncode, check.stdout + check.stderr) == (0, "")


async def test_the_saved_model_is_a_model_file(fitted):
    assert Model.from_json((fitted.state_dir("a") / "model.json").read_bytes()).to_dict() == fitted.fitted
