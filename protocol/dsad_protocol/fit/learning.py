"""From a device's usable rows to the shared solutions and its own correction.

The model is not yet published.
"""

from dataclasses import dataclass, replace

import numpy as np

from dsad_data.syntax.names import fold
from dsad_data.terms.design import Design
from dsad_data.terms.schema import Schema
from dsad_protocol.fit.collective import in_lockstep
from dsad_protocol.fit.pace import Pace
from dsad_protocol.fit.participant import Participant
from dsad_protocol.fit.problem import Problem, Solution
from dsad_protocol.fit.scaling import scale_problem
from dsad_protocol.fit.solving.estimate import resumed_solutions, solve, start_solutions
from dsad_protocol.fit.solving.paper_rounds import run_paper_rounds
from dsad_protocol.fit.upkeep.memory import Agreement, Memory
from dsad_protocol.model import Bounds, Correction, coefficient_matrix
from dsad_solver.arrays import Array
from dsad_solver.rows import Rows

_LIGHT_CELLS = 100_000  # a round on this many numbers takes about a millisecond
# For a model that may go stale by far more, the last digit would cost most of the bytes.
_ENOUGH_GAP = 5e-6


@dataclass(frozen=True, eq=False)
class Learned:
    schema: Schema
    bounds: Bounds
    problem: Problem
    solutions: list[Solution]

    def correction(self, design: Design, pace: Pace) -> Correction | None:
        device = self.problem.device
        if not device.config.terms or device.config.schedule == "paper" or len(device.view.links) == 1:
            return None
        from dsad_protocol.fit.terms.own_model import own_correction

        shared = np.array([solution.w for solution in self.solutions])
        return own_correction(self.problem, design, self.schema, pace, shared, self.bounds)

    def quantiles(self, design: Design, correction: Correction | None) -> Array:
        """τ × rows, as `Model.predict` gives them."""
        models = np.array([self.problem.units.to_user(solution.w) for solution in self.solutions])
        predicted = models @ design.matrix(self.schema.definitions.values()).T
        if correction:
            terms = self.schema.definitions | correction.terms
            predicted += coefficient_matrix(correction.fits, terms) @ design.matrix(terms.values()).T
        return np.sort(predicted, axis=0).clip(*self.bounds.ends)


async def learn(
    device: Participant,
    design: Design,
    agreed: Agreement,
    last: Memory | None = None,
    is_frugal: bool = False,
) -> Learned:
    """With the `last` fit, its λ stays. A frugal refit of many terms keeps its second moments too."""
    if is_frugal:
        config = device.config
        device = replace(device, config=config.model_copy(update={"tol": max(config.tol, _ENOUGH_GAP)}))
    config, progress, schema, bounds = device.config, device.progress, agreed.schema, agreed.bounds
    if schema.expansion and not schema.expansion.terms:
        from dsad_protocol.fit.terms.choice import choose_terms

        expansion, bounds = await choose_terms(device, design, agreed.pace)
        schema = replace(schema, expansion=expansion)
    if ends := next(
        (ends for name, ends in config.ranges.items() if fold(name) == fold(config.target)), None
    ):
        bounds = Bounds.between(*ends)
    terms = schema.terms
    rows = Rows(design.matrix(schema.definitions.values()), design.y, design.weights)
    progress.rows = rows.count
    progress.rounds_are_light = max(rows.count, rows.width**2) * rows.width * len(config.tau) <= _LIGHT_CELLS
    unscaled = rows.copy() if config.schedule == "paper" and not config.standardize else None

    gauge = last.gauge if last and is_frugal and config.weight is None else None
    earlier = gauge.moments if gauge and gauge.is_worth_keeping else None
    problem = await scale_problem(device, rows, design, schema, agreed.pace, earlier)
    solutions = (
        resumed_solutions(problem, terms, agreed.warm_fits, last.densities)
        if last
        else await start_solutions(problem, terms, agreed.warm_fits)
    )
    if gauge and problem.keeps_shape:
        for solution, curvature in zip(solutions, gauge.curvatures_in(problem.units), strict=False):
            solution.curvature = curvature
    if config.schedule == "paper":
        progress.stage = "rounds"
        paper_rows = replace(unscaled or problem.rows, weights=problem.rows.weights)
        await in_lockstep([run_paper_rounds(problem, each, paper_rows, terms) for each in solutions])
    else:
        await solve(problem, solutions)
    return Learned(schema, bounds, problem, solutions)
