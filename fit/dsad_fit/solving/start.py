"""Where the rounds start: at the last model, at least squares, or at the best point of a λ path."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import NormalDist

import numpy as np

from dsad_errors.wording import listing
from dsad_fit.problem import Problem, Solution
from dsad_fit.refit.warm_start import WarmFit
from dsad_model.document import SHARP_CHANGE, PathPoint
from dsad_protocol.collective import Sum, in_lockstep, network_total
from dsad_protocol.lanes import standardised
from dsad_solver.arrays import Array
from dsad_solver.gap import bulk_density, density_window
from dsad_solver.lambda_path import FIRST_BANDWIDTH, Evaluation, Measurements, PathSearch, Sweep, measure
from dsad_solver.objective import normal_density_at
from dsad_solver.stepwise import forward_selection

_LARGE = 500  # rows per term, from which least squares is a safe start, and the path's density a precise one
_COMPARABLE = 10  # rows per term, below which a fit may change sharply by chance
_SPIKY = 5.0  # a target with a standard deviation of this many response scales is winsorised there
_CORE = 0.75  # of their standard deviation: real residuals have heavier tails than normal ones
_LEAST_RIDGE = 1e-6  # keeps collinear columns solvable
_LEAST_BINS = 6  # between the quantiles that give the density: it need not be exact
_TIED = 1e-9  # quantiles closer than this many response scales are one
_SLIGHT = 0.01  # of the response scale


@dataclass(frozen=True)
class Choice:
    strength: float
    point: Evaluation


SWEEP = Sum[Measurements, Sweep | Choice]("sweep of the path")


async def start_solutions(problem: Problem, warm_fits: Sequence[WarmFit]) -> list[Solution]:
    config = problem.device.config
    warm = {fit.tau: _in_working_units(problem, fit) for fit in warm_fits}
    is_chosen = config.lambda_ == "auto" and problem.penalty.units.any()
    needs_path = is_chosen and not config.is_auto
    rough = np.zeros(problem.rows.width) if needs_path or warm else await _least_squares(problem)
    solutions = [Solution(tau, problem.penalty, warm.get(tau, rough), not warm) for tau in config.tau]
    if needs_path:
        problem.device.progress.stage = "choosing lambda"
        await in_lockstep([_choose_strength(problem, solution) for solution in solutions])
    elif config.lambda_ == "auto":
        for solution in solutions:
            # The term search has run already. This λ drops the terms within a standard error of zero.
            noise = math.sqrt(solution.tau * (1 - solution.tau) / problem.pooled.rows)
            solution.penalty = problem.penalty.at(noise if is_chosen else 0.0)
    return solutions


def resumed_solution(problem: Problem, fit: WarmFit, density: float) -> Solution:
    """The last fit, with its λ. `density` is zero if it is not known."""
    penalty, w = problem.penalty.at(fit.strength), _in_working_units(problem, fit)
    return Solution(fit.tau, penalty, w, is_rough=False, density=density, was_optimal=True)


def sharp_changes(problem: Problem, solutions: list[Solution], earlier: Sequence[WarmFit]) -> list[str]:
    """A warning if predictions have moved by as much as the last model's noise, which new rows seldom do."""
    moves, scale = [], problem.units.target_scale
    for solution, fit in zip(solutions, earlier, strict=False):
        step = solution.w - _in_working_units(problem, fit)
        move = float(np.linalg.norm(problem.pooled.factor @ step)) * scale
        is_comparable = fit.slopes.keys() <= set(problem.terms) and problem.pooled.rows > _COMPARABLE * len(
            step
        )
        if is_comparable and move > max(fit.loss / normal_density_at(fit.tau), _SLIGHT * scale):
            moves.append(f"by {move:.3g} at tau {fit.tau:g}")
    return [f"{SHARP_CHANGE}: its predictions have moved {listing(moves, 3)}"] if moves else []


async def starting_density(problem: Problem, solution: Solution) -> float:
    """The residuals' density at the quantile. It also moves a rough start's intercept to that quantile."""
    if solution.density:
        return solution.density
    tau, window = solution.tau, density_window(solution.tau)
    low, middle, high = await problem.residual_quantiles(
        solution.w, tau + np.r_[-window, 0, window], _LEAST_BINS
    )
    if solution.is_rough:
        solution.w = np.append(solution.w[:-1], solution.w[-1] + middle)
    deviation, normal = problem.residual_moments(solution.w)[1], normal_density_at(tau)
    density = float(
        2 * window / (high - low) if high - low > _TIED else normal / np.clip(deviation, _TIED, 1)
    )
    if problem.device.is_statistical:  # the first check will know the loss; this guess errs low
        return bulk_density(density, tau, normal * deviation / 2)
    return density


def _in_working_units(problem: Problem, fit: WarmFit) -> Array:
    slopes = [fit.slopes.get(term, 0.0) for term in problem.terms]
    return problem.units.to_working(np.array([*slopes, fit.intercept]))


def _moment(problem: Problem) -> Array | None:
    """The pooled `Xᵀy/n`, unless spikes in the target make it useless."""
    if np.linalg.norm(problem.target_factor) > _SPIKY:
        return None
    return np.append(problem.target_factor @ problem.pooled.factor[:-1, :-1], problem.target_mean)


async def _least_squares(problem: Problem) -> Array:
    """With a ridge that keeps a fit of few rows from interpolating them."""
    pooled, rows = problem.pooled, problem.rows
    if (moment := _moment(problem)) is None:
        moment = await network_total(
            standardised(rows.project(rows.y.clip(-_SPIKY, _SPIKY)) / pooled.rows, 1)
        )
    ridge = np.append(np.full(rows.width - 1, _LEAST_RIDGE + (rows.width / pooled.rows) ** 2), 0.0)
    return np.asarray(np.linalg.solve(pooled.gram + np.diag(ridge), moment), np.float64)


async def _choose_strength(problem: Problem, solution: Solution) -> None:
    """Set the solution's λ by BIC, and its `w` to the path's fit there."""
    rows, tau, pooled = problem.rows, solution.tau, problem.pooled
    search = PathSearch(pooled, tau, problem.penalty)  # only the root's is ever advanced
    starts, is_large = [np.zeros(rows.width)], pooled.rows >= _LARGE * rows.width
    if is_large and (moment := _moment(problem)) is not None:
        starts[0][-1] = problem.constants[tau]
        for w in forward_selection(pooled.gram, moment, problem.penalty.units == 0):
            w[-1] += _CORE * problem.residual_moments(w)[1] * NormalDist().inv_cdf(tau)
            starts.append(w)
    starts += [] if solution.is_rough else [solution.w]
    plan: Sweep | Choice = Sweep(np.array(starts), np.full(len(starts), FIRST_BANDWIDTH))

    def decide(sweep: Sweep, total: Measurements) -> Sweep | Choice:
        if following := search.advance(sweep, total):
            return following
        solution.path = [
            PathPoint(
                lambda_=fit.penalty.shape.strength,
                loss=fit.point.loss * problem.units.target_scale,
                bic=criterion,
                coefficients={term: each for term, each in problem.slopes_of(fit.point.w).items() if each},
            )
            for fit, criterion in zip(search.fits, search.criteria(), strict=False)
        ]
        chosen = search.choice()
        return Choice(chosen.penalty.shape.strength, chosen.point)

    while isinstance(plan, Sweep):
        by_block = None
        if plan.in_blocks_at is not None:
            basis = pooled.basis_of(np.ones(rows.width, np.bool_))
            by_block = problem.block_sums(rows.residuals(plan.proposals[plan.in_blocks_at]), tau, basis)
        own = measure(rows, tau, plan, by_block)
        gram = None if own.gram is None else standardised(own.gram, pooled.rows)
        own = replace(own, sums=standardised(own.sums, pooled.rows), gram=gram)
        plan = await SWEEP(own, partial(decide, plan))
    solution.penalty, solution.evaluation = problem.penalty.at(plan.strength), plan.point
    solution.w, solution.is_rough = plan.point.w, False
    solution.density = plan.point.curvature if is_large else 0.0
