"""Pairwise masks, as in Bonawitz et al. (CCS 2017): two members draw one stream, and one adds what the other
subtracts. So only the sum over all members means anything.

A member's partners are those one and two places away in id order, whatever the links are. Two of them derive
their key from the public halves in their records. A dropout starts a new view, so no mask is ever recovered.
"""

import base64
from collections.abc import Mapping
from functools import cached_property

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

_PARTNERS = (-2, -1, 1, 2)
_KEY_BYTES = 32


def new_secret() -> bytes:
    return X25519PrivateKey.generate().private_bytes_raw()


def public_key(secret: bytes) -> str:
    key = X25519PrivateKey.from_private_bytes(secret).public_key()
    return base64.b64encode(key.public_bytes_raw()).decode()


class Masks:
    """One member's, in one fit. A `nonce` has 12 bytes, and must never serve for two contents."""

    def __init__(self, member: str, secret: bytes, keys: Mapping[str, str], fit: str) -> None:
        """`keys` are the public ones of all members, in id order. `fit` names the view and the epoch."""
        self._member, self._secret, self._keys, self._fit = member, secret, keys, fit

    def mask(self, nonce: bytes, size: int) -> int:
        """What to add to a number of `size` bytes."""
        return sum(sign * _stream(key, nonce, size) for sign, key in self._pairs)

    def noise(self, nonce: bytes, size: int) -> int:
        """No other member's cancels it."""
        return _stream(self._derived(self._secret), nonce, size)

    @cached_property
    def _pairs(self) -> list[tuple[int, bytes]]:
        members, own = list(self._keys), X25519PrivateKey.from_private_bytes(self._secret)
        place, pairs = members.index(self._member), []
        for partner in {members[(place + step) % len(members)] for step in _PARTNERS} - {self._member}:
            theirs = X25519PublicKey.from_public_bytes(base64.b64decode(self._keys[partner]))
            pairs.append((1 if self._member < partner else -1, self._derived(own.exchange(theirs))))
        return pairs

    def _derived(self, shared: bytes) -> bytes:
        return HKDF(SHA256(), _KEY_BYTES, None, f"dsad masks/{self._fit}".encode()).derive(shared)


def _stream(key: bytes, nonce: bytes, size: int) -> int:
    cipher = Cipher(ChaCha20(key, bytes(4) + nonce), None)  # the first four bytes count blocks
    return int.from_bytes(cipher.encryptor().update(bytes(size)), "little")
