"""The exact finish: interior-point steps by network-wide sums, for fits that the rounds cannot settle.

Its gap is a true duality gap, which ties, few rows and collinear columns do not fool. MCP and SCAD are
solved as a series of weighted lassos, each of which touches the penalty at the last solution.
"""

from functools import reduce

import numpy as np

from dsad_protocol.collective import Payload, add, merge_with, network_sum
from dsad_protocol.fit.problem import Problem, Solution
from dsad_solver.arrays import Array
from dsad_solver.interior_point import BarrierRows, NormalMatrix, penalty_rows

MAX_STEPS = 600
_SHORT_OF_BOUNDARY = 0.9995
_PATIENCE = 25  # steps without a better gap
# The first barrier, as a share of the objective. A low one keeps what the rounds have gained, but jams
# if they ended far from the optimum; the solve then starts again with a higher one.
_LOWEST_BARRIER = 0.003
_STEPS_TO_TELL_A_JAM = 3
_JAMMED = 0.25


async def finish_exactly(problem: Problem, solution: Solution) -> None:
    config = problem.device.config
    barrier = _barrier_for(solution.gap)
    while not solution.converged:
        penalty = solution.penalty
        slopes = penalty.slopes(np.zeros_like(solution.w) if solution.is_rough else solution.w)
        verdict = await _WeightedLasso(problem, solution, slopes, barrier).solve()
        if verdict.get("jammed"):
            barrier = min(30 * barrier, 1.0)
            continue
        solution.w, solution.is_rough = verdict["w"], False
        solution.converged = verdict["final"] < config.tol
        solution.note_gap(problem.device, solution.rounds, verdict["final"])
        if verdict["gap"] >= config.tol or _is_out_of_steps(problem, solution):
            return
        barrier = _barrier_for(verdict["final"])


def _barrier_for(gap: float) -> float:
    return float(np.clip(np.sqrt(gap), _LOWEST_BARRIER, 1.0))


def _is_out_of_steps(problem: Problem, solution: Solution) -> bool:
    return solution.rounds >= problem.device.config.max_rounds or solution.finishing_steps >= MAX_STEPS


class _WeightedLasso:
    """One convex solve. The root holds the penalty's rows beside its own, and makes every decision."""

    def __init__(self, problem: Problem, solution: Solution, slopes: Array, barrier: float) -> None:
        self._problem, self._solution, self._slopes = problem, solution, slopes
        self._rows = problem.pooled.rows
        self._penalty_rows = penalty_rows(slopes, self._rows)
        self._w = solution.w
        self._barrier = barrier
        self._gaps: list[float] = []
        self._headway = 0.0

    async def solve(self) -> Payload:
        problem, solution = self._problem, self._solution
        rows = problem.rows
        plan = await network_sum(rows.capped_loss(rows.residuals(self._w), solution.tau), self._plan)
        basis = self._basis = plan["basis"]
        blocks = self._blocks = [BarrierRows(rows, solution.tau, self._w, plan["barrier"])]
        if problem.device.is_root:
            blocks.append(BarrierRows(self._penalty_rows, 0.5, self._w, plan["barrier"]))
        candidate = self._candidate = self._w
        while True:
            equations = reduce(add, (block.normal_equations(basis) for block in blocks))
            verdict: Payload = await network_sum(equations | self._score(candidate), self._predict)
            if "step" not in verdict:
                return verdict
            merge = merge_with(strain=np.maximum)
            predicted = reduce(merge, (block.predict(verdict["step"], basis) for block in blocks))
            aim = await network_sum(predicted, self._correct, merge)
            strains = (block.correct(aim["step"], aim["barrier"], aim["trust"]) for block in blocks)
            move = await network_sum(reduce(np.maximum, strains), self._move, np.maximum)
            blocks[0].advance(*move["lengths"])
            self._w, candidate = move["w"], move["candidate"]
            solution.rounds += 1
            solution.finishing_steps += 1
            problem.finished_round(solution.tau, solution.rounds, candidate)

    def _score(self, candidate: Array) -> Payload:
        """The gap and the loss of the candidate, which is the iterate with its zeros made exact."""
        shifted = [block.residuals + block.rows.x @ (self._w - candidate) for block in self._blocks]
        return {
            "gap": sum(block.gap(residuals) for block, residuals in zip(self._blocks, shifted, strict=True)),
            "loss": self._problem.rows.capped_loss(shifted[0], self._solution.tau),
        }

    def _plan(self, loss: float) -> Payload:
        problem = self._problem
        stacked = np.vstack([problem.pooled.factor, np.diag(self._slopes)])
        _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
        # Directions that neither the rows nor the penalty can see stay where they are.
        seen = strengths > 8 * problem.precision * np.sqrt(len(strengths))
        objective = loss / self._rows + float(self._slopes @ np.abs(self._w))
        return {
            "basis": directions[seen].T / strengths[seen],
            "barrier": max(objective * self._barrier, 1e-9),
        }

    def _predict(self, total: Payload) -> Payload:
        if verdict := self._verdict(total):
            return verdict
        if len(self._gaps) == _STEPS_TO_TELL_A_JAM + 1 and self._headway < _JAMMED and self._barrier < 0.5:
            return {"jammed": True}
        self._matrix = NormalMatrix(total["matrix"], self._basis.shape[1])
        self._right = total["imbalance"] + total["pull"]
        self._products = total["products"]
        return {"step": self._basis @ self._matrix.solve(self._right)}

    def _verdict(self, total: Payload) -> Payload | None:
        solution, candidate = self._solution, self._candidate
        tol = self._problem.device.config.tol
        self._objective = solution.penalty.yardstick(total["loss"] / self._rows, candidate)
        # What is left of `Xᵀd` can hide a gain in proportion to the distance that the fit could move.
        doubt = float(np.linalg.norm(total["imbalance"])) / self._rows / min(solution.tau, 1 - solution.tau)
        gap = total["gap"] / self._rows / self._objective + doubt
        if gap <= min(self._gaps, default=np.inf):
            self._best = (candidate, total["first_gap"] / self._rows / self._objective + doubt)
        self._gaps.append(gap)
        best = min(self._gaps)
        idle = len(self._gaps) - 1 - self._gaps.index(best)
        # Three more digits cost a step or two, and make the zeros plain.
        is_solved = best < min(tol, 1e-6) / 1000 or (
            best < tol and min(self._gaps[:-2], default=np.inf) < 4 * best
        )
        if not (is_solved or idle >= _PATIENCE or _is_out_of_steps(self._problem, solution)):
            return None
        w, gain = self._best
        is_same_lasso = np.allclose(solution.penalty.slopes(w), self._slopes, rtol=1e-9, atol=0)
        final = best if is_same_lasso else 1.0 if solution.is_rough else max(best, gain)
        return {"w": w, "gap": best, "final": final}

    def _correct(self, total: Payload) -> Payload:
        primal, dual = 1 / np.maximum(total["strain"], 1.0)
        predicted = self._products + total["terms"] @ [primal, dual, primal * dual]
        pairs = 2 * (self._rows + self._penalty_rows.mass)
        barrier = float(np.clip(predicted / self._products, 0.0, 1.0)) ** 3 * self._products / pairs
        trust = float(min(primal, dual))  # a predictor that was cut short says little of the curve ahead
        self._step = self._basis @ self._matrix.solve(
            self._right - barrier * total["centring"] - trust * total["bend"]
        )
        return {"step": self._step, "barrier": barrier, "trust": trust}

    def _move(self, strain: Array) -> Payload:
        primal, dual = (_SHORT_OF_BOUNDARY / np.maximum(strain, _SHORT_OF_BOUNDARY)).tolist()
        self._headway += min(primal, dual)
        penalty_block = self._blocks[1]
        penalty_block.advance(primal, dual)
        w = self._w + primal * self._step
        is_zero = np.abs(w) < 1e-12
        is_zero[self._slopes > 0] |= penalty_block.on_the_fit(self._objective)
        self._candidate = np.where(is_zero, 0.0, w)
        return {"lengths": [primal, dual], "w": w, "candidate": self._candidate}
