"""Kubernetes manifests: one pod per device, pinned to the node that has its file."""

import base64
import hashlib
from typing import Any

from dsad.deployment import container
from dsad.deployment.credentials import agent_folder, read_folder
from dsad.deployment.files import Output
from dsad.deployment.plan import CONFIG_FILE, Plan, PlannedDevice

MANIFEST_FILE = "kubernetes.yaml"
SECRETS_FILE = "secrets/kubernetes.yaml"
OWN_FILE = "kustomization.yaml"
KUSTOMIZATION_NAMES = (OWN_FILE, "kustomization.yml", "Kustomization")  # Kustomize refuses to find two
KUSTOMIZATION = f"""\
# This file is yours: `dsad init` never changes it. Put your changes under `patches`.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
- {MANIFEST_FILE}
- {SECRETS_FILE}
"""
APP_LABEL = {"app.kubernetes.io/name": "dsad"}
DEVICE_LABEL = "dsad.internal/device"

Manifest = dict[str, Any]


def generate(plan: Plan) -> dict[str, str]:
    manifests = [
        {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": plan.namespace}},
        _resource(plan, "v1", "ConfigMap", "network", data={CONFIG_FILE: plan.config.to_toml()}),
        _network_policy(plan),
        *(_data_folder(plan) if plan.files else ()),
    ]
    for device in plan.devices:
        manifests += [_service(plan, device), _stateful_set(plan, device)]
    return {MANIFEST_FILE: container.to_yaml(*manifests)}


def prepare(plan: Plan, output: Output) -> list[str]:
    """Write the Secrets apart from the rest, and say what to do next."""
    secrets = container.to_yaml(*(_secret(plan, device, output) for device in plan.devices))
    output.write_secret(SECRETS_FILE, secrets.encode())
    _start_kustomization(output)
    kubectl, earlier, steps = f"kubectl -n {plan.namespace}", output.read(MANIFEST_FILE), []
    if pinned := next((device for device in plan.devices if device.data), None):
        where = f"each device on the node that has its file in {plan.data_dir}"
        steps.append(f"kubectl label node NODE {_node_label(plan, pinned)}=true    # and so on: {where}")
    if earlier and b"podManagementPolicy" not in earlier:
        why = "once: their policy for pods cannot be changed in place. The volumes stay"
        steps.append(f"{kubectl} delete statefulset -l app.kubernetes.io/name=dsad    # {why}")
    steps.append(f"kubectl apply -k {output.quoted('.')}")
    if earlier:  # `apply --prune` would need a selector, and then skip the user's own resources
        others = f"{DEVICE_LABEL},{DEVICE_LABEL} notin ({','.join(device.name for device in plan.devices)})"
        steps.append(f"{kubectl} delete statefulset,service,secret -l '{others}'    # retired devices")
    return [*steps, f"{kubectl} port-forward {plan.devices[0].name}-0 8100:{container.STATUS_PORT}"]


def _start_kustomization(output: Output) -> None:
    for name in KUSTOMIZATION_NAMES:
        if (present := output.read(name)) is not None:
            if SECRETS_FILE.encode() not in present:
                output.notes.append(f"to do      add {SECRETS_FILE} to the resources of {output.root / name}")
            return
    output.replace(OWN_FILE, KUSTOMIZATION)


def _resource(plan: Plan, version: str, kind: str, owner: str | PlannedDevice, **content: Any) -> Manifest:
    """It is named after its `owner`, if that is a device."""
    name, own = (owner, {}) if isinstance(owner, str) else (owner.name, {DEVICE_LABEL: owner.name})
    metadata = {"name": name, "namespace": plan.namespace, "labels": APP_LABEL | own}
    return {"apiVersion": version, "kind": kind, "metadata": metadata, **content}


def _pod_labels(device: PlannedDevice) -> dict[str, str]:
    return APP_LABEL | {"app.kubernetes.io/instance": device.name}


def _node_label(plan: Plan, device: PlannedDevice) -> str:
    return f"{plan.namespace}.internal/{device.name}"


def _secret(plan: Plan, device: PlannedDevice, output: Output) -> Manifest:
    files = read_folder(output, agent_folder(device))
    data = {name: base64.b64encode(content).decode() for name, content in files.items()}
    return _resource(plan, "v1", "Secret", device, type="kubernetes.io/tls", data=data)


def _network_policy(plan: Plan) -> Manifest:
    """Only the TLS port is open inside the cluster. `kubectl port-forward` still reaches the other."""
    spec = {
        "podSelector": {"matchLabels": APP_LABEL},
        "policyTypes": ["Ingress"],
        "ingress": [{"ports": [{"protocol": "TCP", "port": container.PORT}]}],
    }
    return _resource(plan, "networking.k8s.io/v1", "NetworkPolicy", "agents", spec=spec)


def _data_claim(plan: Plan) -> str:
    """A volume's path cannot be changed, so another path gets another name."""
    return f"data-{hashlib.sha256(plan.data_dir.encode()).hexdigest()[:8]}"


def _data_folder(plan: Plan) -> list[Manifest]:
    """The folder of whichever node a pod is on. Pod security allows a pod a claim, but no `hostPath`."""
    name, size = f"{plan.namespace}-{_data_claim(plan)}", {"storage": "1Mi"}
    match = {"accessModes": ["ReadOnlyMany"], "storageClassName": name}  # a class that no other claim names
    volume = match | {
        "capacity": size,
        "hostPath": {"path": plan.data_dir, "type": "Directory"},
        "persistentVolumeReclaimPolicy": "Retain",
    }
    claim = match | {"resources": {"requests": size}, "volumeName": name}
    return [
        {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": name}, "spec": volume},
        _resource(plan, "v1", "PersistentVolumeClaim", _data_claim(plan), spec=claim),
    ]


def _service(plan: Plan, device: PlannedDevice) -> Manifest:
    spec = {
        "clusterIP": "None",
        "publishNotReadyAddresses": True,
        "selector": _pod_labels(device),
        "ports": [{"name": "https", "port": container.PORT}],
    }
    return _resource(plan, "v1", "Service", device, spec=spec)


def _stateful_set(plan: Plan, device: PlannedDevice) -> Manifest:
    claim = {"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": "2Gi"}}}
    spec = {
        "serviceName": device.name,
        "replicas": 1,
        # Otherwise a corrected manifest waits for the broken pod to be ready.
        "podManagementPolicy": "Parallel",
        "selector": {"matchLabels": _pod_labels(device)},
        "template": {"metadata": {"labels": _pod_labels(device)}, "spec": _pod(plan, device)},
        "volumeClaimTemplates": [{"metadata": {"name": "state"}, "spec": claim}],
    }
    return _resource(plan, "apps/v1", "StatefulSet", device, spec=spec)


def _pod(plan: Plan, device: PlannedDevice) -> Manifest:
    pod: Manifest = {
        "automountServiceAccountToken": False,
        # A Service named dsad-… would otherwise add DSAD_… variables, which are options to an agent.
        "enableServiceLinks": False,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": container.USER,
            "runAsGroup": container.USER,
            "fsGroup": container.USER,
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "containers": [_container(plan, device)],
        "volumes": [
            {"name": "config", "configMap": {"name": "network"}},
            {"name": "secrets", "secret": {"secretName": device.name, "defaultMode": 0o440}},
            {"name": "tmp", "emptyDir": {}},
        ],
    }
    if device.data is not None:
        pod["nodeSelector"] = {_node_label(plan, device): "true"}
        claim = {"claimName": _data_claim(plan), "readOnly": True}
        pod["volumes"].append({"name": "data", "persistentVolumeClaim": claim})
    return pod


def _container(plan: Plan, device: PlannedDevice) -> Manifest:
    variables = container.environment(plan, device, dashboard=True)
    health = {"httpGet": {"path": "/healthz", "port": "https", "scheme": "HTTPS"}, "timeoutSeconds": 5}
    mounts = [
        {"name": "config", "mountPath": container.CONFIG_DIR, "readOnly": True},
        {"name": "secrets", "mountPath": container.SECRETS_DIR, "readOnly": True},
        {"name": "state", "mountPath": container.STATE_DIR},
        {"name": "tmp", "mountPath": "/tmp"},
    ]
    if device.data is not None:
        mounts.append({"name": "data", "mountPath": container.DATA_DIR, "readOnly": True})
    return {
        "name": "agent",
        "image": plan.image,
        "imagePullPolicy": "IfNotPresent",
        "args": ["agent"],
        "env": [{"name": name, "value": container.literal(value)} for name, value in variables.items()],
        "ports": [{"name": "https", "containerPort": container.PORT}],
        "startupProbe": health | {"periodSeconds": 5, "failureThreshold": 120},
        "livenessProbe": health | {"periodSeconds": 20},
        "resources": {"requests": {"cpu": "100m", "memory": "128Mi"}},
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": mounts,
    }
