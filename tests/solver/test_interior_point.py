from dataclasses import replace

import numpy as np
import pytest

from dsad_solver.interior_point import BarrierRows, Mehrotra, Solved, penalty_rows
from dsad_solver.rows import pinball
from support.samples.problems import Problem


def add(ours, theirs):
    return replace(ours, **{name: part + vars(theirs)[name] for name, part in vars(ours).items()})


def solve(problem, most_steps=100):
    rows, tau, w = problem.rows, problem.tau, np.zeros(6)
    method = Mehrotra(problem.pooled, tau, problem.penalty, w, True, 1e-6)
    basis, barrier = method.plan(rows.capped_loss(rows.y, tau), 1.0, 1e-15)
    own, extra, candidate = BarrierRows(rows, tau, w, barrier), method.penalty_rows, w
    for steps in range(most_steps + 1):
        total = add(own.equations(basis, w - candidate), extra.equations(basis, w - candidate, False))
        if not isinstance(outcome := method.predict(total, steps == most_steps), np.ndarray):
            break
        ours, theirs = (part.predict(outcome, basis) for part in (own, extra))
        aim = method.correct(replace(add(ours, theirs), strain=np.maximum(ours.strain, theirs.strain)))
        primal, dual, w, candidate = method.move(np.maximum(own.correct(*aim), extra.correct(*aim)))
        own.advance(primal, dual)
    assert isinstance(outcome, Solved)
    return outcome


@pytest.mark.parametrize(("rows", "tau", "strength"), [(12, 0.5, 0.05), (400, 0.95, 0.01), (400, 0.3, 0)])
def test_it_ends_at_the_optimum_with_exact_zeros(rows, tau, strength):
    problem = Problem(rows, tau, strength)
    solved = solve(problem)
    assert problem.true_gap(solved.w) < 1e-8
    assert list(solved.w == 0) == list(np.abs(problem.optimum()) < 1e-9)


@pytest.mark.parametrize("steps", [2, 4, 7])
def test_the_gap_of_a_solve_cut_short_is_a_bound(steps):
    problem = Problem(400)
    solved = solve(problem, steps)
    assert 0 < problem.true_gap(solved.w) / (1 + problem.true_gap(solved.w)) <= solved.gap


def test_the_penalty_is_the_loss_of_its_rows():
    slopes, w = np.array([0.5, 0.0, 2.0]), np.array([-3.0, 7.0, 1.0])
    rows = penalty_rows(slopes, 10)
    assert rows.total(pinball(rows.residuals(w), 0.5)) == pytest.approx(10 * slopes @ np.abs(w))
