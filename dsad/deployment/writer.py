"""From a plan to a filled folder.

Each generated file begins with a checksum of the rest, which tells the next run whether someone edited it.
"""

import hashlib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from dsad.deployment import compose, container, credentials, kubernetes, systemd
from dsad.deployment.files import Output
from dsad.deployment.plan import CONFIG_FILE, OPTIONS_FILE, Format, Plan, service_name
from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_migrations.init_folder import is_original
from dsad_service.network_config import NetworkConfig

# In each, `generate` gives the text of the files that only `dsad init` writes, `prepare` provides what they
# rely on and gives the commands to run next, and `OWN_FILE` is where the user's changes belong.
PLATFORMS = {"compose": compose, "kubernetes": kubernetes, "systemd": systemd}
_HEADER = re.compile(r"# Written by `dsad init`\..*\n# Checksum: (\w+)\n")


def addresses(
    ids: Sequence[str], given: Mapping[str, str | None], platform: Format, token_only: bool
) -> dict[str, str | None]:
    """Containers are reached by their names, and bare devices where the user says."""
    names: dict[str, str] = {}
    for device in ids:
        if (other := names.setdefault(name := service_name(device), device)) != device:
            raise InputError(f"{other!r} and {device!r} would both run as {name!r}: rename one")
    if token_only and platform == "kubernetes":
        raise InputError("--token-only is for --format compose or systemd. An ingress can use the TLS port")
    if platform != "systemd":
        scheme = "http" if token_only else "https"
        return {device: f"{scheme}://{name}:{container.PORT}" for name, device in names.items()}
    for device in ids:
        if device not in given:
            raise InputError(
                f"{device!r} needs an address: add --agent {device}=https://HOST:PORT "
                "(nothing after = for a device that cannot be dialled)"
            )
        if (url := given[device]) and not (token_only or url.startswith("https://")):
            raise InputError(
                f"{device!r} will use TLS, so its URL must begin with https://, not {url}. "
                "Inside a VPN, --token-only does without"
            )
    return {device: given[device] for device in ids}


def refuse_to_undo_edits(plan: Plan, earlier: Plan | None, out: Path) -> None:
    """Raises if a file that this run would replace may hold a user's changes."""
    platform, output, edited = PLATFORMS[plan.platform or "compose"], Output(out), []
    old = platform.generate(earlier) if earlier else {}
    for name, new in platform.generate(plan).items():
        text = (output.read(name) or b"").decode(errors="replace").replace("\r\n", "\n")  # as git may convert
        if header := _HEADER.match(text):
            is_edited = header[1] != _checksum(text[header.end() :])
        else:
            is_edited = bool(text) and not is_original(name, text, (new, old.get(name, new)))
        edited += [str(out / name)] * is_edited
    if edited:
        raise InputError(
            f"{listing(edited, most=5)} may hold edits that this run would undo, so nothing was written. "
            f"Your changes belong in {platform.OWN_FILE}. Put them there, then run again with "
            "--overwrite, which keeps a copy of each file that it replaces"
        )


def write_network(plan: Plan, present: NetworkConfig | None, out: Path) -> list[str]:
    """`present` is the folder's config. Gives lines that say what was done, and what to do next."""
    platform, output, config = PLATFORMS[plan.platform or "compose"], Output(out), plan.config.to_toml()
    header = f"# Written by `dsad init`. Do not edit: put your changes in {platform.OWN_FILE}.\n"
    try:
        out.mkdir(parents=True, exist_ok=True)
        credentials.write(plan, output)
        if present and present.to_toml() == config:  # it keeps its comments and layout
            output.notes.append(f"unchanged  {out / CONFIG_FILE}")
        else:
            output.replace(CONFIG_FILE, config)
        if present and (gone := [device for device in present.roster if device not in plan.config.agents]):
            output.notes.append(f"removed    {', '.join(gone)}: to add devices, name the old ones too")
        output.write_secret(OPTIONS_FILE, plan.model_dump_json(indent=2).encode())
        next_steps = platform.prepare(plan, output)
        for name, text in platform.generate(plan).items():
            output.replace(name, f"{header}# Checksum: {_checksum(text)}\n{text}")
    except OSError as error:
        raise InputError(f"cannot write {error.filename or out}: {error.strerror}") from None
    return [*output.notes, "", "Next:", *(f"  {step}" for step in next_steps)]


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
