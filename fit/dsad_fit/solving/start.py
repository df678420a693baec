"""Where the rounds start: the last model, least squares, or the best point of a λ path."""

from dataclasses import dataclass

import numpy as np

from dsad_fit.problem import Problem, SmoothedGradient, Solution
from dsad_model.document import PathPoint
from dsad_protocol.collective import Sum, network_total
from dsad_readings.syntax.terms import AUTO
from dsad_solver.arrays import Array
from dsad_solver.choosing.path import Measurements, PathSearch, Sweep, measure, moment_path
from dsad_solver.dependence import BlockSums, block_sums

_ROWS_PER_TERM = 500  # from which least squares is a safe start, and the path's density a precise one
_SPIKY = 5.0  # a target with a standard deviation of this many response scales is winsorised there


@dataclass(frozen=True)
class NextSweep:
    sweep: Sweep


@dataclass(frozen=True)
class Choice:
    strength: float
    w: Array
    density: float
    gradient: SmoothedGradient


SWEEP = Sum[Measurements, NextSweep | Choice]("sweep of the path")


async def least_squares(problem: Problem) -> Array:
    pooled, rows = problem.pooled, problem.rows
    if np.linalg.norm(problem.target_factor) > _SPIKY:
        moment = await network_total(rows.project(rows.y.clip(-_SPIKY, _SPIKY)) / pooled.rows)
    else:
        moment = np.append(problem.target_factor @ pooled.factor[:-1, :-1], problem.target_mean)
    return pooled.least_squares(moment)


async def choose_strength(problem: Problem, solution: Solution, terms: tuple[str, ...]) -> None:
    """Set the solution's λ by BIC, and its `w` to the path's fit there."""
    rows, tau, is_vetted = problem.rows, solution.tau, AUTO in problem.device.config.terms
    search = PathSearch(problem.pooled, tau, problem.penalty, is_vetted) if problem.device.is_root else None

    def in_blocks(w: Array) -> BlockSums:
        basis = problem.pooled.basis_of(np.ones(rows.width, np.bool_))
        return block_sums(rows, rows.residuals(w), tau, problem.blocks, basis)

    starts, is_large = [np.zeros_like(solution.w)], problem.pooled.rows >= _ROWS_PER_TERM * rows.width
    if is_large and np.linalg.norm(problem.target_factor) <= _SPIKY:
        starts[0][-1] = problem.constants[tau]
        starts += moment_path(
            problem.pooled, problem.target_factor, problem.target_mean, tau, problem.penalty.units == 0
        )
    sweep = Sweep.first(starts + ([] if solution.is_rough else [solution.w]))

    def decide(total: Measurements) -> NextSweep | Choice:
        assert search is not None
        if following := search.advance(sweep, total):
            return NextSweep(following)
        solution.path = _describe(problem, search, terms)
        fit = search.choice()
        point = fit.point
        return Choice(
            fit.penalty.shape.strength,
            point.w,
            point.curvature,
            SmoothedGradient(point.bandwidth, point.neg_gradient),
        )

    while isinstance(plan := await SWEEP(measure(rows, tau, sweep, in_blocks), decide), NextSweep):
        sweep = plan.sweep
    solution.penalty = problem.penalty.at(plan.strength)
    solution.w, solution.is_rough, solution.density = plan.w, False, plan.density if is_large else None
    solution.gradient = plan.gradient


def _describe(problem: Problem, search: PathSearch, terms: tuple[str, ...]) -> list[PathPoint]:
    def non_zero(w: Array) -> dict[str, float]:
        pairs = zip(terms, problem.units.to_user(w).tolist(), strict=False)
        return {term: value for term, value in pairs if value}

    return [
        PathPoint(
            lambda_=fit.penalty.shape.strength,
            loss=fit.point.loss * problem.units.target_scale,
            bic=criterion,
            coefficients=non_zero(fit.point.w),
        )
        for fit, criterion in zip(search.fits, search.criteria(), strict=False)
    ]
