import numpy as np
import pytest

from dsad_solver.gap import curvature_sums, estimate_gap, gap_sums
from dsad_solver.rows import Rows
from support.samples.hard_data import unequal_noise
from support.samples.problems import Problem

DENSITY = 1.5


def estimate(problem, w, rows=None, measured=False):
    """With the scores that are right for `w`, all of the gap shows in the gradient."""
    rows, tau, every = rows or problem.rows, problem.tau, np.ones(len(w), bool)
    sums = gap_sums(rows, tau, w, tau - (rows.residuals(w) < 0), DENSITY)
    curvature = (every, curvature_sums(rows, problem.pooled, tau, w, DENSITY, every)) if measured else None
    return estimate_gap(problem.pooled, tau, problem.penalty, w, sums, DENSITY, curvature)


@pytest.mark.parametrize("size", [0.003, 0.03])
def test_the_estimate_lies_above_the_true_gap_but_not_far(size):
    problem = Problem(20_000)
    w = problem.optimum() + size * np.array([1, -1, 1, 0, 0, 1])
    w[3:5] = 0
    gap = estimate(problem, w)
    assert gap.is_trusted
    assert 1 < gap.value / problem.true_gap(w) < 10


def test_the_measured_curvature_sees_a_flat_direction():
    x, y = unequal_noise(np.random.default_rng(0), 20_000, "indicator", 30)
    problem = Problem(20_000, tau=0.5, strength=0, data=(x, y))
    w = problem.optimum()
    w[3] += 0.2
    w[4] += 0.2 * x[:, 3].mean() / x[:, 3].std()  # only the noisy rows move
    assert estimate(problem, w).value < problem.true_gap(w) < estimate(problem, w, measured=True).value


def test_tied_or_few_rows_are_not_trusted():
    problem = Problem(5000)
    rows, w = problem.rows, problem.optimum()
    tied = estimate(problem, w, Rows(rows.x, np.where(np.arange(5000) % 3, rows.y, rows.x @ w)))
    assert (tied.has_ties, tied.is_trusted) == (True, False)
    few = Problem(200)
    assert not estimate(few, few.optimum()).is_trusted


def test_the_sums_of_devices_add_up():
    rows, w = Problem(900).rows, np.full(6, 0.1)
    parts = [gap_sums(part, 0.7, w, np.zeros(part.count), DENSITY) for part in (rows[:400], rows[400:])]
    np.testing.assert_allclose(sum(parts), gap_sums(rows, 0.7, w, np.zeros(900), DENSITY))
