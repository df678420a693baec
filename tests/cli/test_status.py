"""`dsad status`, against real agents and a real coordinator."""

import json
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from dsad.cli.commands.status import look
from dsad.client import Client
from dsad_service.tls import COORDINATOR_NAME
from support.cluster import Cluster
from support.command import DSAD, environment
from support.credentials import Authority
from support.waiting import wait_until

TOKEN = "a-token-for-tests"


def test_one_agent_shows_the_whole_network_and_watches_it_lose_a_device(dsad, tmp_path, monkeypatch):
    with Cluster(tmp_path, ["a", "b", "c"], token=TOKEN, network={"topology": "path"}) as cluster:
        cluster.start_all()
        cluster.wait_for_model()
        url = cluster["a"].url
        assert "needs a token" in dsad("status", url).error()
        monkeypatch.setenv("DSAD_TOKEN", "another-token")
        assert "refuses this token" in dsad("status", url).error()

        monkeypatch.setenv("DSAD_TOKEN", TOKEN)
        wait_until(lambda: dsad("status", url).out.count(" 1/1 ") == 2, "the far device's report")
        text = dsad("status", url.removeprefix("http://")).out
        assert text.startswith("Agent a: ready")
        assert "3 of 3 devices in the fit" in text
        assert [line.split()[:2] for line in text.splitlines()[-3:]] == [[id, "member"] for id in "abc"]

        command = [*DSAD, "status", url, "--watch", "--json", "--interval", "0.1"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment(DSAD_TOKEN=TOKEN)) as watcher:
            try:
                views = map(json.loads, watcher.stdout)
                assert next(views)["state"] == "ready"
                cluster["c"].kill()
                assert any(view["devices"][1]["links"] == {"a": True, "c": False} for view in views)
                assert "no link to c" in dsad("status", url).out
                cluster["a"].kill()
                assert any("cannot reach" in view.get("error", "") for view in views)
            finally:
                watcher.terminate()
        assert watcher.returncode == 0


def test_a_coordinator_behind_mutual_tls_shows_its_topology(dsad, tmp_path):
    authority = Authority(tmp_path / "keys")
    (tmp_path / "layout.toml").write_text("[model]\ntarget = 'y'\n[network]\nedges = [['a', 'b']]\n")
    with Cluster(tmp_path, ["spare"]) as cluster:
        address = cluster.urls["spare"].removeprefix("http://")
        flags = [
            "--config",
            "layout.toml",
            "--listen",
            address,
            "--tls-dir",
            authority.folder(COORDINATOR_NAME),
        ]
        cluster.run("coordinator", ["coordinator", *flags], f"https://{address}")
        own = authority.agent("a")
        text = wait_until(lambda: dsad("status", address, "--tls-dir", own).out, "the coordinator")
        assert "Coordinator: 2 devices, 1 edge" in text
        assert text.splitlines()[-1].split() == ["b", "-", "never", "a"]
        assert "--tls-dir" in dsad("status", f"https://{address}").error()
        assert "https://" in dsad("status", f"http://{address}").error()


def test_trouble_is_spelled_out_and_names_stay_text():
    class Agent(Client):
        def request(self, method, route, body):
            return 200, json.dumps(status if route == "/v1/status" else network)

    def device(id, **changes):
        return {"id": id, "member": True, "rows": 1200, "failure": None, "links": {}, "health": {}} | changes

    common = {"id": "a", "state": "ready", "round": 9, "model_version": None, "missing_devices": ["gone"]}
    neighbour = {"id": "gone", "state": "dead", "reason": "refused\x1b[2J"}
    status = common | {"version": "1", "neighbours": [neighbour], "problems": ["the disk is full"]}
    drifting = {
        "coverage": 0.2,
        "nominal": 0.8,
        "drift": True,
        "drift_kind": "high",
        "drift_against": "model",
    }
    devices = [
        device("[b]a", health=drifting),
        device("gone", member=False),
        device("z", failure="no y\nhere"),
    ]
    network = common | {"devices": devices}
    lines = [" ".join(line.split()) for line in look(Agent("", {}))[1].splitlines()]
    assert lines[-6:] == [
        "[b]a member 1,200 - 20% (aim 80%) DRIFT (high) or weather",
        "gone missing - - -",
        r"z failed 1,200 - - no y\nhere",
        "",
        r"Link to gone is dead: refused\x1b[2J",
        "Problem: the disk is full",
    ]


def test_a_port_with_no_service(dsad):
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        assert "Connection refused" in dsad("status", f"127.0.0.1:{reserved.getsockname()[1]}").error()


def test_another_kind_of_server(dsad):
    class Page(BaseHTTPRequestHandler):
        def do_GET(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n<html>")

    with HTTPServer(("127.0.0.1", 0), Page) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        outcome = dsad("status", f"127.0.0.1:{server.server_port}")
        server.shutdown()
    assert "not as a dsad agent" in outcome.error()


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "http://127.0.0.1:port"])
def test_a_malformed_address(dsad, url):
    assert "is not a URL" in dsad("status", url).error()
