"""A contribution, taken apart into what is masked and what is public, and put together again as the total.

Its numbers make one part, but each dataclass field that may be None makes a part of its own. A part is one
long integer. From the lowest byte up it holds a checksum, a count of the devices whose numbers did not fit,
and the lanes. Its masks depend on its shape, so they cancel only if every member sends that shape.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, get_args

import msgpack
import numpy as np
from pydantic import TypeAdapter, ValidationError

from dsad_errors import InputError
from dsad_protocol import wire
from dsad_protocol.errors import PeerError
from dsad_protocol.lanes import Array, InLanes, Public
from dsad_protocol.lanes.fixed_point import EXACT, FixedPoint, Lane
from dsad_protocol.lanes.masks import Masks

_CHECKSUM_BYTES, _MISFIT_BYTES = 8, 2
_PRIME = 2**48 - 59  # remainders add as the numbers do, and those of all devices fit the checksum's bytes
_WHOLE = ""  # the path of the part that is never None


class MisfitError(Exception):
    """Some device's numbers need wider lanes."""


class Subtotal(NamedTuple):
    """What goes up the tree."""

    parts: dict[bytes, tuple[int, bytes]]  # by a digest of their shape: the senders, and their masked sum
    public: dict[str, list[bytes]]  # by path

    def to_bytes(self) -> bytes:
        payload: bytes = msgpack.packb(self)  # masked bytes do not deflate
        return payload

    @classmethod
    def from_bytes(cls, payload: bytes) -> "Subtotal":
        try:
            return _subtotal_reader().validate_python(wire.unpack(payload))
        except ValidationError:
            raise PeerError("not a masked sum") from None

    def plus(self, other: "Subtotal") -> "Subtotal":
        parts = self.parts | other.parts
        for shape in self.parts.keys() & other.parts.keys():
            (senders, ours), (more, theirs) = self.parts[shape], other.parts[shape]
            if len(theirs) != len(ours):
                raise PeerError(f"a part of {len(theirs)} bytes where {len(ours)} are due")
            total = int.from_bytes(ours, "little") + int.from_bytes(theirs, "little")
            parts[shape] = senders + more, _wrapped(total, len(ours))
        public = {
            path: sorted({*self.public.get(path, ()), *other.public.get(path, ())})
            for path in self.public | other.public
        }
        return Subtotal(parts, public)


@cache
def _subtotal_reader() -> TypeAdapter[Subtotal]:
    return TypeAdapter(Subtotal)


def _wrapped(number: int, size: int) -> bytes:
    return (number & (1 << 8 * size) - 1).to_bytes(size, "little")


@dataclass(eq=False)
class _Leaf:
    path: str
    values: Array
    lane: Lane
    step: Array | float | None
    is_array: bool

    @property
    def in_steps(self) -> Array:
        return np.ravel(self.values if self.step is None else np.rint(self.values / self.step))

    def total(self, flat: Array | None = None) -> Array | float:
        """From the sum of all devices' `in_steps`. Without that, this device is alone."""
        values = self.values
        if flat is not None:
            values = flat.reshape(values.shape) * (1.0 if self.step is None else self.step)
        return np.asarray(values) if self.is_array else float(values)


@dataclass(eq=False)
class _Part:
    path: str
    members: int
    widening: int
    leaves: list[_Leaf] = field(default_factory=list)

    @cached_property
    def shape(self) -> bytes:
        leaves = sorted((leaf.path, leaf.values.shape, tuple(leaf.lane)) for leaf in self.leaves)
        return hashlib.blake2b(ascii((self.path, self.widening, leaves)).encode(), digest_size=8).digest()

    @cached_property
    def _runs(self) -> list[tuple[FixedPoint, list[_Leaf]]]:
        """The leaves of each kind of lane, from the lowest byte up."""
        runs: dict[Lane, list[_Leaf]] = {}
        for leaf in sorted(self.leaves, key=lambda leaf: leaf.path):
            runs.setdefault(leaf.lane, []).append(leaf)
        return [(FixedPoint(lane.doubled(self.widening), self.members), own) for lane, own in runs.items()]

    def masked(self, masks: Masks, position: int) -> bytes:
        nonce, number, size, fits = position.to_bytes(4) + self.shape, 0, 0, True
        for lanes, leaves in self._runs:
            values = np.concatenate([leaf.in_steps for leaf in leaves])
            if not np.isfinite(values).all():
                raise FloatingPointError("a network-wide sum is no longer finite")
            if fits := fits and lanes.fits(values):
                number += lanes.encode(values) << 8 * size
            size += lanes.width * len(values)
        if not fits:  # with zeros instead, this total and its repeat would differ by this device's numbers
            number = masks.noise(nonce, size) // (2 * self.members)
        number = (number << 8 * _MISFIT_BYTES) + (not fits)
        size += _CHECKSUM_BYTES + _MISFIT_BYTES
        return _wrapped((number << 8 * _CHECKSUM_BYTES) + number % _PRIME + masks.mask(nonce, size), size)

    def opened(self, total: bytes) -> dict[str, Array | float]:
        """By path, from the sum of all members' `masked`."""
        checksum, rest = total[:_CHECKSUM_BYTES], total[_CHECKSUM_BYTES:]
        number, found = int.from_bytes(rest, "little", signed=True), {}
        if (number - int.from_bytes(checksum, "little")) % _PRIME:
            raise InputError("the masks of a sum did not cancel: a device has a wrong key or a damaged frame")
        if any(rest[:_MISFIT_BYTES]):
            raise MisfitError
        number >>= 8 * _MISFIT_BYTES
        for lanes, leaves in self._runs:
            values, number = lanes.decode(number, sum(leaf.values.size for leaf in leaves))
            for leaf in leaves:
                found[leaf.path], values = leaf.total(values[: leaf.values.size]), values[leaf.values.size :]
        return found


class Parts:
    """One member's contribution. Its lanes are doubled `widening` times."""

    def __init__(self, contribution: Any, members: int = 1, widening: int = 0) -> None:
        self._members, self._widening = members, widening
        self._parts: dict[str, _Part] = {}
        self._public: dict[str, list[bytes]] = {}
        self._totals: dict[str, Array | float] = {}  # by path
        self._build = self._split_part(contribution, _WHOLE)

    def masked(self, masks: Masks, position: int) -> Subtotal:
        parts = {part.shape: (1, part.masked(masks, position)) for part in self._parts.values()}
        return Subtotal(parts, self._public)

    def opened(self, total: Subtotal) -> Any:
        """The network's total, in dicts and lists. Raises `MisfitError`, or `InputError` if it is wrong."""
        for path, part in list(self._parts.items()):
            senders, number = total.parts[part.shape]
            if senders == self._members:
                self._totals |= part.opened(number)
            elif path == _WHOLE:
                raise InputError("the devices sent sums of different shapes: do all run the same release?")
            else:
                del self._parts[path]
        self._public = total.public
        return self._build()

    def alone(self) -> Any:
        """The same for a network of one, which need round nothing."""
        self._totals = {leaf.path: leaf.total() for part in self._parts.values() for leaf in part.leaves}
        return self._build()

    def _split_part(self, value: Any, path: str) -> Callable[[], Any]:
        if value is None:
            return lambda: None
        self._parts[path] = part = _Part(path, self._members, self._widening)
        build = self._split(value, path, part)
        return lambda: build() if path in self._parts else None

    def _split(self, value: Any, path: str, part: _Part) -> Callable[[], Any]:
        """Notes the numbers and public items of `value`. Gives what will build its total."""
        if isinstance(value, int | float | np.number | np.bool_ | np.ndarray):
            lane, step = (value.lane, value.step) if isinstance(value, InLanes) else (EXACT, None)
            part.leaves.append(
                _Leaf(path, np.asarray(value, np.float64), lane, step, isinstance(value, np.ndarray))
            )
            return lambda: self._totals[path]
        if isinstance(value, Public) or (isinstance(value, list) and not value):
            self._public |= {path: sorted({wire.pack(item) for item in value})} if value else {}
            return lambda: [wire.unpack(item) for item in self._public.get(path, ())]
        if isinstance(value, list | tuple):
            items = [self._split(item, f"{path}/{at}", part) for at, item in enumerate(value)]
            return lambda: [build() for build in items]
        if isinstance(value, dict):
            named = {key: self._split(item, f"{path}/{key!r}", part) for key, item in value.items()}
        elif is_dataclass(value):
            named = {
                each.name: self._split_part(getattr(value, each.name), f"{path}/{each.name}")
                if type(None) in get_args(each.type)
                else self._split(getattr(value, each.name), f"{path}/{each.name}", part)
                for each in fields(value)
            }
        elif value is None:
            return lambda: None
        else:
            raise TypeError(f"{path} is a {type(value).__name__}, which cannot be added, and is not public")
        return lambda: {key: build() for key, build in named.items()}
