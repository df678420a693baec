"""Agents as real processes: signals, exit codes, and the coordinator's death."""

import json
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from support.cluster import Cluster
from support.waiting import PATIENCE

TOKEN = "a-token-that-no-log-may-hold"
LONG_FIT = {"schedule": "paper", "max_rounds": 1200}


def test_kill_9_in_mid_fit_changes_no_bit(tmp_path):
    network = {"peer_timeout": PATIENCE, "checkpoint_interval": 0.1}
    with Cluster(tmp_path, "abc", model=LONG_FIT, network=network) as cluster:
        cluster.start_all()
        for victim, reached in (("b", 100), ("a", 600)):
            agent = cluster[victim]
            agent.wait_until(lambda agent=agent, reached=reached: agent.status()["round"] >= reached)
            agent.kill()
            cluster.start(victim)
        model = cluster.wait_for_model()
        assert model == cluster.simulate().to_dict()
        assert "resuming from the checkpoint" in cluster["b"].log()

        for device in "abc":
            cluster[device].kill()
        assert cluster.start("c").wait_until_up().get("/v1/model").json() == model


def test_a_frozen_process_is_left_out_and_taken_back(tmp_path):
    with Cluster(tmp_path, "abc", network={"peer_timeout": 2}) as cluster:
        cluster.start_all()
        cluster.wait_for_model()
        cluster["c"].process.send_signal(signal.SIGSTOP)
        assert cluster.wait_for_model("ab")["missing_devices"] == ["c"]
        assert "it answers no heartbeat" in cluster["a"].log()
        cluster["c"].process.send_signal(signal.SIGCONT)
        assert cluster.wait_for_model()["missing_devices"] == []


def test_the_coordinator_may_start_last_and_die_first(tmp_path):
    with Cluster(tmp_path, "ab", token=TOKEN, network={"peer_timeout": PATIENCE}) as cluster:
        url = cluster.spare_url()
        early = cluster.start(
            "a", "--coordinator", url, "--listen", cluster.urls["a"].removeprefix("http://")
        )
        early.wait_until(lambda: "connection refused" in early.status()["reason"])
        cluster.start("b", "--coordinator", url)
        arguments = ["coordinator", "--config", cluster.config_path, "--listen", url.removeprefix("http://")]
        coordinator = cluster.run("coordinator", arguments, url)
        assert cluster.wait_for_model() == cluster.simulate().to_dict()

        coordinator.kill()
        cluster["b"].kill()
        cluster.start("b", "--coordinator", url)
        cluster.wait_for_model()
        assert cluster["b"].post("/v1/refit").status == 202
        cluster.wait_for_model(where=lambda model: model["version"] > 1)


def test_signals_stop_agents_in_mid_fit_and_the_log_is_json_without_the_token(tmp_path):
    with Cluster(tmp_path, "ab", model=LONG_FIT | {"max_rounds": 100_000}, token=TOKEN) as cluster:
        cluster.start_all("--log-format", "json", "--log-level", "debug")
        a, b = cluster["a"], cluster["b"]
        a.wait_until(lambda: a.status()["round"] > 0)
        a.process.send_signal(signal.SIGHUP)
        with socket.create_connection(("127.0.0.1", int(a.url.rpartition(":")[2]))) as garbled:
            garbled.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {TOKEN}\r\n\r\n".encode())
            assert b" 400 " in garbled.recv(100)
        assert a.stop(signal.SIGTERM) == 0
        b.wait_until(lambda: "it closed the link: the agent is stopping" in b.log())
        assert b.stop(signal.SIGINT) == 0
    for device in "ab":
        lines = [json.loads(line) for line in cluster[device].log().splitlines()]
        assert {line["agent"] for line in lines} == {device}
        assert lines[-1]["message"] == "Stopped"
        assert not [line for line in lines if line["level"] == "error"]
        assert TOKEN not in cluster[device].log()


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    """Agent a runs; b does not."""
    with Cluster(tmp_path_factory.mktemp("running"), "ab") as cluster:
        cluster.start("a").wait_until_up()
        yield cluster


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--listen", "{a}"], "is already in use"),
        (["--state-dir", "{folder}/a.state"], "in use by another agent"),
        (["--listen", "0.0.0.0:0"], "--insecure"),
        (["--data", "{folder}/network.toml"], "network.toml"),
        (["--id", "bb"], "Did you mean 'b'?"),
        (["--listen-fd", "99"], "not an open socket"),
        (["--coordinator", "http://{a}", "--config", "{folder}/network.toml"], "either --config"),
    ],
)
def test_bad_input_gets_one_message_and_exit_2(running, flags, cause):
    places = {"a": running.urls["a"].removeprefix("http://"), "folder": running.folder}
    (running.folder / "b.log").write_text("")
    agent = running.start("b", "--log-level", "error", *(flag.format(**places) for flag in flags))
    assert agent.process.wait(PATIENCE) == 2
    (message,) = agent.log().splitlines()
    assert message.startswith("Error: ")
    assert cause in message


def test_an_agent_with_no_address_listens_on_loopback_only(tmp_path):
    with Cluster(tmp_path, "a") as cluster:
        cluster.config_path.write_text(cluster.config(urls={"a": None}).to_toml())
        agent = cluster.start("a")
        agent.wait_until(lambda: "Published model 1" in agent.log())
        sockets = psutil.Process(agent.process.pid).net_connections()
        assert [each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN] == ["127.0.0.1"]


def test_an_agent_loads_no_large_library():
    script = (
        "import sys, dsad.cli.commands.services, dsad_agent.process;"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    large = {
        "scipy",
        "rich",
        "pandas",
        "sklearn",
        "matplotlib",
        "prometheus_client",
    }
    assert not large.intersection(loaded.split())
