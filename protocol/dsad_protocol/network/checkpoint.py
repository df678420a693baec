"""What a node saves so that it can resume: its record, what its fit was started from, and the journal."""

import zlib
from typing import Any

import msgpack
import numpy as np
from pydantic import BaseModel, ConfigDict

from dsad_data.errors import InputError
from dsad_protocol.fit.warm_start import WarmStart
from dsad_protocol.network.journal import Streams
from dsad_protocol.network.messages import Record
from dsad_protocol.network.wire import PROTOCOL_VERSION

CHECKPOINT_FORMAT = 1
ARITHMETIC = f"protocol {PROTOCOL_VERSION}, numpy {np.__version__}"
_MAGIC = b"dsad-checkpoint\n"
_BODY_START = len(_MAGIC) + 1 + 4  # the format, then the body's CRC-32


class SavedRun(BaseModel):
    model_config = ConfigDict(defer_build=True)

    view: str
    epoch: int
    roster: list[str]
    warm_start: WarmStart | None
    rounds: Streams
    sums: Streams


class Checkpoint(BaseModel):
    model_config = ConfigDict(defer_build=True)

    record: Record
    neighbours: list[str]
    settings: dict[str, Any]
    data: str  # digest of the rows
    arithmetic: str  # what decides the bits of a replay
    run: SavedRun | None

    def change_from(self, settings: dict[str, Any], data: str) -> str | None:
        """What differs now, so that a replay would not retrace the saved run."""
        if settings != self.settings:
            return "the model's settings have"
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
        if (version := data[len(_MAGIC)]) != CHECKPOINT_FORMAT:
            raise InputError(f"checkpoint format {version} is unknown; this dsad reads {CHECKPOINT_FORMAT}")
        body = data[_BODY_START:]
        if zlib.crc32(body).to_bytes(4) != data[_BODY_START - 4 : _BODY_START]:
            raise InputError("the checkpoint is truncated or damaged: its checksum does not match")
        try:
            return cls.model_validate(msgpack.unpackb(body))
        except ValueError:
            raise InputError("the checkpoint's contents are not those of a dsad checkpoint") from None
