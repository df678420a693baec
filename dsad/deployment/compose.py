"""A Compose file: one container per device, for docker-compose 1.29 and Compose v2."""

import os
import re
import secrets
import stat
from typing import Any

from dsad.deployment import container
from dsad.deployment.credentials import COORDINATOR_FOLDER, TOKEN, agent_folder
from dsad.deployment.files import Output
from dsad.deployment.plan import Plan, PlannedDevice

COMPOSE_FILE = "compose.yaml"
OWN_FILE = "compose.override.yaml"
VARIABLES_FILE = ".env"
HOST_PORT = 8100


def generate(plan: Plan) -> dict[str, str]:
    document = {
        "services": {device.name: _service(plan, device) for device in plan.devices},
        "volumes": {f"{device.name}-state": {} for device in plan.devices},
    }
    return {COMPOSE_FILE: container.to_yaml(document)}


def prepare(plan: Plan, output: Output) -> list[str]:
    """Provide what the file relies on, and say what to do next."""
    _name_project(plan, output)
    if _runs_as_image_user():
        for folder in (COORDINATOR_FOLDER, *map(agent_folder, plan.devices)):
            for path in (output.root / folder, *(output.root / folder).iterdir()):
                os.chown(path, container.USER, container.USER, follow_symlinks=False)
        for path in (output.root, *plan.files.values()):
            file = path.stat()
            if not (file.st_mode & stat.S_IROTH or container.USER in (file.st_uid, file.st_gid)):
                output.notes.append(f"to do      let user {container.USER}, the agents' own, read {path}")
    return [
        # With -f, Compose would leave out the override file.
        f"(cd {output.quoted('.')} && docker compose up -d)",
        f"DSAD_TOKEN_FILE={output.quoted(TOKEN)} dsad status http://127.0.0.1:{HOST_PORT}",
    ]


def _name_project(plan: Plan, output: Output) -> None:
    """Compose would name the project after its folder, and two networks would share containers and volumes.

    The name goes in `.env`, because docker-compose 1.29 refuses one in the file. A network that is already
    written keeps the name that it has, and with it its volumes.
    """
    present = (output.read(VARIABLES_FILE) or b"").decode(errors="replace")
    is_new = output.read(COMPOSE_FILE) is None and plan.earlier_platform != "compose"
    if is_new and not re.search(r"^\W*(export )?COMPOSE_PROJECT_NAME", present, re.M):
        lines = [*present.splitlines(), f"COMPOSE_PROJECT_NAME=dsad-{secrets.token_hex(4)}"]
        output.replace(VARIABLES_FILE, "\n".join(lines) + "\n")


def _runs_as_image_user() -> bool:
    """Keys are readable by their owner alone, so the containers run as that owner. But never as root."""
    return os.geteuid() == 0


def _service(plan: Plan, device: PlannedDevice) -> dict[str, Any]:
    dashboard = device == plan.devices[0]
    variables = container.environment(plan, device, dashboard=dashboard)
    mounts = [
        # The folder, because a file that is mounted alone stays the old one when an editor replaces it.
        _bind(".", container.CONFIG_DIR),
        _bind(f"./{agent_folder(device)}", container.SECRETS_DIR),
        {"type": "volume", "source": f"{device.name}-state", "target": container.STATE_DIR},
    ]
    if device.data is not None:
        mounts.append(_bind(str(device.data.resolve()), variables["DSAD_DATA"]))
    service: dict[str, Any] = {
        "image": plan.image,
        "command": ["agent"],
        "environment": {name: container.literal(value) for name, value in variables.items()},
        "volumes": mounts,
        "restart": "unless-stopped",
        "init": True,
        "read_only": True,
        "tmpfs": ["/tmp", f"{container.CONFIG_DIR}/secrets"],  # hides the keys of all the others
        "cap_drop": ["ALL"],
        "security_opt": ["no-new-privileges:true"],
        "logging": {"driver": "json-file", "options": {"max-size": "10m", "max-file": "3"}},
    }
    if not _runs_as_image_user():
        service |= {"user": f"{os.geteuid()}:{os.getegid()}", "group_add": [str(container.USER)]}
    if dashboard:
        service["ports"] = [f"127.0.0.1:${{DSAD_PORT-{HOST_PORT}}}:{container.STATUS_PORT}"]
    return service


def _bind(source: str, target: str) -> dict[str, Any]:
    source, target = container.literal(source), container.literal(target)
    return {"type": "bind", "source": source, "target": target, "read_only": True}
