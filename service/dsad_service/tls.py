"""Mutual TLS. A certificate is bound to its holder by a DNS name, so `ssl` itself checks whom it dialled."""

import hashlib
import re
import ssl
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple, NoReturn, Self

from dsad_errors import InputError

# The names that Kubernetes and cert-manager use.
CA_FILE, CERTIFICATE_FILE, KEY_FILE = "ca.crt", "tls.crt", "tls.key"
NAME_SUFFIX = ".dsad.internal"
COORDINATOR_NAME = f"coordinator{NAME_SUFFIX}"
OPERATOR_NAME = f"operator{NAME_SUFFIX}"
RENEWAL_NOTICE = timedelta(days=180)


def agent_name(device: str) -> str:
    """The DNS name that an agent's certificate must carry. An id that is no DNS label is hashed."""
    if len(device) <= 63 and re.fullmatch(r"[a-z0-9]+(-[a-z0-9]+)*", device):
        return f"{device}.agent{NAME_SUFFIX}"
    return f"{hashlib.sha256(device.encode()).hexdigest()[:32]}.sha256.agent{NAME_SUFFIX}"


def certified_names(certificate: dict[str, Any] | None) -> frozenset[str]:
    """The DNS names of a verified certificate, as `SSLObject.getpeercert` gives it."""
    return frozenset(name for kind, name in (certificate or {}).get("subjectAltName", ()) if kind == "DNS")


class Expiry(NamedTuple):
    """When a certificate ends, as it was when it was loaded."""

    path: Path
    end: datetime

    @classmethod
    def read(cls, *paths: Path) -> tuple[Self, ...]:
        """Of each file's first certificate. What is wrong with a file is for `ssl` to say."""
        from cryptography import x509  # takes 8 MiB, which an agent without TLS is spared

        found = []
        for path in paths:
            with suppress(OSError, ValueError):
                found.append(cls(path, x509.load_pem_x509_certificate(path.read_bytes()).not_valid_after_utc))
        return tuple(found)


def expiry_warnings(expiries: Iterable[Expiry], notice: timedelta = RENEWAL_NOTICE) -> list[str]:
    now = datetime.now(UTC)
    return [
        f"a certificate {'ends' if end > now else 'ended'} on {end:%Y-%m-%d}: renew {path} and restart"
        for path, end in expiries
        if end < now + notice
    ]


@dataclass(frozen=True)
class Tls:
    directory: Path
    server: ssl.SSLContext
    client: ssl.SSLContext
    expiries: tuple[Expiry, ...]

    @classmethod
    def load(cls, directory: Path) -> Self:
        server, client = (
            _context(ssl.PROTOCOL_TLS_SERVER, directory),
            _context(ssl.PROTOCOL_TLS_CLIENT, directory),
        )
        # Browsers and health checks come without a certificate; the guard decides what they may have.
        server.verify_mode = ssl.CERT_OPTIONAL
        _load_identity(server, directory)
        _load_identity(client, directory)
        return cls(directory, server, client, Expiry.read(directory / CERTIFICATE_FILE, directory / CA_FILE))

    def check_holder(self, name: str, holder: str) -> None:
        """Shake hands with ourselves, so that a wrong or expired certificate stops the start."""
        to_server, to_client = ssl.MemoryBIO(), ssl.MemoryBIO()
        client = self.client.wrap_bio(to_client, to_server, server_hostname=name)
        server = self.server.wrap_bio(to_server, to_client, server_side=True)
        for end in (client, server) * 3:
            try:
                end.do_handshake()
            except ssl.SSLWantReadError:
                continue
            except ssl.SSLError as error:
                reason = getattr(error, "verify_message", None) or error.reason
                path = self.directory / CERTIFICATE_FILE
                raise InputError(f"{path} is not a valid certificate for {holder}: {reason}") from None


def operator_context(directory: Path) -> ssl.SSLContext:
    """Trusts any server of this network, at any address. The directory may hold ca.crt alone."""
    context = _context(ssl.PROTOCOL_TLS_CLIENT, directory)
    context.check_hostname = False
    if (directory / CERTIFICATE_FILE).exists():
        _load_identity(context, directory)
    return context


def _context(side: int, directory: Path) -> ssl.SSLContext:
    context = ssl.SSLContext(side)
    context.minimum_version = ssl.TLSVersion.TLSv1_3
    context.hostname_checks_common_name = False
    path = _readable(directory / CA_FILE)
    try:
        context.load_verify_locations(path)
    except ssl.SSLError:
        raise InputError(f"{path} is not a PEM certificate") from None
    return context


def _load_identity(context: ssl.SSLContext, directory: Path) -> None:
    certificate, key = _readable(directory / CERTIFICATE_FILE), _readable(directory / KEY_FILE)

    def refuse_prompt() -> NoReturn:
        raise InputError(f"{key} is encrypted; a service needs a key without a password")

    try:
        context.load_cert_chain(certificate, key, password=refuse_prompt)
    except ssl.SSLError:
        raise InputError(f"{certificate} and {key} are not a PEM certificate and its key") from None


def _readable(path: Path) -> Path:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    return path
