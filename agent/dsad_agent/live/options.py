"""Where an agent's readings come from, and how many it keeps."""

import math
import os
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self
from urllib.parse import unquote, urlsplit

from dsad_protocol.errors import InputError

SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}
BROKER_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True)
class Window:
    """The newest `rows` readings, of those that came in during the last `age` seconds."""

    rows: int | None = None
    age: float | None = None

    @classmethod
    def parse(cls, rows: int | None, age: str | None) -> Self:
        if rows is not None and rows < 1:
            raise InputError(f"--window-rows must be at least 1, not {rows}")
        return cls(rows, None if age is None else _seconds(age))


def _seconds(text: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|m|min|h|d|w|)\s*", text)
    seconds = float(match[1]) * SECONDS_PER_UNIT[match[2]] if match else 0
    if not 0 < seconds < math.inf:
        raise InputError(f"--window-age must be a time such as 90s, 30m, 12h, 7d or 4w, not {text!r:.40}")
    return seconds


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


@dataclass(frozen=True)
class LiveOptions:
    data: Path | None = None
    follow: bool = True
    window: Window = Window()
    broker: Broker | None = None
