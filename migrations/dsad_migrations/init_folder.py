"""The folder of `dsad init`: its options in `init.json`, and the files that it generated."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

_PLATFORMS = {"compose.yaml": "compose", "kubernetes.yaml": "kubernetes", "dsad-agent.service": "systemd"}
_ADDED_KEYS = ("podManagementPolicy", "dsad.internal/device", "DSAD_MQTT_PASSWORD_FILE")  # by 0.4


def migrated_options(folder: Path) -> Any:
    """The folder's `init.json` in format 3, or None. Format 2 added `token_only`, and 3 `namespace`."""
    options = (
        json.loads((folder / "init.json").read_bytes())
        if (folder / "init.json").exists()
        else _of_0_1(folder)
    )
    if not isinstance(options, dict) or options.get("format") not in (1, 2):
        return options
    namespace = "dsad" if options.get("platform") == "kubernetes" else None
    if (folder / "kubernetes.yaml").exists():
        namespace = _first_value("namespace", folder / "kubernetes.yaml") or "dsad"
    return options | {"format": 3, "namespace": namespace}


def _of_0_1(folder: Path) -> dict[str, Any] | None:
    """0.1 kept no record. Its agents had no window, and a new one would cost them rows."""
    for name, platform in _PLATFORMS.items():
        if (folder / name).exists() and (folder / "network.toml").exists():
            image = _first_value("image", folder / name)
            return {"format": 1, "platform": platform, "variables": {}} | ({"image": image} if image else {})
    return None


def _first_value(key: str, path: Path) -> str | None:
    found = re.search(rf"^\s*{key}: *[\"']?([^\s\"']+)", path.read_text(errors="replace"), re.M)
    return found[1] if found else None


def is_original(name: str, text: str, originals: Iterable[str]) -> bool:
    """Whether a file from before 0.3, which has no checksum, says what one of today's `originals` says."""

    def meaning(text: str, is_new: bool = True) -> list[object]:
        if name.endswith(".yaml"):
            documents = list(yaml.safe_load_all(text))
            return _as_before_0_4(documents) if is_new else documents
        return [
            line
            for line in text.splitlines()
            if not re.match(r"$|#|EnvironmentFile=-/etc/dsad/override.env$", line)
        ]

    try:
        return meaning(text, is_new=False) in map(meaning, originals)
    except (yaml.YAMLError, ValueError, RecursionError):
        return False


def _as_before_0_4(documents: list[Any]) -> list[object]:
    """Today's Compose file or manifests, without what 0.4 added."""
    folders = [each["spec"]["hostPath"] for each in documents if each.get("kind") == "PersistentVolume"]

    def older(part: Any) -> Any:
        if isinstance(part, list):
            return [older(each) for each in part if not (isinstance(each, dict) and _is_added(each))]
        if not isinstance(part, dict):
            return part
        if "persistentVolumeClaim" in part:
            return {"name": part["name"], "hostPath": folders[0]}
        return {key: older(value) for key, value in part.items() if key not in _ADDED_KEYS}

    return list(older(documents))


def _is_added(item: dict[str, Any]) -> bool:
    return item.get("name") in _ADDED_KEYS or item.get("kind") in (
        "PersistentVolume",
        "PersistentVolumeClaim",
    )
