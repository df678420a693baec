"""An exact, warm-started solver for a quadratic with a weighted ℓ1 penalty."""

import numpy as np

from dsad_solver.arrays import Array

# How many coefficients may enter at once. It starts low, since among collinear columns most leave again.
_FIRST_BATCH = 4


class LassoQuadratic:
    """Minimises `½ wᵀAw − bᵀw + Σ t_p |w_p|` for one positive definite `A`, by an active-set method.

    While the support stays the same, a solve is two products with a cached inverse.
    """

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self._support = b""
        self._inverse = np.zeros_like(matrix)

    def solve(self, linear: Array, thresholds: Array, w: Array) -> Array:
        signs = np.sign(w)
        batch = _FIRST_BATCH
        for _ in range(20 + 4 * len(w)):  # each pass lowers the objective; the bound is against rounding
            target = self._inverse_on(signs).dot(linear - thresholds * signs)
            crossed = target * signs * thresholds < 0
            if np.count_nonzero(crossed):
                w = self._stop_short(w, target, crossed, signs, linear, thresholds)
                batch = 1
                continue
            w = target
            pull = linear - self.matrix.dot(w)
            excess = np.abs(pull) - thresholds * (1 + 1e-10)
            excess *= signs == 0
            if not np.count_nonzero(excess > 0):
                break
            entering = np.argsort(-excess, kind="stable")[: min(batch, np.count_nonzero(excess > 0))]
            signs[entering] = np.sign(pull[entering])
            batch *= 2
        return w

    def newton_step(self, w: Array, neg_gradient: Array, slopes: Array) -> tuple[Array, float]:
        """The proximal Newton step from `w`, with `A` as the Hessian; and the predicted fall in loss."""
        following = self.solve(self.matrix @ w + neg_gradient, slopes, w)
        step = following - w
        return following, float(neg_gradient @ step - step @ self.matrix @ step / 2)

    def _inverse_on(self, signs: Array) -> Array:
        active = signs != 0
        if (support := active.tobytes()) != self._support:
            cells = np.ix_(active, active)
            self._inverse.fill(0.0)
            self._inverse[cells] = np.linalg.inv(self.matrix[cells])
            self._support = support
        return self._inverse

    def _stop_short(
        self, w: Array, target: Array, crossed: np.ndarray, signs: Array, linear: Array, thresholds: Array
    ) -> Array:
        """Move toward a target that breaks some signs, and take what reaches zero out of `signs`."""
        projected = np.where(crossed, 0.0, target)
        if self._value(projected, linear, thresholds) < self._value(w, linear, thresholds):
            signs[crossed] = 0.0
            return projected
        reach = np.full_like(w, np.inf)
        reach[crossed] = w[crossed] / (w[crossed] - target[crossed])
        first = reach == reach.min()
        signs[first] = 0.0
        return np.where(first, 0.0, w + reach.min() * (target - w))

    def _value(self, w: Array, linear: Array, thresholds: Array) -> float:
        return float(w @ (0.5 * self.matrix @ w - linear) + thresholds @ np.abs(w))
