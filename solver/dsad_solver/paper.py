"""The paper's schedule: smoothing ADMM with a total-variation term between neighbours.

    minimise  Σ_l [ Σ_i ρ_τ(z_li) + M_l Σ_p pen(w_lp) ] + ω Σ_edges ‖g_lj − g_jl‖₁
    with      z_l + X_l w_l = y_l,   w_l = g_lj                                        (5)

Numbers in brackets are the equations of Mirzaeifard, Ghaderyan and Werner's paper. Several are misprinted
there, and docs/algorithm.md lists the corrections.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.penalties import Penalty, nearest_subgradient

# Theorem 1 needs β·c and β·d/ω to reach these.
_LEAST_C = math.sqrt(1.5)
_LEAST_D_PER_OMEGA = math.sqrt(20)


class PaperConstants(NamedTuple):
    """ω weighs disagreement between neighbours. Round k uses σΨ = c√k, σξ = d√k and μ = β/√k."""

    omega: float
    c: float
    d: float
    beta: float


def local_norms(x: Array) -> tuple[float, float]:
    """The largest ℓ1 norm of a row, and of a column."""
    size = np.abs(x)
    return float(size.sum(axis=-1).max(initial=0.0)), float(size.sum(axis=-2).max())


def _omega_bound(tau: float, strength: float, norm: float, most_rows: float) -> float:
    return max(tau, 1 - tau) * norm + most_rows * strength


def default_constants(
    tau: float, strength: float, row_norm: float, most_rows: float, **given: float | None
) -> PaperConstants:
    """The constants of the paper's experiment, for those not `given`. `row_norm` is the network's largest."""
    omega = given.get("omega") or _omega_bound(tau, strength, row_norm, most_rows) + 1
    defaults = PaperConstants(omega, _LEAST_C, _LEAST_D_PER_OMEGA * omega, 1.0)
    return defaults._replace(**{name: value for name, value in given.items() if value})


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


def H(x: Array, r: float | Array, mu: float) -> tuple[Array, Array]:
    """(15): the prox of `r` times the smoothed absolute value, and what it takes off `x`.

    It is `x − r·sign(x)` where `|x| ≥ r + μ`, and `x / (1 + r/μ)` elsewhere. The duals are updated from the
    part taken off, because a difference of two spikes would lose its digits.
    """
    taken = x * (r / (r + mu))
    taken.clip(-r, r, out=taken)
    return x - taken, taken


class PaperAgent:
    """One agent's variables under the paper's schedule. A round is `local_step`, then `absorb`.

    `x` has its column of ones last. `weights` multiply the rows' losses, and their sum stands for `M_l`.
    `links` holds a one for each neighbour. In the paper's symbols, `residuals` is z, `residual_dual` Ψ,
    `edge_values` g and `edge_dual` ξ.

    With one more axis in front of `x`, `y` and `links`, it is many agents in lock step, which is how the
    experiment runs a whole network. Zeros in `links` then pad the lists of neighbours to one length.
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
        links: Array,
    ) -> None:
        self._x, self._y, self._tau, self._links = x, y, tau, links
        self._weights: float | Array = 1.0 if weights is None else weights
        self._mass = float(y.shape[-1] if weights is None else weights.sum())
        self._penalty, self._penalised, self._constants = penalty, penalised, constants
        # Step 1 needs √k/Υ and the off-diagonal of σΨ XᵀX/Υ, and neither depends on the round. Υ is zero for
        # a coefficient that no row or neighbour bears on, which then stays at zero.
        gram, (_, c, d, _) = x.mT @ x, constants
        upsilon = c * np.linalg.diagonal(gram) + d * links.sum(axis=-1, keepdims=True)
        self._inverse = np.divide(1.0, upsilon, out=np.zeros_like(upsilon), where=upsilon > 1e-300)
        coupling = c * self._inverse[..., None] * gram * (1 - np.eye(len(penalised)))
        self._couplings: list[Callable[[Array], Any]] = [
            row.dot if row.ndim == 1 else partial(np.vecdot, row) for row in np.moveaxis(coupling, -2, 0)
        ]
        self._first_steps = self._mass * self._inverse * penalised
        self.round = 0
        self.w: Array = np.zeros(upsilon.shape)
        self.residuals, self.residual_dual = np.zeros((2, *y.shape))
        self._neighbours, self.edge_values, self.edge_dual = np.zeros((3, *links.shape, len(penalised)))

    def local_step(self) -> Array:
        """Steps 1 and 2 of the next round. Returns the message for every neighbour: a new array, `w`."""
        self.round += 1
        root, (_, c, d, beta), dual = math.sqrt(self.round), self._constants, self.residual_dual
        # Step 1, (9) to (12): each coefficient in turn, from the newest others. `pull` is their `a` over √k.
        of_rows = c * (self._y - self.residuals) - dual * (1 / root)
        of_edges = d * self.edge_values - self.edge_dual / root
        pull = (of_rows[..., None, :] @ self._x + self._links[..., None, :] @ of_edges)[..., 0, :]
        self.w = w = self.w.copy()
        by_coefficient: Any = np.ndarray.tolist if w.ndim == 1 else np.transpose
        targets, steps = by_coefficient(pull * self._inverse), by_coefficient(self._first_steps / root)
        coefficients, prox = w.T, self._penalty.prox
        for p, coupling in enumerate(self._couplings):
            coefficients[p] = prox(targets[p] - coupling(w), steps[p])
        # Step 2: (14) for z, and (18) for Ψ + σΨ (z − r).
        sigma, tilt = c * root, self._weights * (self._tau - 0.5)
        r = self._y - (self._x @ w[..., None])[..., 0]
        self.residuals, taken = H(r - (dual + tilt) / sigma, self._weights / (2 * sigma), beta / root)
        self.residual_dual = -sigma * taken - tilt
        return w

    def absorb(self, neighbour_ws: list[Array] | Array) -> None:
        """Steps 3 and 4, from every neighbour's message of this round, always in the same order.

        The duals at the two ends of an edge start at zero and stay exact opposites, so `ξ_jl` is never sent.
        """
        root, (omega, _, d, beta) = math.sqrt(self.round), self._constants
        self._neighbours = others = np.asarray(neighbour_ws).reshape(self._neighbours.shape)
        sigma, own = d * root, self.w[..., None, :]
        difference, taken = H(own - others + self.edge_dual * (2 / sigma), 2 * omega / sigma, beta / root)
        self.edge_values = (own + others + difference) / 2  # (17)
        self.edge_dual = sigma / 2 * taken  # (19): ξ + σξ (w − g)

    def variables(self) -> tuple[Array, ...]:
        """w, z, Ψ, g and ξ."""
        return self.w, self.residuals, self.residual_dual, self.edge_values, self.edge_dual

    def kkt_residuals(self) -> list[float]:
        """A single agent's largest violation of each condition of Theorem 1. All are zero at a solution.

        - stationarity: the distance from `−XᵀΨ − Σ ξ` to `M_l ∂pen(w)`, over `M_l`.
        - subgradient: `−Ψ ∈ ∂ρ(z)`, as `|z − prox_ρ(z − Ψ)|`, which is continuous at `z = 0`.
        - feasibility: `|z + Xw − y|`.
        - consensus: `|w_l − w_j|`.
        """
        w, z, dual = self.w, self.residuals, self.residual_dual
        force = -(dual @ self._x + self.edge_dual.sum(axis=0))
        slopes = self._mass * self._penalty.slope(w) * self._penalised
        violations = (
            (force - nearest_subgradient(w, slopes, force)) / (self._mass or 1.0),
            dual + np.clip(z - dual, self._weights * (self._tau - 1), self._weights * self._tau),
            z + self._x @ w - self._y,
            w - self._neighbours,
        )
        return [float(np.abs(part).max(initial=0.0)) for part in violations]
