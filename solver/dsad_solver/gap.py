"""How far a candidate is from the optimum, judged from the duals of the rounds.

    gap = [ (1/n) Σ_i (ρ_τ(r_i) + Ψ_i r_i) + what a Newton step would gain ] / F(w)

The first term is complementary slackness. The second stands in for the dual feasibility that `−Ψ` lacks.
"""

from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, symmetric, upper_triangle
from dsad_solver.objective import LEAST_OBJECTIVE, Pooled, ScaledPenalty, normal_density_at
from dsad_solver.penalties import nearest_subgradient
from dsad_solver.quadratic import LassoQuadratic
from dsad_solver.rows import Rows, pinball

SAMPLING_SHARE = 0.5  # of the loss that sampling costs anyway, a statistical fit may leave this much
_MOST_PERSISTENCE, _WIDEST_GAP = 0.9, 5e-3
LEVERAGE_SUMS = 2  # the first numbers of `curvature_sums`
_BINS = 32  # of the residuals near the fit
_CENTRE = slice(14, 18)
_ROWS_FOR_DENSITY = 25  # in the centre bins: fewer give the density only to within a fifth
_WIDEST_WINDOW = 0.1
_SPIKE = 1e6  # residuals are cut here, so that their rounding does not drown the slackness
_LARGEST_CHANGE = 4  # of the density from one check to the next
_CHANCE_MARGIN, _SMOOTH_SLOPE = 2.5, 0.1  # what neighbouring bins may differ by: by chance, and as a share
_TIES = 3  # a centre this many times as full as the rest holds tied rows
_CAUTION = 4.0  # a margin on what a Newton step promises, while only the average curvature is known
_FLATTEST = 1e-4  # of the average curvature: what a direction with no row near the fit is taken to have
_CENTRE_SHARE = 4 / _BINS
_WIDEST_NOISE = 3.0  # in response scales: a larger loss comes from spikes
_RIDGE = 1e-12


class Gap(NamedTuple):
    value: float
    objective: float
    density: float
    has_ties: bool
    # The estimate takes the loss for a parabola. That needs many rows near the fit, evenly spread.
    is_trusted: bool
    # The coefficients that a step would move: those that are not zero, and the zeros that should not be.
    movable: list[int]


def density_window(tau: float) -> float:
    """Half the share of rows over which the residuals' density at the quantile is taken."""
    return min(_WIDEST_WINDOW, min(tau, 1 - tau) / 2)


def bulk_density(density: float, tau: float, loss: float) -> float:
    """At most that of normal noise with this loss. Ties raise it without end, which would freeze the fit."""
    normal = normal_density_at(tau)
    return min(density, normal**2 / min(max(loss, LEAST_OBJECTIVE), _WIDEST_NOISE * normal))


def statistical_gap(width: int, rows: int, persistence: float = 0.0) -> float:
    """The gap at which a statistical fit stops. Sampling error alone costs about `width / rows` of the loss.

    `persistence` is the lag-one autocorrelation of the residuals' signs, which makes rows count for less.
    """
    persistence = min(max(persistence, 0.0), _MOST_PERSISTENCE)
    return min(SAMPLING_SHARE * width / rows * (1 + persistence) / (1 - persistence), _WIDEST_GAP)


def sampling_gap(width: int, rows: int, tau: float) -> float:
    """The same with no cap, and for this τ: few rows, or few in a tail, cannot tell closer fits apart."""
    return SAMPLING_SHARE * width / rows * tau * (1 - tau) / normal_density_at(tau) ** 2


def gap_sums(rows: Rows, tau: float, candidate: Array, scores: Array, density: float) -> Array:
    """One device's share of what `estimate_gap` needs. `scores` are `−Ψ`."""
    residuals = rows.residuals(candidate).clip(-_SPIKE, _SPIKE)
    slackness = rows.total(pinball(residuals, tau) - scores * residuals)
    reach = density_window(tau) / density
    near = np.flatnonzero(np.abs(residuals) < reach)
    bins = np.minimum((residuals[near] / reach + 1) * (_BINS / 2), _BINS - 1).astype(int)
    counts = np.bincount(bins, None if rows.weights is None else rows.weights[near], _BINS)
    return np.concatenate([[slackness, rows.capped_loss(residuals, tau)], counts, rows.project(scores)])


def curvature_sums(
    rows: Rows, pooled: Pooled, tau: float, candidate: Array, density: float, columns: Mask
) -> Array:
    """One device's share of the loss's curvature in `columns`: two sums of leverages, then a triangle.

    The curvature is the whitened `XᵀX` of the rows near the fit. The very nearest are left out: an optimum
    passes through a row in every direction, however flat the loss is there.
    """
    reach, basis = density_window(tau) / density, pooled.basis_of(columns)
    distance = np.abs(rows.residuals(candidate))
    near = rows.take(np.flatnonzero((distance < reach) & (distance > _CENTRE_SHARE * reach)))
    gram = near.gram(basis=basis) / (2 * reach * (1 - _CENTRE_SHARE) * pooled.rows)
    leverage = near.weighted(np.sum((near.x @ basis) ** 2, axis=1))
    return np.concatenate([[np.sum(leverage**2), np.sum(leverage**3)], upper_triangle(gram)])


def estimate_gap(
    pooled: Pooled,
    tau: float,
    penalty: ScaledPenalty,
    candidate: Array,
    sums: Array,
    density: float,
    measured: tuple[Mask, Array] | None = None,
    is_hopeful: bool = False,
    is_statistical: bool = False,
) -> Gap:
    """Relative to the objective: complementary slackness, plus what a Newton step could still gain.

    `measured` holds some columns and their `curvature_sums`. Without it, every direction is taken to be
    equally curved, which is too hopeful where the noise varies with the features. `is_hopeful` drops the
    margin on that guess, for a candidate that has passed the full test before and now has it measured.
    """
    slackness, loss = sums[:2] / pooled.rows
    counts, neg_gradient = sums[2 : 2 + _BINS], sums[2 + _BINS :] / pooled.rows
    density *= float(
        np.clip(counts.sum() / pooled.rows / (2 * density_window(tau)), 1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
    )
    curvature = min(density, 2 * normal_density_at(tau) ** 2 / max(loss, LEAST_OBJECTIVE))
    gradient = neg_gradient - nearest_subgradient(candidate, penalty.slopes(candidate), neg_gradient)
    assumed = curvature / (1.0 if is_hopeful else _CAUTION)
    gain = pooled.dual_norm(gradient) ** 2 / (2 * assumed)
    if is_statistical:
        gain = min(gain, _lasso_gain(pooled, assumed, neg_gradient, penalty.slopes(candidate), candidate))
    if measured is not None:
        whitened = gradient @ pooled.basis_of(measured[0])
        gain = max(gain, _measured_gain(whitened, measured[1], _FLATTEST * curvature, pooled.rows))
    gap = (max(slackness, 0.0) + gain) / penalty.yardstick(loss, candidate)
    has_ties, is_trusted = _judge_spread(counts, int(np.count_nonzero(candidate)) + 1)
    movable = np.flatnonzero((candidate != 0) | (gradient != 0)).tolist()
    return Gap(float(gap), float(loss + penalty.value(candidate)), density, has_ties, is_trusted, movable)


def _lasso_gain(pooled: Pooled, curvature: float, neg_gradient: Array, slopes: Array, w: Array) -> float:
    """A Newton step that heeds the penalty's kinks. Between collinear columns nothing else would stop it."""
    matrix = curvature * (pooled.gram + _RIDGE * np.eye(len(w)))
    step = LassoQuadratic(matrix).solve(matrix @ w + neg_gradient, slopes, w) - w
    return abs(float(step @ (neg_gradient - matrix @ step / 2) + slopes @ (np.abs(w) - np.abs(w + step))))


def _measured_gain(gradient: Array, sums: Array, least_curvature: float, rows: int) -> float:
    """What a Newton step gains on a parabola, and what the real loss, which is made of planes, may add.

    The real slope stays the same until the fit crosses a row, and then changes by `√leverage / rows`. Where
    few rows carry a direction that is much, and the way to the next row is long.
    """
    curvatures, directions = np.linalg.eigh(symmetric(sums[LEVERAGE_SUMS:]), UPLO="U")
    slopes = gradient @ directions
    step = slopes / np.maximum(curvatures, least_curvature)
    largest_leverage = sums[1] / sums[0] if sums[0] else 0.0  # a soft maximum, since sums can only add
    return float(slopes @ step / 2 + np.linalg.norm(step) * np.sqrt(largest_leverage) / rows)


def _judge_spread(counts: Array, on_the_fit: int) -> tuple[bool, bool]:
    """`has_ties` and `is_trusted`. An optimum passes through a row per coefficient; those are no ties."""
    typical, centre = counts.mean(), counts[_CENTRE]
    if centre.sum() < _ROWS_FOR_DENSITY + 2 * on_the_fit:
        return False, False
    # Discrete data fall into clumps, between which the loss is flat. Smooth data have Poisson counts, whose
    # roughness is about their mean.
    roughness = np.mean(np.diff(counts) ** 2) / 2
    is_smooth = roughness < _CHANCE_MARGIN * typical + (_SMOOTH_SLOPE * typical) ** 2 + on_the_fit**2 / _BINS
    has_ties = centre.mean() > _TIES * typical
    return bool(has_ties), bool(is_smooth and not has_ties and centre.mean() > typical / 2)
