"""A Compose file: one container per device, for docker-compose 1.29 and Compose v2."""

import os
import re
import secrets
import stat
from typing import Any

import yaml

from dsad.deployment import container
from dsad.deployment.credentials import COORDINATOR_FOLDER, TOKEN, agent_folder
from dsad.deployment.files import Output
from dsad.deployment.plan import Plan, PlannedDevice

COMPOSE_FILE = "compose.yaml"
VARIABLES_FILE = ".env"
HOST_PORT = 8100
_OWN_MOUNTS = (container.CONFIG_DIR, container.SECRETS_DIR, container.STATE_DIR, f"{container.DATA_DIR}/")


def write(plan: Plan, output: Output) -> list[str]:
    """Write the file, and say what to do next."""
    document = {
        "services": {device.name: _service(plan, device) for device in plan.devices},
        "volumes": {f"{device.name}-state": {} for device in plan.devices},
    }
    _name_project(output)
    output.replace(COMPOSE_FILE, container.to_yaml(_with_additions(document, plan, output)))
    if _runs_as_image_user():
        for folder in (COORDINATOR_FOLDER, *map(agent_folder, plan.devices)):
            output.hand_over(folder, container.USER)
        for path in (output.root, *(device.data for device in plan.devices if device.data)):
            if not _image_user_can_read(path.stat()):
                output.notes.append(
                    f"to do      let user {container.USER}, which runs the agents, read {path}"
                )
    return [
        f"docker compose -f {output.quoted(COMPOSE_FILE)} up -d",
        f"DSAD_TOKEN_FILE={output.quoted(TOKEN)} dsad status http://127.0.0.1:{HOST_PORT}",
    ]


def _with_additions(document: dict[str, Any], plan: Plan, output: Output) -> dict[str, Any]:
    """Keeps the services, keys, variables and mounts that were added by hand."""
    try:
        old = yaml.safe_load(output.read(COMPOSE_FILE) or b"{}")
        services = {
            name: each
            for name, each in old.get("services", {}).items()
            if name in document["services"] or each.get("command") != ["agent"]
        }
        for name, new in document["services"].items():
            added = services.get(name, {})
            variables = {
                key: value
                for key, value in added.get("environment", {}).items()
                if key not in plan.withdrawn | {"DSAD_DATA"}
            }
            mounts = [
                each
                for each in added.get("volumes", [])
                if isinstance(each, str) or not each["target"].startswith(_OWN_MOUNTS)
            ]
            services[name] = (
                added
                | new
                | {
                    "environment": new["environment"] | variables | new["environment"],
                    "volumes": new["volumes"] + mounts,
                }
            )
        volumes = {name: each for name, each in old.get("volumes", {}).items() if not name.endswith("-state")}
        return dict(old | {"services": services, "volumes": document["volumes"] | volumes})
    except (yaml.YAMLError, AttributeError, TypeError, KeyError):  # it is kept under another name
        return document


def _name_project(output: Output) -> None:
    """Compose would name the project after its folder, and two networks would share containers and volumes.

    The name goes in `.env`, because docker-compose 1.29 refuses one in the file. A network that is already
    written keeps the name that it has, and with it its volumes.
    """
    present = (output.read(VARIABLES_FILE) or b"").decode(errors="replace")
    if output.read(COMPOSE_FILE) is None and not re.search(
        r"^\W*(export )?COMPOSE_PROJECT_NAME", present, re.M
    ):
        lines = [*present.splitlines(), f"COMPOSE_PROJECT_NAME=dsad-{secrets.token_hex(4)}"]
        output.replace(VARIABLES_FILE, "\n".join(lines) + "\n")


def _runs_as_image_user() -> bool:
    """Keys are readable by their owner alone, so the containers run as that owner. But never as root."""
    return os.geteuid() == 0


def _image_user_can_read(file: os.stat_result) -> bool:
    return bool(file.st_mode & stat.S_IROTH) or container.USER in (file.st_uid, file.st_gid)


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
