"""A change of the coefficients in one byte each, after one byte for their common power of two.

What rounding leaves out of one message is part of the next change, so the error falls with the steps.
Any bytes stand for finite numbers.
"""

import math

import numpy as np
from numpy.typing import NDArray

from dsad_solver.arrays import Array

Code = NDArray[np.int8]
_LARGEST = 127


def encode(change: Array) -> Code:
    size = float(np.abs(change).max())
    if not size < math.ldexp(_LARGEST, _LARGEST):
        raise FloatingPointError("the coefficients are no longer finite")
    power = min(max(math.frexp(size / _LARGEST)[1], -_LARGEST), _LARGEST)
    code = np.empty(len(change) + 1, np.int8)
    code[0], code[1:] = power, np.rint(change * math.ldexp(1.0, -power))
    return code


def decode(code: Code) -> Array:
    return code[1:].astype(np.float64) * math.ldexp(1.0, int(code[0]))
