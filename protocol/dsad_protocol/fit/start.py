"""Where the rounds start: the last model, least squares, or the best point of a λ path."""

import numpy as np

from dsad_protocol.collective import Payload, network_sum
from dsad_protocol.fit.problem import Problem, Solution
from dsad_solver.arrays import Array
from dsad_solver.path import PathSearch, Sweep, measure

_SPIKY = 5.0  # a target with a standard deviation of this many response scales is winsorised there


async def least_squares(problem: Problem) -> Array:
    pooled, rows = problem.pooled, problem.rows
    if np.linalg.norm(problem.target_factor) > _SPIKY:
        moment = await network_sum(rows.project(rows.y.clip(-_SPIKY, _SPIKY)) / pooled.rows)
    else:
        moment = np.append(problem.target_factor @ pooled.factor[:-1, :-1], problem.target_mean)
    # The ridge keeps a fit with few rows from interpolating them.
    ridge = np.append(np.full(rows.width - 1, 1e-6 + (rows.width / pooled.rows) ** 2), 0.0)
    return np.asarray(np.linalg.solve(pooled.gram + np.diag(ridge), moment), dtype=np.float64)


async def choose_strength(problem: Problem, solution: Solution, terms: tuple[str, ...]) -> None:
    """Set the solution's λ by BIC, and its `w` to the path's fit there."""
    search = PathSearch(problem.pooled, solution.tau, problem.penalty) if problem.device.is_root else None
    starts = [np.zeros_like(solution.w)] + ([] if solution.is_rough else [solution.w])
    plan: Payload = {"sweep": Sweep(np.array(starts), np.full(len(starts), 0.1))}

    def decide(total: Payload) -> Payload:
        assert search is not None
        if following := search.advance(Sweep(*plan["sweep"]), total):
            return {"sweep": following}
        solution.details["path"] = _describe(problem, search, terms)
        lane = search.choice()
        return {"strength": lane.penalty.shape.strength, "w": lane.point.w}

    while "sweep" in plan:
        plan = await network_sum(measure(problem.rows, solution.tau, Sweep(*plan["sweep"])), decide)
    solution.penalty = problem.penalty.at(plan["strength"])
    solution.w, solution.is_rough = plan["w"], False


def _describe(problem: Problem, search: PathSearch, terms: tuple[str, ...]) -> list[Payload]:
    return [
        {
            "lambda": lane.penalty.shape.strength,
            "loss": lane.point.loss * problem.units.target_scale,
            "bic": criterion,
            "coefficients": {
                term: value
                for term, value in zip(terms, problem.units.to_user(lane.point.w).tolist(), strict=False)
                if value
            },
        }
        for lane, criterion in zip(search.lanes, search.criteria(), strict=False)
    ]
