"""The exact finish: interior-point steps by network-wide sums, for fits that the rounds cannot settle.

Its gap is a true duality gap, which ties, few rows and collinear columns do not fool. MCP and SCAD are
solved as a series of weighted lassos, each of which touches the penalty at the last solution.
"""

from functools import partial, reduce

import numpy as np

from dsad_fit.problem import Problem, Solution
from dsad_protocol.collective import Sum
from dsad_protocol.merging import add, add_but, larger
from dsad_solver.arrays import Array
from dsad_solver.interior_point import BarrierRows, Equations, Prediction
from dsad_solver.mehrotra import CorrectedStep, Mehrotra, Move, Restart, Solved, Start, Step, barrier_for

MAX_STEPS = 600  # far more than any fit has needed: a bound against a hang

START = Sum[float, Start]("start of the finish")
PREDICT = Sum[Equations, Step | Restart | Solved]("predictor")
CORRECT = Sum[Prediction, CorrectedStep]("corrector", add_but(strain=larger))
MOVE = Sum[Array, Move]("step length", larger)


async def finish_exactly(problem: Problem, solution: Solution) -> None:
    tol = solution.tolerance
    barrier = barrier_for(solution.gap)
    while not solution.converged:
        outcome = await _solve_lasso(problem, solution, barrier)
        if isinstance(outcome, Restart):
            barrier = outcome.barrier
            continue
        solution.w, solution.is_rough, solution.converged = outcome.w, False, outcome.final < tol
        solution.note_gap(problem.device, solution.rounds, outcome.final)
        if outcome.gap >= tol or _is_out_of_steps(problem, solution):
            return
        barrier = barrier_for(outcome.final)


def _is_out_of_steps(problem: Problem, solution: Solution) -> bool:
    return solution.rounds >= problem.device.config.max_rounds or solution.finishing_steps >= MAX_STEPS


async def _solve_lasso(problem: Problem, solution: Solution, barrier: float) -> Restart | Solved:
    """One convex solve. Only the root's `method` is ever asked, and the root adds the penalty's rows."""
    rows, tau, w = problem.rows, solution.tau, solution.w
    method = Mehrotra(problem.pooled, tau, solution.penalty, w, solution.is_rough, solution.tolerance)
    loss = rows.capped_loss(rows.residuals(w), tau)
    start = await START(loss, lambda total: method.plan(total, barrier, problem.precision))
    own = BarrierRows(rows, tau, w, start.barrier)
    parts = [own, method.penalty_rows] if problem.device.is_root else [own]
    offset = np.zeros_like(w)
    while True:
        equations = reduce(add, (part.equations(start.basis, offset, part is own) for part in parts))
        outcome = await PREDICT(
            equations, partial(method.predict, must_end=_is_out_of_steps(problem, solution))
        )
        if not isinstance(outcome, Step):
            return outcome
        predicted = reduce(CORRECT.merge, (part.predict(outcome.step, start.basis) for part in parts))
        aim = await CORRECT(predicted, method.correct)
        strain = reduce(larger, (part.correct(aim.step, aim.barrier, aim.trust) for part in parts))
        move = await MOVE(strain, method.move)
        own.advance(*move.lengths)
        offset = move.w - move.candidate
        solution.rounds += 1
        solution.finishing_steps += 1
        problem.finished_round(tau, solution.rounds, move.candidate)
