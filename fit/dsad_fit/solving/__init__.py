"""From a scaled problem to a solution for each τ. All levels go through each stage together.

`start` finds the first point and λ. `solve` then runs the schedule that the settings name: `auto_schedule`,
which hands hard fits to `finish`, or `paper_schedule`.
"""

from dsad_fit.problem import Problem, Solution
from dsad_fit.solving import auto_schedule, paper_schedule

_SCHEDULES = {"auto": auto_schedule.solve, "paper": paper_schedule.solve}


async def solve(problem: Problem, solutions: list[Solution]) -> None:
    """Moves each solution from its start to the fit, in place."""
    await _SCHEDULES[problem.device.config.schedule](problem, solutions)
