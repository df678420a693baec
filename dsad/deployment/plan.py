"""A network to deploy: its config, the options of `dsad init`, and each device's name and data file."""

import hashlib
import re
import unicodedata
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, Field, ValidationError

from dsad_errors import InputError
from dsad_errors.validation import describe
from dsad_migrations.init_folder import migrated_options
from dsad_service.network_config import NetworkConfig

Format = Literal["compose", "kubernetes", "systemd"]

CONFIG_FILE, OPTIONS_FILE = "network.toml", "init.json"
PASSWORD_FILE = "mqtt-password"  # in a device's folder of credentials
MAX_NAME_LENGTH = 40


class PlannedDevice(NamedTuple):
    id: str
    name: str  # of its container, volume and folder of credentials
    data: Path | None


class InitOptions(BaseModel):
    """The options that are no part of the config. The folder keeps them for the next run."""

    format: Literal[3] = 3
    platform: Format | None = None
    image: str = "dsad:latest"
    data_dir: str = "/var/lib/dsad-data"  # where a device's own machine keeps its file
    variables: dict[str, str] = {"DSAD_WINDOW_ROWS": "100000"}  # for every agent
    files: dict[str, Path] = {}  # by device
    token_only: bool = False  # no certificates: a proxy or a VPN encrypts
    namespace: str | None = None  # of Kubernetes. The network has it to itself

    @classmethod
    def read(cls, folder: Path) -> Self:
        try:
            return cls.model_validate(migrated_options(folder) or {})
        except ValueError as error:
            fault = describe(error) if isinstance(error, ValidationError) else f"invalid JSON: {error}"
            raise InputError(f"{folder / OPTIONS_FILE}: {fault}. Mend it, or move it away") from None
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}") from None


class Plan(InitOptions):
    config: NetworkConfig = Field(exclude=True)
    earlier_platform: Format | None = Field(default=None, exclude=True)  # of the last run in the same folder

    @cached_property
    def devices(self) -> list[PlannedDevice]:
        return [PlannedDevice(id, service_name(id), self.files.get(id)) for id in self.config.agents]

    @property
    def has_password_files(self) -> bool:
        """A container has no private place for variables, as a bare device has in `override.env`."""
        return self.platform != "systemd" and "@" in self.variables.get("DSAD_MQTT", "")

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
