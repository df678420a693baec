"""A small ridge quantile regression on one device, by reweighted least squares (Schlossmacher, 1973)."""

import numpy as np

from dsad_solver.arrays import Array

_STEPS = 9
_CORNER = 0.05  # of the mean error: within that, the corner of the loss is rounded off


def reweighted_quantiles(x: Array, y: Array, tau: Array, ridge: Array) -> Array:
    """Columns × τ. The first column is of ones. `ridge` is as in least squares."""
    start = np.linalg.solve(x.T @ x + np.diag(ridge), x.T @ y)
    fits = np.tile(start, (len(tau), 1))
    if noise := float(np.abs(y - x @ start).mean()):
        for w, level in zip(fits, tau, strict=True):
            for step in range(_STEPS):
                w[0] += np.quantile(y - x @ w, level)  # reweighting alone creeps towards the outer levels
                weights = 1 / np.maximum(np.abs(y - x @ w), noise * max(0.5**step, _CORNER))
                matrix = (x.T * weights) @ x + np.diag(ridge / noise)
                w[:] = np.linalg.solve(matrix, x.T @ (weights * y + 2 * level - 1))
            w[0] += np.quantile(y - x @ w, level)
    return fits.T
