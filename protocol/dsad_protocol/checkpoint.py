"""What a node saves so that it can resume: its record, what its fit was started from, and the journal."""

import zlib
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict

from dsad_errors import InputError
from dsad_migrations.checkpoint import CHECKPOINT_FORMAT, migrate_checkpoint
from dsad_protocol.journal import Streams
from dsad_protocol.messages import Record
from dsad_protocol.policy import Policy
from dsad_protocol.wire import PROTOCOL_VERSION

ARITHMETIC = f"protocol {PROTOCOL_VERSION}, numpy {np.__version__}"
_MAGIC = b"dsad-checkpoint\n"
_BODY_START = len(_MAGIC) + 1 + 4  # the format, then the body's CRC-32


class SavedRun(BaseModel):
    model_config = ConfigDict(defer_build=True)

    view: str
    epoch: int
    roster: tuple[str, ...]
    refused: tuple[str, ...]
    is_forced: bool
    rounds: Streams
    sums: Streams


class Checkpoint(BaseModel):
    model_config = ConfigDict(defer_build=True)

    record: Record
    secret: bytes  # of the record's key
    neighbours: list[str]
    settings: dict[str, Any]
    policy: Policy
    arithmetic: str  # what decides the bits of a replay
    is_requested: bool  # these two as in `Node`
    is_owed: bool
    run: SavedRun | None
    learner: dict[str, Any]

    def change_from(self, settings: dict[str, Any], policy: Policy, is_same_data: bool) -> str | None:
        """What differs now, so that a replay would not retrace the saved run."""
        if self.arithmetic != ARITHMETIC:
            return "the software has"
        if settings != self.settings:
            return "the model's settings have"
        if policy != self.policy:
            return "the network's settings have"
        return None if is_same_data else "the data have"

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
            return cls.model_validate(migrate_checkpoint(msgpack.unpackb(body), version))
        except (ValueError, KeyError, TypeError):
            raise InputError("the checkpoint's contents are not those of a dsad checkpoint") from None
