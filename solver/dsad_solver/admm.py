"""One agent's round of the auto schedule: over-relaxed ADMM, preconditioned by the pooled Gram matrix.

    minimise  Σ_l [ Σ_i ρ_τ(z_li) + M_l Σ_p slopes_p |w_lp| ]   with   z_l + X_l w_l = y_l,   w_l = g_lj = w_j

This is the paper's splitting, with exact consensus and no smoothing. The constraints on z have the dual Ψ
and the weight σΨ. Those on each edge have the dual ξ, and are weighed by a matrix S in place of σξ.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsad_solver.arrays import Array
from dsad_solver.quadratic import LassoQuadratic
from dsad_solver.rows import Rows

# These five were tuned for the fewest rounds, on the paper's experiment and the reference data.
RELAXATION = 1.7  # ADMM converges below 2, and usually fastest from 1.5 to 1.8
INNER_STEPS = 5  # on the device's own rows, for each message; more save few rounds
EDGE_SHARE = 0.07  # S over σΨ, before the graph's spectrum and the rows per device
STIFFNESS = 13.0  # σΨ over the residuals' density at the quantile
GROWTH_ROUNDS = 20  # σΨ grows as √(1 + k/this), as the paper's does with √k

CELLS_WORTH_SCREENING = 50_000  # below this, a pass over all rows costs less than sorting them
_RIDGE = 1e-6  # keeps S invertible with collinear columns
_ANCHOR = 1e-10  # a pull toward the last w, which matters only to a lone device with too few rows
_AT_BOUND = 1e-9
_MARGIN = 0.3  # around the fit, in units of 1/σΨ: a few percent of the rows
_MOST_NEAR = 0.35  # past this share, a copy of the near rows costs more memory than it is worth
_MOST_DENSE = 300  # devices, up to which all of the Laplacian's eigenvalues are cheap
_LARGEST = 127  # of a byte

Code = NDArray[np.int8]


def stiffness_at(round: int, density: float) -> float:
    """σΨ."""
    return STIFFNESS * density * math.sqrt(1 + round / GROWTH_ROUNDS)


def edge_metric(gram: Array, rows_per_device: float, spectrum: float) -> Array:
    """`S/σΨ`, given the graph's `laplacian_spectrum`."""
    return EDGE_SHARE * rows_per_device / spectrum * (gram + _RIDGE * np.eye(len(gram)))


def laplacian_spectrum(links: Mapping[str, Sequence[str]]) -> float:
    """`√(λ₂·λmax)` of a connected graph's Laplacian. For a large graph it is an estimate."""
    if len(links) == 1:
        return 1.0
    if len(links) <= _MOST_DENSE:
        adjacency = np.array([[name in peers for name in links] for peers in links.values()], np.float64)
        eigenvalues = np.linalg.eigvalsh(np.diag(adjacency.sum(axis=1)) - adjacency)
        return math.sqrt(eigenvalues[1] * eigenvalues[-1])
    import networkx as nx
    from scipy.sparse.linalg import cg

    # Inverse iteration from a fixed start, since a replay must give the same bits.
    laplacian = nx.laplacian_matrix(nx.from_dict_of_lists(dict(links))).astype(np.float64)
    vector = np.random.default_rng(0).normal(size=len(links))
    for _ in range(4):
        vector = cg(laplacian, vector - vector.mean(), rtol=1e-4)[0]
    # Anderson and Morley's bound on λmax.
    largest = max(len(peers) + len(links[peer]) for peers in links.values() for peer in peers)
    return math.sqrt(vector @ (laplacian @ vector) / (vector @ vector) * min(largest, len(links)))


def encode(change: Array) -> Code:
    """A change of the coefficients in one byte each, after one byte for their common power of two.

    What rounding leaves out of one message is part of the next change, so the error falls with the steps.
    """
    size = float(np.abs(change).max())
    if not size < math.ldexp(_LARGEST, _LARGEST):
        raise FloatingPointError("the coefficients are no longer finite")
    power = min(max(math.frexp(size / _LARGEST)[1], -_LARGEST), _LARGEST)
    code = np.empty(len(change) + 1, np.int8)
    code[0], code[1:] = power, np.rint(change * math.ldexp(1.0, -power))
    return code


def decode(code: Code) -> Array:
    return code[1:].astype(np.float64) * math.ldexp(1.0, int(code[0]))


@dataclass
class _FarRows:
    """Sums that stand for the rows whose Ψ is at a bound. Their `y − z` is `X·relaxed_w`."""

    near: NDArray[np.intp]  # the indices of all other rows
    gram: Array
    projection: Array  # of their `clipped`
    relaxed_w: Array


class AutoAgent:
    """A round is `local_step`, then `absorb`. Every few rounds, `retune`.

    The paper's z and Ψ are kept as `clipped = −Ψ/σΨ` and `fitted = y − z − clipped`. The target then
    enters only through a clip, so a spike in it does no harm. Of g and ξ only their sums over the
    neighbours matter.

    On a large device most rows lie far from the fit, where their Ψ stays at its bound. Their part in a
    step is then linear in `w`, so between two calls of `retune` only the near rows are visited.
    """

    def __init__(
        self, rows: Rows, tau: float, w: Array, stiffness: float, metric: Array, degree: int
    ) -> None:
        self.w = self._w_when_screened = w
        self._rows, self._tau, self._mass = rows, tau, rows.mass
        self._stiffness = stiffness  # σΨ
        self._metric, self._degree = metric, degree
        self._fitted, self._clipped = rows.x @ w, np.zeros(rows.count)
        self._near = rows
        self._far: _FarRows | None = None
        # Its own w, and the sum of its neighbours', as the messages have them.
        self._told, self._heard = w, degree * w
        self._edge_values = degree * w
        self._edge_dual = np.zeros_like(w)
        self._gram = rows.gram()
        matrix = self._gram + degree * metric
        self._anchor = _ANCHOR * (float(matrix[-1, -1]) or 1.0)
        self._quadratic = LassoQuadratic(matrix + self._anchor * np.eye(len(w)))

    @property
    def scores(self) -> Array:
        """`−Ψ`: each row's subgradient of the loss, between τ − 1 and τ."""
        return self._stiffness * self._clipped

    def variables(self) -> tuple[Array, ...]:
        """The paper's w, z and Ψ; then g and ξ, each as one row that is their sum over the neighbours."""
        rows, explained = self._rows, self._fitted + self._clipped
        if far := self._far:
            of_near, explained = explained[far.near], rows.x @ far.relaxed_w
            explained[far.near] = of_near
        dual = -rows.weighted(self.scores)
        return self.w, rows.y - explained, dual, self._edge_values[None], self._edge_dual[None]

    def seed_duals(self, scores: Array, mean_projection: Array) -> None:
        """Set the duals to what they would be if the start were the optimum, so that no device drifts off.

        `scores` are `−Ψ`. `mean_projection` is their pooled projection, which makes the `ξ` add up to zero.
        """
        self._clipped[:] = scores / self._stiffness
        self._fitted -= self._clipped
        self._edge_dual = self._rows.project(scores) - self._mass * mean_projection

    def retune(self, stiffness: float) -> None:
        """Change σΨ, leaving z and Ψ as they are, and sort the rows anew into near and far."""
        fitted, clipped = self._fitted, self._clipped
        if far := self._far:
            of_near = fitted[far.near]
            np.subtract(self._rows.x @ far.relaxed_w, clipped, out=fitted)
            fitted[far.near] = of_near
        fitted += clipped
        clipped *= self._stiffness / stiffness
        fitted -= clipped
        self._stiffness = stiffness
        self._near, self._far = self._rows, None
        if self._rows.x.size >= CELLS_WORTH_SCREENING:
            self._screen()

    def _screen(self) -> None:
        rows, tau, stiffness = self._rows, self._tau, self._stiffness
        reach = 2 * np.abs(rows.x @ (self.w - self._w_when_screened)) + _MARGIN / stiffness
        self._w_when_screened = self.w
        residuals = rows.residuals(self.w)
        bound = np.where(residuals > 0, tau / stiffness, (tau - 1) / stiffness)
        is_far = (np.abs(residuals) > reach) & (np.abs(self._clipped - bound) < _AT_BOUND / stiffness)
        if len(near := np.flatnonzero(~is_far)) <= _MOST_NEAR * rows.count:
            self._near = rows.take(near)
            gram = self._gram - self._near.gram()
            self._far = _FarRows(near, gram, rows.project(self._clipped * is_far), self.w)

    def local_step(self, slopes: Array) -> Code:
        """`slopes` are the penalty's, per row. Returns the message for every neighbour."""
        rows, far, visited = self._near, self._far, self._far.near if self._far else slice(None)
        fitted, clipped = self._fitted[visited], self._clipped[visited]
        low, high = (self._tau - 1) / self._stiffness, self._tau / self._stiffness
        thresholds = slopes * (self._mass / self._stiffness)
        of_edges = (
            self._metric.dot(self._edge_values) - self._edge_dual / self._stiffness + self._anchor * self.w
        )
        scratch = np.empty(rows.count)
        w = self.w
        for _ in range(INNER_STEPS):
            fitted += clipped  # now y − z
            np.add(fitted, clipped, out=scratch)
            linear = rows.weighted(scratch).dot(rows.x) + of_edges
            if far is not None:
                linear += far.gram.dot(far.relaxed_w) + far.projection
            w = self._quadratic.solve(linear, thresholds, w)
            if far is not None:
                far.relaxed_w = RELAXATION * w + (1 - RELAXATION) * far.relaxed_w
            fitted *= 1 - RELAXATION
            fitted -= clipped
            fitted += rows.x.dot(RELAXATION * w, out=scratch)
            np.subtract(rows.y, fitted, out=clipped)
            np.minimum(np.maximum(clipped, low, out=clipped), high, out=clipped)
        self._fitted[visited], self._clipped[visited] = fitted, clipped
        message = encode(w - self._told)
        self.w, self._told = w, self._told + decode(message)
        return message

    def absorb(self, messages: list[Code]) -> None:
        # Both ends of an edge use the same rounded values, or the duals would no longer add up to zero.
        own, others = self._degree * self._told, sum(map(decode, messages), self._heard)
        self._heard = others
        self._edge_values = RELAXATION / 2 * (own + others) + (1 - RELAXATION) * self._edge_values
        self._edge_dual = self._edge_dual + self._stiffness * RELAXATION / 2 * (self._metric @ (own - others))
