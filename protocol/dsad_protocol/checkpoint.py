"""What a node saves so that it can resume: its record, what its fit was started from, and the journal."""

import zlib
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from dsad_errors import InputError
from dsad_fit.refit.memory import Memory
from dsad_fit.refit.warm_start import WarmStart
from dsad_protocol.collective import Sum
from dsad_protocol.errors import PeerError
from dsad_protocol.journal import Streams
from dsad_protocol.messages import Record
from dsad_protocol.policy import Policy
from dsad_protocol.wire import PROTOCOL_VERSION, pack, unpack

CHECKPOINT_FORMAT = 3
ARITHMETIC = f"protocol {PROTOCOL_VERSION}, numpy {np.__version__}"
_MAGIC = b"dsad-checkpoint\n"
_BODY_START = len(_MAGIC) + 1 + 4  # the format, then the body's CRC-32


_MEMORY = Sum[Memory, None]("memory")  # declared as a sum is, so that it is read with the same checks


def packed_memory(memory: Memory | None) -> bytes | None:
    return None if memory is None else pack(memory)


def unpacked_memory(data: bytes | None) -> Memory | None:
    """None also for one that other software wrote. The next fit then settles everything anew."""
    try:
        return _MEMORY.read_contribution(unpack(data)) if data else None
    except PeerError:
        return None


class SavedRun(BaseModel):
    model_config = ConfigDict(defer_build=True)

    view: str
    epoch: int
    roster: list[str]
    warm_start: WarmStart | None
    rounds: Streams
    sums: Streams
    memory: bytes | None = None
    is_forced: bool = False
    refused: list[str] = []


class Checkpoint(BaseModel):
    model_config = ConfigDict(defer_build=True)

    record: Record
    neighbours: list[str]
    settings: dict[str, Any]
    data: str  # digest of the rows
    arithmetic: str  # what decides the bits of a replay
    run: SavedRun | None
    memory: bytes | None = None  # of the last fit that has ended
    admitted: bytes = b""  # hashes of the rows that were last let into a fit
    withheld: bytes = b""  # and of earlier ones that are now left out
    is_requested: bool = False  # these two as in `Refits`
    is_owed: bool = False
    policy: Policy = Field(default_factory=Policy)

    def change_from(self, settings: dict[str, Any], policy: Policy, data: str) -> str | None:
        """What differs now, so that a replay would not retrace the saved run."""
        if settings != self.settings:
            return "the model's settings have"
        if policy != self.policy:
            return "the network's settings have"
        if data != self.data:
            return "the data have"
        return "the software has" if self.arithmetic != ARITHMETIC else None

    def to_bytes(self) -> bytes:
        body: bytes = msgpack.packb(self.model_dump())
        return _MAGIC + bytes([CHECKPOINT_FORMAT]) + zlib.crc32(body).to_bytes(4) + body

    @classmethod
    def from_bytes(cls, data: bytes) -> "Checkpoint":
        if not _MAGIC.startswith(data[: len(_MAGIC)]):
            raise InputError("not a dsad checkpoint")
        if len(data) < _BODY_START:
            raise InputError("the checkpoint is truncated")
        if (version := data[len(_MAGIC)]) not in range(1, CHECKPOINT_FORMAT + 1):
            raise InputError(
                f"checkpoint format {version} is unknown; this dsad reads 1 to {CHECKPOINT_FORMAT}"
            )
        body = data[_BODY_START:]
        if zlib.crc32(body).to_bytes(4) != data[_BODY_START - 4 : _BODY_START]:
            raise InputError("the checkpoint is truncated or damaged: its checksum does not match")
        try:
            return cls.model_validate(msgpack.unpackb(body))
        except ValueError:
            raise InputError("the checkpoint's contents are not those of a dsad checkpoint") from None
