"""A network's own certificate authority: P-256 keys and X.509 certificates, by `cryptography`."""

import ipaddress
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Self

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from dsad_service.tls import NAME_SUFFIX

Key = ec.EllipticCurvePrivateKey

AUTHORITY_LIFETIME = timedelta(days=20 * 365)
LONGEST_VALIDITY = timedelta(days=825)  # Apple's systems refuse a server's certificate that lasts longer
CLOCK_SKEW = timedelta(days=1)
LIFETIME = LONGEST_VALIDITY - 2 * CLOCK_SKEW


@dataclass(frozen=True)
class Identity:
    certificate: x509.Certificate
    key: Key

    @classmethod
    def new_authority(cls) -> Self:
        # A name of its own, so that a browser can trust the authorities of several networks.
        return cls._create(
            f"dsad network {x509.random_serial_number() % 16**8:08x}", AUTHORITY_LIFETIME, None, None
        )

    @classmethod
    def from_pem(cls, certificate_pem: bytes, key_pem: bytes) -> Self:
        """Raises ValueError, or TypeError for an encrypted key."""
        certificate = x509.load_pem_x509_certificate(certificate_pem)
        key = serialization.load_pem_private_key(key_pem, password=None)
        if not isinstance(key, Key) or key.public_key() != certificate.public_key():
            raise ValueError("the key does not belong to the certificate")
        return cls(certificate, key)

    def issue(
        self, name: str, hosts: Iterable[str] = (), lifetime: timedelta = LIFETIME, key: Key | None = None
    ) -> Self:
        """A certificate bound to `name`. With `hosts`, for browsers and curl, it may also serve."""
        addresses = addresses_of(hosts)
        uses = [ExtendedKeyUsageOID.CLIENT_AUTH] + ([ExtendedKeyUsageOID.SERVER_AUTH] if addresses else [])
        return self._create(
            name[:64],
            lifetime,
            self,
            key,
            x509.SubjectAlternativeName([x509.DNSName(name), *addresses]),
            x509.ExtendedKeyUsage(uses),
            x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key()),
        )

    @classmethod
    def _create(
        cls, name: str, lifetime: timedelta, issuer: Self | None, key: Key | None, *more: x509.ExtensionType
    ) -> Self:
        """Without an `issuer`, it is an authority and signs itself."""
        key, now, is_ca = key or ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC), issuer is None
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
        # The first use is signing data. The sixth and seventh are signing certificates and revocations.
        usage = x509.KeyUsage(not is_ca, False, False, False, False, is_ca, is_ca, False, False)
        builder = (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(issuer.certificate.subject if issuer else subject)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - CLOCK_SKEW)
            .not_valid_after(now + lifetime)
            .add_extension(usage, critical=True)
            .add_extension(x509.BasicConstraints(ca=is_ca, path_length=0 if is_ca else None), critical=True)
        )
        for extension in (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), *more):
            builder = builder.add_extension(extension, critical=False)
        return cls(builder.sign(issuer.key if issuer else key, hashes.SHA256()), key)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )


def addresses_of(hosts: Iterable[str]) -> list[x509.GeneralName]:
    """A host name must never pass for another holder's name."""
    return [_address(host) for host in dict.fromkeys(hosts) if not host.endswith(NAME_SUFFIX)]


def _address(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())
