"""The options of `dsad init` that are no part of the config, kept in the folder for its next run."""

import re
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ValidationError

from dsad.deployment.plan import CONFIG_FILE, Format, Plan, PlannedDevice, service_name
from dsad_errors import InputError
from dsad_errors.validation import describe
from dsad_service.network_config import NetworkConfig

OPTIONS_FILE = "init.json"
DEFAULT_WINDOW_ROWS = 100_000
_FILES: dict[str, Format] = {
    "compose.yaml": "compose",
    "kubernetes.yaml": "kubernetes",
    "dsad-agent.service": "systemd",
}


class InitOptions(BaseModel):
    format: Literal[1, 2] = 1  # 2 if `token_only`, which a reader of 1 would silently undo
    platform: Format | None = None
    image: str = "dsad:latest"
    data_dir: str = "/var/lib/dsad-data"
    variables: dict[str, str] = {}  # for every agent
    files: dict[str, Path] = {}  # by device
    token_only: bool = False

    def to_json(self) -> str:
        if self.token_only:
            return self.model_copy(update={"format": 2}).model_dump_json(indent=2)
        return self.model_dump_json(indent=2, exclude={"token_only"})

    def plan_for(self, config: NetworkConfig) -> Plan:
        devices = tuple(PlannedDevice(id, service_name(id), self.files.get(id)) for id in config.agents)
        data_dir = self.data_dir.rstrip("/") or "/"
        return Plan(config, devices, self.image, data_dir, self.variables, token_only=self.token_only)


def earlier_options(out: Path) -> InitOptions:
    """A folder of the first release has no record, and no window: adding one would cost its agents rows."""
    try:
        if (path := out / OPTIONS_FILE).exists():
            return InitOptions.model_validate_json(path.read_bytes())
        texts = {name: (out / name).read_text(errors="replace") for name in _FILES if (out / name).exists()}
    except ValidationError as error:
        raise InputError(f"{out / OPTIONS_FILE}: {describe(error)}. Mend it, or move it away") from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if not (texts and (out / CONFIG_FILE).exists()):
        return InitOptions(variables={"DSAD_WINDOW_ROWS": str(DEFAULT_WINDOW_ROWS)})
    image = re.search(r"^\s*image: *[\"']?([^\s\"']+)", "\n".join(texts.values()), re.MULTILINE)
    return InitOptions(platform=_FILES[next(iter(texts))], image=image[1] if image else InitOptions().image)
