"""An agent that meets an error recovers or exits. It never stays failed."""

import asyncio
import contextlib
import socket
import threading

import pytest

from dsad_agent import supervision, tasks
from dsad_agent.readings.ledger import Ledger
from dsad_protocol.errors import RunError
from dsad_protocol.node import Node
from dsad_solver.admm import AutoAgent
from support.agents import Agents
from support.cluster import Cluster
from support.waiting import PATIENCE, eventually


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(supervision, "FIRST_RETRY", 0.02)


def break_method(monkeypatch, owner, name, times):
    """Gives the list of the calls that are still to fail."""
    sound, failures = getattr(owner, name), [ZeroDivisionError] * times

    def broken(*arguments):
        if failures:
            raise failures.pop()
        return sound(*arguments)

    monkeypatch.setattr(owner, name, broken)
    return failures


@pytest.mark.parametrize("place", [(AutoAgent, "absorb"), (Ledger, "refresh"), (Node, "receive")], ids=str)
async def test_work_begins_again_after_an_error(tmp_path, monkeypatch, place):
    failures = break_method(monkeypatch, *place, times=3)
    async with Agents(tmp_path, "ab") as agents:
        agents.start_all()
        await eventually(lambda: not failures)
        assert (await agents.wait_for_model())["rows"] == 120
        assert sum([await agents.metric(device, "dsad_internal_errors_total") for device in "ab"]) >= 1


def test_an_agent_exits_when_starting_again_does_not_help(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(
        "from dsad_agent import supervision\n"
        "from dsad_solver.admm import AutoAgent\n"
        "supervision.FIRST_RETRY, AutoAgent.absorb = 0.02, None\n"
    )
    with Cluster(tmp_path, "a") as cluster:
        agent = cluster.start("a", env={"PYTHONPATH": str(tmp_path)})
        assert agent.process.wait(PATIENCE) == 1
    assert "giving up after 5 errors in a row: internal error (TypeError)" in agent.log()
    assert "Traceback" in agent.log()


async def test_a_data_file_that_is_mended_needs_no_restart(tmp_path):
    async with Agents(tmp_path, "a") as agents:
        agents.start("a")
        await agents.wait_for_model()
        agents.model["features"] = ["x1", "x4"]
        agents.write_config()
        await agents.wait_for_status("a", lambda status: "column 'x4'" in (status["reason"] or ""))
        agents.data_path("a").write_text(agents.data_path("a").read_text().replace("x3", "x4"))
        await agents.wait_for_model(where=lambda model: model["features"] == ["x1", "x4"])


async def test_a_task_that_will_not_stop_is_an_error_and_no_hang(monkeypatch):
    async def deaf():
        while not released:
            with contextlib.suppress(asyncio.CancelledError):
                await asyncio.sleep(0.01)

    monkeypatch.setattr(tasks, "STOP_PATIENCE", 0.05)
    released = False
    task = asyncio.create_task(deaf())
    await asyncio.sleep(0)
    with pytest.raises(RunError, match="has not stopped"):
        await tasks.stop(task)
    released = True
    await task


async def test_a_dead_name_server_holds_up_no_prediction(tmp_path, monkeypatch):
    real, answered, asked = socket.getaddrinfo, threading.Event(), []

    def getaddrinfo(host, *arguments, **options):
        if not host.endswith(".invalid"):
            return real(host, *arguments, **options)
        asked.append(host)
        answered.wait(PATIENCE)
        raise socket.gaierror

    monkeypatch.setattr(socket, "getaddrinfo", getaddrinfo)
    async with Agents(tmp_path, "a", network={"topology": "star", "peer_timeout": 0.5}) as agents:
        agents.urls |= {f"n{number}": f"http://n{number}.invalid:1" for number in range(40)}
        agents.write_config()
        agents.start("a")
        try:
            await agents.wait_for_model("a")
            async with asyncio.timeout(PATIENCE / 3):
                body = {"rows": [{"x1": 0, "x2": 0, "x3": 0}]}
                assert (await agents.request("a", "POST", "/v1/predict", json=body)).status == 200
            assert len(asked) == 40
        finally:
            answered.set()
