"""The two eigenvalues of a graph's Laplacian that set the weight of its edges."""

import math
from collections.abc import Callable

import numpy as np

from dsad_solver.arrays import Array

_MOST_DENSE = 300  # nodes
_INVERSE_STEPS = 4  # the weight need only be right to within a fifth
_RESIDUAL = 1e-4


def laplacian_spectrum(links: list[list[int]]) -> float:
    """`√(λ₂·λmax)` of a connected graph."""
    if len(links) == 1:
        return 1.0
    degrees = np.array([float(len(peers)) for peers in links])
    starts, ends = np.repeat(np.arange(len(links)), degrees.astype(np.intp)), np.concatenate(links)
    if len(links) <= _MOST_DENSE:
        laplacian = np.diag(degrees)
        laplacian[starts, ends] = -1.0
        eigenvalues = np.linalg.eigvalsh(laplacian)
        return float(np.sqrt(eigenvalues[1] * eigenvalues[-1]))

    def times(vector: Array) -> Array:
        return np.asarray(degrees * vector - np.bincount(starts, vector[ends], len(links)))

    smooth = rough = np.sin(np.arange(len(links)) ** 2.0)  # as good as random, and the same in every replay
    for _ in range(_INVERSE_STEPS):
        smooth = _solve(times, smooth - smooth.mean())
    for _ in range(10 * _INVERSE_STEPS):
        rough = times(rough / np.linalg.norm(rough))
    return math.sqrt(math.prod(float(each @ times(each) / (each @ each)) for each in (smooth, rough)))


def _solve(times: Callable[[Array], Array], right: Array) -> Array:
    """By conjugate gradients, up to a factor."""
    residual = direction = right / np.linalg.norm(right)
    solution, size = np.zeros(len(right)), 1.0
    for _ in range(2 * len(right)):
        image = times(direction)
        step = size / float(direction @ image)
        solution, residual = solution + step * direction, residual - step * image
        size, last = float(residual @ residual), size
        if size < _RESIDUAL**2:
            break
        direction = residual + size / last * direction
    return solution
