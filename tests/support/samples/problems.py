"""Small problems in working units, for the solver's own tests."""

import numpy as np

from dsad_solver.objective import Pooled, ScaledPenalty
from dsad_solver.penalties import make_penalty
from dsad_solver.rows import Rows
from support.judge import objective, pooled_optimum
from support.samples.hard_data import linear


class Problem:
    def __init__(self, count, tau=0.7, strength=0.02, kind="lasso", width=5, data=None):
        x, y = data or linear(np.random.default_rng(0), count, width)
        width = x.shape[1]
        x = (x - x.mean(axis=0)) / x.std(axis=0)
        self.rows, self.tau = Rows(np.asfortranarray(np.c_[x, np.ones(count)]), y / y.std()), tau
        self.pooled = Pooled(count, np.linalg.qr(self.rows.x, mode="r") / np.sqrt(count))
        self.penalty = ScaledPenalty(make_penalty(kind, strength), np.append(np.ones(width), 0.0))
        self._lasso = (x, self.rows.y, tau, strength)

    def optimum(self):
        return np.append(*pooled_optimum(*self._lasso)[1:])

    def true_gap(self, w):
        return objective(*self._lasso, w[:-1], w[-1]) / pooled_optimum(*self._lasso)[0] - 1
