import contextlib
import struct

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from dsad_errors.limits import MAX_FRAME_BYTES
from dsad_protocol import wire
from dsad_protocol.errors import PeerError
from dsad_protocol.messages import Sync

finite = st.floats(allow_nan=False, allow_infinity=False)
headers = st.builds(wire.Header, *[st.integers(0, 2**32 - 1)] * 3)
VERSION = bytes([wire.PROTOCOL_VERSION])
ONE = np.ones(1)
HEADER = wire.Header(1, 2, 3)


def decode(frame, own=ONE):
    kind = wire.kind_of(frame)
    if kind == wire.FrameKind.CONTROL:
        return wire.decode_control(frame)
    if kind == wire.FrameKind.SUM:
        return wire.unpack(wire.split_sum(frame)[1])
    return wire.round_vector(frame, own)


@given(headers, arrays(np.float64, st.integers(0, 50), elements=finite) | arrays(np.int8, st.integers(0, 50)))
def test_a_round_frame_keeps_every_bit(header, vector):
    frame = wire.encode_round(header, vector)
    assert (wire.header_of(frame), decode(frame, vector).tobytes()) == (header, vector.tobytes())


@given(headers, arrays(np.float64, array_shapes(min_side=0, max_dims=2), elements=finite), st.text(), finite)
def test_a_sum_frame_keeps_every_bit(header, array, key, number):
    frame = wire.encode_sum(header, 77, wire.pack({key: [number, np.asfortranarray(array)]}))
    number_back, array_back = decode(frame)[key]
    assert (wire.split_sum(frame)[0], number_back) == (77, number)
    assert (array_back.shape, array_back.tobytes()) == (array.shape, array.tobytes())


def test_the_layout_of_a_frame():
    frame = wire.encode_round(HEADER, np.array([1.0]))
    assert frame == VERSION + bytes.fromhex("01010000000200000003000000000000000000f03f")
    sync = Sync(serial=0, view="v", epoch=1, rounds=(2, 7), sums=(3, 8))
    assert (
        decode(VERSION + b'\x00{"type":"sync","serial":0,"view":"v","epoch":1,"rounds":[2,7],"sums":[3,8]}')
        == sync
    )


@given(st.sampled_from(wire.FrameKind), st.binary(max_size=80))
def test_any_bytes_decode_to_finite_numbers_or_blame_the_peer(kind, tail):
    frame = bytes([wire.PROTOCOL_VERSION, kind]) + tail
    with contextlib.suppress(PeerError):
        decoded = decode(frame)
        assert not isinstance(decoded, np.ndarray | float) or np.isfinite(decoded).all()


@pytest.mark.parametrize(
    ("frame", "reason"),
    [
        (b"", "too short"),
        (b"\x01" + bytes(30), "protocol version 1"),
        (VERSION + b"\x09" + bytes(30), "unknown kind 9"),
        (VERSION + b"\x01" + bytes(13), "1 bytes, not 8"),
        (VERSION + b"\x01" + bytes(12) + struct.pack("<d", np.nan), "non-finite"),
        (VERSION + b"\x01" + bytes(12) + struct.pack("<d", -np.inf), "non-finite"),
        (wire.encode_sum(HEADER, 0, msgpack.packb({"a": [np.inf]})), "non-finite"),
        (wire.encode_sum(HEADER, 0, msgpack.packb(msgpack.ExtType(1, b"\x01\xff\xff\xff\xff"))), "malformed"),
        (wire.encode_sum(HEADER, 0, b"\x91" * 5000 + b"\x00"), "malformed"),
        (
            VERSION + b'\x00{"type":"sync","serial":0,"view":"v","epoch":-1,"rounds":[0,0],"sums":[0,0]}',
            "epoch",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_frame_is_refused_with_its_reason(frame, reason):
    with pytest.raises(PeerError, match=reason):
        decode(frame)


def test_an_oversized_frame_is_refused():
    with pytest.raises(PeerError, match="past the limit"):
        decode(VERSION + b"\x01" + bytes(MAX_FRAME_BYTES))


def test_nothing_non_finite_is_ever_sent():
    with pytest.raises(FloatingPointError):
        wire.encode_round(HEADER, np.array([0.0, np.nan]))
    with pytest.raises(FloatingPointError):
        wire.pack({"loss": np.array([np.inf])})
