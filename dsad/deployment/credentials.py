"""The secrets folder: one authority, two tokens, and a folder for each holder. A key is never replaced."""

import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature

from dsad.deployment.certificates import Identity
from dsad.deployment.files import Output
from dsad.deployment.plan import Plan, PlannedDevice
from dsad_errors import InputError
from dsad_service.listen import LOOPBACK, Listen
from dsad_service.tls import CA_FILE, CERTIFICATE_FILE, COORDINATOR_NAME, KEY_FILE, OPERATOR_NAME, agent_name

TOKEN_FILE, READ_TOKEN_FILE = "token", "read-token"
TOKEN = f"secrets/{TOKEN_FILE}"
AUTHORITY_CERTIFICATE, AUTHORITY_KEY = f"secrets/{CA_FILE}", "secrets/ca.key"
COORDINATOR_FOLDER = "secrets/coordinator"
RENEWAL_NOTICE = timedelta(days=180)
LOCAL_HOSTS = ("localhost", LOOPBACK, "::1")


class Holder(NamedTuple):
    folder: str
    name: str
    hosts: tuple[str, ...]


def agent_folder(device: PlannedDevice) -> str:
    return f"secrets/agents/{device.name}"


def read_folder(output: Output, folder: str) -> dict[str, bytes]:
    names = (CA_FILE, CERTIFICATE_FILE, KEY_FILE, TOKEN_FILE, READ_TOKEN_FILE)
    return {name: (output.root / folder / name).read_bytes() for name in names}


def write(plan: Plan, output: Output) -> None:
    """Make what is missing. What is there is checked before anything is written."""
    holders = list(_holders(plan))
    if not plan.token_only:
        _write_certificates(holders, output)
    for name in (TOKEN_FILE, READ_TOKEN_FILE):
        token = output.read(f"secrets/{name}") or _create_token(output, name)
        for holder in holders:
            output.write_secret(f"{holder.folder}/{name}", token)
    output.write_secret("secrets/.gitignore", b"*\n")


def _write_certificates(holders: Sequence[Holder], output: Output) -> None:
    new = [holder for holder in holders if output.read(f"{holder.folder}/{CERTIFICATE_FILE}") is None]
    authority_pem = output.read(AUTHORITY_CERTIFICATE) or _create_authority(output)
    for holder in holders:
        if holder not in new:
            _check(holder, authority_pem, output)
    authority = _load_authority(authority_pem, output) if new else None
    for holder in holders:
        output.write_secret(f"{holder.folder}/{CA_FILE}", authority_pem)
        if authority and holder in new:
            identity = authority.issue(holder.name, holder.hosts)
            # The certificate comes last: it shows that the key is there too.
            output.write_secret(f"{holder.folder}/{KEY_FILE}", identity.key_pem)
            output.write_secret(f"{holder.folder}/{CERTIFICATE_FILE}", identity.certificate_pem)
            output.notes.append(f"issued     {output.root / holder.folder}")
    if kept := len(holders) - len(new):
        output.notes.append(f"kept       {kept} certificates and their keys")


def _holders(plan: Plan) -> Iterator[Holder]:
    yield Holder("secrets/operator", OPERATOR_NAME, ())
    yield Holder(COORDINATOR_FOLDER, COORDINATOR_NAME, ("coordinator", *LOCAL_HOSTS))
    for device in plan.devices:
        url = plan.config.agents[device.id]
        hosts = (Listen.from_url(url).host, *LOCAL_HOSTS) if url else LOCAL_HOSTS
        yield Holder(agent_folder(device), agent_name(device.id), hosts)


def _create_token(output: Output, name: str) -> bytes:
    token = f"{secrets.token_hex(32)}\n".encode()
    output.write_secret(f"secrets/{name}", token)
    output.notes.append(f"created    {output.root / 'secrets' / name}, and a copy in each holder's folder")
    return token


def _create_authority(output: Output) -> bytes:
    folder = output.root / "secrets"
    if output.read(AUTHORITY_KEY) or any(folder.rglob(CERTIFICATE_FILE)):
        raise InputError(
            f"{output.root / AUTHORITY_CERTIFICATE} is missing, but {folder} holds keys: "
            "put it back (each holder's folder has a copy), or move the folder away to start afresh"
        )
    authority = Identity.new_authority()
    output.write_secret(AUTHORITY_KEY, authority.key_pem)
    output.write_secret(AUTHORITY_CERTIFICATE, authority.certificate_pem)
    output.notes.append(f"created    {output.root / AUTHORITY_KEY}, which no device needs: keep it safe")
    return authority.certificate_pem


def _load_authority(certificate_pem: bytes, output: Output) -> Identity:
    path = output.root / AUTHORITY_KEY
    if (key_pem := output.read(AUTHORITY_KEY)) is None:
        raise InputError(f"a new certificate needs the authority's key: put {path} back")
    try:
        return Identity.from_pem(certificate_pem, key_pem)
    except (ValueError, TypeError):
        raise InputError(f"{path} is not the unencrypted key of {CA_FILE} beside it") from None


def _check(holder: Holder, authority_pem: bytes, output: Output) -> None:
    folder = output.root / holder.folder
    remedy = f"move {folder} away and run `dsad init` again for a new one"
    try:
        files = (output.read(f"{holder.folder}/{name}") or b"" for name in (CERTIFICATE_FILE, KEY_FILE))
        certificate = Identity.from_pem(*files).certificate
        certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(authority_pem))
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        raise InputError(
            f"{folder} holds no certificate and key from {AUTHORITY_CERTIFICATE}: {remedy}"
        ) from None
    if holder.name not in names.get_values_for_type(x509.DNSName):
        raise InputError(f"the certificate in {folder} was issued to another device: {remedy}")
    if (end := certificate.not_valid_after_utc) < datetime.now(UTC) + RENEWAL_NOTICE:
        output.notes.append(f"expiring   a certificate ends on {end:%Y-%m-%d}: {remedy}")
