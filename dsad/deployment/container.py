"""The image's layout (see deploy/Dockerfile), as Compose and Kubernetes both need it."""

from typing import Any

import yaml

from dsad.deployment.plan import CONFIG_FILE, PASSWORD_FILE, Plan, PlannedDevice

USER = 10001
PORT = 8100
STATUS_PORT = 8080
CONFIG_DIR = "/etc/dsad"
SECRETS_DIR = "/run/dsad"
STATE_DIR = "/var/lib/dsad"
DATA_DIR = "/data"


def environment(plan: Plan, device: PlannedDevice, *, dashboard: bool) -> dict[str, str]:
    variables = {
        "DSAD_ID": device.id,
        "DSAD_CONFIG": f"{CONFIG_DIR}/{CONFIG_FILE}",
        **({} if plan.token_only else {"DSAD_TLS_DIR": SECRETS_DIR}),
        "DSAD_TOKEN_FILE": f"{SECRETS_DIR}/token",
        "DSAD_READ_TOKEN_FILE": f"{SECRETS_DIR}/read-token",
        **plan.variables_of(device),
    }
    if device.data is not None:
        variables["DSAD_DATA"] = f"{DATA_DIR}/{device.data.name}"
    if plan.has_password_files:
        variables["DSAD_MQTT_PASSWORD_FILE"] = f"{SECRETS_DIR}/{PASSWORD_FILE}"
    if dashboard:
        variables["DSAD_STATUS_LISTEN"] = f"[::]:{STATUS_PORT}"
    return variables


def literal(text: str) -> str:
    """Compose and Kubernetes both expand variables after a dollar sign, unless it is doubled."""
    return text.replace("$", "$$")


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        # Go's YAML reads bare y, n and 1e3 as a switch or a number; PyYAML would leave them bare.
        ambiguous = data.lower() in ("y", "n") or data[:1] in "+-.0123456789"
        style = "|" if "\n" in data else '"' if ambiguous else None
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def to_yaml(*documents: dict[str, Any]) -> str:
    return yaml.dump_all(documents, Dumper=_Dumper, sort_keys=False, width=1000)
