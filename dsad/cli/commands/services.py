"""`dsad agent` and `dsad coordinator`. Each imports its own service, so that the other costs it no memory."""

import asyncio
import socket
from pathlib import Path
from typing import Annotated, Any, Literal

from dsad.cli.options import Given, TlsDir, flag, switch, with_flags
from dsad_agent.mqtt.broker import Broker
from dsad_agent.readings.options import LiveOptions, Window
from dsad_errors import InputError
from dsad_errors.validation import Settings, setting
from dsad_service.devices import check_device_id, check_url
from dsad_service.listen import Listen
from dsad_service.logs import start_logging
from dsad_service.network_config import read_config
from dsad_service.security import Security

Insecure = Annotated[bool, switch("--insecure", "Listen beyond loopback with no token and no TLS.")]
LogFormat = Annotated[Literal["text", "json"], flag("text|json", "Of the log, on standard error.")]
LogLevel = Annotated[
    Literal["debug", "info", "warning", "error"], flag("LEVEL", "debug, info, warning, error.")
]


class AgentSettings(Settings):
    """The options of an agent that `dsad init` can set for a whole network."""

    window_rows: int | None = setting(None, "N", "Fit and keep only the newest N rows.")
    window_age: str | None = setting(None, "TIME", "Only the rows of the last 30m, 12h, 7d...")
    mqtt: str | None = setting(None, "URL", "The broker: mqtt[s]://[USER@]HOST[:PORT], or ws[s]://...")
    mqtt_topic: str | None = setting(None, "TOPIC", "Of readings, as JSON. Default: dsad/ID/readings.")
    mqtt_alerts_topic: str | None = setting(None, "TOPIC", "Where alerts go. Default: dsad/ID/alerts.")
    home_assistant: bool = setting(False, "", "Appear in Home Assistant, by MQTT discovery.")
    home_assistant_prefix: str | None = setting(None, "TOPIC", "For that discovery. Default: homeassistant.")
    value_metrics: bool = setting(True, "", "Give the latest reading, its band and the forecast in /metrics.")

    def window(self) -> Window:
        return Window.parse(self.window_rows, self.window_age)

    def broker(self, ca_file: Path | None = None, **more: Any) -> Broker | None:
        more |= {"home_assistant": self.home_assistant, "discovery_prefix": self.home_assistant_prefix}
        return Broker.from_flags(self.mqtt, ca_file, self.mqtt_topic, self.mqtt_alerts_topic, **more)


@with_flags("given", AgentSettings, AgentSettings.model_fields)
def agent(
    *,
    id: Annotated[str, flag("ID", "This device's name in the network.", "--id")],
    state_dir: Annotated[Path, flag("DIR", "Where the agent keeps its model, checkpoint and readings.")],
    data: Annotated[Path | None, flag("FILE", "This device's rows. Without it, it starts with none.")] = None,
    follow: Annotated[bool, switch("--follow/--no-follow", "Take in what is appended to --data.")] = True,
    config: Annotated[Path | None, flag("FILE", "network.toml. Changes to it are picked up.")] = None,
    coordinator: Annotated[str | None, flag("URL", "Register here, in place of --config.")] = None,
    listen: Annotated[str | None, flag("HOST:PORT", "Default: its [agents] entry, or loopback.")] = None,
    listen_fd: Annotated[int | None, flag("N", "Serve on this inherited, bound socket.", min=0)] = None,
    advertise: Annotated[str | None, flag("URL", "What the coordinator tells neighbours to dial.")] = None,
    status_listen: Annotated[str | None, flag("HOST:PORT", "A port without TLS. Needs a token.")] = None,
    tls_dir: TlsDir = None,
    insecure: Insecure = False,
    given: Given,
    mqtt_ca: Annotated[Path | None, flag("FILE", "The broker's CA. Default: the system's.")] = None,
    mqtt_cert: Annotated[Path | None, flag("FILE", "This device's PEM certificate for the broker.")] = None,
    mqtt_key: Annotated[Path | None, flag("FILE", "Its private key. Default: in --mqtt-cert.")] = None,
    mqtt_alpn: Annotated[str | None, flag("NAME", "The protocol to ask for in the TLS handshake.")] = None,
    mqtt_client_id: Annotated[str | None, flag("ID", "Names the session. Default: generated.")] = None,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
) -> None:
    """Run one device's agent, until SIGTERM or Ctrl-C.

    DSAD_TOKEN is the network's token, and DSAD_MQTT_PASSWORD the broker's password. With _FILE after its
    name, each names a file.
    """
    from dsad_agent.process import run_process
    from dsad_agent.runner import AgentOptions, ConfigSource

    settings = AgentSettings.parse(given)
    broker = settings.broker(
        mqtt_ca, cert_file=mqtt_cert, key_file=mqtt_key, alpn=mqtt_alpn, client_id=mqtt_client_id
    )
    if (config is None) == (coordinator is None):
        raise InputError("give either --config FILE or --coordinator URL")
    file = config and ConfigSource(config, lambda: read_config(config).assignment(id))
    address = Listen.parse(listen) if listen is not None else None
    options = AgentOptions(
        id=check_device_id(id),
        state_dir=state_dir,
        network=file or check_url(coordinator or ""),
        live=LiveOptions(data, follow, settings.window()),
        broker=broker,
        security=Security.for_agent(id, tls_dir, insecure=insecure),
        listen=address if listen_fd is None else _inherited(listen_fd),
        status_listen=Listen.parse(status_listen) if status_listen is not None else None,
        advertise=check_url(advertise) if advertise is not None else None,
        value_metrics=settings.value_metrics,
    )
    secrets = [options.security.token, options.security.viewer_token, broker.password if broker else None]
    start_logging(log_format, log_level, secrets, agent=id)
    run_process(options)


def coordinator(
    config: Annotated[Path, flag("FILE", "network.toml. Read once, at the start.")],
    listen: Annotated[str, flag("HOST:PORT", "Where agents register.")] = "127.0.0.1:8100",
    tls_dir: TlsDir = None,
    insecure: Insecure = False,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
) -> None:
    """Register agents, and tell each its neighbours and the hyperparameters.

    It never sees data or coefficients, and a running network does not need it. DSAD_TOKEN is the token.
    """
    from dsad_coordinator.app import run

    security = Security.for_coordinator(tls_dir, insecure=insecure)
    start_logging(log_format, log_level, [security.token])
    asyncio.run(run(read_config(config), security, Listen.parse(listen)))


def _inherited(descriptor: int) -> socket.socket:
    try:
        inherited = socket.socket(fileno=descriptor)
    except (OSError, OverflowError):
        raise InputError(f"--listen-fd {descriptor} is not an open socket") from None
    if inherited.family not in (socket.AF_INET, socket.AF_INET6) or inherited.type != socket.SOCK_STREAM:
        raise InputError(f"--listen-fd {descriptor} is not a TCP socket")
    return inherited
