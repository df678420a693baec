"""The folder of `dsad init`: its options in `init.json`, and the files that it generated."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

_PLATFORMS = {"compose.yaml": "compose", "kubernetes.yaml": "kubernetes", "dsad-agent.service": "systemd"}


def migrated_options(folder: Path) -> Any:
    """The folder's `init.json` in format 2, which added `token_only`. None for a new folder."""
    if (folder / "init.json").exists():
        options = json.loads((folder / "init.json").read_bytes())
        return (
            options | {"format": 2} if isinstance(options, dict) and options.get("format") == 1 else options
        )
    # 0.1 kept no record. Its agents had no window, and a new one would cost them rows.
    for name, platform in _PLATFORMS.items():
        if (folder / name).exists() and (folder / "network.toml").exists():
            image = re.search(
                r"^\s*image: *[\"']?([^\s\"']+)", (folder / name).read_text(errors="replace"), re.M
            )
            return {"platform": platform, "variables": {}} | ({"image": image[1]} if image else {})
    return None


def is_original(name: str, text: str, originals: Iterable[str]) -> bool:
    """Whether a file from before 0.3, which has no checksum, says what one of today's `originals` says."""

    def meaning(text: str) -> list[object]:
        if name.endswith(".yaml"):
            return list(yaml.safe_load_all(text))
        return [
            line
            for line in text.splitlines()
            if not re.match(r"$|#|EnvironmentFile=-/etc/dsad/override.env$", line)
        ]

    try:
        return meaning(text) in map(meaning, originals)
    except (yaml.YAMLError, ValueError, RecursionError):
        return False
