"""How far a candidate is from the optimum, judged from the duals of the rounds."""

from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array
from dsad_solver.objective import LEAST_OBJECTIVE, Pooled, ScaledPenalty, normal_density_at
from dsad_solver.rows import Rows, pinball

_BINS = 32  # of the residuals near the fit
_CENTRE = slice(14, 18)
_ROWS_FOR_DENSITY = 25
_CAUTION = 4.0  # where the noise varies with the features, some directions are flatter than the average


class Gap(NamedTuple):
    value: float
    objective: float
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
    slackness = rows.total(pinball(residuals, tau) - scores * residuals)
    reach = density_window(tau) / density
    near = np.flatnonzero(np.abs(residuals) < reach)
    bins = np.minimum((residuals[near] / reach + 1) * (_BINS / 2), _BINS - 1).astype(int)
    counts = np.bincount(bins, None if rows.weights is None else rows.weights[near], _BINS)
    return np.concatenate([[slackness, rows.capped_loss(residuals, tau)], counts, rows.project(scores)])


def estimate_gap(
    pooled: Pooled, tau: float, penalty: ScaledPenalty, candidate: Array, sums: Array, density: float
) -> Gap:
    """Relative to the objective: complementary slackness, plus what a Newton step could still gain."""
    slackness, loss = sums[:2] / pooled.rows
    counts, pull = sums[2 : 2 + _BINS], sums[2 + _BINS :] / pooled.rows
    measured = density * float(np.clip(counts.sum() / pooled.rows / (2 * density_window(tau)), 1 / 4, 4))
    curvature = min(measured, 2 * normal_density_at(tau) ** 2 / max(loss, LEAST_OBJECTIVE))
    slope = pooled.dual_norm(penalty.distance(candidate, pull))
    gap = (max(slackness, 0.0) + _CAUTION * slope**2 / (2 * curvature)) / penalty.yardstick(loss, candidate)
    spread = _judge_spread(counts, int(np.count_nonzero(candidate)) + 1)
    return Gap(float(gap), float(loss + penalty.value(candidate)), measured, *spread)


def _judge_spread(counts: Array, on_the_fit: int) -> tuple[bool, bool]:
    """`has_ties` and `is_trusted`. An optimum passes through a row per coefficient; those are no ties."""
    typical, centre = counts.mean(), counts[_CENTRE]
    if centre.sum() < _ROWS_FOR_DENSITY + 2 * on_the_fit:
        return False, False
    # Discrete data fall into clumps, between which the loss is flat. Chance alone gives `typical`.
    roughness = np.mean(np.diff(counts) ** 2) / 2
    is_smooth = roughness < 2.5 * typical + (0.1 * typical) ** 2 + on_the_fit**2 / _BINS
    has_ties = centre.mean() > 3 * typical
    return bool(has_ties), bool(is_smooth and not has_ties and centre.mean() > typical / 2)
