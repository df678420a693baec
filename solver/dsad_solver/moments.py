"""Means and covariances that merge across devices without losing precision, and collinear columns."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.rows import Rows, blocks

_ROUNDING = 4 * np.finfo(np.float64).eps
_ROUNDING_MARGIN = 16


class Moments(NamedTuple):
    """`factor` is a triangular R with `RᵀR` the centred sum of squares and products.

    Forming that sum would square the condition number, and lose a column such as Unix time cubed.
    """

    mass: float
    mean: Array
    factor: Array

    @classmethod
    def of(cls, columns: Array, weights: Array | None) -> "Moments":
        if len(columns) == 0:
            return cls(0.0, np.zeros(columns.shape[1]), columns)
        centred = columns - columns[0]  # exactly zero in a constant column
        offset = np.average(centred, axis=0, weights=weights)
        centred -= offset
        if weights is not None:
            centred *= np.sqrt(weights)[:, None]
        mass = float(len(columns) if weights is None else weights.sum())
        return cls(mass, columns[0] + offset, np.asarray(np.linalg.qr(centred, mode="r")))

    @classmethod
    def of_rows(cls, rows: Rows) -> "Moments":
        """Of the features and then the target, which takes the place of the column of ones."""
        parts = (rows[part] for part in blocks(max(rows.count, 1), rows.width))
        return reduce(cls.merge, (cls.of(np.c_[part.x[:, :-1], part.y], part.weights) for part in parts))

    def merge(self, other: "Moments") -> "Moments":
        if other.mean.shape != self.mean.shape or other.factor.shape[1:] != self.mean.shape:
            raise ValueError(f"moments of shape {other.factor.shape} where {self.mean.size} columns are due")
        if not (self.mass and other.mass):
            return self if self.mass else other
        mass = self.mass + other.mass
        step = other.mean - self.mean
        between = step * np.sqrt(self.mass / mass * other.mass)
        factor = np.asarray(np.linalg.qr(np.vstack([self.factor, other.factor, between]), mode="r"))
        return Moments(mass, self.mean + step * (other.mass / mass), factor)

    def offsets_from(self, earlier: "Moments") -> Array:
        """Sums that add up across devices: of the weights, the offsets from `earlier`, and their squares."""
        offset = self.mean - earlier.mean
        squares = np.sum(self.factor**2, axis=0) + self.mass * offset**2
        return np.array([np.full(len(offset), self.mass), self.mass * offset, squares])

    def moved_by(self, offsets: Array) -> tuple["Moments", Array]:
        """This covariance at the mean that the summed `offsets_from` give; and the true deviations."""
        mass = float(offsets[0, 0])
        step, square = offsets[1:] / mass
        moved = Moments(mass, self.mean + step, self.factor * np.sqrt(mass / self.mass))
        return moved, _unless_rounding(np.sqrt(np.maximum(square - step**2, 0.0)), moved.mean)

    @property
    def deviation(self) -> Array:
        """Population standard deviations; zero for a column that varies by rounding alone."""
        spread: Array = np.hypot.reduce(self.factor, axis=0, initial=0.0) / np.sqrt(self.mass or 1.0)
        return _unless_rounding(spread, self.mean)

    @property
    def precision(self) -> Array:
        """The rounding error of each column, as a share of its standard deviation."""
        deviation = self.deviation
        return _ROUNDING * (1 + np.abs(self.mean) / np.where(deviation > 0, deviation, np.inf))


def _unless_rounding(spread: Array, mean: Array) -> Array:
    return np.where(spread > _ROUNDING * np.abs(mean), spread, 0.0)


def dependencies(factor: Array, order: list[int], tolerances: Array) -> dict[int, list[int]]:
    """Each column that is a linear combination of earlier ones in `order`, and those. By Gram–Schmidt.

    The columns of `factor` have unit length. `tolerances` are the lengths that may stay unexplained.
    """
    basis = np.zeros((len(order), len(factor)))
    mixtures = np.zeros((len(order), factor.shape[1]))  # each basis vector, in terms of the columns
    independent: list[int] = []
    found = {}
    for column in order:
        rest, mixture, rank = factor[:, column], np.zeros(factor.shape[1]), len(independent)
        for _ in range(2):  # the second pass removes what rounding left
            shares = basis[:rank] @ rest
            rest, mixture = rest - shares @ basis[:rank], mixture + shares @ mixtures[:rank]
        length, tolerance = np.linalg.norm(rest), tolerances[[*independent, column]].max()
        if length < tolerance:
            found[column] = np.flatnonzero(np.abs(mixture) > np.sqrt(tolerance)).tolist()
        else:
            mixture[column] = -1.0
            basis[rank], mixtures[rank] = rest / length, -mixture / length
            independent.append(column)
    return found


def redundant(factor: Array, order: list[int], precision: Array, unpenalised: Mask) -> set[int]:
    """The columns that can be held at zero without changing the optimum's value.

    A copy of an earlier column always can. A combination of several can only if they are unpenalised,
    since otherwise it may be the cheaper way to say the same.
    """
    found = dependencies(factor, order, _ROUNDING_MARGIN * precision * np.sqrt(len(order)))
    return {column for column, on in found.items() if len(on) == 1 or unpenalised[on].all()}
