"""`dsad init`: settles the options of this run and the last, for `dsad.deployment` to write a folder."""

import re
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Annotated

from dsad.cli.app import variable_of
from dsad.cli.commands.services import AgentSettings
from dsad.cli.devices import name_devices
from dsad.cli.edge_list import topology_edges
from dsad.cli.options import TOPOLOGY, Given, argument, flag, switch, with_flags
from dsad.cli.terminal import printable, show, tell
from dsad.deployment.plan import CONFIG_FILE, Format, InitOptions, Plan
from dsad.deployment.writer import addresses, refuse_to_undo_edits, write_network
from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_model.terms.announced import with_room_ahead
from dsad_readings.files import read_table
from dsad_readings.table.column_check import check_columns, require_a_target
from dsad_service.devices import check_device_id, check_url
from dsad_service.network_config import LAYOUTS, NetworkConfig, NetworkSettings, read_config
from dsad_service.topology import SHAPES

_BAND = (0.1, 0.5, 0.9)


@with_flags("for_model", ModelConfig, ModelConfig.model_fields)
@with_flags("for_agents", AgentSettings, AgentSettings.model_fields)
def init(
    files: Annotated[
        list[Path] | None, argument("FILE", "One for each device, named after its stem.")
    ] = None,
    *,
    agent: Annotated[list[str] | None, flag("ID[=URL]", "A device, or its address. Repeat it.")] = None,
    config: Annotated[Path | None, flag("FILE", "Start from this network.toml.")] = None,
    format: Annotated[
        Format | None, flag("compose|kubernetes|systemd", "Default: compose, or systemd if there are URLs.")
    ] = None,
    out: Annotated[Path, flag("DIR", "The folder to fill.")] = Path("dsad-network"),
    overwrite: Annotated[bool, switch("--overwrite", "Replace edited files, and keep a copy.")] = False,
    topology: Annotated[str | None, TOPOLOGY] = None,
    token_only: Annotated[
        bool | None, switch("--token-only/--mutual-tls", "No certificates: a proxy or a VPN encrypts.")
    ] = None,
    image: Annotated[str | None, flag("NAME", "From `make image`. Default: dsad:latest.")] = None,
    data_dir: Annotated[
        str | None, flag("DIR", "kubernetes, systemd: where a device's file is. Default: /var/lib/dsad-data.")
    ] = None,
    namespace: Annotated[
        str | None, flag("NAME", "kubernetes: one for this network alone. Default: dsad- and a random part.")
    ] = None,
    for_agents: Given,
    for_model: Given,
) -> None:
    """Write a network's config, certificates, token and deployment files.

    Run again, it keeps its earlier options, keys and tokens. Your own changes go in compose.override.yaml,
    kustomization.yaml or override.env, which it leaves alone.

    By default --tau is 0.1,0.5,0.9, and agents keep 100000 rows. `all` or `none` takes an option of the
    agents back, and {id} in a topic stands for the device.
    """
    before, present = InitOptions.read(out), None
    try:
        present = read_config(out / CONFIG_FILE) if (out / CONFIG_FILE).exists() else None
    except InputError:
        # A faulty file still holds the user's settings, so only one who asks for it gets a new one.
        if not (config or (overwrite and "target" in for_model)):
            raise
    base = _base_config(config, for_model, present)
    data = {device: path.absolute() for device, path in name_devices(files or []).items()}
    named, urls = _parse_agents(agent or [])
    if present and not (config or data or named):
        named, data = list(present.roster), before.files
    if not (ids := list(dict.fromkeys([*base.roster, *data, *named]))):
        raise InputError("name the devices: give their data files, or --agent ID for each")

    platform = format or ("systemd" if urls else before.platform or "compose")
    if urls and platform != "systemd":
        raise InputError(f"--agent ID=URL is for --format systemd; under {platform} agents have names")
    data_dir = data_dir or before.data_dir
    if not PurePosixPath(data_dir).is_absolute() or not data_dir.isprintable():
        raise InputError(f"--data-dir must be an absolute path, not {data_dir!r}")
    token_only = before.token_only if token_only is None else token_only
    known_urls = base.agents if config or not present or platform != before.platform else present.agents
    agents = addresses(ids, known_urls | urls, platform, token_only)
    layout = _with_topology(base.network, topology, ids)
    plan = Plan(
        config=NetworkConfig.parse({"model": base.model, "network": layout, "agents": agents}),
        platform=platform,
        image=image or before.image,
        data_dir=str(PurePosixPath(data_dir)),
        variables=_agent_variables(before.variables, for_agents),
        files=data,
        token_only=token_only,
        namespace=_namespace(namespace, before.namespace, platform),
        earlier_platform=before.platform,
    )
    for device in (device for device, url in agents.items() if url is None):
        plan.config.assignment(device)  # raises if its neighbours cannot be dialled either
    _check_files(data.values(), base.model, are_all=len(data) == len(ids))
    if not overwrite:
        refuse_to_undo_edits(plan, Plan(**dict(before), config=present) if present else None, out)
    lines = write_network(plan, present, out)

    if any(url not in (None, agents[id]) for id, url in base.agents.items() if id not in urls):
        tell("Note: the containers' names replace the config's URLs. --format systemd keeps them.")
    if before.namespace not in (None, plan.namespace):
        tell(f"Note: the agents' readings stay in namespace {before.namespace}, and those pods keep running.")
    if not base.model.terms:
        tell("Note: this model is linear. With --terms auto it usually predicts far better.")
    if base.model.neighbour_readings:
        tell(
            f"Note: with neighbour_readings, each device sends its readings of {base.model.target!r}, and "
            "their times, to its direct neighbours. They keep them on their disks."
        )
    if fileless := [device for device in ids if device not in data]:
        tell(f"Note: with no file, these start with no rows: {', '.join(fileless)}.")
    show("\n".join(map(printable, lines)))


def _check_files(paths: Iterable[Path], config: ModelConfig, are_all: bool) -> None:
    """A misspelt column is easier to mend here than in a container's log."""
    headers = []
    for path in paths:
        check_columns(table := with_room_ahead(read_table(path, config), config), config)
        headers.append(table.take([]))
    if are_all:
        require_a_target(headers, config)


def _namespace(given: str | None, earlier: str | None, platform: Format) -> str | None:
    """A name of its own by default, or a second network would replace the first one's config and secrets."""
    if platform != "kubernetes":
        if given is not None:
            raise InputError("--namespace is for --format kubernetes")
        return earlier
    if given is not None and not re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", given):
        raise InputError(f"--namespace must be up to 63 of a-z, 0-9 and inner hyphens, not {given!r:.80}")
    return given or earlier or f"dsad-{secrets.token_hex(4)}"


def _agent_variables(before: Mapping[str, str], given: Given) -> dict[str, str]:
    """The last run's variables with this run's options on top, checked as an agent would check them."""
    kept = {name.removeprefix("DSAD_").lower(): value for name, value in before.items()}
    if given.get("home_assistant") is False:
        kept.pop("home_assistant_prefix", None)
    settings = AgentSettings.parse(
        {key: each for key, each in (kept | given).items() if each not in ("all", "none")}
    )
    settings.window()
    settings.broker()
    if ":" in (settings.mqtt or "").rpartition("//")[2].rpartition("@")[0]:
        raise InputError(
            "--mqtt must hold no password, as anyone may read these files. "
            "Give only the user, and put it in each device's mqtt-password, or in override.env under systemd"
        )
    return {
        variable_of(name): value if isinstance(value, str) else str(value).lower()
        for name, value in settings.model_dump(exclude_defaults=True).items()
    }


def _base_config(path: Path | None, given: Given, present: NetworkConfig | None) -> NetworkConfig:
    """The file of --config; or else the flags, on top of the folder's config if the target is the same."""
    if path is not None:
        if given:
            name = next(iter(given)).rstrip("_").replace("_", "-")
            raise InputError(f"--{name} cannot be combined with --config: set it under [model] in {path}")
        return read_config(path)
    if present and given.get("target", present.model.target) == present.model.target:
        given = present.model.model_dump(exclude_unset=True) | given
    else:
        given = {"tau": _BAND} | given
    if "target" not in given:
        raise InputError("give --target COL, or --config FILE")
    network = present.network if present else NetworkSettings.parse({})
    return NetworkConfig(model=ModelConfig.parse(given), network=network)


def _parse_agents(entries: Iterable[str]) -> tuple[list[str], dict[str, str | None]]:
    """The ids that --agent names, and the addresses that it gives."""
    named: list[str] = []
    urls: dict[str, str | None] = {}
    for entry in entries:
        device, has_address, url = entry.partition("=")
        if "://" in device:
            raise InputError("--agent needs an id before the address: ID=https://HOST:PORT")
        if device in named:
            raise InputError(f"--agent names {device!r} twice")
        named.append(check_device_id(device))
        if has_address:
            urls[device] = check_url(url) if url else None
    return named, urls


def _with_topology(settings: NetworkSettings, topology: str | None, ids: Sequence[str]) -> NetworkSettings:
    if topology is None:
        return settings
    rest = settings.model_dump(exclude_unset=True, exclude={*LAYOUTS, "radius"})
    layout = {"topology": topology} if topology in SHAPES else {"edges": topology_edges(topology, ids)}
    return NetworkSettings.parse(rest | layout)
