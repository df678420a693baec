"""From a device's usable rows to the shared solutions, and its own correction."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsad_fit.bounds import target_bounds
from dsad_fit.describing import describe
from dsad_fit.pace import Pace
from dsad_fit.participant import Participant
from dsad_fit.problem import Problem, Solution
from dsad_fit.refit.decision import Kept
from dsad_fit.refit.memory import Agreement
from dsad_fit.refit.warm_start import WarmFit
from dsad_fit.scaling import scale_problem
from dsad_fit.solving import solve
from dsad_fit.solving.start import resumed_solution, start_solutions
from dsad_model.document import Bounds, Coefficients, Correction
from dsad_model.prediction.band import Band
from dsad_model.prediction.predictor import Predictor
from dsad_model.terms.design import Design
from dsad_model.terms.schema import Schema
from dsad_protocol.collective import Program, in_lockstep
from dsad_solver.arrays import Array
from dsad_solver.moments import Moments
from dsad_solver.rows import ON_THE_FIT, Rows

_LIGHT_CELLS = 100_000  # a round on this many numbers takes about a millisecond


@dataclass(frozen=True, eq=False)
class Learned:
    schema: Schema
    design: Design  # under that schema
    bounds: Bounds
    problem: Problem
    solutions: list[Solution]
    curvatures: list[Array]  # of the last fit, if they are kept

    @property
    def coefficients(self) -> Array:
        return np.array([self.problem.units.to_user(solution.w) for solution in self.solutions])

    @property
    def negatives(self) -> Array:
        """Counts this device's readings below zero, and its fitted values. A plain fit of arrays has none."""
        config = self.problem.device.config
        if config.target_range or not (config.screen or config.is_expanded):
            return np.zeros(2)
        zero = self.problem.in_working_units(self.design, 0.0) - ON_THE_FIT
        below = sum(np.count_nonzero(self.problem.rows.x @ each.w < zero) for each in self.solutions)
        return np.array([np.count_nonzero(self.design.readings < 0), below], float)

    def above_zero(self, negatives: Array) -> "Learned":
        """With zero as a bound, if the fit is negative somewhere in the network and no reading is."""
        is_impossible = self.bounds.low is None and not negatives[0] and negatives[1] > 0
        return replace(self, bounds=Bounds(low=0.0, high=self.bounds.high)) if is_impossible else self

    def correction(self, pace: Pace) -> Correction | None:
        device = self.problem.device
        is_alone = len(device.view.links) == 1 and not device.config.is_auto
        if not device.config.terms or device.config.schedule == "paper" or is_alone:
            unchanged = [Coefficients(intercept=0.0, coefficients={})] * len(self.solutions)
            return Correction(fits=unchanged, scale=self.design.scale) if self.design.scale.column else None
        from dsad_fit.terms.correction import own_correction  # a plain fit starts sooner without it

        shared = np.array([solution.w for solution in self.solutions])
        return own_correction(self.problem, self.design, pace, shared, self.bounds)

    def predictor(self, correction: Correction | None) -> Predictor:
        schema, coefficients, config = self.schema, self.coefficients, self.problem.device.config
        if correction:
            schema, coefficients = correction.applied(schema, coefficients)
        return Predictor(schema, coefficients, Band(config.tau, self.bounds.ends, 0.0), config)


async def learn(
    device: Participant,
    design: Design,
    agreed: Agreement,
    warm_fits: Sequence[WarmFit] = (),
    kept: Collection[Kept] = (),
) -> Learned:
    """What is `kept` comes from the device's memory."""
    config, progress = device.config, device.progress
    last = device.memory.staleness if device.memory and Kept.AGREEMENT in kept else None
    earlier = last.moments if last and Kept.SECOND_MOMENTS in kept else None
    # The bounds need two sums, which travel with the first two of the set-up.
    stages: list[Program[Any]] = [
        _set_up(device, design, agreed, earlier),
        target_bounds(design.readings, config),
    ]
    (schema, design, problem), bounds = await in_lockstep(stages)
    rows = problem.rows
    progress.rounds_are_light = max(rows.count, rows.width**2) * rows.width * len(config.tau) <= _LIGHT_CELLS
    curvatures = last.curvatures_in(problem.units) if last else []
    if device.memory and Kept.AGREEMENT in kept:
        lasts = zip(warm_fits, device.memory.densities, strict=True)
        solutions = [resumed_solution(problem, fit, density) for fit, density in lasts]
    else:
        solutions = await start_solutions(problem, warm_fits)
    for solution, fit in zip(solutions, warm_fits if Kept.DEPENDENCE in kept else (), strict=False):
        solution.earlier = fit
    for solution, curvature in zip(solutions, curvatures if problem.keeps_covariance else (), strict=False):
        solution.curvature = curvature
    await solve(problem, solutions)
    return Learned(schema, design, bounds, problem, solutions, curvatures)


async def _set_up(
    device: Participant, design: Design, agreed: Agreement, earlier: Moments | None
) -> tuple[Schema, Design, Problem]:
    """Chooses the terms, unless they are the lines or the last fit's, and standardises them."""
    schema, quantiles = agreed.schema, None
    if device.config.is_expanded and not schema.expansion.terms:
        from dsad_fit.terms.search import choose_terms

        device.progress.stage = "choosing terms"
        schema, count, quantiles = await describe(design, device.config)
        schema = await choose_terms(device, design.under(schema), replace(agreed.pace, rows=count))
        design = design.under(schema)
    rows, device.progress.rows = Rows(design.x, design.y, design.weights), design.count
    return schema, design, await scale_problem(device, rows, design, schema, agreed.pace, earlier, quantiles)
