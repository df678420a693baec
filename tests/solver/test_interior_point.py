import numpy as np
import pytest

from dsad_protocol.fit.merging import add, add_but, larger
from dsad_solver.interior_point import BarrierRows, NearRows, penalty_rows
from dsad_solver.rows import pinball
from dsad_solver.steering import Leap, Solved, Steering, Step, Stumble
from support.samples.problems import Problem


def solve(problem, most_steps=100):
    rows, tau, w = problem.rows, problem.tau, np.zeros(6)
    steering = Steering(problem.pooled, tau, problem.penalty, w, True, 1e-6)
    start = steering.plan(rows.capped_loss(rows.y, tau), 1.0, 1e-15)
    own, extra, offset = BarrierRows(rows, tau, w, start.barrier), steering.penalty_rows, w
    for steps in range(most_steps + 1):
        total = add(own.equations(start.basis, offset), extra.equations(start.basis, offset, False))
        if not isinstance(outcome := steering.predict(total, steps == most_steps), Step):
            break
        predictions = (part.predict(outcome.step, start.basis) for part in (own, extra))
        aim = steering.correct(add_but(strain=larger)(*predictions))
        move = steering.move(
            larger(*(part.correct(aim.step, aim.barrier, aim.trust) for part in (own, extra)))
        )
        own.advance(*move.lengths)
        offset = move.w - move.candidate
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


def leap_on_near_rows(problem, w):
    rows, tau = problem.rows, problem.tau
    steering = Steering(problem.pooled, tau, problem.penalty, w, False, 1e-6)
    start = steering.plan(rows.capped_loss(rows.residuals(w), tau), 0.003, 1e-15)
    own, extra, offset = NearRows(rows, tau, w, start.barrier), steering.penalty_rows, 0 * w
    assert own.rows.count < rows.count / 2
    while True:
        total = add(own.equations(start.basis, offset), extra.equations(start.basis, offset, False))
        if not isinstance(outcome := steering.leap(total, False), Leap):
            return outcome
        own.leap(outcome.step, outcome.barrier)
        offset = outcome.w - outcome.candidate


def test_leaps_on_the_near_rows_reach_the_optimum_of_all():
    random = np.random.default_rng(0)
    x, is_tied = random.normal(size=(3000, 5)), random.random(3000) < 0.25
    problem = Problem(3000, 0.5, 0.01, data=(x, x @ [1, 0, -1, 0, 2] + ~is_tied * random.normal(size=3000)))
    solved = leap_on_near_rows(problem, problem.optimum() + 0.002)
    assert problem.true_gap(solved.w) < solved.gap + 1e-12 < 1e-6


def test_far_rows_that_cross_the_fit_keep_the_gap_open():
    problem = Problem(3000)
    stumble = leap_on_near_rows(problem, problem.optimum() + 0.05)
    assert isinstance(stumble, Stumble)
    gap = problem.true_gap(stumble.best_w)
    assert 1e-5 < gap / (1 + gap) <= stumble.best_gap


def test_the_penalty_is_the_loss_of_its_rows():
    slopes, w = np.array([0.5, 0.0, 2.0]), np.array([-3.0, 7.0, 1.0])
    rows = penalty_rows(slopes, 10)
    assert rows.total(pinball(rows.residuals(w), 0.5)) == pytest.approx(10 * slopes @ np.abs(w))
