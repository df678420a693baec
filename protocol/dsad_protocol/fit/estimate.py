"""From a scaled problem to a solution for each τ. The levels go through each stage together."""

import numpy as np

from dsad_protocol.fit.collective import in_lockstep
from dsad_protocol.fit.finish import finish_exactly
from dsad_protocol.fit.problem import Problem, Solution
from dsad_protocol.fit.rounds import run_rounds, starting_density
from dsad_protocol.fit.start import choose_strength, least_squares
from dsad_protocol.fit.warm_start import WarmFit


async def start_solutions(
    problem: Problem, terms: tuple[str, ...], warm_fits: list[WarmFit]
) -> list[Solution]:
    config = problem.device.config
    warm = {
        tau: problem.units.to_working(np.array([*(slopes.get(term, 0.0) for term in terms), intercept]))
        for tau, intercept, slopes in warm_fits
    }
    needs_path = config.lambda_ == "auto" and problem.penalty.units.any()
    needs_start = not (needs_path or warm)
    rough = await least_squares(problem) if needs_start else np.zeros(problem.rows.width)
    solutions = [Solution(tau, problem.penalty, warm.get(tau, rough), not warm) for tau in config.tau]
    if needs_path:
        problem.device.progress.stage = "choosing lambda"
        await in_lockstep([choose_strength(problem, solution, terms) for solution in solutions])
    elif config.lambda_ == "auto":
        for solution in solutions:
            solution.penalty = problem.penalty.at(0.0)
    return solutions


async def solve(problem: Problem, solutions: list[Solution]) -> None:
    progress = problem.device.progress
    densities = await in_lockstep([starting_density(problem, solution) for solution in solutions])
    progress.stage = "rounds"
    await in_lockstep([run_rounds(problem, *each) for each in zip(solutions, densities, strict=True)])
    unsettled = [solution for solution in solutions if not solution.converged]
    progress.stage = "exact finish"
    for solution in unsettled:
        solution.rounds = max(other.rounds for other in solutions)
    await in_lockstep([finish_exactly(problem, solution) for solution in unsettled])
