"""The printed commands, against a real API server and its controllers at the `restricted` security level."""

import shutil
from pathlib import Path

import pytest

from dsad.deployment.plan import InitOptions
from dsad_service.security import Security
from support.kubernetes import ControlPlane
from support.outside import ROOT

FIRST = ("a.csv", "b.csv", "--agent", "c", "--target", "level", "--format", "kubernetes")


def deploy(cluster, init, *arguments, out="dsad-network"):
    """Run `dsad init`, and then its commands that need no node. Gives the namespace."""
    code, printed = init(*arguments, "--out", out)
    assert code == 0, printed
    for step in printed.partition("Next:\n")[2].splitlines():
        if step.startswith("  kubectl") and "label node" not in step and "port-forward" not in step:
            cluster.shell(step)
    return InitOptions.read(Path(out)).namespace


def wait_for_pods(cluster, namespace, devices, image="dsad:latest"):
    def images():
        pods = cluster.get(namespace, "pods")
        return {name: pod["spec"]["containers"][0]["image"] for name, pod in pods.items()}

    cluster.wait_until(lambda: images() == {f"Pod/{each}-0": image for each in devices}, f"pods of {image}")


def uids(objects):
    return {name: each["metadata"]["uid"] for name, each in objects.items()}


def test_networks_are_deployed_corrected_shrunk_and_upgraded(init, tmp_path_factory):
    """One test, so that the control plane starts once."""
    with ControlPlane(tmp_path_factory.mktemp("kubernetes")).running() as cluster:
        first = deploy(cluster, init, *FIRST, "--image", "mistyped", "--mqtt", "mqtt://roof@hub")
        wait_for_pods(cluster, first, "abc", "mistyped")
        [data] = (name for name in cluster.get(first, "pvc") if "/data-" in name)
        cluster.wait_until(lambda: cluster.get(first, "pvc")[data]["status"]["phase"] == "Bound", "the data")

        # Another network, with the same names for its devices.
        before, claims = cluster.get(first, "configmap,secret"), uids(cluster.get(first, "pvc"))
        second = deploy(cluster, init, "a.csv", "--target", "x", "--format", "kubernetes", out="other")
        wait_for_pods(cluster, second, "a")
        assert cluster.get(first, "configmap,secret") == before
        nodes = [cluster.get(each, "pods")["Pod/a-0"]["spec"]["nodeSelector"] for each in (first, second)]
        assert nodes[0].keys() != nodes[1].keys()

        # No pod has ever been ready. The image and the folder are corrected, and b is retired.
        cluster.shell(f"kubectl -n {first} create secret generic own")
        changes = ("--image", "dsad:latest", "--data-dir", "/srv/data")
        assert deploy(cluster, init, "a.csv", "--agent", "c", *changes) == first
        wait_for_pods(cluster, first, "ac")
        left = {f"{kind}/{device}" for kind in ("StatefulSet", "Service", "Secret") for device in "ac"}
        assert set(cluster.get(first, "statefulset,service,secret")) == {*left, "Secret/own"}
        assert claims.items() < uids(cluster.get(first, "pvc")).items()

        # The manifests of 0.3, whose pods that level refuses.
        shutil.copytree(ROOT / "tests/formats/init-folder-2/kubernetes", "old")
        cluster.shell("kubectl apply -f old/kubernetes.yaml")
        cluster.wait_until(lambda: "violates PodSecurity" in str(cluster.get("dsad", "events")), "a refusal")
        claims = uids(cluster.get("dsad", "pvc"))
        assert deploy(cluster, init, "a.csv", "b.csv", out="old") == "dsad"
        wait_for_pods(cluster, "dsad", "ab")
        assert len(claims) == 2
        assert claims.items() < uids(cluster.get("dsad", "pvc")).items()


def test_a_scraper_in_another_namespace_can_check_the_certificate(init):
    init("a.csv", "--target", "level")  # for Compose, so the certificate is there already
    assert "lacks the name a.plant" in init(*FIRST, "--namespace", "plant")[1]
    for device in "ac":
        tls = Security.for_agent(device, Path("dsad-network/secrets/agents", device)).tls
        for suffix in ("", ".svc", ".svc.cluster.local"):
            tls.check_holder(f"{device}.plant{suffix}", "Prometheus")


def test_a_network_keeps_its_namespace_when_its_options_are_lost(init):
    init(*FIRST, "--namespace", "plant")
    Path("dsad-network/init.json").unlink()
    assert "kubectl -n plant " in init(*FIRST)[1]
    assert "readings stay in namespace plant" in init(*FIRST, "--namespace", "other")[1]


@pytest.mark.parametrize("more", [("--namespace", "My.Plant"), ("--namespace", "a", "--format", "compose")])
def test_a_namespace_that_cannot_serve_is_refused(init, more):
    code, printed = init("a.csv", "--target", "level", *more, *FIRST[-2:] * (len(more) == 2))
    assert (code, printed.startswith("Error: --namespace")) == (2, True), printed
