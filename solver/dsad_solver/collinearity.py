"""Which columns repeat what earlier ones already say."""

from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask

NEARLY = 1e-5  # of a column's spread left unexplained: files often round to six digits
_LEAST_SHARE = 1e-3  # of a column in a mixture, for it to be named
_ROUNDING_MARGIN = 16


class Dependency(NamedTuple):
    column: int
    on: list[int]
    unexplained: float


def dependencies(factor: Array, order: list[int]) -> list[Dependency]:
    """The columns of `factor` (of unit length) that are nearly linear in those before them in `order`."""
    basis = np.zeros((len(order), len(factor)))
    mixtures = np.zeros((len(order), factor.shape[1]))  # each basis vector, in terms of the columns
    rank = 0
    found = []
    for column in order:
        rest, shares = _orthogonalise(factor[:, column], basis[:rank])
        mixture = shares @ mixtures[:rank]
        length = float(np.linalg.norm(rest))
        if length < NEARLY:
            found.append(Dependency(column, np.flatnonzero(np.abs(mixture) > _LEAST_SHARE).tolist(), length))
        else:
            mixture[column] = -1.0
            basis[rank], mixtures[rank] = rest / length, -mixture / length
            rank += 1
    return found


def redundant(factor: Array, order: list[int], precision: Array, unpenalised: Mask) -> list[int]:
    """The columns that can be held at zero without changing the optimum's value.

    A copy of an earlier column always can. A mixture of several can only if they cost no penalty,
    since otherwise the mixture may be the cheaper way to say the same. Unpenalised columns come first.
    """
    basis = np.zeros((len(order), len(factor)))
    rank = 0
    kept: list[int] = []
    dropped = []
    overlap = factor.T @ factor
    for column in order:
        noise = _ROUNDING_MARGIN * precision[[*kept, column]].max() * np.sqrt(len(order))
        rest, _ = _orthogonalise(factor[:, column], basis[:rank])
        length = float(np.linalg.norm(rest))
        twins = (other for other in kept if abs(overlap[column, other]) > 1 - 1e-9)
        apart = (
            np.linalg.norm(factor[:, column] - np.sign(overlap[column, t]) * factor[:, t]) for t in twins
        )
        if length < noise or any(distance < noise for distance in apart):
            dropped.append(column)
            continue
        kept.append(column)
        if unpenalised[column]:
            basis[rank] = rest / length
            rank += 1
    return dropped


def _orthogonalise(vector: Array, basis: Array) -> tuple[Array, Array]:
    shares = basis @ vector
    rest = vector - shares @ basis
    again = basis @ rest  # once more, for what rounding left
    return rest - again @ basis, shares + again
