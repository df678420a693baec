"""The auto schedule: rounds with the neighbours, while sums beside them watch for convergence."""

import math
from functools import partial

import numpy as np

from dsad_protocol.collective import BeginSum, EndSum, Exchange, Payload, network_sum
from dsad_protocol.fit.problem import Problem, Solution
from dsad_solver.admm import AutoAgent, edge_metric
from dsad_solver.arrays import Array, Mask
from dsad_solver.gap import Gap, curvature_sums, density_window, estimate_gap, gap_sums
from dsad_solver.objective import LEAST_OBJECTIVE, normal_density_at

STIFFNESS = 13.0  # σΨ over the residuals' density
GROWTH_ROUNDS = 20  # σΨ grows as √(1 + k/this)
LASSO_ROUNDS = 8  # so that MCP and SCAD start from a good point
DENSITY_ROUNDS = 60  # after which the density is left as it is
ROUND_BUDGET = 240  # about the depth that the exact finish costs on a small network
HANDOVER_GAP = 1e-4  # near enough for the exact finish, where the estimate cannot end the fit
SHORTEST_PERIOD = 6
RETUNE_ROUNDS = 6
NEARLY_THERE = 300  # times `tol`: from this gap on, the sums also carry the curvature, which costs bytes


def vote(problem: Problem, w: Array) -> Array:
    return np.array([w, w == 0]) * (problem.rows.mass / problem.pooled.rows)


def consensus(votes: Array) -> Array:
    """The mean of the devices' coefficients, and zero where most rows' devices have zero."""
    return np.where(votes[1] > 0.5, 0.0, votes[0])


async def starting_density(problem: Problem, solution: Solution) -> float:
    """The residuals' density at the quantile. It also moves a rough start's intercept to that quantile."""
    window = density_window(solution.tau)
    levels = solution.tau + np.array([-window, 0.0, window])
    low, middle, high = await problem.residual_quantiles(solution.w, levels, least_bins=6)
    if solution.is_rough:
        solution.w = np.append(solution.w[:-1], solution.w[-1] + middle)
    if high - low > 1e-9:
        return float(2 * window / (high - low))
    return normal_density_at(solution.tau) / float(
        np.clip(problem.residual_moments(solution.w)[1], 1e-9, 1.0)
    )


async def run_rounds(problem: Problem, solution: Solution, density: float) -> None:
    """Returns once converged, or once the exact finish is the quicker way there."""
    device, rows, tau = problem.device, problem.rows, solution.tau
    period = max(2 * device.view.height, SHORTEST_PERIOD)  # a sum's way up and down
    budget = _round_budget(problem, period)
    if not budget:
        return
    metric = edge_metric(problem.pooled.gram, problem.pooled.rows / len(device.view.links), problem.spectrum)
    agent = AutoAgent(rows, tau, solution.w, STIFFNESS * density, metric, device.degree)
    if not solution.is_rough:
        await _seed_duals(problem, solution, agent, density)
    lasso_rounds = LASSO_ROUNDS if solution.is_rough and not solution.penalty.is_convex else 0
    # A coefficient that starts at zero pays the full slope until the network finds it non-zero. Otherwise one
    # device's passing swing could carry it to where MCP and SCAD no longer pull it back.
    has_entered = solution.w != 0

    async def go_on() -> None:
        for round in range(solution.rounds + 1, min(solution.rounds + period, budget) + 1):
            if round % RETUNE_ROUNDS == 1:
                agent.retune(STIFFNESS * density * math.sqrt(1 + round / GROWTH_ROUNDS))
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
        contribution = {"votes": vote(problem, agent.w)}
        if candidate is not None:
            movable = movable | (candidate != 0)
            contribution["gap"] = gap_sums(rows, tau, candidate, agent.scores, density)
            if is_near:
                contribution["curvature"] = curvature_sums(
                    rows, problem.pooled, tau, candidate, density, movable
                )
        await BeginSum(contribution, partial(_judge, problem, solution, candidate, density, movable))
        await go_on()
        verdict = await EndSum()
        solution.w, solution.is_rough = verdict["mean"], now < lasso_rounds
        has_entered |= solution.w != 0
        if candidate is not None:
            looks.append((now, gap := Gap(*verdict["gap"])))
            solution.note_gap(device, now, gap.value)
            is_measured = is_near and movable[gap.movable].all()
            if gap.is_trusted and is_measured and gap.value < device.config.tol:
                solution.w, solution.converged = candidate, True
                return
            if not gap.is_trusted and gap.value < HANDOVER_GAP:
                solution.w = candidate
                return
            if gap.has_ties or _is_stalled(looks, period):
                return
            if solution.rounds <= DENSITY_ROUNDS or len(looks) == 1:
                density = gap.density
            movable[gap.movable] = True
            is_near = gap.value < NEARLY_THERE * device.config.tol or (is_near and len(looks) > 1)
        candidate = solution.w


def _round_budget(problem: Problem, period: int) -> int:
    max_rounds = problem.device.config.max_rounds
    available = max_rounds - min(max_rounds // 4, 400)  # the rest is for the finish
    if period > 50 and 5 * period > available:
        return 0  # so long a graph could not even be checked in time
    if problem.pooled.rows <= 2 * problem.rows.width:
        return 0  # the loss is all corners, and rounds only crawl
    return min(available, max(ROUND_BUDGET, 25 * period))


async def _seed_duals(problem: Problem, solution: Solution, agent: AutoAgent, density: float) -> None:
    """Set the duals to what they would be if the start were the optimum, so that no device drifts off."""
    rows, tau = problem.rows, solution.tau
    scores = np.where(rows.residuals(solution.w) < 0, tau - 1, tau)
    own_pull = rows.project(scores)
    mean_pull = await network_sum(own_pull / problem.pooled.rows)
    agent.seed_duals(scores, own_pull - rows.mass * mean_pull)


def _judge(
    problem: Problem,
    solution: Solution,
    candidate: Array | None,
    density: float,
    movable: Mask,
    total: Payload,
) -> Payload:
    verdict: Payload = {"mean": consensus(total["votes"])}
    if candidate is not None:
        measured = (movable, total["curvature"]) if "curvature" in total else None
        verdict["gap"] = estimate_gap(
            problem.pooled, solution.tau, solution.penalty, candidate, total["gap"], density, measured
        )
    return verdict


def _is_stalled(looks: list[tuple[int, Gap]], period: int) -> bool:
    """Whether the last third of the rounds, and at least forty, neither halved nor outgained the gap.

    Under MCP or SCAD the gap can stay level while the fit moves steadily toward a better stationary point.
    """
    now = looks[-1][0]
    recent_from = now - max(40, now // 3, 2 * period)
    earlier = [gap for round, gap in looks if round <= recent_from]
    recent = [gap for round, gap in looks if round > recent_from]
    if not earlier or (least := min(gap.value for gap in recent)) < min(gap.value for gap in earlier) / 2:
        return False
    gain = min(gap.objective for gap in earlier) / max(recent[-1].objective, LEAST_OBJECTIVE) - 1
    return gain < least
