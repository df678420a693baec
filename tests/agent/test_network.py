"""Networks of agents in one event loop, over real sockets."""

import struct
import threading
from contextlib import AsyncExitStack

import aiohttp
import numpy as np
import pytest

from dsad_agent.links.handshake import LINK_PATH
from dsad_protocol.node import Node
from dsad_protocol.wire import PROTOCOL_VERSION
from support.agents import Agents
from support.judge import objective, pooled_optimum
from support.site import MODEL, draw_rows
from support.waiting import PATIENCE, eventually
from support.wiretap import Wiretap

SHORT = {"peer_timeout": 2.0}


def assert_optimal(model, devices):
    """The model's objective is the exact LP's on the pooled rows of `devices`."""
    rows = np.vstack([draw_rows(device) for device in devices])
    x, y, l1 = rows[:, :3], rows[:, 3], MODEL["lambda"] * rows[:, :3].std(axis=0)
    (fit,) = model["fits"]
    slopes = np.array(list(fit["coefficients"].values()))
    reached = objective(x, y, 0.5, l1, slopes, fit["intercept"])
    assert model["rows"] == len(rows)
    assert reached == pytest.approx(pooled_optimum(x, y, 0.5, l1)[0], rel=1e-5)


def neighbour(status, device):
    return next((each for each in status["neighbours"] if each["id"] == device), {"state": None})


@pytest.mark.parametrize("order", ["abcd", "dbca"])
async def test_agents_started_in_any_order_give_the_bits_of_the_simulator(tmp_path, order):
    model = {"penalty": "mcp", "lambda": "auto", "tau": [0.1, 0.9]}
    async with Agents(tmp_path, "abcd", model=model) as agents:
        for device in order:
            agents.start(device)
            await agents.wait_for_status(device, lambda status: status["neighbours"])
        assert await agents.wait_for_model() == agents.simulate().to_dict()


async def test_no_value_of_any_row_is_ever_sent(tmp_path):
    async with (
        Agents(tmp_path, "abc", model={"lambda": "auto", "holdout": 0.2}) as agents,
        AsyncExitStack() as stack,
    ):
        taps = {name: await stack.enter_async_context(Wiretap(url)) for name, url in agents.urls.items()}
        agents.start_all(urls={name: tap.url for name, tap in taps.items()})
        model = await agents.wait_for_model()
    traffic = b"\n".join(payload for tap in taps.values() for payload in tap.payloads())

    assert len(traffic) > model["bytes_sent"] > 0
    assert b'"hello"' in traffic
    for value in np.concatenate([draw_rows(device).ravel() for device in "abc"]):
        for form in (struct.pack("<d", value), struct.pack(">d", value), f"{value:.17f}"[:11].encode()):
            assert form not in traffic


async def test_a_device_serves_its_own_holdout_score_and_no_other(tmp_path):
    async with Agents(tmp_path, "ab", model={"holdout": 0.2}) as agents:
        agents.start_all()
        [shared] = (await agents.wait_for_model())["fits"]
        [own] = (await agents.get("b", "/v1/model/local"))["fits"]
    assert shared["holdout"] is None
    assert {device: score["rows"] for device, score in own["holdout"].items()} == {"b": 12}


async def test_dropped_links_change_no_bit(tmp_path):
    model = {"schedule": "paper", "max_rounds": 800}
    async with Agents(tmp_path, "ab", model=model, network={"peer_timeout": 60}) as agents:
        async with Wiretap(agents.urls["b"]) as tap:
            agents.start_all(urls={"a": None, "b": tap.url})
            for reached in (50, 250, 450):
                await agents.wait_for_status("a", lambda status, reached=reached: status["round"] >= reached)
                tap.drop()
            fitted = await agents.wait_for_model()
            assert await agents.metric("a", 'dsad_link_connects_total{neighbour="b"}') > 1
        assert fitted == agents.simulate().to_dict()


async def test_the_rest_go_on_without_an_absent_device_and_refit_when_it_comes(tmp_path):
    async with Agents(tmp_path, "abc", network=SHORT) as agents:
        agents.start("a")
        agents.start("b")
        partial = await agents.wait_for_model("ab")
        assert (partial["missing_devices"], partial["partial"]) == (["c"], True)
        assert_optimal(partial, "ab")
        absent = neighbour(await agents.get("a", "/v1/status"), "c")
        assert absent["state"] == "dead"
        assert absent["reason"] == f"cannot link to {agents.urls['c']}: connection refused"

        agents.start("c")
        whole = await agents.wait_for_model()
        assert (whole["missing_devices"], whole["warm_start"]) == ([], True)
        assert whole["version"] > partial["version"]
        assert_optimal(whole, "abc")


async def test_each_side_of_a_partition_finishes_and_they_merge_when_it_heals(tmp_path):
    network = SHORT | {"topology": "path"}
    async with Agents(tmp_path, "abcd", network=network) as agents, Wiretap(agents.urls["c"]) as tap:
        agents.start("a")
        agents.start("b", urls={"c": tap.url})
        agents.start("c", urls={"b": None})
        agents.start("d")
        await agents.wait_for_model()
        tap.freeze()
        for side, other in (("ab", "cd"), ("cd", "ab")):
            model = await agents.wait_for_model(side)
            assert (model["missing_devices"], model["partial"]) == (list(other), True)
            assert_optimal(model, side)
        tap.thaw()
        assert_optimal(await agents.wait_for_model(), "abcd")


async def test_devices_join_and_leave_by_an_edit_of_the_config(tmp_path):
    async with Agents(tmp_path, "ab") as agents:
        agents.start_all()
        await agents.wait_for_model()
        agents.add("c")
        agents.write_config()
        agents.start("c")
        joined = await agents.wait_for_model()
        assert joined["warm_start"]
        assert_optimal(joined, "abc")

        await agents.stop("a")
        del agents.urls["a"]
        agents.write_config()
        assert_optimal(await agents.wait_for_model("bc", lambda model: not model["partial"]), "bc")


async def test_changed_model_settings_apply_and_bad_ones_stop_nothing_for_good(tmp_path):
    async with Agents(tmp_path, "ab") as agents:
        agents.start_all()
        first = await agents.wait_for_model()

        agents.config_path.write_text("[model\n")
        status = await agents.wait_for_status("a", lambda status: status["problems"])
        assert "the changed config is ignored" in status["problems"][0]
        assert await agents.wait_for_model() == first

        agents.model["target"] = "yy"
        agents.write_config()
        status = await agents.wait_for_status("a", lambda status: status["state"] == "failed")
        assert "'yy'" in status["reason"]

        agents.model |= {"target": "y", "tau": [0.9]}
        agents.write_config()
        await agents.wait_for_model(where=lambda model: model["fits"][0]["tau"] == 0.9)
        assert (await agents.get("a", "/v1/status"))["problems"] == []


async def test_a_neighbour_with_other_settings_fails_with_the_reason(tmp_path):
    async with Agents(tmp_path, "abc", network=SHORT) as agents:
        agents.start("a")
        agents.start("b")
        agents.start("c", model={"tau": [0.9]})
        status = await agents.wait_for_status("c", lambda status: status["state"] == "failed")
        assert "tau is the default" in status["reason"]
        assert_optimal(await agents.wait_for_model("ab"), "ab")
        assert neighbour(await agents.get("a", "/v1/status"), "c")["state"] == "refused"


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b"\x01", "malformed"),
        (b"\x63" + bytes(20), "version 99"),
        (bytes([PROTOCOL_VERSION, 0]) + b"{" * 20, "malformed"),
    ],
)
async def test_a_bad_frame_closes_its_link_and_leaves_the_model_alone(tmp_path, frame, reason):
    async with Agents(tmp_path, "ab") as agents:
        agents.start_all()
        model = await agents.wait_for_model()
        await agents.stop("b")
        await agents.wait_for_status("a", lambda status: neighbour(status, "b")["state"] == "down")
        async with agents.http.ws_connect(f"{agents.urls['a']}{LINK_PATH}?from=b&to=a") as socket:
            await socket.send_bytes(frame)
            while (message := await socket.receive()).type is aiohttp.WSMsgType.BINARY:
                pass
        assert (message.type, message.data) == (aiohttp.WSMsgType.CLOSE, aiohttp.WSCloseCode.POLICY_VIOLATION)
        assert reason in message.extra
        assert await agents.get("a", "/v1/model") == model


async def test_a_lone_agent_answers_while_it_fits(tmp_path):
    async with Agents(tmp_path, "a", model={"schedule": "paper", "max_rounds": 100_000}) as agents:
        agents.start("a")
        first = await agents.wait_for_status("a", lambda status: status["round"] > 0)
        later = await agents.wait_for_status("a", lambda status: status["round"] > first["round"])
        assert later["state"] == "fitting"


async def test_status_and_heartbeats_answer_during_a_long_step(tmp_path, monkeypatch):
    begun, may_end, step = threading.Event(), threading.Event(), Node.step

    def long_step(node):
        if node.id == "a" and node.step_is_heavy and node.status().state == "fitting":
            begun.set()
            may_end.wait(PATIENCE)
        step(node)

    monkeypatch.setattr(Node, "step", long_step)
    async with Agents(tmp_path, "ab", network=SHORT) as agents, Wiretap(agents.urls["b"]) as tap:
        agents.start_all(urls={"a": None, "b": tap.url})
        await eventually(begun.is_set)
        # Empty pongs, a sixth of the peer timeout apart.
        await eventually(lambda: tap.payloads().count(b"") >= 2 * 8)
        assert (await agents.get("a", "/v1/status"))["state"] == "fitting"
        assert (await agents.get("b", "/v1/status"))["members"] == ["a", "b"]
        may_end.set()
        assert (await agents.wait_for_model())["version"] == 1


async def test_an_agent_that_breaks_down_says_so_and_the_rest_go_on(tmp_path, monkeypatch):
    step = Node.step

    def exhausted(node):
        if node.id == "c":
            raise MemoryError
        step(node)

    async with Agents(tmp_path, "abc", network=SHORT) as agents:
        agents.start_all()
        whole = await agents.wait_for_model()
        with monkeypatch.context() as patch:
            patch.setattr(Node, "step", exhausted)
            await agents.request("c", "POST", "/v1/refit")  # an idle agent takes no step
            status = await agents.wait_for_status("c", lambda status: status["state"] == "failed")
            assert status["reason"].startswith("out of memory")
            await agents.wait_for_model("ab")
            assert await agents.get("c", "/v1/model") == whole
        agents.reload["c"].set()
        await agents.wait_for_model()
