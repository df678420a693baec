import numpy as np
import pytest

from dsad_solver.lambda_path import FIRST_BANDWIDTH, MAX_SWEEPS, PathSearch, Sweep, measure
from dsad_solver.rows import pinball
from support.samples.problems import Problem


def searched(problem):
    search = PathSearch(problem.pooled, problem.tau, problem.penalty)
    sweep, sweeps = Sweep(np.zeros((1, problem.rows.width)), np.array([FIRST_BANDWIDTH])), 0
    while sweep is not None:
        sweep, sweeps = search.advance(sweep, measure(problem.rows, problem.tau, sweep)), sweeps + 1
    assert sweeps < MAX_SWEEPS
    return search


@pytest.mark.parametrize("kind", ["mcp", "scad"])
def test_the_choice_has_the_true_terms(kind):
    search = searched(Problem(2000, kind=kind, width=12))
    assert np.flatnonzero(search.choice().point.w[:-1]).tolist() == [0, 1, 2]
    assert search.fits[0].terms == 0


def test_each_point_of_a_lasso_path_is_near_its_optimum():
    for fit in searched(Problem(2000)).fits[::4]:
        assert Problem(2000, strength=fit.penalty.shape.strength).true_gap(fit.point.w) < 2e-3


def test_a_sweep_measures_the_loss_and_its_slope():
    rows, w = Problem(500).rows, np.full(6, 0.2)
    [sums] = measure(rows, 0.7, Sweep(w[None], np.array([1e-9]))).sums
    assert sums[0] == pytest.approx(pinball(rows.residuals(w), 0.7).sum())
    np.testing.assert_allclose(sums[3:], (0.7 - (rows.residuals(w) < 0)) @ rows.x)
