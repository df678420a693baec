"""Array types of the solver, and small helpers for them."""

import math

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

GOLDEN = (5**0.5 - 1) / 2


def scattered(count: int) -> Array:
    """The golden-ratio sequence: it covers 0 to 1 evenly and, unlike a stride, aliases with no cycle."""
    return np.arange(count, dtype=np.float64) * GOLDEN % 1


def upper_triangle(matrix: np.ndarray) -> Array:
    """All that a symmetric matrix needs to send."""
    return matrix[np.triu_indices(len(matrix))]


def symmetric(triangle: np.ndarray) -> Array:
    size = math.isqrt(2 * len(triangle))
    matrix = np.zeros((size, size))
    matrix[np.triu_indices(size)] = triangle
    return matrix + np.triu(matrix, 1).T
