"""Sets up, at the end of a fit, what tells a device whether the next is needed."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsad_data.terms.design import Design
from dsad_protocol.fit.learning import Learned
from dsad_protocol.fit.upkeep.memory import Gauge
from dsad_protocol.model import Model
from dsad_solver.arrays import Array
from dsad_solver.staleness import Landscape, whole_curvature


@dataclass(frozen=True)
class Published:
    model: Model
    breads: list[np.ndarray] = field(default_factory=list)  # these two for the gauge
    pulls: list[Array] = field(default_factory=list)


def gauge_of(
    learned: Learned, design: Design, published: Published, curvatures: list[Array], changed: float
) -> Gauge:
    """`curvatures` are the last fit's, or else empty."""
    problem, units, solutions = learned.problem, learned.problem.units, learned.solutions
    curvatures = curvatures or [
        whole_curvature(problem.pooled, np.append(solution.w[:-1] != 0, True), bread)
        for solution, bread in zip(solutions, published.breads, strict=True)
    ]
    landscapes = [
        Landscape(
            solution.w,
            pull / problem.pooled.rows,
            curvature,
            solution.penalty.slopes(solution.w),
            (fit.loss or 0.0) / units.target_scale,
            problem.pooled.rows,
        )
        for solution, fit, curvature, pull in zip(
            solutions, published.model.fits, curvatures, published.pulls, strict=True
        )
    ]
    nothing = np.zeros((len(solutions), problem.rows.width))
    gauge = Gauge(
        units,
        problem.moments,
        np.array([units.to_user(solution.w) for solution in solutions]),
        landscapes,
        at_fit=nothing,
        at_poll=nothing,
        polled_gains=np.zeros(len(solutions)),
        polled_change=changed,
        watchers=len(problem.device.view.links),
        weight_scale=problem.weight_scale,
    )
    return replace(gauge, at_fit=gauge.own_pull(design, learned.schema, problem.device.config.tau))
