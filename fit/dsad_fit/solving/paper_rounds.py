"""The paper's schedule: exactly `max_rounds` rounds from zero, and then a report on where they ended."""

from dataclasses import asdict, dataclass

import numpy as np

from dsad_fit.problem import PaperFindings, Problem, Solution
from dsad_fit.solving.rounds import starting_density
from dsad_model.document import Coefficients, KktResiduals, Theorem
from dsad_protocol.collective import Exchange, Sum
from dsad_protocol.merging import add_but, larger
from dsad_solver.arrays import Array
from dsad_solver.gap import curvature_sums, estimate_gap, gap_sums
from dsad_solver.paper import PaperAgent, Violations, default_constants, local_norms, theorem_conditions
from dsad_solver.rows import Rows
from dsad_solver.tuning import consensus, vote


@dataclass(frozen=True)
class LastRound:
    votes: Array
    kkt: Array
    models: dict[str, Array]  # each device's own, in the user's units


@dataclass(frozen=True)
class Mean:
    w: Array


@dataclass(frozen=True)
class GapEvidence:
    gap: Array
    curvature: Array


NORMS = Sum[Array, Array]("largest norms", larger)
LAST_ROUND = Sum[LastRound, Mean]("last round", add_but(kkt=larger))
PAPER_GAP = Sum[GapEvidence, float]("gap of the paper schedule")


async def run_paper_rounds(problem: Problem, solution: Solution, rows: Rows, terms: tuple[str, ...]) -> None:
    """`rows` are in working units, or without standardisation in the user's own."""
    device, tau, penalty = problem.device, solution.tau, solution.penalty
    config, units = device.config, problem.units
    largest = await NORMS(np.array([*local_norms(rows.x), rows.mass]), lambda total: total)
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

    def decide(total: LastRound) -> Mean:
        bound, conditions = theorem_conditions(constants, tau, strength, column_norm, most_rows)
        is_met = all(conditions.values())
        solution.paper = PaperFindings(
            Theorem(**asdict(constants), omega_bound=bound, conditions=conditions, satisfied=is_met),
            KktResiduals(**Violations(*total.kkt.tolist())._asdict()),
            {
                name: Coefficients(
                    intercept=own[-1], coefficients=dict(zip(terms, own[:-1].tolist(), strict=True))
                )
                for name, own in sorted(total.models.items())
            },
        )
        mean = consensus(total.votes)
        return Mean(mean if config.standardize else units.to_working(mean))

    votes = vote(agent.w, problem.rows.mass / problem.pooled.rows)
    own = {device.id: units.to_user(agent.w) if config.standardize else agent.w}
    solution.w = (await LAST_ROUND(LastRound(votes, np.array(agent.kkt_residuals()), own), decide)).w
    solution.is_rough = False

    density = await starting_density(problem, solution)
    scores = -agent.residual_dual / (1.0 if rows.weights is None else rows.weights)
    w, pooled, every = solution.w, problem.pooled, np.ones(problem.rows.width, np.bool_)
    evidence = GapEvidence(
        gap_sums(problem.rows, tau, w, scores, density),
        curvature_sums(problem.rows, pooled, tau, w, density, every),
    )
    gap = await PAPER_GAP(
        evidence,
        lambda total: (
            estimate_gap(pooled, tau, penalty, w, total.gap, density, (every, total.curvature)).value
        ),
    )
    solution.note_gap(device, solution.rounds, gap)
    solution.converged = gap < config.exact_tol
