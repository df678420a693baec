"""What a restarted agent makes of its state directory."""

import errno
import os
import shutil

import pytest

from dsad_agent.state import directory
from support.agents import Agents
from support.outside import ROOT
from support.site import draw_rows


@pytest.fixture
async def stopped(tmp_path):
    async with Agents(tmp_path, "ab") as agents:
        agents.start_all()
        agents.fitted = await agents.wait_for_model()
        agents.status = await agents.get("a", "/v1/status")
        await agents.stop("a")
        await agents.stop("b")
        yield agents


async def test_the_last_model_is_served_at_once_with_its_time(stopped):
    stopped.start("a")
    status = await stopped.wait_for_status("a")
    assert status["model_published_at"] == stopped.status["model_published_at"]
    assert await stopped.get("a", "/v1/model") == stopped.fitted


async def test_truncated_files_are_set_aside(stopped, caplog):
    halves = {}
    for name in (directory.MODEL, directory.CHECKPOINT):
        path = stopped.state_dir("a") / name
        halves[name] = path.read_bytes()[: path.stat().st_size // 2]
        path.write_bytes(halves[name])
    stopped.start_all()
    assert (await stopped.wait_for_model())["rows"] == 120
    for name, half in halves.items():
        assert (stopped.state_dir("a") / f"{name}.set-aside-1").read_bytes() == half
        assert f"aside as {name}.set-aside-1" in caplog.text


async def test_the_files_of_another_agent_are_set_aside(stopped):
    for name in (directory.MODEL, directory.CHECKPOINT):
        shutil.copy(stopped.state_dir("b") / name, stopped.state_dir("a"))
    stopped.start("a")
    status = await stopped.wait_for_status("a", lambda status: status["neighbours"])
    assert status["model_version"] is None
    assert len(list(stopped.state_dir("a").glob("*.set-aside-1"))) == 2


async def test_changed_data_is_noticed(stopped):
    stopped.write_rows("a", draw_rows("elsewhere", 80))
    stopped.start_all()
    assert (await stopped.wait_for_model(where=lambda model: model != stopped.fitted))["rows"] == 200


async def test_a_model_of_other_settings_is_served_as_outdated(stopped):
    stopped.start("a", model={"tau": [0.9]})
    await stopped.wait_for_status("a", lambda status: status["neighbours"] and status["model_outdated"])
    assert (await stopped.request("a", "GET", "/v1/model")).headers["Dsad-Model-Outdated"] == "true"


async def test_a_full_disk_is_reported_and_the_network_fits_all_the_same(stopped, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    saved = (stopped.state_dir("a") / directory.MODEL).read_bytes()
    stopped.write_rows("a", draw_rows("elsewhere", 80))
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        stopped.start_all()
        await stopped.wait_for_model(where=lambda model: model["rows"] == 200)
        assert "No space left on device" in (await stopped.get("a", "/v1/status"))["problems"][0]
        assert (stopped.state_dir("a") / directory.MODEL).read_bytes() == saved
    await stopped.wait_for_status("a", lambda status: not status["problems"])
    assert (stopped.state_dir("a") / directory.MODEL).read_bytes() != saved


async def test_a_pin_that_cannot_be_stored_is_refused_and_does_not_hold(stopped, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    async def answer(method):
        pin = {"version": stopped.fitted["version"]}
        status = (await stopped.request("a", method, "/v1/model/pin", json=pin)).status
        return status, (await stopped.get("a", "/v1/status"))["model_pinned"]

    stopped.start("a")
    await stopped.wait_for_status("a")
    for method, is_pinned in (("PUT", True), ("DELETE", False)):
        with monkeypatch.context() as patch:
            patch.setattr(os, "fsync", full)
            assert await answer(method) == (507, not is_pinned)
        assert await answer(method) == (200, is_pinned)


async def test_state_files_of_format_1_are_read(tmp_path):
    async with Agents(tmp_path, "ab") as agents:
        shutil.copytree(ROOT / "tests/formats/agent-state-1", agents.state_dir("a"))
        agents.start("a", network=agents.spare_url())
        status = await agents.wait_for_status("a", lambda status: status["neighbours"])
        assert [each["id"] for each in status["neighbours"]] == ["b"]
        assert (await agents.get("a", "/v1/model"))["rows"] == 120
