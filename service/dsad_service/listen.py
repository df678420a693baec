"""Addresses to listen on."""

import ipaddress
import socket
from dataclasses import dataclass
from typing import Self
from urllib.parse import urlsplit

from dsad_errors import InputError

LOOPBACK = "127.0.0.1"


@dataclass(frozen=True)
class Listen:
    host: str = LOOPBACK
    port: int = 0  # any free one

    @classmethod
    def parse(cls, text: str) -> Self:
        """HOST:PORT or [IPV6]:PORT. A port alone is on loopback."""
        host, _, port = text.strip().rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        plain = not any(character in host for character in ":/[] ")
        if not (port.isascii() and port.isdigit() and len(port) <= 5 and int(port) < 2**16):
            raise InputError(f"cannot listen on {text!r}: give HOST:PORT, with a port from 0 to 65535")
        if not (plain or bracketed):
            raise InputError(f"cannot listen on {text!r}: give HOST:PORT, like 127.0.0.1:8101 or [::1]:8101")
        return cls(host.strip("[]") or LOOPBACK, int(port))

    @classmethod
    def from_url(cls, url: str) -> Self:
        parts = urlsplit(url)
        return cls(parts.hostname or LOOPBACK, parts.port or (443 if parts.scheme == "https" else 80))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def addresses(self) -> list[str]:
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise InputError(f"cannot listen on {self}: no such host is known") from None
        return list(dict.fromkeys(str(address[0]) for *_, address in found))

    def is_loopback(self) -> bool:
        return all(ipaddress.ip_address(address).is_loopback for address in self.addresses())
