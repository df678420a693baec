"""Which broker an agent uses, how it gets in, and its topics there."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from dsad_errors import InputError

BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
WEBSOCKET_PATH = "/mqtt"
DISCOVERY_PREFIX = "homeassistant"
MAX_PASSWORD_LENGTH = 65_535  # MQTT's own limit
MAX_NAME_BYTES = 255  # the limit of ALPN. Brokers have their own for a client id, often lower


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    ca_file: Path | None = None
    topic: str | None = None
    alerts_topic: str | None = None
    cert_file: Path | None = None
    key_file: Path | None = None  # None: the key is in `cert_file`
    alpn: str | None = None
    client_id: str | None = None
    websocket_path: str | None = None  # None: no WebSocket
    discovery_prefix: str | None = None  # None: Home Assistant is not told

    @property
    def place(self) -> str:
        return f"{self.host}:{self.port}"

    @classmethod
    def from_flags(
        cls,
        url: str | None,
        ca_file: Path | None,
        topic: str | None,
        alerts_topic: str | None,
        *,
        cert_file: Path | None = None,
        key_file: Path | None = None,
        alpn: str | None = None,
        client_id: str | None = None,
        home_assistant: bool = False,
        discovery_prefix: str | None = None,
    ) -> Self | None:
        of_tls = {"ca": ca_file, "cert": cert_file, "key": key_file, "alpn": alpn}
        flags = {"topic": topic, "alerts-topic": alerts_topic, "client-id": client_id, **of_tls}
        broker = None if url is None else cls._from_url(url)
        for flag in filter(flags.get, flags):
            if broker is None:
                raise InputError(f"--mqtt-{flag} needs a broker: give --mqtt URL")
            if flag in of_tls and not broker.tls:
                raise InputError(f"--mqtt-{flag} needs an mqtts:// or wss:// address")
        if home_assistant and broker is None:
            raise InputError("--home-assistant needs a broker: give --mqtt URL")
        if discovery_prefix is not None and not home_assistant:
            raise InputError("--home-assistant-prefix needs --home-assistant")
        if discovery_prefix is not None and not _is_prefix(discovery_prefix):
            raise InputError(f"--home-assistant-prefix {discovery_prefix!r:.80} is not a valid topic")
        if key_file and not cert_file:
            raise InputError("--mqtt-key needs its certificate: give --mqtt-cert FILE")
        if alpn and not (alpn.isascii() and _is_name(alpn)):
            raise InputError(f"--mqtt-alpn must be at most {MAX_NAME_BYTES} printable ASCII characters")
        if client_id and not _is_name(client_id):
            raise InputError(f"--mqtt-client-id must be printable text of at most {MAX_NAME_BYTES} bytes")
        return broker and replace(
            broker,
            ca_file=ca_file,
            topic=topic,
            alerts_topic=alerts_topic,
            cert_file=cert_file,
            key_file=key_file,
            alpn=alpn,
            client_id=client_id,
            discovery_prefix=(discovery_prefix or DISCOVERY_PREFIX) if home_assistant else None,
        )

    @classmethod
    def _from_url(cls, url: str) -> Self:
        # The URL may hold a password, so no message repeats it.
        malformed = InputError(
            "--mqtt must look like mqtt[s]://[USER@]HOST[:PORT] or ws[s]://[USER@]HOST[:PORT][/PATH]"
        )
        try:
            parts = urlsplit(url if "://" in url else f"mqtt://{url}")
            port = BROKER_PORTS[parts.scheme] if parts.port is None else parts.port
            (parts.hostname or "").encode("idna")
        except (ValueError, KeyError):
            raise malformed from None
        if (
            parts.scheme not in BROKER_PORTS
            or not parts.hostname
            or not port
            or parts.query
            or parts.fragment
        ):
            raise malformed
        path = parts.path or WEBSOCKET_PATH if parts.scheme in ("ws", "wss") else None
        if path is None and parts.path.strip("/"):
            raise InputError("--mqtt takes no path: give the topic with --mqtt-topic")
        if path and (" " in path or not (path.isascii() and path.isprintable())):
            raise malformed
        username = unquote(parts.username or "") or None
        password = unquote(parts.password or "") or _password() or None
        if password and not username:
            raise InputError("an MQTT password needs a user: --mqtt mqtt://USER@HOST")
        tls = parts.scheme in ("mqtts", "wss")
        return cls(parts.hostname, port, tls, username, password, websocket_path=path)


def _password() -> str:
    """DSAD_MQTT_PASSWORD, or else the first line of the file that its _FILE names."""
    password, path = os.environ.get("DSAD_MQTT_PASSWORD", ""), os.environ.get("DSAD_MQTT_PASSWORD_FILE")
    if password or not path:
        return password
    try:
        with open(path, encoding="utf-8-sig") as file:
            return file.readline(MAX_PASSWORD_LENGTH).rstrip("\n")
    except (OSError, UnicodeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
        raise InputError(f"cannot read DSAD_MQTT_PASSWORD_FILE {path}: {cause}") from None


def _is_prefix(text: str) -> bool:
    return _is_name(text) and all(text.split("/")) and not {"+", "#"} & set(text)


def _is_name(text: str) -> bool:
    return text.isprintable() and len(text.encode()) <= MAX_NAME_BYTES
