"""One device's rows, and the weighted sums over them that every stage of a fit needs."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsad_solver.arrays import Array, scattered

_BLOCK_CELLS = 2**17
# Residuals count at most this many response scales wherever a loss serves as a yardstick, so that a
# spike of 1e12 cannot make every model look optimal.
RESIDUAL_CAP = 100.0
ON_THE_FIT = 1e-7  # in response scales: smaller residuals count as zero


def blocks(rows: int, width: int) -> Iterator[slice]:
    """Row ranges small enough for the processor's cache."""
    height = max(_BLOCK_CELLS // width, 4 * width)
    return (slice(start, start + height) for start in range(0, rows, height))


def thinned_places(count: int, share: float) -> NDArray[np.intp]:
    """The indices of an evenly spread `share` of the rows."""
    return np.flatnonzero(scattered(count) < share)


def pinball(residuals: Array, tau: float | Array) -> Array:
    """The check loss ρ_τ of each residual."""
    return np.maximum(tau * residuals, (tau - 1) * residuals)


@dataclass(frozen=True, eq=False)
class Rows:
    """`x` ends in a column of ones. `weights` is None when every row counts once."""

    x: Array
    y: Array
    weights: Array | None = None

    def take(self, chosen: NDArray[np.intp] | slice) -> "Rows":
        """A slice gives a view. Indices give a copy in which each column is contiguous."""
        x = self.x[chosen] if isinstance(chosen, slice) else self.x.T.take(chosen, axis=1).T
        return Rows(x, self.y[chosen], None if self.weights is None else self.weights[chosen])

    __getitem__ = take

    @property
    def count(self) -> int:
        return len(self.y)

    @property
    def width(self) -> int:
        return int(self.x.shape[1])

    @property
    def mass(self) -> float:
        """The paper's M_l: the rows' total weight."""
        return float(self.count if self.weights is None else self.weights.sum())

    def residuals(self, w: Array) -> Array:
        return self.y - self.x @ w

    def weighted(self, values: Array) -> Array:
        return values if self.weights is None else values * self.weights

    def total(self, values: np.ndarray) -> float:
        return float(values.sum() if self.weights is None else values @ self.weights)

    def project(self, values: Array) -> Array:
        """`Xᵀ·values`, weighted."""
        return self.weighted(values) @ self.x

    def gram(self, row_weights: Array | None = None, basis: Array | None = None) -> Array:
        """`BᵀXᵀ diag(weights·row_weights) XB`. Applying the basis first keeps collinear columns apart."""
        scale = self.weights if row_weights is None else self.weighted(row_weights)
        size = self.width if basis is None else basis.shape[1]
        gram = np.zeros((size, size))
        for part in blocks(self.count, self.width):
            block = self.x[part].T if basis is None else basis.T @ self.x[part].T
            if scale is not None:
                block = block * np.sqrt(scale[part])
            gram += block @ block.T
        return gram

    def capped_loss(self, residuals: Array, tau: float) -> float:
        return self.total(pinball(residuals.clip(-RESIDUAL_CAP, RESIDUAL_CAP), tau))
