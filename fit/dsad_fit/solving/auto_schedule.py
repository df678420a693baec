"""The auto schedule: ADMM rounds with the neighbours, while sums beside them watch for convergence.

A sum takes as long as several rounds, so the checks are pipelined: each finds the devices' consensus, and
measures the gap of the consensus that the last one found.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dsad_fit.problem import OUTER_QUARTILES, Problem, Solution
from dsad_fit.solving.finish import finish_exactly
from dsad_fit.solving.start import starting_density
from dsad_protocol.collective import Exchange, Sum, in_lockstep
from dsad_protocol.lanes import counts, rounded, standardised
from dsad_solver.admm import AutoAgent, edge_metric, stiffness_at
from dsad_solver.arrays import Array, upper_triangle
from dsad_solver.gap import (
    LEVERAGE_SUMS,
    Gap,
    bulk_density,
    curvature_sums,
    estimate_gap,
    gap_sums,
    sampling_gap,
    statistical_gap,
)
from dsad_solver.histogram import Histogram
from dsad_solver.lambda_path import smoothed_scores
from dsad_solver.objective import LEAST_OBJECTIVE, consensus, vote

# These were tuned for the fewest rounds, on the paper's experiment and the reference data.
_LASSO_ROUNDS = 8  # come first, so that MCP and SCAD start from a good point
_DENSITY_ROUNDS = 60  # after which the density is left as it is, since ADMM needs a step that settles
_RETUNE_ROUNDS = 6  # between changes of σΨ, each of which costs a pass over all rows
_SHORTEST_PERIOD = 6  # rounds between two checks of the gap
_HANDOVER_GAP = 1e-4  # near enough for the exact finish, where the estimate cannot be trusted
_NEARLY_THERE = 300  # times `tol`: from this gap on, the checks also carry the curvature
_SETTLED_CURVATURE = 2e-3  # a gap within which the fit moves too little to change its curvature
_STALL_ROUNDS = 40
_ROUND_BUDGET = 240  # about the depth that the exact finish costs on a small network
_CHECKS_IN_BUDGET = 25  # on a long graph, where the finish costs as much more as a check does
_MOST_FINISHING_STEPS = 400  # that are set aside from `max_rounds`; otherwise a quarter of it
_LONG_PERIOD, _LEAST_CHECKS = 50, 5


@dataclass(frozen=True)
class ConvergenceSums:
    votes: tuple[Array, Array] | None = None  # none before the first round
    gap: Array | None = None
    curvature: tuple[Array, Array] | None = None  # the leverages, and the triangle
    residuals: Histogram | None = None
    sides: Array | None = None  # the rows on the same side of the fit as the row before, and those above it


@dataclass(frozen=True)
class ConvergenceReport:
    mean: Array  # of the votes; before the first round, of the rows' negative gradient
    gap: Gap | None = None
    quartiles: Array | None = None
    tolerance: float | None = None  # of a statistical fit


CHECK = Sum[ConvergenceSums, ConvergenceReport]("convergence")


async def solve(problem: Problem, solutions: list[Solution]) -> None:
    progress, config = problem.device.progress, problem.device.config
    statistical = statistical_gap(problem.rows.width, problem.pooled.rows)
    densities = await in_lockstep([starting_density(problem, solution) for solution in solutions])
    for solution, density in zip(solutions, densities, strict=True):
        solution.tolerance, solution.density = (
            statistical if problem.device.is_statistical else config.exact_tol,
            density,
        )
    progress.stage = "rounds"
    await in_lockstep([_run_rounds(problem, solution) for solution in solutions])
    if not _may_finish(problem):
        return
    progress.stage = "exact finish"
    unsettled = [solution for solution in solutions if not solution.converged]
    for solution in unsettled:
        solution.rounds = max(other.rounds for other in solutions)
    await in_lockstep([finish_exactly(problem, solution) for solution in unsettled])


def _may_finish(problem: Problem) -> bool:
    """The totals of the finish give away the rows on the fitted plane, so an agent needs the user's word."""
    device = problem.device
    return device.holds_all_rows or device.config.tol is not None


async def _run_rounds(problem: Problem, solution: Solution) -> None:
    device, rows, tau, pooled = problem.device, problem.rows, solution.tau, problem.pooled
    monitor = ConvergenceMonitor(problem, solution)
    budget = device.config.max_rounds
    if _may_finish(problem) and not (
        budget := _round_budget(budget, monitor.period, pooled.rows, rows.width)
    ):
        return
    metric = edge_metric(pooled.gram, pooled.rows / len(device.view.links), problem.spectrum)
    agent = AutoAgent(rows, tau, solution.w, stiffness_at(0, solution.density), metric, device.degree)
    if start := solution.evaluation:
        agent.seed_duals(smoothed_scores(rows, tau, solution.w, start.bandwidth), start.neg_gradient)
    elif not solution.is_rough:
        scores = np.where(rows.residuals(solution.w) < 0, tau - 1, tau)
        agent.seed_duals(scores, await monitor.check_start(scores))
    lasso_rounds = _LASSO_ROUNDS if solution.is_rough and not solution.penalty.is_convex else 0
    # A coefficient that starts at zero pays the full slope until the network finds it non-zero. Otherwise one
    # device's passing swing could carry it to where MCP and SCAD no longer pull it back.
    has_entered = solution.w != 0

    while not (solution.converged or monitor.needs_finish) and (done := solution.rounds) < budget:
        if done:
            await monitor.begin(vote(agent.w, rows.mass / pooled.rows), agent.scores)
        for round in range(done + 1, min(done + monitor.period, budget) + 1):
            if round % _RETUNE_ROUNDS == 1:
                agent.retune(stiffness_at(round, solution.density))
            settled = agent.w * has_entered * (round > lasso_rounds)
            agent.absorb(await Exchange(agent.local_step(solution.penalty.slopes(settled))))
            solution.rounds = round
            problem.finished_round(tau, round, agent.w, agent.variables)
        if done:
            await monitor.end()
            solution.is_rough = done < lasso_rounds
            has_entered |= solution.w != 0


def _round_budget(max_rounds: int, period: int, rows: int, width: int) -> int:
    """The rounds after which the exact finish takes over. `period` is the rounds that one check takes."""
    available = max_rounds - min(max_rounds // 4, _MOST_FINISHING_STEPS)
    if period > _LONG_PERIOD and _LEAST_CHECKS * period > available:
        return 0  # the graph is so long that the rounds would run out before they could be checked
    if rows <= 2 * width:
        return 0  # with so few rows the loss is nowhere smooth, and ADMM converges very slowly
    return min(available, max(_ROUND_BUDGET, _CHECKS_IN_BUDGET * period))


class ConvergenceMonitor:
    """A check is `begin`, then `period` rounds, then `end`, which updates the solution.

    An exact fit passes only with a measured curvature. That is most of a check's bytes, so it travels only
    near the end, and the root keeps it.
    """

    def __init__(self, problem: Problem, solution: Solution) -> None:
        self._problem, self._solution = problem, solution
        self._is_statistical, width = problem.device.is_statistical, problem.rows.width
        self.period = max(2 * problem.device.view.height, _SHORTEST_PERIOD)  # a sum's way up and down
        self.needs_finish = False  # whether more rounds are of no use
        self._candidate: Array | None = None  # the consensus that the next check judges
        self._begun_at = 0  # the round
        self._gaps: list[tuple[int, Gap]] = []  # by round
        self._movable = (
            np.arange(width) == width - 1
        )  # the columns of the curvature; grows from the intercept
        self._is_near = not solution.is_rough or self._is_statistical
        self._is_measured = False  # whether the root's curvature covers `_movable`, and still holds
        self._curvature = np.empty(0)

    async def check_start(self, scores: Array) -> Array:
        """Gives the rows' mean negative gradient. The last model may still pass, and need no round."""
        solution = self._solution
        self._candidate, self._is_near = solution.w, solution.was_optimal
        await self.begin(None, scores)
        report = await CHECK.end()
        if report.gap and self._passes(report, report.gap):
            solution.note_gap(self._problem.device, 0, report.gap.value)
        self._candidate, self._is_near = None, True
        return report.mean

    async def begin(self, votes: Array | None, scores: Array) -> None:
        problem, solution, candidate = self._problem, self._solution, self._candidate
        rows, tau, density = problem.rows, solution.tau, solution.density
        self._begun_at, own = solution.rounds, ConvergenceSums()
        if candidate is not None:
            self._let_move(np.flatnonzero(candidate).tolist())
            curvature, residuals, is_kept = None, None, solution.curvature is not None
            if self._is_near and not (self._is_measured or self._is_statistical):
                sums = curvature_sums(rows, problem.pooled, tau, candidate, density, self._movable)
                triangle = sums[:0] if is_kept else sums[LEVERAGE_SUMS:]
                curvature = sums[:LEVERAGE_SUMS], rounded(triangle, density * 2.0**-28, 35)
                self._is_measured = True
            if self._is_near and not is_kept:  # should the candidate pass, its standard errors need this
                residuals = problem.first_histogram(candidate, OUTER_QUARTILES)
            sides = _sides(rows.residuals(candidate)) if self._is_statistical else None
            gap = standardised(gap_sums(rows, tau, candidate, scores, density), problem.pooled.rows)
            own = ConvergenceSums(None, gap, curvature, residuals, sides)
        if votes is not None:
            share = 2.0**-7 / len(problem.device.view.links)
            own = replace(own, votes=(rounded(votes[0], 2.0**-48, 59), rounded(votes[1], share, 11)))
        await CHECK.begin(own, partial(self._report, candidate, density))

    async def end(self) -> None:
        report, solution, candidate = await CHECK.end(), self._solution, self._candidate
        solution.w = self._candidate = report.mean
        if candidate is None or (gap := report.gap) is None:
            return
        self._gaps.append((self._begun_at, gap))
        solution.note_gap(self._problem.device, self._begun_at, gap.value)
        is_exact = not self._is_statistical
        if self._passes(report, gap) or (is_exact and not gap.is_trusted and gap.value < _HANDOVER_GAP):
            solution.w, self.needs_finish = candidate, not solution.converged
        elif (is_exact and gap.has_ties) or self._is_stalled():
            self.needs_finish = True
            if not _may_finish(self._problem):
                self._settle_for(candidate, gap)
        elif solution.rounds <= _DENSITY_ROUNDS or len(self._gaps) == 1:
            solution.density = (
                gap.density if is_exact else bulk_density(gap.density, solution.tau, gap.objective)
            )

    def _settle_for(self, candidate: Array, gap: Gap) -> None:
        """The rounds stall where the loss is far from smooth. So it is with few rows, which ask for less."""
        solution, enough = (
            self._solution,
            sampling_gap(len(candidate), self._problem.pooled.rows, self._solution.tau),
        )
        if gap.value < enough:
            solution.w, solution.tolerance, solution.converged = candidate, enough, True

    def _passes(self, report: ConvergenceReport, gap: Gap) -> bool:
        """Notes a pass in the solution, and settles what the next check must measure."""
        solution = self._solution
        solution.tolerance = tol = report.tolerance or solution.tolerance
        solution.converged = gap.value < tol
        # At a statistical fit's wide gap, the estimate holds without the curvature and with ties.
        if not self._is_statistical:
            self._let_move(gap.movable)
            solution.converged &= self._is_near and self._is_measured and gap.is_trusted
            self._is_measured &= gap.value < _SETTLED_CURVATURE
            self._is_near = gap.value < _NEARLY_THERE * tol or (self._is_near and len(self._gaps) > 1)
        solution.quartiles = report.quartiles if solution.converged else None
        return solution.converged

    def _is_stalled(self) -> bool:
        """Whether the last third of the rounds has neither halved the gap, nor gained more than the gap.

        The second matters for MCP and SCAD, whose gap can stay level on the way to a better stationary point.
        """
        now = self._gaps[-1][0]
        recent_from = now - max(_STALL_ROUNDS, now // 3, 2 * self.period)
        earlier = [gap for round, gap in self._gaps if round <= recent_from]
        least = min(gap.value for round, gap in self._gaps if round > recent_from)
        if not earlier or least < min(gap.value for gap in earlier) / 2:
            return False
        return (
            min(gap.objective for gap in earlier) / max(self._gaps[-1][1].objective, LEAST_OBJECTIVE) - 1
            < least
        )

    def _let_move(self, columns: list[int]) -> None:
        self._is_measured &= bool(self._movable[columns].all())
        self._movable[columns] = True

    def _report(self, candidate: Array | None, density: float, total: ConvergenceSums) -> ConvergenceReport:
        pooled, solution = self._problem.pooled, self._solution
        if candidate is None or total.gap is None:
            assert total.votes is not None
            return ConvergenceReport(consensus(np.array(total.votes)))
        if total.curvature is not None:
            self._curvature = np.concatenate(total.curvature)
            if (kept := solution.curvature) is not None:
                basis = pooled.basis_of(self._movable)
                self._curvature = np.append(self._curvature, upper_triangle(basis.T @ kept @ basis))
        measured, is_start = (
            (self._movable, self._curvature) if self._is_measured else None,
            total.votes is None,
        )
        tolerance = None
        if total.sides is not None:
            same, above = (total.sides / pooled.rows).tolist()
            persistence = 1 - (1 - same) / max(2 * above * (1 - above), 1e-9)
            tolerance = statistical_gap(len(candidate), pooled.rows, persistence)
        return ConvergenceReport(
            total.gap[-len(candidate) :] / pooled.rows
            if total.votes is None
            else consensus(np.array(total.votes)),
            estimate_gap(
                pooled,
                solution.tau,
                solution.penalty,
                candidate,
                total.gap,
                density,
                measured,
                is_start,
                self._is_statistical,
            ),
            None if total.residuals is None else total.residuals.places(OUTER_QUARTILES),
            tolerance,
        )


def _sides(residuals: Array) -> Array:
    is_above = residuals > 0
    return counts([np.count_nonzero(is_above[1:] == is_above[:-1]), np.count_nonzero(is_above)])
