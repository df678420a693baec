"""The exact fit on a trial's pooled rows: what a server with all the data would find."""

import numpy as np
from scipy.optimize import linprog

from dsad_protocol.errors import RunError
from dsad_solver.arrays import Array
from dsad_solver.penalties import Penalty

MAX_REWEIGHTINGS = 50


def pooled_fit(x: Array, y: Array, tau: float, penalty: Penalty) -> Array:
    """Slopes, then the intercept: the lasso, reweighted by the penalty's slope until that stops changing."""
    strengths = penalty.slope(np.zeros(x.shape[1]))
    for _ in range(MAX_REWEIGHTINGS):
        w = _weighted_lasso(x, y, tau, strengths)
        used, strengths = strengths, penalty.slope(w[:-1])
        if np.allclose(used, strengths, rtol=0, atol=1e-12):
            return w
    raise RunError(f"the pooled fit did not settle in {MAX_REWEIGHTINGS} linear programs")


def _weighted_lasso(x: Array, y: Array, tau: float, strengths: Array) -> Array:
    """Solves the dual program, which has a constraint per column; its multipliers are the coefficients."""
    rows, features = x.shape
    constraints = np.block([[x.T, np.eye(features)], [np.ones(rows), np.zeros(features)]])
    result = linprog(
        np.append(-y, np.zeros(features)),
        A_eq=constraints,
        b_eq=np.zeros(features + 1),
        bounds=[(tau - 1, tau)] * rows + [(-limit, limit) for limit in rows * strengths],
        options={"presolve": False},
    )
    if not result.success:
        raise RunError(f"the pooled fit failed: {result.message}")
    w: Array = 0.0 - result.eqlin.marginals
    return w
