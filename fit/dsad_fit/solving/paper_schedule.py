"""The paper's schedule: exactly `max_rounds` rounds from zero, and then a report on where they ended.

Its constants and its report are about single devices, so it sends their norms and models in the clear.
"""

from dataclasses import dataclass

import numpy as np

from dsad_fit.problem import Problem, Solution
from dsad_fit.solving.start import starting_density
from dsad_model.document import Coefficients, KktResiduals, Theorem
from dsad_protocol.collective import Exchange, Sum, in_lockstep
from dsad_protocol.lanes import public
from dsad_solver.arrays import Array
from dsad_solver.gap import curvature_sums, estimate_gap, gap_sums
from dsad_solver.objective import consensus, vote
from dsad_solver.paper import PaperAgent, PaperConstants, default_constants, local_norms, theorem_conditions


@dataclass(frozen=True)
class LastRound:
    votes: Array
    kkt: list[Array]
    models: list[tuple[str, Array]]  # each device's own, in the user's units


NORMS = Sum[list[Array], Array]("largest norms")
LAST_ROUND = Sum[LastRound, Array]("last round")
PAPER_GAP = Sum[dict[str, Array], float]("gap of the paper schedule")


async def solve(problem: Problem, solutions: list[Solution]) -> None:
    problem.device.progress.stage = "rounds"
    await in_lockstep([_run_rounds(problem, solution) for solution in solutions])


async def _run_rounds(problem: Problem, solution: Solution) -> None:
    device, tau, penalty, rows = problem.device, solution.tau, solution.penalty, problem.rows
    config, units = device.config, problem.units
    strength = float(penalty.shape.slope(np.zeros(1))[0])  # λ, unless the penalty is a user's own
    x, y = problem.unscaled or (rows.x, rows.y)
    row_norm, column_norm, most_rows = (
        await NORMS(public([np.r_[local_norms(x), rows.mass]]), lambda each: np.max(each, axis=0))
    ).tolist()
    given = {name: getattr(config, name) for name in PaperConstants._fields}
    constants = default_constants(tau, strength, row_norm, most_rows, **given)
    agent = PaperAgent(
        x, y, rows.weights, tau, penalty.shape, penalty.units > 0, constants, np.ones(device.degree)
    )
    for round in range(1, config.max_rounds + 1):
        agent.absorb(await Exchange(agent.local_step()))
        problem.finished_round(tau, round, agent.w, agent.variables, is_working=config.standardize)

    def decide(total: LastRound) -> Array:
        bound, holds = theorem_conditions(constants, tau, strength, column_norm, most_rows)
        theorem = Theorem(
            **constants._asdict(), omega_bound=bound, conditions=holds, satisfied=all(holds.values())
        )
        kkt = KktResiduals(
            **dict(zip(KktResiduals.model_fields, np.max(total.kkt, axis=0).tolist(), strict=True))
        )
        models = {
            name: Coefficients(
                intercept=w[-1], coefficients=dict(zip(problem.terms, w.tolist(), strict=False))
            )
            for name, w in sorted(dict(total.models).items())
        }
        solution.paper = {"theorem": theorem, "kkt": kkt, "device_models": models}
        return consensus(total.votes) if config.standardize else units.to_working(consensus(total.votes))

    own = public([(device.id, units.to_user(agent.w) if config.standardize else agent.w)])
    last = LastRound(
        vote(agent.w, rows.mass / problem.pooled.rows), public([np.array(agent.kkt_residuals())]), own
    )
    solution.w, solution.is_rough, solution.rounds = await LAST_ROUND(last, decide), False, config.max_rounds
    await _measure_gap(problem, solution, -agent.residual_dual / rows.weighted(np.ones(rows.count)))


async def _measure_gap(problem: Problem, solution: Solution, scores: Array) -> None:
    rows, pooled, tau, w = problem.rows, problem.pooled, solution.tau, solution.w
    density, every = await starting_density(problem, solution), np.ones(rows.width, np.bool_)

    def decide(total: dict[str, Array]) -> float:
        return estimate_gap(
            pooled, tau, solution.penalty, w, total["gap"], density, (every, total["curvature"])
        ).value

    own = {
        "gap": gap_sums(rows, tau, w, scores, density),
        "curvature": curvature_sums(rows, pooled, tau, w, density, every),
    }
    solution.note_gap(problem.device, solution.rounds, await PAPER_GAP(own, decide))
    solution.converged = solution.gap < problem.device.config.exact_tol
