"""Means and covariances from sums that add up across devices, and collinear columns.

Sums of products square the condition number. Where that costs too much, they are taken again of the columns
as the first try has centred and whitened them, as in the shifted Cholesky QR of Fukaya et al.
"""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, symmetric
from dsad_solver.rows import Rows, blocks

_ROUNDING = 4 * np.finfo(np.float64).eps
_ROUNDING_MARGIN = 16
_TINY = 1e-150  # the length of a column of zeros


@dataclass(frozen=True)
class Products:
    """Weighted sums over the rows, of columns in some frame."""

    mass: float
    sums: Array
    squares: Array
    products: Array  # of different columns: the triangle above the diagonal


class Moments(NamedTuple):
    """`factor` is a triangular R with `RᵀR` the centred sum of squares and products."""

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
        return reduce(cls.stacked, (cls.of(np.c_[part.x[:, :-1], part.y], part.weights) for part in parts))

    def stacked(self, other: "Moments") -> "Moments":
        """Of the rows of both, which are on one device."""
        if not (self.mass and other.mass):
            return self if self.mass else other
        mass = self.mass + other.mass
        step = other.mean - self.mean
        between = step * np.sqrt(self.mass / mass * other.mass)
        factor = np.asarray(np.linalg.qr(np.vstack([self.factor, other.factor, between]), mode="r"))
        return Moments(mass, self.mean + step * (other.mass / mass), factor)

    @classmethod
    def unit(cls, width: int) -> "Moments":
        """The frame in which columns are as they were given."""
        return cls(1.0, np.zeros(width), np.eye(width))

    def products_in(self, frame: "Moments") -> Products:
        """Of the columns less the frame's mean, and whitened by its factor."""
        columns = np.vstack([self.factor, np.sqrt(self.mass) * (self.mean - frame.mean)])
        lengths = np.abs(frame.factor).max(axis=0)
        whitened = np.linalg.solve((frame.factor / lengths).T, (columns / lengths).T)
        gram = whitened @ whitened.T
        sums = np.sqrt(self.mass / frame.mass) * whitened[:, -1]
        return Products(self.mass, sums, np.diag(gram).copy(), gram[np.triu_indices(len(gram), 1)])

    def refined(self, total: Products, errors: tuple[float, float], tol: float) -> tuple["Moments", bool]:
        """From all devices' `products_in` this frame: their moments and True, or a better frame and False.

        `errors` are those of the summed squares and products. `tol` is for the variance in any direction.
        """
        width, share = len(self.mean), total.mass / self.mass
        mean = self.mean + total.sums / (share * np.sqrt(self.mass)) @ self.factor
        gram = np.diag(total.squares)
        gram[:-1, 1:] += np.triu(symmetric(total.products))
        gram += np.triu(gram, 1).T - np.outer(total.sums, total.sums / share)
        lengths = np.maximum(np.sqrt(total.squares + errors[0]), _TINY)
        values, vectors = np.linalg.eigh((gram / lengths / lengths[:, None]).clip(-1, 1))
        root = np.sqrt(values.clip(0))[:, None] * vectors.T * (np.diag(gram) > 0)
        moments = Moments(total.mass, mean, np.linalg.qr(root * lengths, mode="r") @ self.factor)

        noise = np.minimum(_ROUNDING * (2 + width / 4) + errors[1] / lengths**2, 1.0)
        shifted = np.asarray(np.linalg.qr(np.vstack([root, np.diag(np.sqrt(noise))]), mode="r"))
        frame = moments._replace(factor=shifted * lengths @ self.factor)
        doubts = noise @ np.linalg.inv(shifted) ** 2
        sizes = np.hypot.reduce(moments.factor, axis=0) + np.abs(mean) * np.sqrt(total.mass)
        is_lost = np.sqrt(doubts) * np.abs(np.diag(frame.factor)) <= _ROUNDING * sizes + 2 * _TINY
        if not np.all((doubts <= tol) | is_lost):
            return frame, False
        return moments._replace(factor=moments.factor * (sizes > _TINY)), True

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
