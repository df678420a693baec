"""An agent with no setting but its target."""

import time

import pytest

from dsad_agent.readings import intake
from support.agents import Agents


@pytest.fixture
async def agents(tmp_path):
    async with Agents(tmp_path, "a", rows=2_000) as agents:
        del agents.network["refit"]
        agents.write_config()
        agents.start_all()
        await agents.wait_for_model()
        yield agents


async def test_a_reading_that_changes_nothing_starts_no_fit(agents):
    await agents.request("a", "POST", "/v1/readings", json={"x1": 0, "x2": 0, "x3": 0, "y": 1})
    status = await agents.wait_for_status(
        "a", lambda status: status["unlearned_rows"] and status["staleness"]
    )
    assert (status["model_version"], status["unlearned_rows"]) == (1, 1)


async def test_hourly_readings_that_are_uploaded_at_once_are_no_silence(agents, monkeypatch):
    now = time.time()
    for hour in range(-24, 0):
        row = {"time": int(now + 3600 * hour), "x1": 0, "x2": 0, "x3": 0, "y": hour % 3}
        await agents.request("a", "POST", "/v1/readings", json=row)
    silence, causes = intake.Intake.silence, []

    def later(self, now):
        causes.append([silence(self, now + wait) for wait in (60, 24 * 3600, 72 * 3600)])

    monkeypatch.setattr(intake.Intake, "silence", later)
    await agents.wait_for_status("a", lambda status: causes)
    assert causes[0] == [None, None, "no reading for over 2 days"]
