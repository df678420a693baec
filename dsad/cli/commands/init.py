"""`dsad init`: config, credentials and deployment files for a network."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, Literal

import typer

from dsad.cli import model_options as options
from dsad.cli.network_options import read_config
from dsad.cli.terminal import printable, show, tell
from dsad_errors import InputError
from dsad_model.settings import ModelConfig
from dsad_service.devices import check_device_id, check_url
from dsad_service.network_config import LAYOUTS, NetworkConfig, NetworkSettings
from dsad_service.topology import SHAPES

_AGENT_OPTIONS = (
    "window_rows",
    "window_age",
    "mqtt",
    "mqtt_topic",
    "mqtt_alerts_topic",
    "home_assistant_prefix",
)
_AGENT_SWITCHES = {"home_assistant": False, "value_metrics": True}  # with their defaults
_ADVISED = {"refit": "when-needed", "min_rows": 20, "min_new_rows": 10}


def command(
    context: typer.Context,
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help="One per device, named after its stem.")
    ] = None,
    agent: Annotated[
        list[str] | None,
        typer.Option(metavar="ID[=URL]", help="A device with no file yet, or a device's address. Repeat it."),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Start from this network.toml; other devices are added."),
    ] = None,
    format: Annotated[
        Literal["compose", "kubernetes", "systemd"] | None,
        typer.Option(help="Default: compose, or systemd if --agent gives addresses."),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to fill.")] = Path("dsad-network"),
    topology: Annotated[
        str | None,
        typer.Option(metavar="SHAPE|EDGES.csv", help="ring (default), path, star, complete, or a file."),
    ] = None,
    token_only: Annotated[
        bool | None,
        typer.Option("--token-only/--mutual-tls", help="No certificates: a reverse proxy or a VPN encrypts."),
    ] = None,
    image: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The image that `make image` built. Default: dsad:latest."),
    ] = None,
    data_dir: Annotated[
        str | None,
        typer.Option(
            metavar="DIR",
            help="kubernetes, systemd: where each device keeps its file. Default: /var/lib/dsad-data.",
        ),
    ] = None,
    window_rows: Annotated[
        str | None,
        typer.Option(metavar="N|all", help="Each agent fits and keeps its newest N rows. Default: 100000."),
    ] = None,
    window_age: Annotated[
        str | None, typer.Option(metavar="TIME|all", help="And only those that came in within 30d...")
    ] = None,
    mqtt: Annotated[
        str | None, typer.Option(metavar="URL|none", help="The agents' broker: mqtt[s]://[USER@]HOST[:PORT].")
    ] = None,
    mqtt_topic: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Of readings. {id} stands for the device.")
    ] = None,
    mqtt_alerts_topic: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Of alerts, likewise.")
    ] = None,
    home_assistant: Annotated[
        bool | None,
        typer.Option(
            "--home-assistant/--no-home-assistant", help="Agents appear in Home Assistant. Needs --mqtt."
        ),
    ] = None,
    home_assistant_prefix: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Its discovery prefix. Default: homeassistant.")
    ] = None,
    value_metrics: Annotated[
        bool | None,
        typer.Option(
            "--value-metrics/--no-value-metrics", help="Readings and forecasts in /metrics. Default: on."
        ),
    ] = None,
    target: Annotated[str | None, typer.Option(metavar="COL", help="The column to predict.")] = None,
    features: options.Features = None,
    keep: options.Keep = None,
    weight: options.Weight = None,
    terms: options.Terms = None,
    horizon: options.Horizon = None,
    ahead: options.Ahead = None,
    holidays: options.Holidays = None,
    neighbour_readings: options.NeighbourReadings = False,
    derive: options.Derive = None,
    track: Annotated[
        bool | None,
        typer.Option("--track/--no-track", help="Agents keep their bands calibrated. Default: with --terms."),
    ] = None,
    tau: options.Tau = None,
    penalty: options.PenaltyChoice = None,
    gamma: options.Gamma = None,
    lambda_: options.Lambda = None,
    na_values: options.NaValues = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    sheet: options.Sheet = None,
    time: options.Time = None,
    date_order: options.DateOrderChoice = None,
    zone: options.Zone = None,
    rename: options.Rename = None,
    join_within: options.JoinWithin = None,
    range: options.Range = None,
    no_screen: options.NoScreen = False,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace generated files that were edited, and keep a copy.")
    ] = False,
) -> None:
    """Write a network's config, certificates, token and deployment files.

    Run again, it keeps its earlier options, keys and tokens. Your own changes go in compose.override.yaml,
    kustomization.yaml or override.env, which it leaves alone.
    """
    from dsad.cli.devices import name_devices
    from dsad.deployment.init_options import InitOptions, earlier_options
    from dsad.deployment.plan import Plan, as_devices, linked_config
    from dsad.deployment.writer import addresses, refuse_to_undo_edits, write_network

    before, present = earlier_options(out), _present_config(out)
    base = _base_config(config, context.params, present)
    data = name_devices(files) if files else {}
    named, urls = _parse_agents(agent or [])
    if present and not (config or data or named):
        named, data = list(present.roster), before.files
    platform = format or ("systemd" if urls else before.platform or "compose")
    image, data_dir = image or before.image, data_dir or before.data_dir
    token_only = before.token_only if token_only is None else token_only
    variables = _agent_variables(before.variables, context.params)
    known_urls = base.agents if config or not present or platform != before.platform else present.agents
    if urls and platform != "systemd":
        raise InputError(
            f"--agent ID=URL is for --format systemd; under {platform} agents have their own names"
        )
    if not PurePosixPath(data_dir).is_absolute() or not data_dir.isprintable():
        raise InputError(f"--data-dir must be an absolute path, not {data_dir!r}")
    ids = list(dict.fromkeys([*base.roster, *data, *named]))
    if not ids:
        raise InputError("name the devices: give their data files, or --agent ID for each")

    devices = as_devices({device: data.get(device) for device in ids})
    layout = _with_topology(base.network, topology, ids)
    placed = addresses(devices, known_urls | urls, platform, token_only)
    network = linked_config(base.model, layout, placed, token_only)
    _check_files(data.values(), base.model)
    paths = {device: path.resolve() for device, path in data.items()}
    chosen = InitOptions(
        platform=platform,
        image=image,
        data_dir=data_dir,
        variables=variables,
        files=paths,
        token_only=token_only,
    )
    plan = Plan(network, devices, image, data_dir.rstrip("/") or "/", variables, before.platform, token_only)
    if not overwrite:
        refuse_to_undo_edits(plan, before.plan_for(present) if present else None, platform, out)
    outcome = write_network(plan, platform, out, chosen)

    if any(url not in (None, network.agents[id]) for id, url in base.agents.items() if id not in urls):
        tell("Note: the containers' names replace the config's URLs. --format systemd keeps them.")
    if not base.model.terms:
        tell("Note: this model is linear. With --terms auto it usually predicts far better.")
    if base.model.neighbour_readings:
        tell(
            f"Note: with neighbour_readings, each device sends its readings of {base.model.target!r}, and "
            "their times, to its direct neighbours. They keep them on their disks."
        )
    if fileless := [device for device in ids if device not in data]:
        tell(f"Note: with no file, these start with no rows: {', '.join(fileless)}.")
    show(
        "\n".join(
            map(printable, [*outcome.notes, "", "Next:", *(f"  {step}" for step in outcome.next_steps)])
        )
    )


def _present_config(out: Path) -> NetworkConfig | None:
    """A faulty one is kept under another name, like every file that is replaced."""
    try:
        return read_config(out / "network.toml")
    except InputError:
        return None


def _agent_variables(before: Mapping[str, str], params: Mapping[str, Any]) -> dict[str, str]:
    from dsad_agent.mqtt.broker import Broker
    from dsad_agent.readings.options import Window

    given = {f"DSAD_{name.upper()}": params[name] for name in _AGENT_OPTIONS if params[name] is not None}
    variables = {name: value for name, value in {**before, **given}.items() if value not in ("all", "none")}
    for name, default in _AGENT_SWITCHES.items():
        if params[name] == default:
            variables.pop(f"DSAD_{name.upper()}", None)
        elif params[name] is not None:
            variables[f"DSAD_{name.upper()}"] = str(params[name]).lower()
    if params["home_assistant"] is False and params["home_assistant_prefix"] is None:
        variables.pop("DSAD_HOME_ASSISTANT_PREFIX", None)
    rows, age, url, topic, alerts_topic, prefix = (
        variables.get(f"DSAD_{name.upper()}") for name in _AGENT_OPTIONS
    )
    if rows is not None and not rows.isdecimal():
        raise InputError(f"--window-rows must be a whole number or all, not {rows!r:.40}")
    Window.parse(int(rows) if rows else None, age)
    is_announced = "DSAD_HOME_ASSISTANT" in variables
    Broker.from_flags(url, None, topic, alerts_topic, home_assistant=is_announced, discovery_prefix=prefix)
    if ":" in (url or "").rpartition("//")[2].rpartition("@")[0]:
        raise InputError(
            "--mqtt must hold no password, as anyone may read these files: set DSAD_MQTT_PASSWORD"
        )
    return variables


def _base_config(
    path: Path | None, params: Mapping[str, Any], present: NetworkConfig | None
) -> NetworkConfig:
    if path is None:
        if not (target := params["target"] or (present and present.model.target)):
            raise InputError("give --target COL, or --config FILE")
        model = options.model_config({**params, "target": target})
        if present is None:
            return NetworkConfig(model=model, network=NetworkSettings.parse(_ADVISED))
        if target == present.model.target:
            model = ModelConfig.parse(
                present.model.model_dump(exclude_unset=True) | model.model_dump(exclude_unset=True)
            )
        return NetworkConfig(model=model, network=present.network)
    if flags := [name for name in (*ModelConfig.model_fields, "no_screen") if params.get(name)]:
        flag = flags[0].rstrip("_").replace("_", "-")
        raise InputError(f"--{flag} cannot be combined with --config: set it under [model] in {path}")
    return read_config(path)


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
    from dsad.cli.edge_list import topology_edges

    if topology is None:
        return settings
    rest = settings.model_dump(exclude_unset=True, exclude={*LAYOUTS, "radius"})
    layout = {"topology": topology} if topology in SHAPES else {"edges": topology_edges(topology, ids)}
    return NetworkSettings.parse(rest | layout)


def _check_files(paths: Iterable[Path], model: ModelConfig) -> None:
    """A misspelt column is easier to mend here than in a container's log."""
    from dsad_model.terms.announced import with_room_ahead
    from dsad_readings.files import read_table
    from dsad_readings.table.column_check import check_columns

    for path in paths:
        check_columns(with_room_ahead(read_table(path, model), model), model)
