"""The paper's schedule: smoothing ADMM with a total-variation term between neighbours.

    minimise  Σ_l [ Σ_i ρ_τ(z_li) + M_l Σ_p pen(w_lp) ] + ω Σ_edges ‖g_lj − g_jl‖₁
    with      z_l + X_l w_l = y_l,   w_l = g_lj                                        (5)

Numbers in brackets are the equations of Mirzaeifard, Ghaderyan and Werner's paper. Several are misprinted
there, and docs/algorithm.md lists the corrections. The update functions work on arrays of any shape, so one
agent and a batch of whole networks share them.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.penalties import Penalty

Value = TypeVar("Value", float, Array)

# Theorem 1 needs β·c and β·d/ω to reach these.
_LEAST_C = math.sqrt(1.5)
_LEAST_D_PER_OMEGA = math.sqrt(20)


@dataclass(frozen=True, slots=True)
class PaperConstants:
    """ω weighs disagreement between neighbours. Round k uses σΨ = c√k, σξ = d√k and μ = β/√k."""

    omega: float
    c: float
    d: float
    beta: float


class Violations(NamedTuple):
    """One agent's largest violation of each optimality condition. All are zero at a solution."""

    stationarity: float
    subgradient: float
    feasibility: float
    consensus: float


def local_norms(x: Array) -> tuple[float, float]:
    """The largest ℓ1 norm of a row, and of a column."""
    size = np.abs(x)
    return float(size.sum(axis=1).max(initial=0.0)), float(size.sum(axis=0).max())


def _omega_bound(tau: float, strength: float, norm: float, most_rows: float) -> float:
    return max(tau, 1 - tau) * norm + most_rows * strength


def default_constants(
    tau: float,
    strength: float,
    row_norm: float,
    most_rows: float,
    omega: float | None = None,
    c: float | None = None,
    d: float | None = None,
    beta: float | None = None,
) -> PaperConstants:
    """The constants of the paper's experiment, for those not given. `row_norm` is the network's largest."""
    if omega is None:
        omega = _omega_bound(tau, strength, row_norm, most_rows) + 1
    return PaperConstants(
        omega=omega,
        c=_LEAST_C if c is None else c,
        d=_LEAST_D_PER_OMEGA * omega if d is None else d,
        beta=1.0 if beta is None else beta,
    )


def theorem_conditions(
    constants: PaperConstants, tau: float, strength: float, column_norm: float, most_rows: float
) -> tuple[float, dict[str, bool]]:
    """The value that ω must exceed in Theorem 1, and whether each condition on the constants holds."""
    bound = _omega_bound(tau, strength, column_norm, most_rows)
    beta = constants.beta * (1 + 1e-12)  # Constants chosen to meet a bound exactly may round below it.
    return bound, {
        "beta*c >= sqrt(1.5)": bool(beta * constants.c >= _LEAST_C),
        "beta*d >= sqrt(20)*omega": bool(beta * constants.d >= _LEAST_D_PER_OMEGA * constants.omega),
        "omega > omega_bound": bool(constants.omega > bound),
    }


def coordinate_scales(gram: Array, degree: int | Array, constants: PaperConstants) -> tuple[Array, Array]:
    """What step 1 needs of `XᵀX`: `√k/Υ` and the off-diagonal `σΨ XᵀX/Υ`. Neither depends on the round.

    A coefficient that neither a row nor a neighbour bears on has `Υ = 0`, and is held at zero.
    """
    curvature = constants.c * np.diagonal(gram, axis1=-2, axis2=-1) + constants.d * degree
    inverse = np.divide(1.0, curvature, out=np.zeros_like(curvature), where=curvature > 1e-300)
    return inverse, constants.c * inverse[..., None] * gram * (1 - np.eye(gram.shape[-1]))


def sweep_coefficients(
    w: Array,
    targets: Iterable[Value],
    couplings: Iterable[Callable[[Array], Value]],
    steps: Iterable[Value],
    prox: Callable[[Value, Value], Value],
) -> None:
    """Step 1, (9) to (12), in place: each coefficient in turn, from the newest others.

    `a/Υ` is `target − coupling(w)`.
    """
    for p, (target, coupling, step) in enumerate(zip(targets, couplings, steps, strict=True)):
        w[p] = prox(target - coupling(w), step)


def H(x: Array, r: float | Array, mu: float) -> tuple[Array, Array]:
    """(15): the prox of `r` times the smoothed absolute value, and what it takes off `x`.

    It is `x − r·sign(x)` where `|x| ≥ r + μ`, and `x / (1 + r/μ)` elsewhere. The duals are updated from the
    part taken off, because a difference of two spikes would lose its digits.
    """
    taken = x * (r / (r + mu))
    taken.clip(-r, r, out=taken)
    return x - taken, taken


def update_residuals(
    residuals: Array, dual: Array, weights: float | Array, tau: float, constants: PaperConstants, root: float
) -> tuple[Array, Array]:
    """Step 2 of round `root²`: the new `z` and `Ψ`, from `r = y − Xw`."""
    sigma, mu = constants.c * root, constants.beta / root  # (8)
    tilt = weights * (tau - 0.5)
    z, taken = H(residuals - (dual + tilt) / sigma, weights / (2 * sigma), mu)  # (14)
    return z, -sigma * taken - tilt  # (18): Ψ + σΨ (z − r)


def update_edges(
    own: Array, others: Array, dual: Array, constants: PaperConstants, root: float
) -> tuple[Array, Array]:
    """Steps 3 and 4 of round `root²`, at this end of each edge: the new `g_lj` and `ξ_lj`.

    The two ends' duals start at zero and stay exact opposites, so `ξ_jl` is never sent or stored.
    """
    sigma, mu = constants.d * root, constants.beta / root  # (8)
    difference, taken = H(own - others + dual * (2 / sigma), 2 * constants.omega / sigma, mu)
    return (own + others + difference) / 2, sigma / 2 * taken  # (17), and (19): ξ + σξ (w − g)


def row_pull(y: Array, z: Array, dual: Array, constants: PaperConstants, root: float) -> Array:
    """Each row's part of `a` in (10), over `√k`: `(σΨ (y − z) − Ψ)/√k`."""
    pull = y - z
    pull *= constants.c
    pull -= dual * (1 / root)
    return pull


def edge_pull(edge_values: Array, dual: Array, constants: PaperConstants, root: float) -> Array:
    """Each edge's part of `a` in (10), over `√k`: `(σξ g_lj − ξ_lj)/√k`."""
    return constants.d * edge_values - dual / root


class PaperAgent:
    """One agent's variables under the paper's schedule. A round is `local_step`, then `absorb`.

    `x` has its column of ones last. `weights` multiply the rows' losses, and their sum stands for `M_l`.
    In the paper's symbols, `residuals` is z, `residual_dual` Ψ, `edge_values` g and `edge_dual` ξ.
    """

    def __init__(
        self,
        x: Array,
        y: Array,
        weights: Array | None,
        tau: float,
        penalty: Penalty,
        penalised: Mask,
        constants: PaperConstants,
        degree: int,
    ) -> None:
        rows, width = x.shape
        self._x, self._y, self._tau = x, y, tau
        self._weights: float | Array = 1.0 if weights is None else weights
        self._mass = float(rows if weights is None else weights.sum())
        self._penalty, self._penalised, self._constants = penalty, penalised, constants
        self._inverse, coupling = coordinate_scales(x.T @ x, degree, constants)
        self._couplings = [row.dot for row in coupling]
        self._first_steps = self._mass * self._inverse * penalised
        self._neighbours = np.zeros((degree, width))
        self._ones = np.ones(degree)
        self.round = 0
        self.w: Array = np.zeros(width)
        self.residuals: Array = np.zeros(rows)
        self.residual_dual: Array = np.zeros(rows)
        self.edge_values: Array = np.zeros((degree, width))
        self.edge_dual: Array = np.zeros((degree, width))

    def local_step(self) -> Array:
        """Steps 1 and 2 of the next round. Returns the message for every neighbour: a new array, `w`."""
        self.round += 1
        root, constants = math.sqrt(self.round), self._constants
        pull = row_pull(self._y, self.residuals, self.residual_dual, constants, root).dot(self._x)
        pull += self._ones.dot(edge_pull(self.edge_values, self.edge_dual, constants, root))
        self.w = w = self.w.copy()
        targets, steps = (pull * self._inverse).tolist(), (self._first_steps / root).tolist()
        sweep_coefficients(w, targets, self._couplings, steps, self._penalty.prox_float)
        self.residuals, self.residual_dual = update_residuals(
            self._y - self._x.dot(w), self.residual_dual, self._weights, self._tau, constants, root
        )
        return w

    def absorb(self, neighbour_ws: Sequence[Array] | Array) -> None:
        """Steps 3 and 4, from every neighbour's message of this round, always in the same order."""
        self._neighbours = np.array(neighbour_ws).reshape(self._neighbours.shape)
        self.edge_values, self.edge_dual = update_edges(
            self.w, self._neighbours, self.edge_dual, self._constants, math.sqrt(self.round)
        )

    def kkt_residuals(self) -> Violations:
        """How far this agent is from the conditions of Theorem 1.

        - stationarity: the distance from `−XᵀΨ − Σ ξ` to `M_l ∂pen(w)`, over `M_l`.
        - subgradient: `−Ψ ∈ ∂ρ(z)`, as `|z − prox_ρ(z − Ψ)|`, which is continuous at `z = 0`.
        - feasibility: `|z + Xw − y|`.
        - consensus: `|w_l − w_j|`.
        """
        w, z, dual = self.w, self.residuals, self.residual_dual
        force = -(dual @ self._x + self.edge_dual.sum(axis=0))
        slope = self._mass * self._penalty.slope(w) * self._penalised
        allowed = np.where(w == 0, np.clip(force, -slope, slope), np.sign(w) * slope)
        violations = (
            (force - allowed) / (self._mass or 1.0),
            dual + np.clip(z - dual, self._weights * (self._tau - 1), self._weights * self._tau),
            z + self._x @ w - self._y,
            w - self._neighbours,
        )
        return Violations(*(float(np.abs(part).max(initial=0.0)) for part in violations))
