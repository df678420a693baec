"""Mehrotra's predictor-corrector method (SIAM J. Optim. 2, 1992) for one weighted lasso.

    minimise  Σ_i ρ_τ(y_i − x_i·w)     through its dual,     maximise  yᵀd  with  Xᵀd = 0,  τ − 1 ≤ d ≤ τ

as in Portnoy and Koenker's Frisch–Newton method. The ℓ1 penalty is more rows of the same kind, at τ = ½.
Each device keeps `BarrierRows` for its own rows. The root's `Mehrotra` decides each step from their sums.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, symmetric, upper_triangle
from dsad_solver.objective import Pooled, ScaledPenalty
from dsad_solver.rows import Rows

_SHORT_OF_BOUNDARY = 0.9995  # of the longest step that keeps everything positive, as is usual
_PATIENCE = 25  # steps without a better gap
# The first barrier, as a share of the objective. A low one keeps what the rounds have gained, but jams
# if they ended far from the optimum; the solve then starts again with a higher one.
LOWEST_BARRIER, _HIGH_BARRIER, BARRIER_GROWTH = 0.003, 0.5, 30
_LEAST_ABSOLUTE_BARRIER = 1e-9  # for an exact fit, whose objective is zero
_STEPS_TO_TELL_A_JAM = 3
_JAMMED = 0.25  # if the lengths of those steps add up to less
_ROUNDING_MARGIN = 8  # directions within this many rounding errors count as unseen
_EXTRA_DIGITS = 1000  # past `tol`: they cost a step or two, and make the zeros plain
_LOOSEST_TOL = 1e-6
_SLOW_PROGRESS = 4  # below `tol`, two steps that gain less than this factor end the solve
_ZERO = 1e-12


@dataclass(frozen=True)
class Equations:
    """The Newton system of a step, in a whitening basis, and the score of the current candidate."""

    matrix: Array  # `XᵀQX`, as an upper triangle
    imbalance: Array  # `Xᵀd`
    residuals: Array  # `XᵀQr`
    products: float  # of each residual's parts with their slacks
    centring: Array  # what a barrier of one takes off the right side
    first_gap: float  # of the model that the solve started from
    gap: float
    loss: float


@dataclass(frozen=True)
class Prediction:
    strain: Array  # one over the longest primal and dual steps; of all rows, the largest
    terms: Array  # of the polynomial that gives the products after those steps
    bend: Array  # what the second-order terms take off the right side


class BarrierRows:
    """The method's variables for some rows: residuals as `above − below`, and `d` by its two slacks."""

    def __init__(self, rows: Rows, tau: float, w: Array, barrier: float) -> None:
        """Starts on the central path of `w`, where every product of a part and its slack is `barrier`."""
        self.rows, self._tau = rows, tau
        self.residuals = rows.residuals(w)
        self._first_residuals = self.residuals.copy()
        size = np.abs(self.residuals)
        small = barrier + 2 * barrier**2 / (np.hypot(size, 2 * barrier) + size)
        self._above = small + np.maximum(self.residuals, 0.0)
        self._below = small + np.maximum(-self.residuals, 0.0)
        self._room_up, self._room_down = barrier / self._above, barrier / self._below

    def equations(self, basis: Array, offset: Array, has_loss: bool = True) -> Equations:
        """The candidate is the iterate less `offset`, which makes its zeros exact."""
        self._gain = 1 / (self._above / self._room_up + self._below / self._room_down)
        rows = self.rows
        candidate_residuals = self.residuals + rows.x @ offset
        return Equations(
            matrix=upper_triangle(rows.gram(self._gain, basis)),
            imbalance=rows.project(self._tau * self._room_down - (1 - self._tau) * self._room_up) @ basis,
            residuals=rows.project(self._gain * self.residuals) @ basis,
            products=rows.total(self._above * self._room_up + self._below * self._room_down),
            centring=rows.project(self._gain * (1 / self._room_up - 1 / self._room_down)) @ basis,
            first_gap=self.gap(self._first_residuals),
            gap=self.gap(candidate_residuals),
            loss=rows.capped_loss(candidate_residuals, self._tau) if has_loss else 0.0,
        )

    def gap(self, residuals: Array) -> float:
        """`Σ ρ(r) − d·r`. Once `Xᵀd = 0`, it bounds how far these residuals' model is from the best."""
        return self.rows.total(np.maximum(residuals * self._room_up, -residuals * self._room_down))

    def predict(self, step: Array, basis: Array) -> Prediction:
        """Try the step that aims at no barrier at all, and prepare its correction."""
        self._aim(step, 0.0, 0.0)
        rows, change = self.rows, self._dual_change
        above, below = self._above_change, self._below_change
        # The products after steps (primal, dual) are `products + terms · (primal, dual, primal·dual)`.
        terms = [
            rows.total(above * self._room_up + below * self._room_down),
            rows.total(change * (self._below - self._above)),
            rows.total(change * (below - above)),
        ]
        self._second_order = (above * change, -below * change)
        bend = self._second_order[0] / self._room_up - self._second_order[1] / self._room_down
        return Prediction(self._strain(), np.array(terms), rows.project(self._gain * bend) @ basis)

    def correct(self, step: Array, barrier: float, trust: float) -> Array:
        """Aim at `barrier`, with the share `trust` of the predictor's second-order terms."""
        up, down = self._second_order
        self._aim(step, barrier + trust * up, barrier + trust * down)
        return self._strain()

    def advance(self, primal: float, dual: float) -> None:
        self.residuals -= primal * self._fitted_change
        self._above += primal * self._above_change
        self._below += primal * self._below_change
        self._room_up -= dual * self._dual_change
        self._room_down += dual * self._dual_change

    def on_the_fit(self, scale: float) -> Mask:
        """The rows whose residual is heading for zero, rather than their `d` for a bound."""
        room: Array = np.minimum(self._room_up, self._room_down)
        return np.abs(self.residuals) < scale * room

    def _aim(self, step: Array, up_product: Array | float, down_product: Array | float) -> None:
        self._fitted_change = self.rows.x @ step
        up, down = up_product / self._room_up, down_product / self._room_down
        self._dual_change = change = self._gain * (self.residuals - self._fitted_change - up + down)
        self._above_change = up + self._above * (change / self._room_up - 1)
        self._below_change = down - self._below * (change / self._room_down + 1)

    def _strain(self) -> Array:
        """One over the longest primal and dual steps that keep everything positive."""
        primal = np.minimum(self._above_change / self._above, self._below_change / self._below)
        dual = np.minimum(-self._dual_change / self._room_up, self._dual_change / self._room_down)
        return -np.array([primal.min(initial=0.0), dual.min(initial=0.0)])


def penalty_rows(slopes: Array, rows: int) -> Rows:
    """Rows at τ = ½ whose loss is `rows · Σ slopes_p |w_p|`."""
    penalised = slopes > 0
    return Rows(np.eye(len(slopes))[penalised], np.zeros(penalised.sum()), 2.0 * rows * slopes[penalised])


class Solved(NamedTuple):
    w: Array
    gap: float  # of this lasso
    final: float  # of the real penalty, for which one more lasso may gain more


class Mehrotra:
    """The root's side. A step is `predict`, `correct` and `move`, each from a sum over all `BarrierRows`.

    Those include the root's own `penalty_rows`.
    """

    def __init__(
        self, pooled: Pooled, tau: float, penalty: ScaledPenalty, w: Array, is_rough: bool, tol: float
    ) -> None:
        """The lasso is the one that touches `penalty` at `w`; or at zero, if `w` is rough."""
        self._pooled, self._rows, self._tau, self._penalty, self._tol = pooled, pooled.rows, tau, penalty, tol
        self._is_rough = is_rough
        self._slopes = penalty.slopes(np.zeros_like(w) if is_rough else w)
        self._w = self._candidate = w
        self._gaps: list[float] = []
        self._headway = 0.0

    def plan(self, loss: float, share: float, precision: float) -> tuple[Array, float]:
        """A whitening basis, and the first barrier: a `share` of the objective at the pooled `loss`."""
        stacked = np.vstack([self._pooled.factor, np.diag(self._slopes)])
        _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
        # Directions that neither the rows nor the penalty can see stay where they are.
        seen = strengths > _ROUNDING_MARGIN * precision * np.sqrt(len(strengths))
        objective = loss / self._rows + float(self._slopes @ np.abs(self._w))
        # In C order, as the others get it from a frame: the order of a product decides its last bits.
        self._basis = np.ascontiguousarray(directions[seen].T / strengths[seen])
        self._may_restart, barrier = share < _HIGH_BARRIER, max(objective * share, _LEAST_ABSOLUTE_BARRIER)
        self.penalty_rows = BarrierRows(penalty_rows(self._slopes, self._rows), 0.5, self._w, barrier)
        return self._basis, barrier

    def predict(self, total: Equations, must_end: bool) -> Array | Solved | None:
        """The predictor's step, or the solution. None if the steps jam, and need a higher first barrier."""
        if solved := self._judge(total, must_end):
            return solved
        if self._may_restart and len(self._gaps) == _STEPS_TO_TELL_A_JAM + 1 and self._headway < _JAMMED:
            return None
        # The matrix nears singularity as the method converges, so it is scaled and its eigenvalues floored.
        matrix = symmetric(total.matrix)
        scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
        values, vectors = np.linalg.eigh(matrix * scale * scale[:, None], UPLO="U")
        self._root = scale[:, None] * vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1]))
        self._total = total
        return self._newton_step(0.0)

    def _newton_step(self, correction: Array | float) -> Array:
        right = self._total.imbalance + self._total.residuals - correction
        return np.asarray(self._basis @ (self._root @ (right @ self._root)))

    def _judge(self, total: Equations, must_end: bool) -> Solved | None:
        self._objective = self._penalty.yardstick(total.loss / self._rows, self._candidate)
        # What is left of `Xᵀd` can hide a gain in proportion to the distance that the fit could move.
        infeasibility = float(np.linalg.norm(total.imbalance)) / self._rows / min(self._tau, 1 - self._tau)
        gap = total.gap / self._rows / self._objective + infeasibility
        if gap <= min(self._gaps, default=np.inf):
            self._best = (self._candidate, total.first_gap / self._rows / self._objective + infeasibility)
        self._gaps.append(gap)
        best = min(self._gaps)
        idle = len(self._gaps) - 1 - self._gaps.index(best)
        is_solved = best < min(self._tol, _LOOSEST_TOL) / _EXTRA_DIGITS or (
            best < self._tol and min(self._gaps[:-2], default=np.inf) < _SLOW_PROGRESS * best
        )
        if not (is_solved or idle >= _PATIENCE or must_end):
            return None
        w, gain = self._best
        is_same_lasso = np.allclose(self._penalty.slopes(w), self._slopes, rtol=1e-9, atol=0)
        return Solved(w, best, best if is_same_lasso else 1.0 if self._is_rough else max(best, gain))

    def correct(self, total: Prediction) -> tuple[Array, float, float]:
        """The arguments of `BarrierRows.correct`.

        Mehrotra's rule aims at the mean product, times the cube of the share that the predictor left.
        """
        (primal, dual), products = 1 / np.maximum(total.strain, 1.0), self._total.products
        predicted = products + total.terms @ [primal, dual, primal * dual]
        pairs = 2 * (self._rows + self.penalty_rows.rows.mass)
        barrier = float(np.clip(predicted / products, 0.0, 1.0)) ** 3 * products / pairs
        trust = float(min(primal, dual))  # a predictor that was cut short says little of the curve ahead
        self._step = self._newton_step(barrier * self._total.centring + trust * total.bend)
        return self._step, barrier, trust

    def move(self, strain: Array) -> tuple[float, float, Array, Array]:
        """The primal and dual step lengths, the new `w`, and the candidate: `w` with its zeros made exact."""
        primal, dual = (_SHORT_OF_BOUNDARY / np.maximum(strain, _SHORT_OF_BOUNDARY)).tolist()
        self._headway += min(primal, dual)
        self.penalty_rows.advance(primal, dual)
        self._w = w = self._w + primal * self._step
        is_zero = np.abs(w) < _ZERO
        is_zero[self._slopes > 0] |= self.penalty_rows.on_the_fit(self._objective)
        self._candidate = np.where(is_zero, 0.0, w)
        return primal, dual, w, self._candidate
