"""How far a candidate is from the optimum, judged from the duals of the rounds."""

from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array
from dsad_solver.objective import LEAST_OBJECTIVE, Pooled, ScaledPenalty, normal_density_at
from dsad_solver.rows import Rows, pinball

_NARROW = 8  # the second, finer look at the residuals' density
_ROWS_FOR_DENSITY = 25


class Gap(NamedTuple):
    value: float
    density: float
    has_ties: bool
    # The estimate takes the loss for a parabola. That needs many rows near the fit, evenly spread.
    is_trusted: bool


def density_window(tau: float) -> float:
    """Half the share of rows over which the residuals' density at the quantile is taken."""
    return min(0.1, min(tau, 1 - tau) / 2)


def gap_sums(rows: Rows, tau: float, candidate: Array, scores: Array, density: float) -> Array:
    """One device's share of what `estimate_gap` needs. `scores` are `−Ψ`."""
    residuals = rows.residuals(candidate).clip(-1e6, 1e6)
    distance = np.abs(residuals) * (density / density_window(tau))
    slackness = rows.total(pinball(residuals, tau) - scores * residuals)
    near, nearer = rows.total(distance < 1), rows.total(distance < 1 / _NARROW)
    return np.concatenate([[slackness, rows.capped_loss(residuals, tau), near, nearer], rows.project(scores)])


def estimate_gap(
    pooled: Pooled, tau: float, penalty: ScaledPenalty, candidate: Array, sums: Array, density: float
) -> Gap:
    """Relative to the objective: complementary slackness, plus what a Newton step could still gain."""
    slackness, loss, near, nearer = sums[:4] / pooled.rows
    measured = density * float(np.clip(near / (2 * density_window(tau)), 1 / 4, 4))
    curvature = min(measured, 2 * normal_density_at(tau) ** 2 / max(loss, LEAST_OBJECTIVE))
    slope = pooled.dual_norm(penalty.distance(candidate, sums[4:] / pooled.rows))
    gap = (max(slackness, 0.0) + slope**2 / (2 * curvature)) / penalty.yardstick(loss, candidate)
    # The optimum passes through as many rows as it has coefficients; those are no ties.
    on_the_fit = np.count_nonzero(candidate) + 1
    is_dense = nearer * pooled.rows >= _ROWS_FOR_DENSITY + 2 * on_the_fit
    has_ties = is_dense and nearer > 3 * near / _NARROW
    is_even = not has_ties and nearer > near / (2 * _NARROW)
    return Gap(float(gap), measured, bool(has_ties), bool(is_dense and is_even))
