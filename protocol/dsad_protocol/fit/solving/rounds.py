"""The auto schedule: rounds with the neighbours, while sums beside them watch for convergence."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from dsad_protocol.fit.collective import Exchange, Sum
from dsad_protocol.fit.problem import Problem, Solution
from dsad_solver.admm import AutoAgent, edge_metric
from dsad_solver.arrays import Array, Mask
from dsad_solver.gap import Gap, curvature_sums, density_window, estimate_gap, gap_sums
from dsad_solver.tuning import (
    DENSITY_ROUNDS,
    HANDOVER_GAP,
    LASSO_ROUNDS,
    NEARLY_THERE,
    RETUNE_ROUNDS,
    SHORTEST_PERIOD,
    consensus,
    density_between,
    is_stalled,
    round_budget,
    stiffness_at,
    vote,
)

_LEAST_BINS = 6  # between the quantiles that give the density: it need not be exact


@dataclass(frozen=True)
class Look:
    votes: Array
    gap: Array | None = None  # from the second look on
    curvature: Array | None = None


@dataclass(frozen=True)
class Sighting:
    mean: Array
    gap: Gap | None = None  # of the previous look's mean


LOOK = Sum[Look, Sighting]("look at the rounds")


async def starting_density(problem: Problem, solution: Solution) -> float:
    """The residuals' density at the quantile. It also moves a rough start's intercept to that quantile."""
    if solution.density:
        return solution.density
    window = density_window(solution.tau)
    levels = solution.tau + np.array([-window, 0.0, window])
    low, middle, high = await problem.residual_quantiles(solution.w, levels, _LEAST_BINS)
    if solution.is_rough:
        solution.w = np.append(solution.w[:-1], solution.w[-1] + middle)
    return density_between(low, high, solution.tau, problem.residual_moments(solution.w)[1])


async def run_rounds(problem: Problem, solution: Solution, density: float) -> None:
    """Returns once converged, or once the exact finish is the quicker way there."""
    device, rows, tau = problem.device, problem.rows, solution.tau
    period = max(2 * device.view.height, SHORTEST_PERIOD)  # a sum's way up and down
    budget = round_budget(device.config.max_rounds, period, problem.pooled.rows, rows.width)
    if not budget:
        return
    metric = edge_metric(problem.pooled.gram, problem.pooled.rows / len(device.view.links), problem.spectrum)
    agent = AutoAgent(rows, tau, solution.w, stiffness_at(0, density), metric, device.degree)
    solution.density = density
    if not solution.is_rough:
        await _seed_duals(problem, solution, agent, density)
    if solution.converged:
        return
    lasso_rounds = LASSO_ROUNDS if solution.is_rough and not solution.penalty.is_convex else 0
    # A coefficient that starts at zero pays the full slope until the network finds it non-zero. Otherwise one
    # device's passing swing could carry it to where MCP and SCAD no longer pull it back.
    has_entered = solution.w != 0

    async def go_on() -> None:
        for round in range(solution.rounds + 1, min(solution.rounds + period, budget) + 1):
            if round % RETUNE_ROUNDS == 1:
                agent.retune(stiffness_at(round, density))
            settled = agent.w * has_entered * (round > lasso_rounds)
            agent.absorb(await Exchange(agent.local_step(solution.penalty.slopes(settled))))
            solution.rounds = round
            problem.finished_round(tau, round, agent.w)

    await go_on()
    candidate: Array | None = None
    looks: list[tuple[int, Gap]] = []
    movable = np.arange(rows.width) == rows.width - 1  # grows from the intercept
    is_near = not solution.is_rough
    while (now := solution.rounds) < budget:
        # One sum finds the consensus, and the next judges it.
        look = Look(vote(agent.w, rows.mass / problem.pooled.rows))
        if candidate is not None:
            movable = movable | (candidate != 0)
            curvature = (
                curvature_sums(rows, problem.pooled, tau, candidate, density, movable) if is_near else None
            )
            look = Look(look.votes, gap_sums(rows, tau, candidate, agent.scores, density), curvature)
        await LOOK.begin(look, partial(_judge, problem, solution, candidate, density, movable))
        await go_on()
        seen = await LOOK.end()
        solution.w, solution.is_rough = seen.mean, now < lasso_rounds
        has_entered |= solution.w != 0
        if candidate is not None and seen.gap is not None:
            looks.append((now, gap := seen.gap))
            solution.note_gap(device, now, gap.value)
            is_measured = is_near and movable[gap.movable].all()
            if gap.is_trusted and is_measured and gap.value < device.config.tol:
                solution.w, solution.converged = candidate, True
                return
            if not gap.is_trusted and gap.value < HANDOVER_GAP:
                solution.w = candidate
                return
            if gap.has_ties or is_stalled(looks, period):
                return
            if solution.rounds <= DENSITY_ROUNDS or len(looks) == 1:
                solution.density = density = gap.density
            movable[gap.movable] = True
            is_near = gap.value < NEARLY_THERE * device.config.tol or (is_near and len(looks) > 1)
        candidate = solution.w


async def _seed_duals(problem: Problem, solution: Solution, agent: AutoAgent, density: float) -> None:
    """Set the duals to what they would be if the start were the optimum, so that no device drifts off.

    The last model may well still be the optimum, and then no round is needed.
    """
    rows, tau, w, pooled = problem.rows, solution.tau, solution.w, problem.pooled
    scores, active = np.where(rows.residuals(w) < 0, tau - 1, tau), np.append(w[:-1] != 0, True)
    sums = gap_sums(rows, tau, w, scores, density)
    curvature = curvature_sums(rows, pooled, tau, w, density, active) if solution.resumes else None

    def judge(total: Look) -> Sighting:
        assert total.gap is not None
        measured = None if total.curvature is None else (active, total.curvature)
        gap = estimate_gap(pooled, tau, solution.penalty, w, total.gap, density, measured, is_hopeful=True)
        return Sighting(total.gap[-rows.width :] / pooled.rows, gap)

    seen = await LOOK(Look(np.empty(0), sums, curvature), judge)
    agent.seed_duals(scores, sums[-rows.width :] - rows.mass * seen.mean)
    gap = seen.gap
    if (
        solution.resumes
        and gap
        and gap.is_trusted
        and active[gap.movable].all()
        and gap.value < problem.device.config.tol
    ):
        solution.note_gap(problem.device, 0, gap.value)
        solution.converged = True


def _judge(
    problem: Problem,
    solution: Solution,
    candidate: Array | None,
    density: float,
    movable: Mask,
    total: Look,
) -> Sighting:
    if candidate is None or total.gap is None:
        return Sighting(consensus(total.votes))
    measured = None if total.curvature is None else (movable, total.curvature)
    gap = estimate_gap(
        problem.pooled, solution.tau, solution.penalty, candidate, total.gap, density, measured
    )
    return Sighting(consensus(total.votes), gap)
