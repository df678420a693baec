"""Powell's kernel sandwich estimate of the coefficients' covariance, as in R's `summary.rq(se = "ker")`.

covariance = τ(1 − τ) · H⁻¹ (XᵀX) H⁻¹,    with the Hessian  H = Σ_i K_h(r_i) x_i x_iᵀ  and the meat  XᵀX
"""

from statistics import NormalDist

import numpy as np

from dsad_solver.arrays import Array, symmetric
from dsad_solver.rows import Rows

_NORMAL = NormalDist()
Z_95 = _NORMAL.inv_cdf(0.975)
_KERNEL_REACH = 30  # bandwidths, beyond which the kernel would underflow
_LEAST_WEIGHT = 1e-4  # what the kernel gives one row at four bandwidths
_WORST_CONDITION, _MOST_ROUNDING = 1e10, 0.01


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


def reaches_a_row(triangle: np.ndarray, bandwidth: float) -> bool:
    """A Hessian of the kernel's far tails alone can be well conditioned, and still means nothing."""
    return bool(np.trace(symmetric(triangle)) * bandwidth > _LEAST_WEIGHT)


def covariance_root(tau: float, triangle: np.ndarray, meat: Array, basis: Array) -> Array | None:
    """`C` with `CCᵀ` the covariance; None if too few rows lie near the fit to tell.

    `triangle` is the Hessian's. Its rounding must not pass for a row.
    """
    hessian = symmetric(triangle)
    if np.linalg.cond(hessian) > min(_WORST_CONDITION, _MOST_ROUNDING / float(np.finfo(triangle.dtype).eps)):
        return None
    values, vectors = np.linalg.eigh(meat)
    root: Array = basis @ np.linalg.solve(hessian, vectors * np.sqrt(tau * (1 - tau) * values.clip(min=0)))
    return root
