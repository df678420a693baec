"""The sums that travel beside the rounds: each finds the consensus, and judges the one before."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dsad_protocol.fit.collective import Sum
from dsad_protocol.fit.problem import OUTER_QUARTILES, Problem, Solution
from dsad_protocol.fit.quantiles import Places
from dsad_solver.arrays import Array, upper_triangle
from dsad_solver.gap import LEVERAGE_SUMS, Gap, curvature_sums, estimate_gap, gap_sums
from dsad_solver.histogram import Histogram
from dsad_solver.tuning import NEARLY_THERE, SETTLED_CURVATURE, consensus


@dataclass(frozen=True)
class Look:
    votes: Array | None = None  # none before the first round
    gap: Array | None = None
    curvature: np.ndarray | None = None  # as float32
    residuals: Histogram | None = None


@dataclass(frozen=True)
class Sighting:
    mean: Array  # of the votes; before the first round, of the rows' pull
    gap: Gap | None = None
    quartiles: Places | None = None


LOOK = Sum[Look, Sighting]("look at the rounds")


class Lookout:
    """The curvature is most of a look's bytes. So it travels only near the end, and the root keeps it."""

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem, self._solution = problem, solution
        self.is_convinced = False  # that the candidate of the last look is the optimum
        self._movable = np.arange(problem.rows.width) == problem.rows.width - 1  # grows from the intercept
        self._is_near = not solution.is_rough
        self._is_measured = False  # whether the root's curvature covers `_movable`, and still holds
        self._curvature = np.empty(0)
        self._judged = 0

    async def look_at_start(self, scores: Array, density: float) -> Array:
        """Gives the rows' mean pull. The last model may still be the optimum, and then needs no round."""
        solution = self._solution
        self._is_near = solution.resumes is not None
        await self.begin(None, solution.w, scores, density)
        seen = await self.end()
        self._is_near, self._judged = True, 0
        if self.is_convinced and seen.gap:
            solution.note_gap(self._problem.device, 0, seen.gap.value)
            solution.quartiles, solution.converged = seen.quartiles, True
        return seen.mean

    async def begin(
        self, votes: Array | None, candidate: Array | None, scores: Array, density: float
    ) -> None:
        problem, tau, look = self._problem, self._solution.tau, Look(votes)
        if candidate is not None:
            self._let_move(np.flatnonzero(candidate).tolist())
            curvature, is_kept = None, self._solution.curvature is not None
            if self._is_near and not self._is_measured:
                sums = curvature_sums(problem.rows, problem.pooled, tau, candidate, density, self._movable)
                curvature = sums[: LEVERAGE_SUMS if is_kept else None].astype(np.float32)
                self._is_measured = True
            # Should the candidate pass, its standard errors need this.
            residuals = (
                problem.first_histogram(candidate, OUTER_QUARTILES) if self._is_near and not is_kept else None
            )
            look = Look(votes, gap_sums(problem.rows, tau, candidate, scores, density), curvature, residuals)
        await LOOK.begin(look, partial(self._judge, candidate, density))

    async def end(self) -> Sighting:
        seen = await LOOK.end()
        if gap := seen.gap:
            tol = self._problem.device.config.tol
            self._judged += 1
            self._let_move(gap.movable)
            self.is_convinced = self._is_near and self._is_measured and gap.is_trusted and gap.value < tol
            self._is_measured &= gap.value < SETTLED_CURVATURE
            self._is_near = gap.value < NEARLY_THERE * tol or (self._is_near and self._judged > 1)
        return seen

    def _let_move(self, columns: list[int]) -> None:
        self._is_measured &= bool(self._movable[columns].all())
        self._movable[columns] = True

    def _judge(self, candidate: Array | None, density: float, total: Look) -> Sighting:
        pooled, solution = self._problem.pooled, self._solution
        if candidate is None or total.gap is None:
            assert total.votes is not None
            return Sighting(consensus(total.votes))
        if total.curvature is not None:
            self._curvature = total.curvature.astype(np.float64)
            if solution.curvature is not None:
                basis = pooled.basis_of(self._movable)
                self._curvature = np.append(
                    self._curvature, upper_triangle(basis.T @ solution.curvature @ basis)
                )
        measured = (self._movable, self._curvature) if self._is_measured else None
        gap = estimate_gap(
            pooled,
            solution.tau,
            solution.penalty,
            candidate,
            total.gap,
            density,
            measured,
            total.votes is None,
        )
        return Sighting(
            total.gap[-len(candidate) :] / pooled.rows if total.votes is None else consensus(total.votes),
            gap,
            None if total.residuals is None else Places(total.residuals.places(OUTER_QUARTILES)),
        )
