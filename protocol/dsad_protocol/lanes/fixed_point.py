"""An array as one long integer, with a lane for each value. Adding such integers adds the arrays.

A lane holds a signed number, and borrows from the next if that is negative. It has room for the carries of
all members, so a total of values that each `fit` cannot overflow.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_MANTISSA, _LIMB = 53, 32  # bits


class Lane(NamedTuple):
    """The bits of one device's value, before and after the point."""

    whole: int
    fraction: int

    def doubled(self, times: int) -> "Lane":
        return Lane(self.whole << times, self.fraction << times)


EXACT = Lane(43, 80)  # holds every bit of a float64 between 4e-9 and 9e12


class FixedPoint:
    def __init__(self, lane: Lane, members: int) -> None:
        sign_and_carries = 1 + (members - 1).bit_length()
        self.width = -(-(lane.whole + lane.fraction + sign_and_carries) // 8)  # bytes
        self._fraction, self._whole = lane.fraction, 8 * self.width - sign_and_carries - lane.fraction
        self._limb_starts = np.arange(0, 8 * self.width, _LIMB)

    def fits(self, values: Array) -> bool:
        """Whether no bit of any would be lost."""
        with np.errstate(over="ignore"):
            steps = np.ldexp(values, self._fraction)
        return bool((steps == np.rint(steps)).all() and np.frexp(values)[1].max(initial=0) <= self._whole)

    def encode(self, values: Array) -> int:
        mantissas, exponents = np.frexp(np.abs(values))
        digits = np.ldexp(mantissas, _MANTISSA).astype(np.uint64)[:, None]
        shifts = (exponents + (self._fraction - _MANTISSA))[:, None] - self._limb_starts
        left, right = (np.minimum(np.maximum(each, 0), 63).astype(np.uint64) for each in (shifts, -shifts))
        sizes = (digits << left >> right).astype("<u4").view(np.uint8)[:, : self.width]
        positive, negative = (sizes * side[:, None] for side in (values > 0, values < 0))
        return int.from_bytes(positive.tobytes(), "little") - int.from_bytes(negative.tobytes(), "little")

    def decode(self, total: int, count: int) -> tuple[Array, int]:
        """The values of the lowest lanes, and what is left above them."""
        size = count * self.width
        # Half of its range in each lane makes all positive, so that none borrows.
        total += int.from_bytes((bytes(self.width - 1) + b"\x80") * count, "little")
        lowest = (total & (1 << 8 * size) - 1).to_bytes(size, "little")
        lanes = np.frombuffer(lowest, np.uint8).reshape(count, self.width)
        is_negative = lanes[:, -1] < 0x80
        sizes = np.zeros((count, 4 * len(self._limb_starts)), np.uint8)
        sizes[:, : self.width] = np.where(is_negative[:, None], ~lanes, lanes)
        sizes[:, self.width - 1] &= 0x7F
        limbs = sizes.view("<u4").astype(np.float64)
        limbs[:, 0] += is_negative  # the two's complement
        values = np.zeros(count)
        with np.errstate(over="ignore"):
            for limb, start in zip(limbs.T, self._limb_starts.tolist(), strict=True):
                values += np.ldexp(limb, start - self._fraction)
        return np.where(is_negative, -values, values), total >> 8 * size
