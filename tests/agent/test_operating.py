"""The days after the first: changing settings, undoing mistakes, sleeping, and a broken sensor."""

import json
import threading

import numpy as np
import pytest

from support.cluster import Cluster
from support.command import run
from support.site import draw_rows

ROW = {"x1": 1, "x2": 2, "x3": 0}


def records(rows, **more):
    return [dict(zip(("x1", "x2", "x3", "y"), row, strict=True)) | more for row in rows.tolist()]


@pytest.fixture
def start(tmp_path):
    clusters = []

    def started(devices="abc", **site):
        clusters.append(cluster := Cluster(tmp_path, devices, **site))
        cluster.start_all(env={"DSAD_READ_TOKEN": "viewer"} if "token" in site else None)
        cluster.wait_for_model()
        return cluster

    yield started
    for cluster in clusters:
        cluster.__exit__()


def test_settings_change_with_no_failed_call_even_through_a_misspelt_feature(start):
    cluster, is_done, answers = start(), threading.Event(), []

    def call():
        while not is_done.wait(0.02):
            for agent in map(cluster.__getitem__, "abc"):
                answers.append(
                    (
                        agent.post("/v1/predict", {"rows": [ROW]}),
                        agent.post("/v1/readings", ROW | {"y": 1}),
                        agent,
                    )
                )

    caller = threading.Thread(target=call)
    caller.start()
    try:
        cluster.model["features"] = ["x1", "x2", "x33"]
        cluster.write_config()
        cluster["a"].wait_until(lambda: "'x33' is empty" in (cluster["a"].status()["reason"] or ""))
        assert cluster["a"].status()["model_outdated"]
        assert cluster["a"].get("/v1/model").headers["Dsad-Model-Outdated"] == "true"
        cluster.model |= {"features": ["x1", "x2"], "tau": 0.7}
        cluster.write_config()
        cluster["a"].wait_until(lambda: not any(cluster[name].status()["model_outdated"] for name in "abc"))
    finally:
        is_done.set()
        caller.join()
    assert {answer.status for pair in answers for answer in pair[:2]} == {200}
    versions = [
        int(answer.headers["Dsad-Model-Version"]) for answer, _, agent in answers if agent is cluster["a"]
    ]
    assert versions == sorted(versions)
    assert cluster.wait_for_model(where=lambda model: model["rows"] == 180 + len(answers))["features"] == [
        "x1",
        "x2",
    ]


def test_a_minority_with_new_settings_waits_and_names_the_rest(start, tmp_path):
    cluster = start("abcde", network={"peer_timeout": 2})
    (tmp_path / "new.toml").write_text(cluster.config(model={"tau": 0.7}).to_toml())
    for name in "ab":
        cluster[name].stop()
        cluster.start(name, "--config", tmp_path / "new.toml")
    cluster["a"].wait_until(lambda: "most devices" in (cluster["a"].status()["reason"] or ""))
    cluster["a"].wait_until(lambda: cluster["a"].status()["other_settings"] == list("cde"))
    assert cluster["a"].get("/v1/model").json()["fits"][0]["tau"] == 0.5
    assert "OUTDATED" in run("status", cluster.urls["a"]).out


def test_a_feature_that_only_newer_readings_have_uses_those_rows(start):
    cluster = start("a")
    cluster["a"].post(
        "/v1/readings", [row | {"new": at % 7} for at, row in enumerate(records(draw_rows("z", 30)))]
    )
    cluster.model["features"] = ["x1", "new"]
    cluster.write_config()
    assert cluster.wait_for_model(where=lambda model: "new" in model["features"])["rows"] == 30


def test_bad_readings_are_deleted_and_an_earlier_model_is_pinned(start):
    cluster = start("ab")
    agent, url, first = cluster["a"], cluster.urls["a"], cluster.wait_for_model()

    def bent():
        agent.wait_until(lambda: agent.get("/v1/model").json()["rows"] == 420)
        return agent.get("/v1/model").json()

    bad = records(draw_rows("z", 300) * [1, 1, 1, -1])
    agent.post("/v1/readings", [row | {"time": 1_700_000_000 + at} for at, row in enumerate(bad)])
    second = bent()
    cluster["b"].wait_until(lambda: "has been refused" in json.dumps(cluster["b"].status()))
    assert cluster["b"].get("/v1/model").json() == first
    assert any("differs sharply" in warning for warning in second["warnings"])
    assert run("pin", url, "--version", first["version"]).code == 0
    assert "is not kept" in run("pin", url, "--version", 99).error()
    assert "300 of its rows" in run("delete", url, "--from", "2023-11-14T22:00:00Z", "--to", "1700000299").out
    agent.stop()
    agent = cluster.start("a").wait_until_up()
    cluster["b"].wait_until(lambda: cluster["b"].get("/v1/model").json()["dropped"] == {"deleted": 300})
    assert agent.get("/v1/model").json() == first
    assert "served, pinned" in run("models", url).out
    assert run("models", url, "--version", second["version"]).json() == second
    assert (run("unpin", url).code, run("delete", url, "--undo").code) == (0, 0)
    assert bent()["version"] > second["version"]


def test_the_history_is_bounded(start):
    agent = start("a")["a"]
    for version in range(2, 24):
        agent.post("/v1/refit")
        agent.wait_until(lambda version=version: agent.status()["model_version"] == version)
    assert [each["version"] for each in agent.get("/v1/models").json()["models"]] == list(range(23, 3, -1))


def test_the_read_only_token_reads_and_predicts_and_no_more(start):
    agent, viewer = start("a", token="full")["a"], {"Authorization": "Bearer viewer"}
    allowed = [("GET", "/metrics"), ("GET", "/v1/models"), ("POST", "/v1/predict")]
    denied = [
        ("POST", "/v1/readings"),
        ("POST", "/v1/refit"),
        ("DELETE", "/v1/readings?from=0&to=1"),
        ("PUT", "/v1/model/pin"),
        ("PUT", "/v1/sleep"),
    ]
    assert [
        agent.request(*call, json.dumps({"rows": [ROW]}), viewer).status for call in allowed + denied
    ] == [200] * 3 + [403] * 5
    assert agent.get("/v1/link", viewer | {"Upgrade": "websocket", "Connection": "Upgrade"}).status == 403


def test_a_device_that_sleeps_or_stops_holds_up_no_fit(start):
    cluster = start(network={"peer_timeout": 3600})
    assert run("sleep", cluster.urls["c"]).code == 0
    cluster.wait_for_model("ab")
    assert "asleep" in run("status", cluster.urls["a"]).out
    cluster["c"].post("/v1/readings", ROW | {"y": 1})
    run("sleep", cluster.urls["c"], "--wake")
    cluster.wait_for_model(where=lambda model: model["rows"] == 181)
    cluster["c"].stop()
    cluster["a"].wait_until(lambda: "unreachable" in run("status", cluster.urls["a"]).out)
    cluster.wait_for_model("ab")


def test_a_broken_sensor_is_set_aside_and_comes_back(start):
    cluster = start("abcd", rows=200, network={"refit": "when-needed"})
    cluster["c"].post("/v1/readings", records(draw_rows("y", 100) * [1000, 1, 1, 1]))
    model = cluster.wait_for_model(where=lambda model: model["quarantined"])
    assert model["rows"] == pytest.approx(800, abs=2)
    assert model["quarantined"] == {"c": "x1 has another scale or an offset"}
    assert "x1 is about 1,000 times" in cluster["c"].status()["quarantined"]["c"]
    assert "QUARANTINED: x1" in run("status", cluster.urls["a"]).out
    assert b"dsad_quarantined 1" in cluster["c"].get("/metrics").body
    assert np.isfinite(cluster["c"].post("/v1/predict", {"rows": [ROW]}).json()["predictions"]).all()
    cluster["c"].post("/v1/readings", records(draw_rows("z", 50)))
    assert cluster.wait_for_model(where=lambda model: model["recovered"])["rows"] == pytest.approx(850, abs=2)
    assert cluster["a"].status()["quarantined"] == {}
    cluster["c"].post("/v1/readings", [ROW | {"y": None}] * 400)
    cluster["a"].wait_until(lambda: "SILENT" in run("status", cluster.urls["a"]).out)


def test_check_tries_a_config_on_files(tmp_path):
    with Cluster(tmp_path, "ab") as site:
        files = [site.data_path(name) for name in "ab"]
        assert (
            f"{site.config_path} works with these files."
            in run("check", site.config_path, *files).out.splitlines()
        )
        site.model["features"] = ["x1", "x33"]
        site.write_config()
        assert "Did you mean 'x3'" in run("check", site.config_path, *files).error()
