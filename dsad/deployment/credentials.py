"""The secrets folder: one authority, two tokens, and a folder for each holder. A key is never replaced."""

import secrets
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from cryptography import x509
from cryptography.exceptions import InvalidSignature

from dsad.deployment.certificates import LONGEST_VALIDITY, Identity, addresses_of
from dsad.deployment.files import Output
from dsad.deployment.plan import PASSWORD_FILE, Plan, PlannedDevice
from dsad_errors import InputError
from dsad_service.listen import LOOPBACK, Listen
from dsad_service.tls import (
    CA_FILE,
    CERTIFICATE_FILE,
    COORDINATOR_NAME,
    KEY_FILE,
    OPERATOR_NAME,
    RENEWAL_NOTICE,
    agent_name,
)

TOKEN_FILE, READ_TOKEN_FILE = "token", "read-token"
TOKEN = f"secrets/{TOKEN_FILE}"
AUTHORITY_CERTIFICATE, AUTHORITY_KEY = f"secrets/{CA_FILE}", "secrets/ca.key"
COORDINATOR_FOLDER = "secrets/coordinator"
LOCAL_HOSTS = ("localhost", LOOPBACK, "::1")


class Holder(NamedTuple):
    folder: str
    name: str
    hosts: tuple[str, ...]


def agent_folder(device: PlannedDevice) -> str:
    return f"secrets/agents/{device.name}"


def read_folder(output: Output, folder: str) -> dict[str, bytes]:
    names = (CA_FILE, CERTIFICATE_FILE, KEY_FILE, TOKEN_FILE, READ_TOKEN_FILE, PASSWORD_FILE)
    return {name: content for name in names if (content := output.read(f"{folder}/{name}")) is not None}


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
    if plan.has_password_files:
        _provide_password_files(plan, output)


def _provide_password_files(plan: Plan, output: Output) -> None:
    """Empty, but with the owner and mode that a password needs."""
    files = [f"{agent_folder(device)}/{PASSWORD_FILE}" for device in plan.devices]
    for name in (empty := [name for name in files if not output.read(name)]):
        output.write_secret(name, b"")
    if empty:
        place = output.root / (empty[0] if len(empty) == 1 else f"secrets/agents/*/{PASSWORD_FILE}")
        again = ", and run `dsad init` again" * (plan.platform == "kubernetes")
        output.notes.append(f"to do      if the broker wants a password, write it to {place}{again}")


def _write_certificates(holders: Sequence[Holder], output: Output) -> None:
    authority_pem = output.read(AUTHORITY_CERTIFICATE) or _create_authority(output)
    held = {holder: _present_identity(holder, authority_pem, output) for holder in holders}
    flaws = {holder: flaw for holder, own in held.items() if own and (flaw := _flaw(holder, own.certificate))}
    # A run that has only renewals to make goes on without the authority's key, which may be locked away.
    can_issue = not all(held.values()) or (flaws and output.read(AUTHORITY_KEY))
    authority = _load_authority(authority_pem, output) if can_issue else None
    for holder, own in held.items():
        folder = output.root / holder.folder
        output.write_secret(f"{holder.folder}/{CA_FILE}", authority_pem)
        if authority and (own is None or holder in flaws):
            identity = authority.issue(holder.name, holder.hosts, key=own.key if own else None)
            # The certificate comes last: it shows that the key is there too.
            output.write_secret(f"{holder.folder}/{KEY_FILE}", identity.key_pem)
            output.write_secret(f"{holder.folder}/{CERTIFICATE_FILE}", identity.certificate_pem)
            output.notes.append(f"renewed    {folder}: {flaws[holder]}" if own else f"issued     {folder}")
        elif holder in flaws:
            output.notes.append(f"to do      put {AUTHORITY_KEY} back to renew {folder}: {flaws[holder]}")
    if authority and flaws:
        output.notes.append("to do      hand out the renewed certificates, and restart their agents")
    if kept := sum(own is not None for own in held.values()) - len(flaws):
        output.notes.append(f"kept       {kept} certificates and their keys")


def _holders(plan: Plan) -> Iterator[Holder]:
    yield Holder("secrets/operator", OPERATOR_NAME, ())
    yield Holder(COORDINATOR_FOLDER, COORDINATOR_NAME, ("coordinator", *LOCAL_HOSTS))
    for device in plan.devices:
        url = plan.config.agents[device.id]
        hosts: tuple[str, ...] = (Listen.from_url(url).host, *LOCAL_HOSTS) if url else LOCAL_HOSTS
        if plan.platform == "kubernetes":  # other namespaces reach its Service by these names
            suffixes = ("", ".svc", ".svc.cluster.local")
            hosts += tuple(f"{device.name}.{plan.namespace}{suffix}" for suffix in suffixes)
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


def _present_identity(holder: Holder, authority_pem: bytes, output: Output) -> Identity | None:
    if (certificate_pem := output.read(f"{holder.folder}/{CERTIFICATE_FILE}")) is None:
        return None
    folder = output.root / holder.folder
    remedy = f"move {folder} away and run `dsad init` again for a new one"
    try:
        identity = Identity.from_pem(certificate_pem, output.read(f"{holder.folder}/{KEY_FILE}") or b"")
        identity.certificate.verify_directly_issued_by(x509.load_pem_x509_certificate(authority_pem))
        names = _names(identity.certificate)
    except (ValueError, TypeError, InvalidSignature, x509.ExtensionNotFound):
        raise InputError(
            f"{folder} holds no certificate and key from {AUTHORITY_CERTIFICATE}: {remedy}"
        ) from None
    if x509.DNSName(holder.name) not in names:
        raise InputError(f"the certificate in {folder} was issued to another device: {remedy}")
    return identity


def _flaw(holder: Holder, certificate: x509.Certificate) -> str | None:
    """Why it should be issued anew."""
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if end < datetime.now(UTC) + RENEWAL_NOTICE:
        return f"its certificate's last day is {end:%Y-%m-%d}"
    if absent := [each for each in addresses_of(holder.hosts) if each not in _names(certificate)]:
        return f"its certificate lacks the name {absent[0].value}"
    if holder.hosts and end - start > LONGEST_VALIDITY:
        return f"Apple devices refuse a certificate of over {LONGEST_VALIDITY.days} days"
    return None


def _names(certificate: x509.Certificate) -> x509.SubjectAlternativeName:
    return certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
