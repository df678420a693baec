"""A device's own fit, and how far it leans on a naive model that follows the seasons."""

import numpy as np
import pytest

from dsad_solver.local_fit import Contender, corrected, ridge_quantiles
from dsad_solver.rows import Rows
from support.samples.problems import Problem

COUNT = 8_000


@pytest.mark.parametrize("level", range(3))
def test_from_zero_and_with_no_ridge_it_comes_near_the_optimum(level):
    tau = np.array([0.1, 0.5, 0.9])
    problem = Problem(3000, tau[level], strength=0)
    [fits] = ridge_quantiles(
        problem.rows, tau, np.zeros((3, 6)), np.zeros(1), (-np.inf, np.inf), is_near=False
    )
    assert problem.true_gap(fits[level]) < 1e-3


def share_of(errors, follows_seasons):
    """The shared model is the true one, with noise of size 1. The naive one is off by `errors`."""
    random = np.random.default_rng(0)
    x = np.c_[random.normal(size=COUNT), np.ones(COUNT)]
    rows, line = Rows(x, x[:, 0] + random.normal(size=COUNT)), np.array([[1.0, 0.0]])
    naive = Contender(np.c_[x[:, 0] + errors, x[:, 1]], line, "seasonal", 0.12 * follows_seasons)
    return corrected(rows, np.array([0.5]), line, (-np.inf, np.inf), [naive], 1.0).local_parts[0][0, 0]


def test_one_that_is_nearly_as_good_gets_the_benefit_of_the_next_season():
    errors = np.random.default_rng(1).normal(0, 0.4, COUNT)
    assert share_of(errors, follows_seasons=True) >= 0.5
    assert share_of(errors, follows_seasons=False) <= 0.125


@pytest.mark.parametrize("bad_rows", [COUNT, COUNT // 8])
def test_one_that_is_far_worse_gets_nothing_even_if_only_for_a_while(bad_rows):
    errors = np.random.default_rng(1).normal(0, 10, COUNT) * (np.arange(COUNT) < bad_rows)
    assert share_of(errors, follows_seasons=True) == 0
