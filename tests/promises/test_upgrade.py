"""A network of each release, replaced one agent at a time."""

import io
import subprocess
import tarfile

import pytest

from support.cluster import Cluster
from support.command import run
from support.outside import ROOT
from support.site import draw_rows

COMMITS = {"0.1.0": "896387a", "0.2.0": "477fa57", "0.3.0": "685ff03"}
PROTOCOLS = {"0.1.0": 1, "0.2.0": 9, "0.3.0": 12}
PACKAGES = (".", "solver", "data", "protocol", "transport", "agent", "coordinator")
ROW = {"x1": 1, "x2": 2, "x3": 0, "y": 1}


@pytest.fixture
def old(tmp_path, release):
    """How to start an agent from that release's source."""
    archive = subprocess.run(["git", "archive", COMMITS[release]], cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"the history lacks {COMMITS[release]}")
    source = tmp_path / "release"
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        for member in filter(tarfile.TarInfo.isfile, tar):
            (source / member.name).parent.mkdir(parents=True, exist_ok=True)
            (source / member.name).write_bytes(tar.extractfile(member).read())
    return {"env": {"PYTHONPATH": ":".join(str(source / each) for each in PACKAGES)}, "cwd": source}


TERMS = {"terms": "auto", "tau": [0.1, 0.5, 0.9]}


@pytest.mark.parametrize(("release", "settings"), [("0.1.0", {}), ("0.2.0", TERMS), ("0.3.0", TERMS)])
def test_nothing_is_lost_all_serve_throughout_and_the_network_ends_whole(tmp_path, old, release, settings):
    network = {"peer_timeout": 3} | dict.fromkeys(["refit", "min_rows", "min_new_rows"])  # the defaults
    with Cluster(tmp_path, "abc", model={"tol": None} | settings, network=network) as cluster:
        cluster.start_all(**old)
        first = cluster.wait_for_model()
        assert first["format"] == list(COMMITS).index(release) + 1
        protocol = f"protocol {PROTOCOLS[release]}"
        versions, sent = dict.fromkeys("abc", 0), 0

        def use_all():
            nonlocal sent
            for name in "abc":
                answer = cluster[name].post("/v1/predict", {"rows": [ROW]})
                assert (answer.status, cluster[name].post("/v1/readings", {"rows": [ROW]}).status) == (
                    200,
                    200,
                )
                assert int(answer.headers["Dsad-Model-Version"]) >= versions[name]
                versions[name], sent = int(answer.headers["Dsad-Model-Version"]), sent + 1

        for name, others in (("a", "bc"), ("b", "c"), ("c", "")):
            use_all()
            cluster[name].stop()
            agent = cluster.start(name).wait_until_up()
            agent.wait_until(
                lambda agent=agent, others=others: (
                    [
                        each["id"]
                        for each in agent.get("/v1/network").json()["devices"]
                        if each["version"] == protocol
                    ]
                    == list(others)
                )
            )
            assert run("status", agent.url).out.count(f"dsad {protocol}") == len(others)
            assert not agent.status()["model_outdated"]
            use_all()
        for name in "abc":  # enough to let those in that wait for `min_new_rows`
            rows = [dict(zip(ROW, row, strict=True)) for row in draw_rows(name.upper()).tolist()]
            assert cluster[name].post("/v1/readings", {"rows": rows}).status == 200
            assert cluster[name].post("/v1/refit", {}).status == 202
        model = cluster.wait_for_model(where=lambda model: model["rows"] == 360 + sent)
        assert (model["partial"], model["version"] > max(versions.values())) == (False, True)
