"""The Compose demo, for real: built, brought up by its own script, damaged, healed and torn down."""

import json
import os
import re
import secrets
import subprocess
import urllib.error
import urllib.request

import numpy as np
import pytest

from support.image import base_image, build_context, require_docker, run
from support.judge import objective, pooled_optimum
from support.waiting import wait_until

SENSORS = [f"sensor-{number}" for number in range(1, 7)]


class Demo:
    def __init__(self, context, base):
        self.project = f"dsad-test-{secrets.token_hex(4)}"
        self._script = context / "deploy" / "demo.sh"
        settings = {"BASE_IMAGE": base, "DSAD_IMAGE": self.project, "DSAD_PORT": ""}  # any free port
        self._env = os.environ | settings | {"COMPOSE_PROJECT_NAME": self.project}
        self.url = self.token = None

    def compose(self, *arguments):
        return run("sh", self._script, *arguments, env=self._env, stdin=subprocess.DEVNULL)

    def up(self):
        self.url, self.token = re.search(r"Dashboard: (\S+)/#token=(\w+)", self.compose("up")).groups()

    def container(self, service):
        labels = (f"project={self.project}", f"service={service}")
        return run("docker", "ps", "-aq", *(f"--filter=label=com.docker.compose.{label}" for label in labels))

    def inspect(self, service):
        return json.loads(run("docker", "inspect", self.container(service)))[0]

    def get(self, path, token=True):
        headers = {"Authorization": f"Bearer {self.token}"} if token else {}
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(
                urllib.request.Request(self.url + path, headers=headers), timeout=30
            ) as response:
                return response.status, json.load(response)
        except urllib.error.HTTPError as error:
            return error.code, json.load(error)

    def wait_until(self, condition, what):
        return wait_until(condition, what, lambda: self.compose("logs", "--tail", "15"))

    def wait_for_model(self, devices, rows=None):
        def current():
            status, model = self.get("/v1/model")
            return status == 200 and model["devices"] == devices and rows in (None, model["rows"]) and model

        return self.wait_until(current, f"a model of {devices} with {rows or 'any'} rows")

    def readings(self, sensor):
        lines = run("docker", "exec", self.container(sensor), "cat", f"/data/{sensor}.csv").splitlines()
        return np.genfromtxt(lines, delimiter=",", names=True)


@pytest.fixture
def demo(tmp_path):
    require_docker()
    base = base_image(tmp_path)
    context = build_context(tmp_path, base)
    # The judge needs exact fits of every row, which an agent does not make by default.
    config = context / "deploy" / "network.toml"
    exact = config.read_text().replace("[model]\n", "[model]\ntol = 1e-6\n")
    config.write_text(exact.replace("[network]\n", "[network]\nmin_new_rows = 1\n"))
    demo = Demo(context, base)
    yield demo
    demo.compose("down")
    subprocess.run(["docker", "rmi", demo.project], capture_output=True, check=False)
    run("docker", "image", "prune", "--force", "--filter", "label=dsad.stage=build")
    assert run("docker", "volume", "ls", "-q", "--filter", f"name={demo.project}") == ""


def assert_pooled_optimum(demo, readings, devices):
    rows = np.concatenate([readings[device] for device in devices])
    model = demo.wait_for_model(devices, len(rows))
    assert model["missing_devices"] == sorted(set(SENSORS) - set(devices))
    x, y = np.column_stack([rows[name] for name in model["features"]]), rows[model["target"]]
    assert len(model["fits"]) == 3
    for fit in model["fits"]:
        l1 = fit["lambda"] * x.std(axis=0)
        slopes = np.array([fit["coefficients"][name] for name in model["features"]])
        reached = objective(x, y, fit["tau"], l1, slopes, fit["intercept"])
        assert reached == pytest.approx(pooled_optimum(x, y, fit["tau"], l1)[0], rel=1e-5)


def assert_locked_down(demo):
    assert demo.get("/v1/model", token=False)[0] == 401
    services = ["coordinator", *SENSORS]
    demo.wait_until(
        lambda: all(demo.inspect(service)["State"]["Health"]["Status"] == "healthy" for service in services),
        "every health check",
    )
    containers = [demo.inspect(service) for service in services]
    assert {container["Config"]["User"] for container in containers} == {"10001:10001"}
    ports = [hosts for container in containers for hosts in container["NetworkSettings"]["Ports"].values()]
    assert [host["HostIp"] for hosts in ports for host in hosts or ()] == ["127.0.0.1"]


@pytest.mark.timeout(900)
def test_the_demo_reaches_the_pooled_optimum_through_a_crash_and_a_cut(demo):
    demo.up()
    first = demo.wait_for_model(SENSORS)
    demo.wait_until(lambda: demo.get("/v1/model")[1]["rows"] > first["rows"], "a refit on streamed readings")
    demo.compose("stop", "readings")
    readings = {sensor: demo.readings(sensor) for sensor in SENSORS}
    assert_pooled_optimum(demo, readings, SENSORS)
    assert_locked_down(demo)

    # The coordinator stays dead: nothing that follows needs it.
    network, killed, cut_off = (
        f"{demo.project}_default",
        demo.container("sensor-1"),
        demo.container("sensor-2"),
    )
    run("docker", "kill", demo.container("coordinator"), killed)
    run("docker", "network", "disconnect", network, cut_off)
    assert_pooled_optimum(demo, readings, SENSORS[2:])

    run("docker", "start", killed)
    run("docker", "network", "connect", "--alias", "sensor-2", network, cut_off)
    assert_pooled_optimum(demo, readings, SENSORS)
    assert demo.token not in demo.compose("logs")
