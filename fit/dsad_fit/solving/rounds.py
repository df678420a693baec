"""The auto schedule: rounds with the neighbours, while sums beside them watch for convergence."""

import numpy as np

from dsad_fit.problem import Problem, Solution
from dsad_fit.solving.convergence import ConvergenceMonitor, Verdict
from dsad_protocol.collective import Exchange
from dsad_solver.admm import AutoAgent, edge_metric
from dsad_solver.choosing.path import smoothed_scores
from dsad_solver.gap import density_window
from dsad_solver.objective import normal_density_at
from dsad_solver.tuning import (
    LASSO_ROUNDS,
    RETUNE_ROUNDS,
    bulk_density,
    density_between,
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
    deviation = problem.residual_moments(solution.w)[1]
    density = density_between(low, high, solution.tau, deviation)
    if problem.device.config.is_statistical:  # the first check will know the loss; this guess errs low
        return bulk_density(density, solution.tau, normal_density_at(solution.tau) * deviation / 2)
    return density


async def run_rounds(problem: Problem, solution: Solution, density: float) -> Verdict:
    device, rows, tau = problem.device, problem.rows, solution.tau
    monitor = ConvergenceMonitor(problem, solution, density)
    if monitor.verdict:
        return monitor.verdict
    metric = edge_metric(problem.pooled.gram, problem.pooled.rows / len(device.view.links), problem.spectrum)
    agent = AutoAgent(rows, tau, solution.w, stiffness_at(0, density), metric, device.degree)
    solution.density = density
    if solution.gradient:
        scores = smoothed_scores(rows, tau, solution.w, solution.gradient.bandwidth)
        agent.seed_duals(scores, solution.gradient.neg_gradient)
    elif not solution.is_rough:
        scores = np.where(rows.residuals(solution.w) < 0, tau - 1, tau)
        agent.seed_duals(scores, await monitor.check_start(scores))
    lasso_rounds = LASSO_ROUNDS if solution.is_rough and not solution.penalty.is_convex else 0
    # A coefficient that starts at zero pays the full slope until the network finds it non-zero. Otherwise one
    # device's passing swing could carry it to where MCP and SCAD no longer pull it back.
    has_entered = solution.w != 0

    while monitor.verdict is None:
        if done := solution.rounds:
            await monitor.begin(vote(agent.w, rows.mass / problem.pooled.rows), agent.scores)
        for round in range(done + 1, min(done + monitor.period, monitor.budget) + 1):
            if round % RETUNE_ROUNDS == 1:
                agent.retune(stiffness_at(round, monitor.density))
            settled = agent.w * has_entered * (round > lasso_rounds)
            agent.absorb(await Exchange(agent.local_step(solution.penalty.slopes(settled))))
            solution.rounds = round
            problem.finished_round(tau, round, agent.w)
        if done:
            await monitor.end()
            solution.is_rough = done < lasso_rounds
            has_entered |= solution.w != 0
    return monitor.verdict
