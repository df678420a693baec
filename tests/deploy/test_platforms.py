"""What `dsad init` writes, judged by each platform's own tool."""

import base64
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from dsad_service.security import Security
from support.image import require_docker, run, succeeds
from support.outside import ROOT, program

OUT = Path("dsad-network")
AWKWARD = 'Tür $HOME: "1e3" #2'


@pytest.fixture
def files(init):
    for name in (AWKWARD, "1e3", "y"):
        shutil.copy("a.csv", f"{name}.csv")
    return [f"{AWKWARD}.csv", "1e3.csv", "y.csv", "--target", "level"]


def test_compose_reads_the_file_and_expands_no_name(init, files):
    require_docker()
    init(*files)
    compose = ["docker", "compose"] if succeeds("docker", "compose", "version") else ["docker-compose"]
    services = yaml.safe_load(run(*compose, "-f", OUT / "compose.yaml", "config"))["services"].values()
    ids = {service["environment"]["DSAD_ID"].replace("$$", "$") for service in services}
    assert ids == {AWKWARD, "1e3", "y"}
    assert sum("ports" in service for service in services) == 1


def test_the_manifests_pass_kubernetes_validate(init, files):
    init(*files, "--agent", "empty", "--format", "kubernetes")
    manifests = [OUT / "kubernetes.yaml", OUT / "secrets" / "kubernetes.yaml"]
    report = run(Path(sys.executable).with_name("kubernetes-validate"), "--strict", *manifests)
    assert report.count("passed for resource") == 5 + 4 * 3, report


def test_each_pod_mounts_the_secret_of_its_own_id(init, files):
    init(*files, "--format", "kubernetes")
    secrets = yaml.safe_load_all((OUT / "secrets" / "kubernetes.yaml").read_text())
    data = {secret["metadata"]["name"]: secret["data"] for secret in secrets}
    manifests = yaml.safe_load_all((OUT / "kubernetes.yaml").read_text())
    pods = [
        manifest["spec"]["template"]["spec"] for manifest in manifests if manifest["kind"] == "StatefulSet"
    ]
    assert len(pods) == 3
    for pod in pods:
        (name,) = (volume["secret"]["secretName"] for volume in pod["volumes"] if "secret" in volume)
        for file, content in data[name].items():
            Path(file).write_bytes(base64.b64decode(content))
        variables = {variable["name"]: variable["value"] for variable in pod["containers"][0]["env"]}
        assert Security.for_agent(variables["DSAD_ID"].replace("$$", "$"), Path()).tls


def test_the_unit_passes_systemd_analyze(init):
    analyze = program("systemd-analyze")
    init("--target", "level", "--agent", "a=https://a.example:8101")
    unit = (OUT / "dsad-agent.service").read_text()
    assert unit.split("\n", 2)[2] == (ROOT / "deploy" / "dsad-agent.service").read_text()
    # verify wants the program to exist.
    Path("dsad-agent.service").write_text(unit.replace("/opt/dsad/bin", str(Path(sys.executable).parent)))
    verdict = subprocess.run([analyze, "verify", "./dsad-agent.service"], capture_output=True, text=True)
    assert (verdict.returncode, "dsad" in verdict.stderr) == (0, False), verdict.stderr


def test_each_bare_device_gets_its_own_settings(init):
    shutil.copy("a.csv", f"{AWKWARD}.csv")
    init(
        f"{AWKWARD}.csv", "--target", "level", "--agent", f"{AWKWARD}=https://a.example:8101", "--agent", "b="
    )
    show = '. "$0"; printf "%s\\n" "$DSAD_ID" "$DSAD_LISTEN" "${DSAD_DATA-}"'
    settings = sorted(run("sh", "-c", show, path).splitlines() for path in OUT.rglob("agent.env"))
    assert settings == [
        [AWKWARD, "[::]:8101", f"/var/lib/dsad-data/{AWKWARD}.csv"],
        ["b", "127.0.0.1:8100"],
    ]
