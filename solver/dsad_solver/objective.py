"""The pooled problem in working units, where columns and target are centred and of unit spread.

minimise  F(w) = (1/n) Σ_i ρ_τ(y_i − x_i·w) + gain · Σ_p pen(units_p · w_p)
"""

from dataclasses import dataclass, replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.penalties import Lasso, Penalty

# Below this a loss is rounding error, and a gap relative to it would mean nothing.
LEAST_OBJECTIVE = 1e-8


@dataclass(frozen=True, eq=False)
class Units:
    """Converts between the user's units and working units. Only the `fitted` terms have a coefficient."""

    means: Array
    scales: Array
    fitted: list[int]
    target_centre: float
    target_scale: float

    @property
    def slope_units(self) -> Array:
        return self.target_scale / self.scales[self.fitted]

    def curvature_from(self, other: "Units", curvature: Array) -> Array:
        """The Hessian of the mean loss in these units, from that in `other` units of the same terms."""
        ours = self.scales[self.fitted]
        change = np.diag(np.append(other.scales[self.fitted] / ours, 1.0))
        change[:-1, -1] = (other.means - self.means)[self.fitted] / ours
        return np.asarray(change @ curvature @ change.T * (self.target_scale / other.target_scale))

    def to_user(self, w: Array) -> Array:
        user = np.zeros(len(self.means) + 1)
        user[self.fitted] = w[:-1] * self.slope_units + 0.0  # adding zero turns -0.0 into 0.0
        user[-1] = self.target_centre + self.target_scale * w[-1] - user[:-1] @ self.means
        return user

    def to_working(self, user: Array) -> Array:
        intercept = (user[-1] + user[:-1] @ self.means - self.target_centre) / self.target_scale
        return np.append(user[self.fitted] / self.slope_units, intercept)


@dataclass(frozen=True, eq=False)
class ScaledPenalty:
    """`gain · Σ pen(units_p · w_p)`. A unit of zero leaves its coefficient unpenalised."""

    shape: Penalty
    units: Array
    gain: float = 1.0

    def value(self, w: Array) -> float:
        return self.gain * float(self.shape.value(self.units * w).sum())

    def slopes(self, w: Array) -> Array:
        """The weights of the lasso that touches this penalty at `w` and lies above it elsewhere."""
        return self.gain * self.units * self.shape.slope(self.units * w)

    def yardstick(self, loss: float, w: Array) -> float:
        """What gaps are relative to: the objective, less the flat part of MCP or SCAD."""
        return max(loss + float(self.slopes(w) @ np.abs(w)), LEAST_OBJECTIVE)

    def at(self, strength: float) -> "ScaledPenalty":
        return replace(self, shape=replace(self.shape, strength=strength))

    @property
    def is_convex(self) -> bool:
        return isinstance(self.shape, Lasso) or self.shape.strength == 0


@dataclass(frozen=True, eq=False)
class Pooled:
    """What every device knows of the pooled design: `factorᵀ·factor = XᵀX/n`, the paper's G."""

    rows: int
    factor: Array

    @cached_property
    def gram(self) -> Array:
        return self.factor.T @ self.factor

    @cached_property
    def _whitener(self) -> Array:
        return whitening_basis(self.factor)

    def basis_of(self, columns: Mask) -> Array:
        """Whitens these columns, and has a row of zeros for every other."""
        basis = np.zeros((len(columns), int(columns.sum())))
        basis[columns] = whitening_basis(self.factor[:, columns])
        return basis

    def dual_norm(self, gradient: Array) -> float:
        """`√(gᵀG⁻¹g)`: the slope per unit of change in the fitted values."""
        return float(np.linalg.norm(gradient @ self._whitener))


def whitening_basis(factor: Array, floor: float = 1e-13) -> Array:
    """`B` such that `factor·B` has orthonormal columns, but for directions weaker than `floor`."""
    ridged = np.vstack([factor, floor * np.eye(factor.shape[1])])
    triangle = np.linalg.qr(ridged, mode="r")
    # With its signs fixed the basis is unique, so that devices with different LAPACKs derive the same one.
    basis: Array = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    return basis


def vote(w: Array, share_of_rows: float) -> Array:
    """A device's part of the `consensus`."""
    return np.array([w, w == 0]) * share_of_rows


def consensus(votes: Array) -> Array:
    """The mean of the devices' coefficients, and zero where the devices with most of the rows have zero."""
    return np.where(votes[1] > 0.5, 0.0, votes[0])


def normal_density_at(tau: float) -> float:
    """`φ(Φ⁻¹(τ))`. With normal noise, the density at the quantile times the loss is its square."""
    normal = NormalDist()
    return normal.pdf(normal.inv_cdf(tau))


def sharpness_of(tau: Array) -> Array:
    """A column: each level's curvature over the median's, as for normal noise."""
    return np.array([normal_density_at(each) / normal_density_at(0.5) for each in tau])[:, None]
