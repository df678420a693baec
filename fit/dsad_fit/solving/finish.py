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
from dsad_solver.interior_point import (
    BARRIER_GROWTH,
    LOWEST_BARRIER,
    BarrierRows,
    Equations,
    Mehrotra,
    Prediction,
    Solved,
)

MAX_STEPS = 600  # far more than any fit has needed: a bound against a hang

START = Sum[float, tuple[Array, float]]("start of the finish")
PREDICT = Sum[Equations, Array | Solved | None]("predictor")
CORRECT = Sum[Prediction, tuple[Array, float, float]]("corrector", add_but(strain=larger))
MOVE = Sum[Array, tuple[float, float, Array, Array]]("step length", larger)


async def finish_exactly(problem: Problem, solution: Solution) -> None:
    while not solution.converged:
        share = float(np.clip(solution.gap, LOWEST_BARRIER, 1.0))
        while (solved := await _solve_lasso(problem, solution, share)) is None:
            share = min(BARRIER_GROWTH * share, 1.0)
        solution.w, solution.is_rough, solution.converged = solved.w, False, solved.final < solution.tolerance
        solution.note_gap(problem.device, solution.rounds, solved.final)
        if solved.gap >= solution.tolerance or _is_out_of_steps(problem, solution):
            return


def _is_out_of_steps(problem: Problem, solution: Solution) -> bool:
    return solution.rounds >= problem.device.config.max_rounds or solution.finishing_steps >= MAX_STEPS


async def _solve_lasso(problem: Problem, solution: Solution, share: float) -> Solved | None:
    """From a barrier of that `share` of the objective; None if it jams. Only the root's `method` is asked."""
    rows, tau, w = problem.rows, solution.tau, solution.w
    method = Mehrotra(problem.pooled, tau, solution.penalty, w, solution.is_rough, solution.tolerance)
    loss = rows.capped_loss(rows.residuals(w), tau)
    basis, barrier = await START(loss, lambda total: method.plan(total, share, problem.precision))
    own, candidate = BarrierRows(rows, tau, w, barrier), w
    parts = [own, method.penalty_rows] if problem.device.is_root else [own]
    while True:
        equations = reduce(add, (part.equations(basis, w - candidate, part is own) for part in parts))
        step = await PREDICT(equations, partial(method.predict, must_end=_is_out_of_steps(problem, solution)))
        if not isinstance(step, np.ndarray):
            return step
        aim = await CORRECT(
            reduce(CORRECT.merge, (part.predict(step, basis) for part in parts)), method.correct
        )
        primal, dual, w, candidate = await MOVE(
            reduce(larger, (part.correct(*aim) for part in parts)), method.move
        )
        own.advance(primal, dual)
        solution.rounds += 1
        solution.finishing_steps += 1
        problem.finished_round(tau, solution.rounds, candidate)
