"""Which broker an agent uses, and its topics there."""

import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from dsad_data.errors import InputError

BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883}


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

    @classmethod
    def from_flags(
        cls, url: str | None, ca_file: Path | None, topic: str | None, alerts_topic: str | None
    ) -> Self | None:
        if url is not None:
            return replace(cls._from_url(url, ca_file), topic=topic, alerts_topic=alerts_topic)
        if ca_file or topic or alerts_topic:
            raise InputError("--mqtt-topic, --mqtt-alerts-topic and --mqtt-ca need a broker: give --mqtt URL")
        return None

    @classmethod
    def _from_url(cls, url: str, ca_file: Path | None) -> Self:
        # The URL may hold a password, so no message repeats it.
        malformed = InputError("--mqtt must look like mqtt://HOST[:PORT] or mqtts://[USER@]HOST[:PORT]")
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
        if parts.path.strip("/"):
            raise InputError("--mqtt takes no path: give the topic with --mqtt-topic")
        tls = parts.scheme == "mqtts"
        if ca_file and not tls:
            raise InputError("--mqtt-ca needs an mqtts:// address")
        username = unquote(parts.username or "") or None
        password = unquote(parts.password or "") or os.environ.get("DSAD_MQTT_PASSWORD") or None
        if password and not username:
            raise InputError("an MQTT password needs a user: --mqtt mqtt://USER@HOST")
        return cls(parts.hostname, port, tls, username, password, ca_file)
