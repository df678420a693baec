"""Decides when the rounds end. Its sums travel beside them: each finds the consensus, and judges the last."""

from dataclasses import dataclass
from enum import Enum
from functools import partial

import numpy as np

from dsad_fit.problem import OUTER_QUARTILES, Problem, Solution
from dsad_fit.quantiles import Places
from dsad_protocol.collective import Sum
from dsad_solver.arrays import Array, upper_triangle
from dsad_solver.gap import LEVERAGE_SUMS, Gap, curvature_sums, estimate_gap, gap_sums
from dsad_solver.histogram import Histogram
from dsad_solver.tuning import (
    DENSITY_ROUNDS,
    HANDOVER_GAP,
    NEARLY_THERE,
    SETTLED_CURVATURE,
    SHORTEST_PERIOD,
    bulk_density,
    consensus,
    is_stalled,
    round_budget,
    statistical_gap,
)


class Verdict(Enum):
    """Why the rounds have ended. After any but the first, the exact finish takes over."""

    CONVERGED = "the gap is below tol"
    UNPROVEN = "the gap is small, but too few rows lie evenly near the fit to trust it"
    TIED = "many rows lie exactly on the fit"
    STALLED = "neither the gap nor the objective is falling"
    OUT_OF_ROUNDS = "the exact finish costs no more than further rounds would"


@dataclass(frozen=True)
class ConvergenceSums:
    votes: Array | None = None  # none before the first round
    gap: Array | None = None
    curvature: np.ndarray | None = None  # as float32
    residuals: Histogram | None = None
    sides: Array | None = None  # the rows on the same side of the fit as the row before, and those above it


@dataclass(frozen=True)
class ConvergenceReport:
    mean: Array  # of the votes; before the first round, of the rows' negative gradient
    gap: Gap | None = None
    quartiles: Places | None = None
    tolerance: float | None = None


CHECK = Sum[ConvergenceSums, ConvergenceReport]("convergence")


class ConvergenceMonitor:
    """A check is `begin`, then `period` rounds, then `end`. The rounds go on while `verdict` is None.

    The curvature is most of a check's bytes. So it travels only near the end, and the root keeps it.
    """

    def __init__(self, problem: Problem, solution: Solution, density: float) -> None:
        self._problem, self._solution, self.density = problem, solution, density
        device, width = problem.device, problem.rows.width
        self.period = max(2 * device.view.height, SHORTEST_PERIOD)  # a sum's way up and down
        self.budget = round_budget(device.config.max_rounds, self.period, problem.pooled.rows, width)
        self._verdict: Verdict | None = None
        self._candidate: Array | None = None  # the consensus that the next check judges
        self._begun_at = 0  # the round
        self._gaps: list[tuple[int, Gap]] = []  # by round
        self._movable = np.arange(width) == width - 1  # grows from the intercept
        self._is_near = not solution.is_rough or device.config.is_statistical
        self._is_measured = False  # whether the root's curvature covers `_movable`, and still holds
        self._curvature = np.empty(0)
        self._is_statistical = device.config.is_statistical

    @property
    def verdict(self) -> Verdict | None:
        return self._verdict or (Verdict.OUT_OF_ROUNDS if self._solution.rounds >= self.budget else None)

    async def check_start(self, scores: Array) -> Array:
        """Gives the rows' mean negative gradient. The last model may still pass, and need no round."""
        solution = self._solution
        self._candidate, self._is_near = solution.w, solution.was_optimal
        await self.begin(None, scores)
        report = await CHECK.end()
        solution.tolerance = report.tolerance or solution.tolerance
        if report.gap and self._passes(report.gap):
            solution.note_gap(self._problem.device, 0, report.gap.value)
            self._verdict, solution.quartiles, solution.converged = Verdict.CONVERGED, report.quartiles, True
        self._candidate, self._is_near = None, True
        return report.mean

    async def begin(self, votes: Array | None, scores: Array) -> None:
        problem, tau, candidate, density = self._problem, self._solution.tau, self._candidate, self.density
        self._begun_at, own = self._solution.rounds, ConvergenceSums(votes)
        if candidate is not None:
            self._let_move(np.flatnonzero(candidate).tolist())
            curvature, is_kept = None, self._solution.curvature is not None
            if self._is_near and not (self._is_measured or self._is_statistical):
                sums = curvature_sums(problem.rows, problem.pooled, tau, candidate, density, self._movable)
                curvature = sums[: LEVERAGE_SUMS if is_kept else None].astype(np.float32)
                self._is_measured = True
            # Should the candidate pass, its standard errors need this.
            residuals = (
                problem.first_histogram(candidate, OUTER_QUARTILES) if self._is_near and not is_kept else None
            )
            sides = _sides(problem.rows.residuals(candidate)) if self._is_statistical else None
            gap = gap_sums(problem.rows, tau, candidate, scores, density)
            own = ConvergenceSums(votes, gap, curvature, residuals, sides)
        await CHECK.begin(own, partial(self._report, candidate, density))

    async def end(self) -> None:
        """It leaves the best point so far in the solution."""
        report, solution, candidate = await CHECK.end(), self._solution, self._candidate
        solution.w = self._candidate = report.mean
        if candidate is None or (gap := report.gap) is None:
            return
        solution.tolerance = report.tolerance or solution.tolerance
        self._gaps.append((self._begun_at, gap))
        solution.note_gap(self._problem.device, self._begun_at, gap.value)
        self._verdict = self._judge(gap)
        if self._verdict in (Verdict.CONVERGED, Verdict.UNPROVEN):
            solution.w = candidate
        if self._verdict == Verdict.CONVERGED:
            solution.quartiles, solution.converged = report.quartiles, True
        if self._verdict is None and (solution.rounds <= DENSITY_ROUNDS or len(self._gaps) == 1):
            solution.density = self.density = (
                bulk_density(gap.density, solution.tau, gap.objective)
                if self._is_statistical
                else gap.density
            )

    def _judge(self, gap: Gap) -> Verdict | None:
        if self._passes(gap):
            return Verdict.CONVERGED
        if not gap.is_trusted and gap.value < HANDOVER_GAP and not self._is_statistical:
            return Verdict.UNPROVEN
        if gap.has_ties and not self._is_statistical:
            return Verdict.TIED
        return Verdict.STALLED if is_stalled(self._gaps, self.period) else None

    def _passes(self, gap: Gap) -> bool:
        """It also settles what the next check must measure."""
        tol = self._solution.tolerance
        if self._is_statistical:  # at so wide a gap, the estimate holds without the curvature and with ties
            return gap.value < tol
        self._let_move(gap.movable)
        passes = self._is_near and self._is_measured and gap.is_trusted and gap.value < tol
        self._is_measured &= gap.value < SETTLED_CURVATURE
        self._is_near = gap.value < NEARLY_THERE * tol or (self._is_near and len(self._gaps) > 1)
        return passes

    def _let_move(self, columns: list[int]) -> None:
        self._is_measured &= bool(self._movable[columns].all())
        self._movable[columns] = True

    def _report(self, candidate: Array | None, density: float, total: ConvergenceSums) -> ConvergenceReport:
        pooled, solution = self._problem.pooled, self._solution
        if candidate is None or total.gap is None:
            assert total.votes is not None
            return ConvergenceReport(consensus(total.votes))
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
        return ConvergenceReport(
            total.gap[-len(candidate) :] / pooled.rows if total.votes is None else consensus(total.votes),
            gap,
            None if total.residuals is None else Places(total.residuals.places(OUTER_QUARTILES)),
            None
            if total.sides is None
            else statistical_gap(len(candidate), pooled.rows, _persistence(total.sides / pooled.rows)),
        )


def _sides(residuals: Array) -> Array:
    is_above = residuals > 0
    return np.array([np.count_nonzero(is_above[1:] == is_above[:-1]), np.count_nonzero(is_above)], np.float64)


def _persistence(shares: Array) -> float:
    same, above = shares.tolist()
    return float(1 - (1 - same) / max(2 * above * (1 - above), 1e-9))
