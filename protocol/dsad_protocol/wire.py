"""Frames as bytes. Everything that a neighbour sends is checked here, or refused with a `PeerError`."""

import math
import struct
import zlib
from dataclasses import MISSING, fields, is_dataclass
from dataclasses import Field as DataclassField
from enum import IntEnum
from functools import cache
from typing import Annotated, Any, NamedTuple

import msgpack
import numpy as np
from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from dsad_errors.limits import MAX_FRAME_BYTES
from dsad_errors.validation import describe
from dsad_protocol.errors import LimitError, PeerError
from dsad_protocol.messages import Control

PROTOCOL_VERSION = 14  # raise it with any change to a frame, or to what the stages of a fit send
_HEADER = struct.Struct("<BBIII")  # version, kind, then Header's fields
_TALLY = struct.Struct("<Q")
_ARRAYS: dict[int, np.dtype[Any]] = {1: np.dtype("<f8"), 2: np.dtype("<f4")}  # by MessagePack extension type
_SIMPLE = (int, float, str, np.ndarray)
_DEFLATED = b"\xc1"  # MessagePack never uses this byte
_WORTH_DEFLATING = range(96, 2**20)  # bytes
SUM_OVERHEAD = _HEADER.size + _TALLY.size


class FrameKind(IntEnum):
    CONTROL = 0
    ROUND = 1
    SUM = 2
    READINGS = 3


_ROUND_PREFIX = bytes((PROTOCOL_VERSION, FrameKind.ROUND))
_READINGS_PREFIX = bytes((PROTOCOL_VERSION, FrameKind.READINGS))


class OtherVersionError(PeerError):
    def __init__(self, version: int) -> None:
        super().__init__(f"frame of protocol version {version}; this agent speaks version {PROTOCOL_VERSION}")
        self.software = f"protocol {version}"  # all that we can read of its frames


class Header(NamedTuple):
    run: int  # tag of the view and the epoch
    position: int  # of this round or sum within the run
    depth: int  # Lamport depth


def kind_of(frame: bytes) -> int:
    if len(frame) > MAX_FRAME_BYTES:
        raise PeerError(f"frame of {len(frame)} bytes is past the limit of {MAX_FRAME_BYTES}")
    if len(frame) < _HEADER.size and not frame.startswith(_READINGS_PREFIX):
        raise PeerError("malformed frame: too short")
    if frame[0] != PROTOCOL_VERSION:
        raise OtherVersionError(frame[0])
    if frame[1] > FrameKind.READINGS:
        raise PeerError(f"malformed frame: unknown kind {frame[1]}")
    return frame[1]


def is_round(frame: bytes) -> bool:
    return frame.startswith(_ROUND_PREFIX)


def header_of(frame: bytes) -> Header:
    return Header._make(_HEADER.unpack_from(frame)[2:])


def encode_control(message: Control) -> bytes:
    return bytes((PROTOCOL_VERSION, FrameKind.CONTROL)) + message.model_dump_json(exclude_none=True).encode()


@cache
def _control_adapter() -> TypeAdapter[Control]:
    return TypeAdapter(Annotated[Control, Field(discriminator="type")])


def decode_control(frame: bytes) -> Control:
    try:
        return _control_adapter().validate_json(frame[2:])
    except ValidationError as error:
        raise PeerError(f"malformed control message: {describe(error)}") from None


def encode_readings(numbers: list[Any]) -> bytes:
    return _READINGS_PREFIX + pack(numbers)


def decode_readings(frame: bytes) -> Any:
    return unpack(frame[len(_READINGS_PREFIX) :], "readings")


def encode_round(header: Header, vector: np.ndarray) -> bytes:
    if not _is_finite(vector):
        raise FloatingPointError("the coefficients are no longer finite")
    numbers = vector.astype(vector.dtype.newbyteorder("<"), copy=False).tobytes()
    return _HEADER.pack(PROTOCOL_VERSION, FrameKind.ROUND, *header) + numbers


def round_vector(frame: bytes, own: np.ndarray) -> np.ndarray:
    """A neighbour's vector, which must have the size and type of this device's `own` for that round."""
    numbers = frame[_HEADER.size :]
    if len(numbers) != own.nbytes:
        raise PeerError(f"round frame of {len(numbers)} bytes, not {own.nbytes}")
    vector = np.frombuffer(numbers, own.dtype.newbyteorder("<"))
    if not _is_finite(vector):
        raise PeerError("round frame holds a non-finite number")
    return vector


def encode_sum(header: Header, tally: int, payload: bytes) -> bytes:
    """`tally` counts the bytes that the sender's subtree (going up) or the network (going down) has sent."""
    if SUM_OVERHEAD + len(payload) > MAX_FRAME_BYTES:
        raise LimitError(
            f"this fit needs a frame of {len(payload):,} bytes, past the limit of {MAX_FRAME_BYTES:,}: "
            "fit fewer features or quantile levels"
        )
    return _HEADER.pack(PROTOCOL_VERSION, FrameKind.SUM, *header) + _TALLY.pack(tally) + payload


def split_sum(frame: bytes) -> tuple[int, bytes]:
    if len(frame) <= SUM_OVERHEAD:
        raise PeerError("malformed sum frame: too short")
    return _TALLY.unpack_from(frame, _HEADER.size)[0], frame[SUM_OVERHEAD:]


def pack(value: Any) -> bytes:
    """MessagePack, with float arrays. A dataclass is a map, without the optional fields that are empty."""
    if not _is_finite(value := _plain(value)):
        raise FloatingPointError("a network-wide sum is no longer finite")
    payload: bytes = msgpack.packb(value, default=_pack_numpy)
    if len(payload) in _WORTH_DEFLATING and len(deflated := zlib.compress(payload, wbits=-15)) < 0.9 * len(
        payload
    ):
        return _DEFLATED + deflated
    return payload


def unpack(payload: bytes, kind: str = "sum") -> Any:
    try:
        if payload.startswith(_DEFLATED):
            payload = zlib.decompressobj(-15).decompress(payload[1:], _WORTH_DEFLATING.stop)
        value = msgpack.unpackb(payload, ext_hook=_unpack_array)
        finite = _is_finite(value)
    except (ValueError, TypeError, IndexError, RecursionError, struct.error, zlib.error) as error:
        raise PeerError(f"malformed {kind} frame: {error}") from None
    if not finite:
        raise PeerError(f"{kind} frame holds a non-finite number")
    return value


def _plain(value: Any) -> Any:
    if isinstance(value, _SIMPLE):
        return value
    if isinstance(value, BaseModel):
        return value.model_dump(by_alias=True, exclude_defaults=True)
    if is_dataclass(value):
        parts = ((field, getattr(value, field.name)) for field in fields(value))
        return {field.name: _plain(part) for field, part in parts if not _is_omitted(field, part)}
    if isinstance(value, dict):
        return {key: _plain(part) for key, part in value.items()}
    return [_plain(part) for part in value] if isinstance(value, list | tuple) else value


def _is_omitted(field: "DataclassField[Any]", part: object) -> bool:
    return (field.default is None and part is None) or (field.default_factory is not MISSING and not part)


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    shape = struct.pack(f"<B{value.ndim}I", value.ndim, *value.shape)
    code = 2 if value.dtype == np.float32 else 1
    return msgpack.ExtType(code, shape + value.astype(_ARRAYS[code], copy=False).tobytes())


def _unpack_array(code: int, data: bytes) -> np.ndarray:
    if code not in _ARRAYS:
        raise ValueError(f"unknown extension type {code}")
    shape = struct.unpack_from(f"<{data[0]}I", data, 1)
    return (
        np.frombuffer(data, _ARRAYS[code], offset=1 + 4 * len(shape))
        .reshape(shape)
        .astype(_ARRAYS[code].type)
    )


def _is_finite(value: Any) -> bool:
    if type(value) in (int, str):
        return True
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, np.ndarray):
        return value.dtype.kind != "f" or bool(np.isfinite(value).all())
    if isinstance(value, dict):
        return all(map(_is_finite, value.values()))
    return not isinstance(value, list | tuple) or all(map(_is_finite, value))
