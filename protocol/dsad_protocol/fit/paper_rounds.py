"""The paper's schedule: exactly `max_rounds` rounds from zero, and then a report on where they ended."""

from dataclasses import asdict

import numpy as np

from dsad_protocol.collective import Exchange, Payload, merge_with, network_sum
from dsad_protocol.fit.problem import Problem, Solution
from dsad_protocol.fit.rounds import consensus, starting_density, vote
from dsad_solver.gap import curvature_sums, estimate_gap, gap_sums
from dsad_solver.paper import KktResiduals, PaperAgent, default_constants, local_norms, theorem_conditions
from dsad_solver.rows import Rows


async def run_paper_rounds(problem: Problem, solution: Solution, rows: Rows, terms: tuple[str, ...]) -> None:
    """`rows` are in working units, or without standardisation in the user's own."""
    device, tau, penalty = problem.device, solution.tau, solution.penalty
    config, units = device.config, problem.units
    largest = await network_sum(np.array([*local_norms(rows.x)[:2], rows.mass]), merge=np.maximum)
    row_norm, column_norm, most_rows = largest.tolist()
    strength = penalty.shape.strength
    constants = default_constants(
        tau, strength, row_norm, most_rows, config.omega, config.c, config.d, config.beta
    )
    agent = PaperAgent(
        rows.x, rows.y, rows.weights, tau, penalty.shape, penalty.units > 0, constants, device.degree
    )
    for round in range(1, config.max_rounds + 1):
        w = agent.local_step()
        agent.absorb(await Exchange(w))
        problem.finished_round(tau, round, w, is_working=config.standardize)
    solution.rounds = config.max_rounds

    def decide(total: Payload) -> Payload:
        bound, conditions = theorem_conditions(constants, tau, strength, column_norm, most_rows)
        verdicts = {"omega_bound": bound, "conditions": conditions, "satisfied": all(conditions.values())}
        solution.details["theorem"] = asdict(constants) | verdicts
        solution.details["kkt"] = KktResiduals(*total["kkt"].tolist())._asdict()
        solution.details["device_models"] = {
            name: {
                "intercept": float(own[-1]),
                "coefficients": dict(zip(terms, own[:-1].tolist(), strict=True)),
            }
            for name, own in sorted(total["models"].items())
        }
        mean = consensus(total["votes"])
        return {"w": mean if config.standardize else units.to_working(mean)}

    contribution = {
        "votes": vote(problem, agent.w),
        "kkt": np.array(agent.kkt_residuals()),
        "models": {device.id: units.to_user(agent.w) if config.standardize else agent.w},
    }
    solution.w = (await network_sum(contribution, decide, merge_with(kkt=np.maximum)))["w"]
    solution.is_rough = False

    density = await starting_density(problem, solution)
    scores = -agent.residual_dual / (1.0 if rows.weights is None else rows.weights)
    w, pooled, every = solution.w, problem.pooled, np.ones(problem.rows.width, np.bool_)
    sums = {
        "gap": gap_sums(problem.rows, tau, w, scores, density),
        "curvature": curvature_sums(problem.rows, pooled, tau, w, density, every),
    }
    gap = await network_sum(
        sums,
        lambda total: (
            estimate_gap(pooled, tau, penalty, w, total["gap"], density, (every, total["curvature"])).value
        ),
    )
    solution.note_gap(device, solution.rounds, gap)
    solution.converged = gap < config.tol
