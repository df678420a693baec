"""What a refit would gain, from the change in the loss's gradient since the last fit.

    gain = max over δ of  [ (g + S/n)·δ − ½ δᵀHδ − the penalty's rise ] / loss,      S = Σ_l S_l

Its square root grows by at most ‖ΔS‖ / (n·√(2·loss)) in the norm of H⁻¹. So each of L devices can watch its
own ΔS_l against an L-th of what is left, and nobody need send anything until one has used up its share.
"""

from dataclasses import dataclass

import numpy as np

from dsad_solver.arrays import Array, Mask, symmetric
from dsad_solver.objective import LEAST_OBJECTIVE, Pooled, whitening_basis
from dsad_solver.penalties import nearest_subgradient
from dsad_solver.quadratic import LassoQuadratic

_RIDGE = 1e-9
_FLATTEST = 1e-3  # of the average curvature: a direction with no row near the fit is taken to have this


@dataclass(frozen=True)
class QuadraticLoss:
    """The pooled loss around one fit, per row and in working units."""

    w: Array
    neg_gradient: Array  # g
    curvature: Array  # H
    slopes: Array  # of the penalty
    loss: float
    rows: int

    def gain(self, change: Array) -> float:
        """`change` is S."""
        # The fit is the optimum, whatever the rows that lie on it have added to `neg_gradient`.
        neg_gradient = nearest_subgradient(self.w, self.slopes, self.neg_gradient) + change / self.rows
        w, gain = LassoQuadratic(self.curvature).newton_step(self.w, neg_gradient, self.slopes)
        gain -= self.slopes @ (np.abs(w) - np.abs(self.w))
        return max(float(gain), 0.0) / max(self.loss, LEAST_OBJECTIVE)

    def reach(self, change: Array) -> float:
        """How much this change can add to the square root of the gain."""
        size = max(float(change @ np.linalg.solve(self.curvature, change)), 0.0)
        return float(np.sqrt(size / (2 * max(self.loss, LEAST_OBJECTIVE))) / self.rows)

    def noise(self, tau: float, rows: float) -> float:
        """The `reach` that so many new rows have by chance alone."""
        size = tau * (1 - tau) * rows * len(self.w) / self.curvature[-1, -1]
        return float(np.sqrt(size / (2 * max(self.loss, LEAST_OBJECTIVE))) / self.rows)


def whole_curvature(pooled: Pooled, active: Mask, hessian: np.ndarray) -> Array:
    """The Hessian of the mean loss, from that of the standard errors, which covers only `active` columns.

    The other columns are taken to be as flat as its flattest direction.
    """
    values, vectors = np.linalg.eigh(symmetric(hessian) / pooled.rows)
    values = np.maximum(values, _FLATTEST * values.mean() + _RIDGE)
    whitened = values[0] * np.eye(len(active))
    whitened[: len(values), : len(values)] = vectors * values @ vectors.T
    order = np.argsort(~active, kind="stable")
    root = np.linalg.inv(whitening_basis(pooled.factor[:, order], 1e-7))[:, np.argsort(order)]
    return np.asarray(root.T @ whitened @ root + _RIDGE * np.eye(len(active)))
