"""A network to deploy: its config, and each device's name and data file."""

import hashlib
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_service.network_config import NetworkConfig, NetworkSettings

Format = Literal["compose", "kubernetes", "systemd"]

CONFIG_FILE = "network.toml"
MAX_NAME_LENGTH = 40


@dataclass(frozen=True)
class PlannedDevice:
    id: str
    name: str  # of its container, volume and folder of credentials
    data: Path | None


@dataclass(frozen=True)
class Plan:
    config: NetworkConfig
    devices: tuple[PlannedDevice, ...]
    image: str
    data_dir: str  # where a device's own machine keeps its file
    variables: Mapping[str, str]  # for every agent
    earlier_platform: Format | None = None  # of the last run in the same folder
    token_only: bool = False  # no certificates: a proxy or a VPN encrypts

    def variables_of(self, device: PlannedDevice) -> dict[str, str]:
        return {name: value.replace("{id}", device.id) for name, value in self.variables.items()}


def service_name(device: str) -> str:
    """A DNS label for `device`. It depends on the id alone, so it is the same in every later run."""
    letters = unicodedata.normalize("NFKD", device).encode("ascii", "ignore").decode()
    name = re.sub(r"[^a-z0-9]+", "-", letters.lower()).strip("-")
    if not name[:1].isalpha() or name == "localhost":
        name = f"agent-{name}"
    if not device.isascii() or name.endswith("-") or len(name) > MAX_NAME_LENGTH:
        name = f"{name[: MAX_NAME_LENGTH - 9].rstrip('-')}-{hashlib.sha256(device.encode()).hexdigest()[:8]}"
    return name


def as_devices(ids: Mapping[str, Path | None]) -> tuple[PlannedDevice, ...]:
    devices: dict[str, PlannedDevice] = {}
    for device, data in ids.items():
        name = service_name(device)
        if name in devices:
            raise InputError(f"{devices[name].id!r} and {device!r} would both run as {name!r}: rename one")
        devices[name] = PlannedDevice(device, name, data)
    return tuple(devices.values())


def linked_config(
    model: ModelConfig, network: NetworkSettings, urls: Mapping[str, str | None], token_only: bool
) -> NetworkConfig:
    """A config in which every agent can be reached, or can reach its neighbours."""
    config = NetworkConfig.parse({"model": model, "network": network, "agents": urls})
    for device, url in config.agents.items():
        if url is None:
            config.assignment(device)
        elif not (token_only or url.startswith("https://")):
            raise InputError(
                f"{device!r} will use TLS, so its URL must begin with https://, not {url}. "
                "Inside a VPN, --token-only does without"
            )
    return config
