"""A user's changes live in files that `dsad init` leaves alone, and it undoes no edit of its own files."""

import os
import re
import shutil
from pathlib import Path

import pytest
import yaml

from support.image import require_docker, run, succeeds
from support.outside import ROOT, program
from support.site import reserve_port

OUT = Path("dsad-network")
TWO = ("a.csv", "b.csv", "--target", "level")
FIRST_RUN = {
    "compose": TWO,
    "kubernetes": (*TWO, "--format", "kubernetes"),
    "systemd": ("a.csv", "--target", "level", "--agent", "a=https://a.example:8101", "--agent", "b="),
}
NEXT_RUN = {
    "compose": (*TWO, "c.csv", "--image", "ours:8"),
    "kubernetes": (*TWO, "c.csv", "--tau", "0.9"),
    "systemd": ("a.csv", "--agent", "a=https://a.example:8102", "--agent", "b=", "--window-age", "30d"),
}
OVERRIDE = """\
services:
  a:
    user: "0"
    restart: "no"
    ports: ["2222:22"]
    volumes:
      - /srv/other.csv:/data/a.csv:ro
      - cache-state:/cache
volumes:
  cache-state: {}
"""
PATCH = """\
patches:
- target: {kind: StatefulSet}
  patch: |
    apiVersion: apps/v1
    kind: StatefulSet
    metadata: {name: any}
    spec:
      template:
        spec:
          containers:
          - name: agent
            env: [{name: TZ, value: UTC}]
"""
# platform, file, the text that the edit replaces, and its replacement
EDITS = {
    "user": ("compose", "compose.yaml", r"user: .*", 'user: "0"'),
    "data mount": ("compose", "compose.yaml", r"source: /.*a\.csv", "source: /srv/other.csv"),
    "state volume": ("compose", "compose.yaml", r"\nvolumes:\n", "\nvolumes:\n  cache-state: {}\n"),
    "restart": ("compose", "compose.yaml", r"restart: .*", "restart: no"),
    "port": ("compose", "compose.yaml", r"ports:\n", "ports:\n    - 2222:22\n"),
    "broken": ("compose", "compose.yaml", r"services:", "services: ["),
    "pod variable": ("kubernetes", "kubernetes.yaml", r"env:\n", "env:\n        - {name: TZ, value: UTC}\n"),
    "config map": ("kubernetes", "kubernetes.yaml", r'target = "level"', 'target = "x"'),
    "device variable": ("systemd", "secrets/agents/a/agent.env", r"DSAD_ID", "TZ=UTC\nDSAD_ID"),
    "unit": ("systemd", "dsad-agent.service", r"RestartSec=5", "RestartSec=60"),
}
OWN_FILES = {
    "compose": "compose.override.yaml",
    "kubernetes": "kustomization.yaml",
    "systemd": "override.env",
}


def contents():
    return {path: path.read_bytes() for path in OUT.rglob("*") if path.is_file()}


def printed_command(printed, program):
    (line,) = (line.strip() for line in printed.partition("Next:")[2].splitlines() if program in line)
    return line


@pytest.fixture(params=["this release", "init-folder-1", "init-folder-2", "init-folder-3"])
def folder(request, init, monkeypatch):
    """Makes the folder of a platform, as one of the releases wrote it for user 1000."""
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    monkeypatch.setattr(os, "getegid", lambda: 1000)

    def make(platform):
        if request.param == "this release":
            assert init(*FIRST_RUN[platform])[0] == 0
        else:
            shutil.copytree(ROOT / "tests/formats" / request.param / platform, OUT)

    return make


def test_the_printed_compose_command_applies_the_override_after_another_run(init):
    require_docker()
    init(*TWO)
    (OUT / "compose.override.yaml").write_text(OVERRIDE)
    code, printed = init(*NEXT_RUN["compose"])
    assert (code, (OUT / "compose.override.yaml").read_text()) == (0, OVERRIDE)
    command = printed_command(printed, "docker compose")
    assert command in (ROOT / "docs/deployment.md").read_text()
    if not succeeds("docker", "compose", "version"):
        command = command.replace("docker compose", "docker-compose")
    merged = yaml.safe_load(run("sh", "-c", command.replace("up -d", "config")))
    service = merged["services"]["a"]
    # Compose v2 prints mounts and ports in the long form, and 1.29 may not.
    mounts = [
        each.split(":")[:2] if isinstance(each, str) else [each["source"], each["target"]]
        for each in service["volumes"]
    ]
    ports = {f"{each['published']}:{each['target']}" for each in service["ports"] if isinstance(each, dict)}
    assert (service["user"], service["restart"], service["image"]) == ("0", "no", "ours:8")
    assert [source for source, target in mounts if target == "/data/a.csv"] == ["/srv/other.csv"]
    assert ["cache-state", "/cache"] in mounts
    assert set(merged["volumes"]) == {"a-state", "b-state", "c-state", "cache-state"}
    assert "2222:22" in ports


def test_the_printed_kubectl_command_applies_a_patch_after_another_run(init):
    program("kubectl")
    init(*FIRST_RUN["kubernetes"])
    own = (OUT / "kustomization.yaml").read_text() + PATCH
    (OUT / "kustomization.yaml").write_text(own)
    code, printed = init(*NEXT_RUN["kubernetes"])
    assert (code, (OUT / "kustomization.yaml").read_text()) == (0, own)
    command, manual = printed_command(printed, "kubectl apply"), (ROOT / "docs/deployment.md").read_text()
    assert command in manual
    assert PATCH in manual
    with reserve_port() as nowhere:  # some builds ask the cluster for its version first
        cluster = {"name": "none", "cluster": {"server": f"http://127.0.0.1:{nowhere.getsockname()[1]}"}}
        context = {"name": "none", "context": {"cluster": "none"}}
        config = {"clusters": [cluster], "contexts": [context], "current-context": "none"}
        Path("kubeconfig").write_text(yaml.safe_dump(config))
        settings = os.environ | {"KUBECONFIG": "kubeconfig", "HOME": str(Path.cwd())}
        built = run(*command.replace("apply -k", "kustomize").split(), env=settings)
    manifests = list(yaml.safe_load_all(built))
    pods = [each["spec"]["template"]["spec"] for each in manifests if each["kind"] == "StatefulSet"]
    variables = [{each["name"]: each["value"] for each in pod["containers"][0]["env"]} for pod in pods]
    assert [(each["DSAD_ID"], each["TZ"]) for each in variables] == [(device, "UTC") for device in "abc"]
    assert sum(each["kind"] == "Secret" for each in manifests) == 3


def test_a_kustomization_of_another_name_gets_no_rival(init):
    OUT.mkdir()
    (OUT / "kustomization.yml").write_text("resources: [kubernetes.yaml]\n")
    assert "add secrets/kubernetes.yaml to the resources" in init(*FIRST_RUN["kubernetes"])[1]
    assert not (OUT / "kustomization.yaml").exists()


def test_a_bare_devices_override_is_left_alone_and_read_last(init):
    init(*FIRST_RUN["systemd"])
    own = OUT / "secrets/agents/a/override.env"
    own.write_text("TZ=UTC\n")
    assert (init(*NEXT_RUN["systemd"])[0], own.read_text()) == (0, "TZ=UTC\n")
    read = re.findall(r"^EnvironmentFile=(.*)", (OUT / "dsad-agent.service").read_text(), re.M)
    assert read == ["/etc/dsad/agent.env", "-/etc/dsad/override.env"]


@pytest.mark.parametrize("platform", FIRST_RUN)
def test_a_folder_with_no_edits_is_brought_up_to_date(init, folder, platform):
    folder(platform)
    code, printed = init(*NEXT_RUN[platform])
    assert (code, "wrote" in printed) == (0, True), printed


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_of_a_generated_file_stops_the_run_until_it_may_be_overwritten(init, folder, edit):
    platform, name, old, new = EDITS[edit]
    folder(platform)
    edited, count = re.subn(old, new, (OUT / name).read_text(), count=1)
    assert count == 1
    (OUT / name).write_text(edited)
    before = contents()
    code, printed = init(*NEXT_RUN[platform])
    assert (code, contents()) == (2, before)
    assert all(words in printed for words in (str(OUT / name), OWN_FILES[platform], "--overwrite")), printed

    code, printed = init(*NEXT_RUN[platform], "--overwrite")
    assert (code, f"the old one is {Path(name).name}.1.bak" in printed) == (0, True)
    assert (OUT / f"{name}.1.bak").read_text() == edited != (OUT / name).read_text()
    assert init(*NEXT_RUN[platform])[0] == 0


def test_converted_line_ends_are_no_edit(init):
    init(*TWO)
    (OUT / "compose.yaml").write_bytes((OUT / "compose.yaml").read_bytes().replace(b"\n", b"\r\n"))
    assert init(*NEXT_RUN["compose"])[0] == 0


def test_a_generated_file_that_cannot_be_read_is_named(init):
    (OUT / "secrets/agents/a/agent.env").mkdir(parents=True)
    code, printed = init(*FIRST_RUN["systemd"])
    assert (code, "cannot read dsad-network/secrets/agents/a/agent.env" in printed) == (2, True), printed
