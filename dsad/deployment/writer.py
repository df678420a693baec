"""From what the user gave to a filled folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from dsad.deployment import compose, container, credentials, kubernetes, systemd
from dsad.deployment.files import Output
from dsad.deployment.generated import is_edited, with_header
from dsad.deployment.init_options import OPTIONS_FILE, InitOptions
from dsad.deployment.plan import CONFIG_FILE, Format, Plan, PlannedDevice
from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_service.network_config import NetworkConfig


class Platform(Protocol):
    OWN_FILE: str  # where the user's changes belong

    def generate(self, plan: Plan) -> dict[str, str]:
        """The text of each file that only `dsad init` writes, by name."""

    def prepare(self, plan: Plan, output: Output) -> list[str]:
        """Called before those files are written. Gives the commands to run next."""


PLATFORMS: dict[Format, Platform] = {"compose": compose, "kubernetes": kubernetes, "systemd": systemd}


@dataclass(frozen=True)
class Outcome:
    notes: list[str]
    next_steps: list[str]


def addresses(
    devices: tuple[PlannedDevice, ...], given: Mapping[str, str | None], platform: Format, token_only: bool
) -> dict[str, str | None]:
    """Containers are reached by their names, and bare devices where the user says."""
    if token_only and platform == "kubernetes":
        raise InputError("--token-only is for --format compose or systemd. An ingress can use the TLS port")
    if platform != "systemd":
        return {device.id: container.url_of(device, token_only) for device in devices}
    if unplaced := [device.id for device in devices if device.id not in given]:
        raise InputError(
            f"{unplaced[0]!r} needs an address: add --agent {unplaced[0]}=https://HOST:PORT "
            "(nothing after = for a device that cannot be dialled)"
        )
    return {device.id: given[device.id] for device in devices}


def refuse_to_undo_edits(plan: Plan, earlier: Plan | None, platform: Format, out: Path) -> None:
    """Raises if a file that this run would replace may hold a user's changes."""
    if not out.is_dir():
        return
    generate, output = PLATFORMS[platform].generate, Output(out)
    new, old = generate(plan), generate(earlier) if earlier else {}
    try:
        edited = [
            str(out / name)
            for name, text in new.items()
            if (content := output.read(name)) and is_edited(name, content, (text, old.get(name, text)))
        ]
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    if edited:
        raise InputError(
            f"{listing(edited, most=5)} may hold edits that this run would undo, so nothing was written. "
            f"Your changes belong in {PLATFORMS[platform].OWN_FILE}. Put them there, then run again with "
            "--overwrite, which keeps a copy of each file that it replaces"
        )


def write_network(plan: Plan, platform: Format, out: Path, options: InitOptions) -> Outcome:
    output, writer = Output(out), PLATFORMS[platform]
    try:
        out.mkdir(parents=True, exist_ok=True)
        credentials.write(plan, output)
        _write_config(plan.config, output)
        output.write_secret(OPTIONS_FILE, options.to_json().encode())
        next_steps = writer.prepare(plan, output)
        for name, text in writer.generate(plan).items():
            output.replace(name, with_header(text, writer.OWN_FILE))
    except OSError as error:
        raise InputError(f"cannot write {error.filename or out}: {error.strerror}") from None
    output.notes += _unencrypted(plan) if platform == "systemd" else []
    return Outcome(output.notes, next_steps)


def _unencrypted(plan: Plan) -> list[str]:
    clear = [device for device, url in plan.config.agents.items() if url and url.startswith("http://")]
    return [f"beware     the token travels in clear to {listing(clear)}: use a VPN"] if clear else []


def _write_config(config: NetworkConfig, output: Output) -> None:
    """A file that already says the same keeps its comments and layout."""
    try:
        present = NetworkConfig.from_toml(output.read(CONFIG_FILE) or b"", CONFIG_FILE)
    except InputError:
        present = None
    if present and present.to_toml() == config.to_toml():
        output.notes.append(f"unchanged  {output.root / CONFIG_FILE}")
        return
    output.replace(CONFIG_FILE, config.to_toml())
    if present and (gone := [device for device in present.roster if device not in config.agents]):
        output.notes.append(f"removed    {', '.join(gone)}: to add devices, name the old ones too")
