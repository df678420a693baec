"""The independent judge: SciPy's LP solver on the pooled rows."""

import numpy as np
from scipy.optimize import linprog

from dsad_solver.penalties import make_penalty


def objective(x, y, tau, l1, slopes, intercept, weights=None):
    """Mean pinball loss plus `Σ l1·|slopes|`."""
    residuals = y - x @ slopes - intercept
    loss = np.average(np.maximum(tau * residuals, (tau - 1) * residuals), weights=weights)
    return loss + np.sum(l1 * np.abs(slopes))


def pooled_optimum(x, y, tau, l1, weights=None):
    """`(objective, slopes, intercept)` at the exact optimum. `l1` is a number, or one for each column."""
    rows, width = x.shape
    shares = np.full(rows, 1 / rows) if weights is None else weights / weights.sum()
    l1 = np.broadcast_to(l1, width)
    # The LP is scaled for the solver's sake; the objective is taken again in the caller's units.
    centre, middle = x.mean(axis=0), np.median(y)
    scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
    spread = np.median(np.abs(y - middle)) or y.std() or 1.0
    columns = np.c_[(x - centre) / scale, np.ones(rows)]
    limits = np.append(l1 / scale, 0.0) * rows
    # The dual has a constraint for each coefficient, where the primal has one for each row.
    result = linprog(
        np.append(-(y - middle) / spread, np.zeros(width + 1)),
        A_eq=np.c_[columns.T, np.eye(width + 1)],
        b_eq=np.zeros(width + 1),
        bounds=np.r_[np.outer(shares * rows, [tau - 1, tau]), np.c_[-limits, limits]],
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    assert result.success, result.message
    w = -result.eqlin.marginals * spread
    slopes = w[:-1] / scale
    intercept = middle + w[-1] - slopes @ centre
    return objective(x, y, tau, l1, slopes, intercept, weights), slopes, intercept


def true_gap(x, y, result, weights=None, standardize=True, kept=()):
    """For MCP and SCAD, that of the lasso which touches the penalty at the fit: zero if it is stationary."""
    slopes = np.array(list(result.coefficients.values()))
    mean = np.average(x, axis=0, weights=weights)
    spread = (
        np.sqrt(np.average((x - mean) ** 2, axis=0, weights=weights)) if standardize else np.ones(len(mean))
    )
    l1 = spread * make_penalty(result.penalty, result.lambda_, result.gamma).slope(
        spread * slopes / result.response_scale
    )
    l1[list(kept)] = 0
    best = pooled_optimum(x, y, result.tau, l1, weights)[0]
    # An exact fit's optimum is rounding error, which no relative gap can be taken of.
    floor = 1e-7 * result.response_scale
    return (objective(x, y, result.tau, l1, slopes, result.intercept, weights) - best) / max(best, floor)
