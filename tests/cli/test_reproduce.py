import csv
import json
import os
import re
import signal
import subprocess
import sys
import time

import psutil
import pytest
from matplotlib.image import imread

from dsad.cli import main

COMMAND = [sys.executable, "-m", "dsad", "reproduce"]


def reproduce(*options):
    return subprocess.run(
        [*COMMAND, *map(str, options)], capture_output=True, text=True, check=True, timeout=250
    )


def test_a_short_run_shows_what_the_paper_claims(tmp_path):
    run = reproduce("--trials", 2, "--rounds", 500, "--jobs", 2, "--out", tmp_path / "new" / "two")
    results = json.loads((tmp_path / "new/two/results.json").read_text())
    assert "100% done" in run.stderr
    assert "dsad reproduce --trials 100" in run.stderr

    summary = results["summary"]
    for method in ("DSAD-MCP", "DSAD-SCAD"):
        assert summary[method]["mse_db"]["500"] < -40
        assert summary[method]["recognition"]["500"] > 0.9
    for method, authors in (("DSPQ-MCP", -6.1), ("l1-dQR", -4.3)):
        assert summary[method]["mse_db"]["500"] == pytest.approx(authors, abs=1.5)
        assert summary[method]["recognition"]["500"] == pytest.approx(3 / 18)
    assert summary["DSAD-auto"]["mse_db"]["60"] == pytest.approx(summary["pooled"]["mse_db"]["60"], abs=0.5)
    assert summary["DSAD-auto"]["recognition"]["500"] == 1
    assert summary["DSAD-auto"]["network_mse"]["500"] == 0

    with (tmp_path / "new/two/curves.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert {row["method"] for row in rows} == set(summary)
    assert [float(row["mse"]) for row in rows if row["method"] == "l1-dQR"] == results["curves"]["l1-dQR"][
        "mse"
    ]
    assert imread(tmp_path / "new/two/figure.png").std() > 0.05
    for method, metrics in summary.items():
        (line,) = (line for line in run.stdout.splitlines() if line.startswith(method))
        assert line.split()[1:3] == [f"{error:.1f}" for error in metrics["mse_db"].values()]


def test_the_smallest_run_prints_its_json(tmp_path):
    run = reproduce("--trials", 1, "--rounds", 1, "--out", tmp_path, "--json")
    assert run.stdout == (tmp_path / "results.json").read_text()
    assert json.loads(run.stdout)["rounds"] == [1]


@pytest.mark.parametrize(
    ("send", "stop"),
    [(os.killpg, signal.SIGINT), (os.kill, signal.SIGTERM), (os.kill, signal.SIGKILL)],
    ids=["Ctrl-C", "kill", "kill -9"],
)
def test_no_worker_outlives_the_command(tmp_path, send, stop):
    command = [*COMMAND, "--trials", "1", "--jobs", "2", "--rounds", "100000", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as process:
        try:
            while not any(child.num_threads() > 1 for child in psutil.Process(process.pid).children()):
                assert process.poll() is None
                time.sleep(0.05)
            send(process.pid, stop)
            # The workers hold the same pipe, so it ends only when they all have.
            assert "Traceback" not in process.communicate(timeout=120)[1]
        finally:
            process.kill()
    assert process.returncode == (130 if stop == signal.SIGINT else -stop)


@pytest.mark.parametrize(
    "options",
    [
        *(["--trials", "0"], ["--rounds", "100001"], ["--seed", "-1"], ["--jobs", "0"], ["--out", __file__]),
        *(["--tau", "1"], ["--lambda", "nan"], ["--devices", "1"], ["--radio-range", "0.05"]),
    ],
    ids=lambda options: options[0],
)
def test_a_bad_option_is_named_before_any_work(options, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["reproduce", *options])
    assert re.search(f"^Error: (Invalid value for ')?{options[0]}", capsys.readouterr().err, re.MULTILINE)
