"""From a scaled problem to a solution for each τ. The levels go through each stage together."""

import math
from collections.abc import Sequence

import numpy as np

from dsad_errors.wording import listing
from dsad_fit.problem import Problem, Solution
from dsad_fit.refit.warm_start import WarmFit
from dsad_fit.solving.convergence import Verdict
from dsad_fit.solving.finish import finish_exactly
from dsad_fit.solving.rounds import run_rounds, starting_density
from dsad_fit.solving.start import choose_strength, least_squares
from dsad_model.document import SHARP_CHANGE
from dsad_protocol.collective import in_lockstep
from dsad_solver.arrays import Array
from dsad_solver.objective import normal_density_at
from dsad_solver.tuning import statistical_gap

_ROWS_PER_TERM = 10
_SLIGHT = 0.01  # of the response scale


async def start_solutions(
    problem: Problem, terms: tuple[str, ...], warm_fits: Sequence[WarmFit]
) -> list[Solution]:
    config = problem.device.config
    warm = {fit.tau: _in_working_units(problem, terms, fit) for fit in warm_fits}
    is_chosen = config.lambda_ == "auto" and problem.penalty.units.any()
    needs_path = is_chosen and not config.is_auto
    needs_start = not (needs_path or warm)
    rough = await least_squares(problem) if needs_start else np.zeros(problem.rows.width)
    solutions = [Solution(tau, problem.penalty, warm.get(tau, rough), not warm) for tau in config.tau]
    if needs_path:
        problem.device.progress.stage = "choosing lambda"
        await in_lockstep([choose_strength(problem, solution, terms) for solution in solutions])
    elif config.lambda_ == "auto":
        for solution in solutions:
            # The search has chosen the terms. This prunes those whose slope is within a standard error.
            noise = math.sqrt(solution.tau * (1 - solution.tau) / problem.pooled.rows)
            solution.penalty = problem.penalty.at(noise if is_chosen else 0.0)
    return solutions


def resumed_solutions(
    problem: Problem, terms: tuple[str, ...], warm_fits: Sequence[WarmFit], densities: list[float]
) -> list[Solution]:
    return [
        Solution(
            fit.tau,
            problem.penalty.at(fit.strength),
            _in_working_units(problem, terms, fit),
            is_rough=False,
            density=density or None,
            was_optimal=True,
        )
        for fit, density in zip(warm_fits, densities, strict=True)
    ]


def sharp_changes(
    problem: Problem, solutions: list[Solution], terms: tuple[str, ...], earlier: Sequence[WarmFit]
) -> list[str]:
    """A warning if predictions have moved by as much as the last model's noise, which new rows seldom do."""
    moves = []
    for solution, fit in zip(solutions, earlier, strict=False):
        step = solution.w - _in_working_units(problem, terms, fit)
        move = float(np.linalg.norm(problem.pooled.factor @ step)) * problem.units.target_scale
        is_comparable = fit.slopes.keys() <= set(terms) and problem.pooled.rows > _ROWS_PER_TERM * len(step)
        if is_comparable and move > max(
            fit.loss / normal_density_at(fit.tau), _SLIGHT * problem.units.target_scale
        ):
            moves.append(f"by {move:.3g} at tau {fit.tau:g}")
    return [f"{SHARP_CHANGE}: its predictions have moved {listing(moves, 3)}"] if moves else []


def _in_working_units(problem: Problem, terms: tuple[str, ...], fit: WarmFit) -> Array:
    return problem.units.to_working(np.array([*(fit.slopes.get(term, 0.0) for term in terms), fit.intercept]))


async def solve(problem: Problem, solutions: list[Solution]) -> None:
    progress, config = problem.device.progress, problem.device.config
    for solution in solutions:
        least = statistical_gap(problem.rows.width, problem.pooled.rows)
        solution.tolerance = least if config.is_statistical else config.exact_tol
    densities = await in_lockstep([starting_density(problem, solution) for solution in solutions])
    progress.stage = "rounds"
    verdicts = await in_lockstep(
        [run_rounds(problem, *each) for each in zip(solutions, densities, strict=True)]
    )
    unsettled = [
        each for each, verdict in zip(solutions, verdicts, strict=True) if verdict != Verdict.CONVERGED
    ]
    progress.stage = "exact finish"
    for solution in unsettled:
        solution.rounds = max(other.rounds for other in solutions)
    await in_lockstep([finish_exactly(problem, solution) for solution in unsettled])
