"""The exact finish: interior-point steps by network-wide sums, for fits that the rounds cannot settle.

Its gap is a true duality gap, which ties, few rows and collinear columns do not fool. MCP and SCAD are
solved as a series of weighted lassos, each of which touches the penalty at the last solution.

Its last totals are made of little but the rows on the fitted plane, so an agent needs `tol` to run it.
"""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dsad_fit.problem import Problem, Solution
from dsad_protocol.collective import Sum
from dsad_protocol.lanes import rounded, votes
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

Sums = TypeVar("Sums", Equations, Prediction)
MAX_STEPS = 600  # far more than any fit has needed: a bound against a hang
# A step must suit every device, and sums only add. So each votes for its strain, rounded up to one of these.
_STRAINS = np.r_[0.9995, 1, 1 + np.geomspace(1e-4, 100, 140), np.geomspace(128, 2**40, 34), np.inf]

START = Sum[float, tuple[Array, float]]("start of the finish")
PREDICT = Sum[Equations, Array | Solved | None]("predictor")
CORRECT = Sum[Prediction, tuple[Array, float, float]]("corrector")
MOVE = Sum[Array, tuple[float, float, Array, Array]]("step length")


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
        equations = _added([part.equations(basis, w - candidate, part is own) for part in parts])
        # An entry near zero has bits that mean nothing beside the diagonal, and would widen all lanes.
        equations = replace(equations, matrix=rounded(equations.matrix, 2.0**-64, 123))
        step = await PREDICT(equations, partial(method.predict, must_end=_is_out_of_steps(problem, solution)))
        if not isinstance(step, np.ndarray):
            return step
        tried = [part.predict(step, basis) for part in parts]
        aim = await CORRECT(
            replace(_added(tried), strain=_vote([each.strain for each in tried])),
            lambda total: method.correct(replace(total, strain=_largest(total.strain))),
        )
        primal, dual, w, candidate = await MOVE(
            _vote([part.correct(*aim) for part in parts]), lambda total: method.move(_largest(total))
        )
        own.advance(primal, dual)
        solution.rounds += 1
        solution.finishing_steps += 1
        problem.finished_round(tau, solution.rounds, candidate)


def _added(parts: list[Sums]) -> Sums:
    totals: dict[str, Any] = {name: sum(vars(each)[name] for each in parts) for name in vars(parts[0])}
    return replace(parts[0], **totals)


def _vote(strains: list[Array]) -> Array:
    return votes(np.searchsorted(_STRAINS, np.max(strains, axis=0))[:, None] == np.arange(len(_STRAINS)))


def _largest(total: Array) -> Array:
    return np.asarray(np.max(np.where(total > 0, _STRAINS, 0.0), axis=1))
