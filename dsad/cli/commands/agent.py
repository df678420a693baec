"""`dsad agent`: one device's service."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsad.cli.network_options import Insecure, LogFormat, LogLevel, TlsDir, read_config
from dsad_errors import InputError
from dsad_service.devices import check_device_id, check_url

if TYPE_CHECKING:
    import socket

    from dsad_agent.runner import ConfigSource


def command(
    id: Annotated[str, typer.Option(metavar="ID", help="This device's name in the network.")],
    state_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Where the agent keeps its model, checkpoint and readings.")
    ],
    data: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This device's rows. Without it, it starts with none.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="network.toml. Changes to it are picked up.")
    ] = None,
    coordinator: Annotated[
        str | None, typer.Option(metavar="URL", help="Register here, in place of --config.")
    ] = None,
    listen: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Default: the agent's entry in [agents], or a free port on loopback."
        ),
    ] = None,
    advertise: Annotated[
        str | None, typer.Option(metavar="URL", help="The address that the coordinator gives to neighbours.")
    ] = None,
    status_listen: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="A second port without TLS, for browsers. Needs a token."),
    ] = None,
    tls_dir: TlsDir = None,
    insecure: Insecure = False,
    follow: Annotated[
        bool, typer.Option(help="Take in what a logger appends to --data, also across rotations.")
    ] = True,
    window_rows: Annotated[
        int | None, typer.Option(metavar="N", help="Fit and keep only the newest N rows. Default: all.")
    ] = None,
    window_age: Annotated[
        str | None, typer.Option(metavar="TIME", help="Only the rows that came in within 30m, 12h, 7d...")
    ] = None,
    mqtt: Annotated[
        str | None,
        typer.Option(
            metavar="URL",
            help="mqtt[s]://[USER@]HOST[:PORT] or ws[s]://... DSAD_MQTT_PASSWORD is the password.",
        ),
    ] = None,
    mqtt_topic: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Of readings, as JSON. Default: dsad/ID/readings.")
    ] = None,
    mqtt_alerts_topic: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Where alerts go. Default: dsad/ID/alerts.")
    ] = None,
    mqtt_ca: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The broker's CA. Default: the system's.")
    ] = None,
    mqtt_cert: Annotated[
        Path | None, typer.Option(metavar="FILE", help="This device's certificate for the broker, as PEM.")
    ] = None,
    mqtt_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Its private key. Default: in --mqtt-cert.")
    ] = None,
    mqtt_alpn: Annotated[
        str | None, typer.Option(metavar="NAME", help="The protocol to ask for in the TLS handshake.")
    ] = None,
    mqtt_client_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Names the session. Default: one of this agent's own.")
    ] = None,
    home_assistant: Annotated[
        bool, typer.Option("--home-assistant", help="Appear in Home Assistant, by MQTT discovery.")
    ] = False,
    home_assistant_prefix: Annotated[
        str | None, typer.Option(metavar="TOPIC", help="Its discovery prefix. Default: homeassistant.")
    ] = None,
    value_metrics: Annotated[
        bool, typer.Option(help="Give the latest reading, its band and the forecast in /metrics.")
    ] = True,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
    listen_fd: Annotated[
        int | None, typer.Option(metavar="N", min=0, help="Serve on this inherited, bound socket.")
    ] = None,
) -> None:
    """Run one device's agent, until SIGTERM or Ctrl-C. DSAD_TOKEN is the network's token."""

    from dsad_agent.mqtt.broker import Broker
    from dsad_agent.process import run_process
    from dsad_agent.readings.options import LiveOptions, Window
    from dsad_agent.runner import AgentOptions
    from dsad_service.listen import Listen
    from dsad_service.logs import start_logging
    from dsad_service.security import Security

    broker = Broker.from_flags(
        mqtt,
        mqtt_ca,
        mqtt_topic,
        mqtt_alerts_topic,
        cert_file=mqtt_cert,
        key_file=mqtt_key,
        alpn=mqtt_alpn,
        client_id=mqtt_client_id,
        home_assistant=home_assistant,
        discovery_prefix=home_assistant_prefix,
    )
    address = Listen.parse(listen) if listen is not None else None
    options = AgentOptions(
        id=check_device_id(id),
        state_dir=state_dir,
        network=_network(id, config, coordinator),
        live=LiveOptions(data, follow, Window.parse(window_rows, window_age)),
        broker=broker,
        security=Security.for_agent(id, tls_dir, insecure=insecure),
        listen=address if listen_fd is None else _inherited(listen_fd),
        status_listen=Listen.parse(status_listen) if status_listen is not None else None,
        advertise=check_url(advertise) if advertise is not None else None,
        value_metrics=value_metrics,
    )
    start_logging(
        log_format,
        log_level,
        [options.security.token, options.security.viewer_token, broker.password if broker else None],
        agent=id,
    )
    run_process(options)


def _network(device: str, config: Path | None, coordinator: str | None) -> "ConfigSource | str":
    from dsad_agent.runner import ConfigSource

    if config is not None and coordinator is None:
        return ConfigSource(config, lambda: read_config(config).assignment(device))
    if coordinator is not None and config is None:
        return check_url(coordinator)
    raise InputError("give either --config FILE or --coordinator URL")


def _inherited(descriptor: int) -> "socket.socket":
    import socket

    try:
        inherited = socket.socket(fileno=descriptor)
    except (OSError, OverflowError):
        raise InputError(f"--listen-fd {descriptor} is not an open socket") from None
    if inherited.family not in (socket.AF_INET, socket.AF_INET6) or inherited.type != socket.SOCK_STREAM:
        raise InputError(f"--listen-fd {descriptor} is not a TCP socket")
    return inherited
