"""How a contribution to a sum travels: as whole numbers in lanes of fixed width, under masks that cancel.

Every number is added exactly, at any scale, in 16 bytes. A stage that knows more may say so with the
functions here, as the last thing that it does to an array. A number that does not fit its lane never bends
the total: the sum is repeated in wider lanes.

`parts` takes a contribution apart, `fixed_point` makes whole numbers of it, and `masks` hides them.
"""

from collections.abc import Iterable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dsad_protocol.lanes.fixed_point import EXACT, Lane

T = TypeVar("T")
Array = NDArray[np.float64]


class InLanes(np.ndarray[Any, np.dtype[np.float64]]):
    """An array that knows its lanes. What is computed from it does not, and is exact again."""

    lane: Lane = EXACT
    step: Array | float | None = None


class Public(list[T]):
    pass


def wide(values: ArrayLike) -> Array:
    """Exact, in 32 bytes. A few sums in the user's units then seldom need a repeat."""
    marked = np.asarray(values, np.float64).view(InLanes)
    marked.lane = Lane(123, 128)
    return marked


def rounded(values: ArrayLike, step: Array | float, bits: int) -> Array:
    """As multiples of `step`, which all devices must share. A device's should stay below 2^`bits` steps.

    A lane also takes a sign and the carries, so 11, 19 or 27 bits fill whole bytes with up to 16 devices.
    """
    marked = np.asarray(values, np.float64).view(InLanes)
    marked.lane, marked.step = Lane(bits, 0), step
    return marked


def standardised(values: ArrayLike, rows: float) -> Array:
    """Sums of numbers near one, over the network's `rows`: as precise as float64 is for them, in 8 bytes."""
    return rounded(values, rows * 2.0**-54, 59)


def counts(values: ArrayLike) -> Array:
    return rounded(values, 1.0, 19)


def votes(values: ArrayLike) -> Array:
    """Zeros and ones."""
    return rounded(values, 1.0, 1)


def public(items: Iterable[T]) -> list[T]:
    """These travel IN THE CLEAR. The root gets those of all devices, each once, in a fixed order."""
    return Public(items)
