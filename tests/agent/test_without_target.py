"""A sensor with no reference beside it gets predictions from those that have one."""

import re
import shlex
import shutil
import time

import numpy as np
import pandas as pd
import pytest

from dsad.cli import main
from dsad_agent.readings.options import LiveOptions
from dsad_readings.times.times import iso_text
from support.agents import Agents
from support.command import DSAD
from support.image import run
from support.outside import ROOT, shared
from support.waiting import eventually

MODEL = {"target": "reference", "features": ["sensor"], "tau": [0.1, 0.5, 0.9]}
NOW = time.time() // 60 * 60


def write(path, header, seed):
    """The sensor reads twice the truth."""
    random = np.random.default_rng(seed)
    truth = random.uniform(5, 30, 80)
    stamps = [iso_text(NOW - 600 * back) for back in range(80, 0, -1)]
    columns = [stamps, 2 * truth, truth + random.normal(0, 0.3, 80)][: header.count(",") + 1]
    path.write_text(
        header + "\n" + "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))
    )
    return truth


@pytest.mark.parametrize("source", ["file", "REST"])
async def test_a_live_agent_serves_the_estimate_for_its_latest_row(tmp_path, source):
    async with Agents(tmp_path, "ab", model=MODEL) as agents:
        write(agents.data_path("a"), "time,sensor,reference", 0)
        write(agents.data_path("b"), "time,sensor", 1)
        agents.start("a")
        live = LiveOptions(agents.data_path("b") if source == "file" else None)
        agents.start("b", live=live)
        assert (await agents.wait_for_model())["rows"] == 80
        if source == "file":
            with agents.data_path("b").open("a") as file:
                file.write(f"{iso_text(NOW)},50\n")
        else:
            rows = [{"time": iso_text(NOW - 600 * back), "sensor": 50 - back} for back in range(40, -1, -1)]
            assert (await agents.request("b", "POST", "/v1/readings", json=rows)).status == 200

        async def latest():
            estimate = await agents.get("b", "/v1/estimate")
            return estimate.get("time") == NOW and estimate

        for _ in ("before a restart", "after it"):
            assert (await eventually(latest))["quantiles"] == pytest.approx([24.6, 25, 25.4], abs=0.3)
            status = await agents.wait_for_status("b", lambda status: status["state"] == "ready")
            assert (status["silence"], status["problems"], status["quarantined"]) == (None, [], {})
            assert "no reading of the target" in str(status["warnings"])
            await agents.stop("b")
            agents.start("b", live=live)
        assert (await agents.get("a", "/v1/estimate"))["quantiles"] == []


def test_the_commands_take_its_file_but_no_misspelt_target(tmp_path, monkeypatch, capsys):
    def dsad(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(arguments)
        return stop.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a.csv", "time,sensor,reference", 0)
    write(tmp_path / "typo.csv", "time,sensor,referense", 2)
    truth, model = (
        write(tmp_path / "b.csv", "time,sensor", 1),
        ("--target", "reference", "--features", "sensor"),
    )
    code, _, notes = dsad(
        "fit", "a.csv", "b.csv", *model, "--holdout", "0.2", "--out", "m.json", "--report", "r.html"
    )
    assert (code, "only get the model: b" in notes) == (0, True), notes
    predicted = dsad("predict", "m.json", "b.csv")[1].split()[1:]
    assert list(map(float, predicted)) == pytest.approx(truth, abs=0.3)
    assert dsad("init", "a.csv", "b.csv", *model)[0] == 0
    for command in (("fit",), ("init", "--out", "other")):
        for faulty in (["b.csv"], ["a.csv", "typo.csv"], ["a.csv", "b.csv", "--horizon", "1h"]):
            code, _, error = dsad(*command, *faulty, *model)
            assert (code, "no column 'reference'" in error) == (2, True), error


def test_the_manuals_recipe_beats_the_raw_readings_of_a_real_sensor(tmp_path):
    data = shared("data/dust")
    for number in range(1, 5):
        shutil.copy(data / f"cs{number}.csv", tmp_path)
    rows = pd.read_csv(data / "cs5.csv")
    rows.drop(columns="reference").to_csv(tmp_path / "street.csv", index=False)
    recipe = re.search(r"```sh\n(.*?)```", (ROOT / "docs/calibration.md").read_text(), re.DOTALL)[1]
    run("sh", "-ec", re.sub("(?m)^dsad", shlex.join(DSAD), recipe), cwd=tmp_path)
    low, middle, high = pd.read_csv(tmp_path / "calibrated.csv", skip_blank_lines=False).to_numpy().T
    truth = rows["reference"].where(np.isfinite(middle))
    assert (middle - truth).abs().mean() < 0.6 * (rows["sensor"] - truth).abs().mean()
    assert 0.7 < truth.between(low, high).sum() / truth.count() < 0.9
