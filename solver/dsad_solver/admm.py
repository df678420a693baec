"""One agent's round of the auto schedule: over-relaxed ADMM, preconditioned by the pooled Gram matrix."""

import numpy as np

from dsad_solver.arrays import Array
from dsad_solver.quadratic import LassoQuadratic
from dsad_solver.rows import Rows

RELAXATION = 1.7
INNER_STEPS = 5
EDGE_SHARE = 0.1  # S over σΨ, before the graph's spectrum and the rows per device
_RIDGE = 1e-6


def edge_metric(gram: Array, rows_per_device: float, spectrum: float) -> Array:
    """`S/σΨ`. `spectrum` is `√(λ₂·λmax)` of the graph's Laplacian."""
    return EDGE_SHARE * rows_per_device / spectrum * (gram + _RIDGE * np.eye(len(gram)))


def laplacian_spectrum(links: list[list[int]]) -> float:
    if len(links) == 1:
        return 1.0
    laplacian = np.diag([float(len(peers)) for peers in links])
    for node, peers in enumerate(links):
        laplacian[node, peers] = -1.0
    eigenvalues = np.linalg.eigvalsh(laplacian)
    return float(np.sqrt(eigenvalues[1] * eigenvalues[-1]))


class AutoAgent:
    """A round is `local_step`, then `absorb`.

    The paper's z and Ψ are kept as `_clipped = −Ψ/σΨ` and `_fitted = y − z − _clipped`. The target then
    enters only through a clip, so a spike in it does no harm. Of g and ξ only their sums over the
    neighbours matter.
    """

    def __init__(
        self, rows: Rows, tau: float, w: Array, stiffness: float, metric: Array, degree: int
    ) -> None:
        self.w = w
        self._rows, self._tau, self._mass = rows, tau, rows.mass
        self._stiffness = stiffness  # σΨ
        self._metric, self._degree = metric, degree
        self._fitted = rows.x @ w
        self._clipped = np.zeros(rows.count)
        self._scratch = np.empty(rows.count)
        self._edge_values = degree * w
        self._edge_dual = np.zeros_like(w)
        matrix = rows.gram() + degree * metric
        # A pull toward the last w, which only matters to a lone device with too few rows.
        self._anchor = 1e-10 * (float(matrix[-1, -1]) or 1.0)
        self._quadratic = LassoQuadratic(matrix + self._anchor * np.eye(len(w)))

    @property
    def scores(self) -> Array:
        """`−Ψ`: each row's subgradient of the loss, between τ − 1 and τ."""
        return self._stiffness * self._clipped

    def seed_duals(self, scores: Array, edge_dual: Array) -> None:
        """Start from these `−Ψ` and `Σξ`. The latter must add up to zero over the network."""
        self._clipped = scores / self._stiffness
        self._fitted -= self._clipped
        self._edge_dual = edge_dual

    def set_stiffness(self, stiffness: float) -> None:
        self._fitted += self._clipped
        self._clipped *= self._stiffness / stiffness
        self._fitted -= self._clipped
        self._stiffness = stiffness

    def local_step(self, slopes: Array) -> Array:
        """`slopes` are the penalty's, per row. Returns the message for every neighbour."""
        rows, fitted, clipped, scratch = self._rows, self._fitted, self._clipped, self._scratch
        low, high = (self._tau - 1) / self._stiffness, self._tau / self._stiffness
        thresholds = slopes * (self._mass / self._stiffness)
        pull = self._metric @ self._edge_values - self._edge_dual / self._stiffness + self._anchor * self.w
        w = self.w
        for _ in range(INNER_STEPS):
            fitted += clipped  # now y − z
            np.add(fitted, clipped, out=scratch)
            w = self._quadratic.solve(rows.weighted(scratch).dot(rows.x) + pull, thresholds, w)
            fitted *= 1 - RELAXATION
            fitted -= clipped
            fitted += rows.x.dot(RELAXATION * w, out=scratch)
            np.subtract(rows.y, fitted, out=clipped)
            clipped.clip(low, high, out=clipped)
        self.w = w
        return w

    def absorb(self, neighbour_ws: list[Array]) -> None:
        own, others = self._degree * self.w, sum(neighbour_ws, np.zeros_like(self.w))
        self._edge_values = RELAXATION / 2 * (own + others) + (1 - RELAXATION) * self._edge_values
        self._edge_dual = self._edge_dual + self._stiffness * RELAXATION / 2 * (self._metric @ (own - others))
