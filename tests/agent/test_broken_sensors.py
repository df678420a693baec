"""Each fault begins while the agents run, and its readings come a few at a time."""

import re

import numpy as np
import pytest

from dsad_model.document import Model
from support.agents import Agents
from support.samples.stations import FAULTS, ROWS, SOUND, TAU, broken, loss
from support.waiting import eventually

MODEL = {"features": ["co", "temp", "wind"], "tau": TAU, "penalty": "none", "lambda": None, "tol": 1e-4}
SOUND_ROWS, BATCH = 450, 90


async def before_and_after(folder, faulty, refit, is_over):
    """The model of the sound rows, and the one that is served once `d` has all of its own."""
    async with Agents(folder, "abcd", model=MODEL, network={"refit": refit}) as agents:
        for device, columns in zip("abcd", [*SOUND[:3], faulty], strict=True):
            rows = np.column_stack(list(columns.values()))
            agents.write_rows(device, rows[:SOUND_ROWS] if device == "d" else rows, ",".join(columns))
        agents.start_all()
        before = await agents.wait_for_model()
        for start in range(SOUND_ROWS, ROWS, BATCH):
            batch = [dict(zip(faulty, row, strict=True)) for row in rows[start : start + BATCH].tolist()]
            assert (await agents.request("d", "POST", "/v1/readings", json=batch)).status == 200
            await agents.wait_for_status("d", lambda status: status["state"] == "ready")
        after = await agents.wait_for_model(where=is_over)
        status = await agents.wait_for_status(
            "a", lambda status: bool(status["quarantined"]) == bool(after["quarantined"])
        )
        own = await agents.wait_for_status("d", lambda status: status["model_version"] >= after["version"])
        return Model.model_validate(before), Model.model_validate(after), status, own


@pytest.mark.parametrize("refit", ["always", "when-needed"])
@pytest.mark.parametrize("cause", FAULTS)
async def test_all_hear_the_kind_of_a_fault_and_it_does_no_harm(tmp_path, cause, refit):
    before, after, status, own = await before_and_after(
        tmp_path,
        broken(FAULTS[cause], slice(SOUND_ROWS, None)),
        refit,
        lambda model: "d" in model["quarantined"],
    )
    assert re.search(cause.replace("500", r"5\d0"), own["quarantined"]["d"])
    assert not re.search("[1-9]", status["quarantined"]["d"])
    assert list(after.quarantined) == list(status["quarantined"]) == ["d"]
    assert loss(after) < 1.02 * loss(before)


WILD = broken(lambda columns: {"co": columns["co"] * 0 + 4294967295}, slice(ROWS - 10, ROWS - 9))


async def test_one_wild_cell_is_named_and_does_no_harm(tmp_path, caplog):
    before, after, *_ = await before_and_after(
        tmp_path, WILD, "always", lambda model: model["rows"] == 4 * ROWS - 1
    )
    assert any(warning.startswith("device 'd' has warnings about its data") for warning in after.warnings)
    assert "4294967295" in caplog.text
    assert "4294967295" not in after.to_json()
    assert loss(after) < 1.02 * loss(before)


async def test_a_wild_cell_that_starts_no_fit_is_logged_once(tmp_path, caplog):
    async with Agents(tmp_path, "a", rows=2_000, network={"refit": "when-needed"}) as agents:
        agents.start_all()
        await agents.wait_for_model()
        for count, x1 in enumerate([4294967295, 0, 0], 1):
            await agents.request("a", "POST", "/v1/readings", json={"x1": x1, "x2": 0, "x3": 0, "y": count})
            await agents.wait_for_status("a", lambda status, n=count: status["unlearned_rows"] == n)
            await eventually(lambda: "4294967295" in caplog.text)
        assert (await agents.wait_for_model())["version"] == 1
    assert caplog.text.count("4294967295") == 1
