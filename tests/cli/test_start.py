"""Each command starts cleanly. CI also runs this with the lowest versions that we allow."""

import re
import subprocess
import sys

import numpy as np
import pytest

from dsad.cli.app import COMMANDS
from support.cluster import Cluster
from support.site import draw_rows


def output_of(*arguments):
    command = [sys.executable, "-m", "dsad", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "warning" not in done.stderr.lower()
    return done.stdout


def test_the_version_and_the_help_are_shown():
    assert output_of("--version").startswith("dsad ")
    assert set(COMMANDS) <= set(output_of("--help").split())


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_explains_itself(name):
    assert f"Usage: dsad {name}" in output_of(name, "--help")


def test_no_library_warns_in_ordinary_use(tmp_path):
    with Cluster(tmp_path, "a") as cluster:
        data, model = cluster.data_path("a"), tmp_path / "model.json"
        assert "x1" in output_of("fit", data, "--target", "y", "--tau", "0.1,0.9", "--out", model)
        assert output_of("predict", model, data).startswith("y_q0.1,y_q0.9")
        agent = cluster.start("a")
        cluster.wait_for_model()
        assert [agent.get(route).status for route in ("/openapi.json", "/metrics")] == [200, 200]
        assert "ready" in output_of("status", agent.url)
        assert "warning" not in agent.log().lower()


@pytest.mark.parametrize("model", [{"penalty": "mcp"}, {"terms": "auto", "tau": [0.1, 0.9]}])
def test_a_working_agent_loads_nothing_that_it_can_do_without(tmp_path, model):
    with Cluster(tmp_path, "abc", model=model | {"lambda": "auto"}) as cluster:
        hours = 1_700_000_000 + 3600 * np.arange(300)
        for device in "abc":
            cluster.write_rows(device, np.c_[hours, draw_rows(device, 300)], "time,x1,x2,x3,y")
        cluster.start_all(env={"PYTHONPROFILEIMPORTTIME": "1"})
        cluster.wait_for_model()
        logs = "".join(cluster[device].log() for device in "abc")
    loaded = set(re.findall(r"^import time:.*\| +(\S+)$", logs, re.MULTILINE))
    assert {"numpy", "dsad_fit.program"} <= loaded
    spare = {"sklearn", "matplotlib", "pyarrow", "rich", "prometheus_client", "yaml", "aiomqtt"}
    assert loaded & spare == set()
