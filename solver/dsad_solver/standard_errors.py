"""The coefficients' covariance: Powell's kernel sandwich, as in R's `summary.rq(se = "ker")`.

    covariance = τ(1 − τ) · H⁻¹ (XᵀX) H⁻¹,    with the Hessian  H = Σ_i K_h(r_i) x_i x_iᵀ  and the meat  XᵀX

Dependent readings inflate it. That is measured by batch means: the scores `x·(τ − 1[r < 0])` are summed over
blocks of time that all devices share, and adjacent blocks are joined until little correlation is left.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_solver.arrays import Array, symmetric, upper_triangle
from dsad_solver.rows import ON_THE_FIT, Rows

_NORMAL = NormalDist()
Z_95 = _NORMAL.inv_cdf(0.975)
_KERNEL_REACH = 30  # bandwidths, beyond which the kernel would underflow
_LEAST_WEIGHT = 1e-4  # what the kernel gives one row at four bandwidths
_WORST_CONDITION, _MOST_ROUNDING = 1e10, 0.01
BLOCKS = 96
ROUGH_BLOCKS = 48  # for a statistical fit, as these sums are most of a refit's bytes
_FEWEST_BLOCKS = 12
_PROOF = 4.5  # standard deviations by which the blocks must vary more than those of independent rows
_SLIGHT = 0.25  # correlation of neighbouring blocks, which a correction of the first order covers
_CHANCE = 2.5  # standard deviations of that correlation, for any one coefficient


def kernel_bandwidth(tau: float, rows: int, residual_spread: float) -> float:
    """Hall and Sheather's bandwidth, carried from quantile levels into the residuals' units."""
    z = _NORMAL.inv_cdf(tau)
    width = (Z_95**2 * 1.5 * _NORMAL.pdf(z) ** 2 / (2 * z**2 + 1) / rows) ** (1 / 3)
    while width >= min(tau, 1 - tau):
        width /= 2
    return (_NORMAL.inv_cdf(tau + width) - _NORMAL.inv_cdf(tau - width)) * residual_spread


def hessian(rows: Rows, residuals: Array, bandwidth: float, basis: Array) -> Array:
    distance = residuals.clip(-_KERNEL_REACH * bandwidth, _KERNEL_REACH * bandwidth) / bandwidth
    return rows.gram(np.exp(-0.5 * distance**2) / (bandwidth * np.sqrt(2 * np.pi)), basis)


def covariance_root(tau: float, triangle: np.ndarray, meat: Array, bandwidth: float | None) -> Array | None:
    """`C` with `CCᵀ` the covariance; None if too few rows lie near the fit to tell.

    `triangle` is the Hessian's. It may be in single precision, which limits the condition number.
    """
    hessian = symmetric(triangle)
    # A Hessian of the kernel's far tails alone can be well conditioned, and still means nothing.
    if bandwidth is not None and np.trace(hessian) * bandwidth <= _LEAST_WEIGHT:
        return None
    if np.linalg.cond(hessian) > min(_WORST_CONDITION, _MOST_ROUNDING / float(np.finfo(triangle.dtype).eps)):
        return None
    values, vectors = np.linalg.eigh(meat)
    return np.asarray(np.linalg.solve(hessian, vectors * np.sqrt(tau * (1 - tau) * values.clip(min=0))))


@dataclass(frozen=True)
class BlockSums:
    scores: Array  # blocks × (columns, and then the rows' weight)
    squares: Array  # the triangle of what independent rows would give


class Dependence(NamedTuple):
    ratios: Array  # for each direction: its variance over that with independent rows
    blocks: int  # after joining
    joined: int  # of the original blocks, in each


def interval_factor(blocks: int) -> float:
    """Student's 97.5% point, by Fisher's expansion. The correction halves the degrees of freedom."""
    z, freedom = Z_95, blocks / 2
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def block_sums(
    rows: Rows, residuals: Array, tau: float, blocks: NDArray[np.intp], basis: Array, count: int
) -> BlockSums:
    scores = np.where(np.abs(residuals) <= ON_THE_FIT, 0.0, tau - (residuals < 0))
    weighted = rows.weighted(scores)
    sums = np.transpose([np.bincount(blocks, weighted * column, count) for column in rows.x.T]) @ basis
    masses = np.bincount(blocks, rows.weights, count)
    return BlockSums(np.c_[sums, masses], upper_triangle(rows.gram(weighted * scores, basis)))


def dependence_of(total: BlockSums, directions: Array) -> Dependence | None:
    """None if the rows seem independent. `directions` map the columns' scores to the coefficients'."""
    filled = total.scores[total.scores[:, -1] > 0]
    if len(filled) < _FEWEST_BLOCKS:
        return None
    scores, masses = filled[:, :-1], filled[:, -1:]
    series = (scores - masses * scores.sum(axis=0) / masses.sum()) @ directions.T
    independent = np.maximum(np.sum(directions @ symmetric(total.squares) * directions, axis=1), 1e-300)
    is_proven, joined = False, 1
    while True:
        count, squares = len(series), np.maximum(np.sum(series**2, axis=0), 1e-300)
        ratios = squares / independent * count / (count - 1)
        # Coefficients are correlated, so their mean has fewer degrees of freedom than all together.
        is_proven |= _chi_squared_z(ratios.max(), count) > _PROOF
        is_proven |= _chi_squared_z(ratios.mean(), count * math.sqrt(len(ratios))) > _PROOF
        correlations = np.sum(series[1:] * series[:-1], axis=0) / squares + 1 / count
        is_slight = correlations.mean() < _SLIGHT and correlations.max() < _SLIGHT + _CHANCE / math.sqrt(
            count
        )
        if is_slight or count < 2 * _FEWEST_BLOCKS:
            break
        series, joined = np.add.reduceat(series, np.arange(0, count, 2)), 2 * joined
    ratios *= 1 + np.maximum(correlations + correlations.mean(), -_SLIGHT)
    return Dependence(np.maximum(ratios, 1.0), count, joined) if is_proven else None


def _chi_squared_z(ratio: float, freedom: float) -> float:
    """The z-score of a χ² over its degrees of freedom (Wilson and Hilferty)."""
    variance = 2 / (9 * freedom)
    return float((np.cbrt(ratio) - 1 + variance) / math.sqrt(variance))
