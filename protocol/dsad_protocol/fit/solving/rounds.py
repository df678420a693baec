"""The auto schedule: rounds with the neighbours, while sums beside them watch for convergence."""

import numpy as np

from dsad_protocol.fit.collective import Exchange
from dsad_protocol.fit.problem import Problem, Solution
from dsad_protocol.fit.solving.lookout import Lookout
from dsad_solver.admm import AutoAgent, edge_metric
from dsad_solver.arrays import Array
from dsad_solver.choosing.path import smoothed_scores
from dsad_solver.gap import Gap, density_window
from dsad_solver.tuning import (
    DENSITY_ROUNDS,
    HANDOVER_GAP,
    LASSO_ROUNDS,
    RETUNE_ROUNDS,
    SHORTEST_PERIOD,
    density_between,
    is_stalled,
    round_budget,
    stiffness_at,
    vote,
)

_LEAST_BINS = 6  # between the quantiles that give the density: it need not be exact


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
    lookout = Lookout(problem, solution)
    if solution.balance:
        scores = smoothed_scores(rows, tau, solution.w, solution.balance.bandwidth)
        agent.seed_duals(scores, solution.balance.pull)
    elif not solution.is_rough:
        scores = np.where(rows.residuals(solution.w) < 0, tau - 1, tau)
        agent.seed_duals(scores, await lookout.look_at_start(scores, density))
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
    while (now := solution.rounds) < budget:
        # One sum finds the consensus, and the next judges it.
        await lookout.begin(vote(agent.w, rows.mass / problem.pooled.rows), candidate, agent.scores, density)
        await go_on()
        seen = await lookout.end()
        solution.w, solution.is_rough = seen.mean, now < lasso_rounds
        has_entered |= solution.w != 0
        if candidate is not None and seen.gap is not None:
            looks.append((now, gap := seen.gap))
            solution.note_gap(device, now, gap.value)
            if lookout.is_convinced:
                solution.w, solution.quartiles, solution.converged = candidate, seen.quartiles, True
                return
            if not gap.is_trusted and gap.value < HANDOVER_GAP:
                solution.w = candidate
                return
            if gap.has_ties or is_stalled(looks, period):
                return
            if solution.rounds <= DENSITY_ROUNDS or len(looks) == 1:
                solution.density = density = gap.density
        candidate = solution.w
