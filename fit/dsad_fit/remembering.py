"""What a device takes with it from the end of a fit."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsad_fit.learning import Learned
from dsad_fit.offers import Offer
from dsad_fit.own_rows import OwnRows
from dsad_fit.refit.decision import Decision, Kept
from dsad_fit.refit.fingerprints import sketch_of
from dsad_fit.refit.memory import Agreement, Memory
from dsad_fit.refit.review import Review, outgrown_in, signature_of
from dsad_fit.refit.staleness import Poll, StalenessEstimator
from dsad_model.document import Bounds, Model
from dsad_model.terms.design import Design
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array
from dsad_solver.staleness import QuadraticLoss, whole_curvature
from dsad_solver.tuning import SAMPLING_SHARE


@dataclass(frozen=True)
class Published:
    model: Model
    hessians: list[np.ndarray] = field(default_factory=list)  # these two to estimate staleness by
    neg_gradients: list[Array] = field(default_factory=list)


def memory_after(
    learned: Learned,
    published: Published,
    agreed: Agreement,
    decision: Decision,
    review: Review | None,
    table: Table,
    offer: Offer,
    rows: OwnRows,
) -> Memory:
    """`table` is cleaned, and there is a `review` only after a refit."""
    device, model, design = learned.problem.device, published.model, rows.fitted
    bounds, changed = model.bounds or Bounds(), review.changed if review else 0.0
    strays, staleness = bounds.count_beyond(design.readings), None
    if agreed.is_when_needed:
        nothing = np.zeros((len(model.fits), learned.problem.rows.width))
        outgrown = sum(outgrown_in(design, learned.schema).values())
        poll = Poll(nothing, np.zeros(len(model.fits)), changed, strays, outgrown, len(device.view.links))
        staleness = _staleness_estimator(learned, design, published, poll)
    return Memory(
        id=f"{device.view.id}/{model.version}",
        version=model.version,
        members=list(device.view.links),
        signature=signature_of(offer, rows.examined),
        sketch=review.memory.sketch if review else sketch_of(table),
        measured_at=review.memory.measured_at if review and Kept.DEPENDENCE in decision.kept else changed,
        rows=device.table.rows,
        latest=float(np.nanmax(device.table.times.instants, initial=0.0)) if device.table.times else 0.0,
        strays=strays,
        bounds=bounds,
        agreed=replace(agreed, schema=learned.schema),
        densities=[solution.density or 0.0 for solution in learned.solutions],
        staleness=staleness,
        scale=rows.scale,
    )


def _staleness_estimator(
    learned: Learned, design: Design, published: Published, poll: Poll
) -> StalenessEstimator:
    problem, units, solutions = learned.problem, learned.problem.units, learned.solutions
    curvatures = learned.curvatures or [
        whole_curvature(problem.pooled, np.append(solution.w[:-1] != 0, True), hessian)
        for solution, hessian in zip(solutions, published.hessians, strict=True)
    ]
    losses = [
        QuadraticLoss(
            solution.w,
            neg_gradient / problem.pooled.rows,
            curvature,
            solution.penalty.slopes(solution.w),
            (fit.loss or 0.0) / units.target_scale,
            problem.pooled.rows,
        )
        for solution, fit, curvature, neg_gradient in zip(
            solutions, published.model.fits, curvatures, published.neg_gradients, strict=True
        )
    ]
    estimator = StalenessEstimator(
        units,
        problem.moments,
        learned.coefficients,
        losses,
        problem.weight_scale,
        len(design.y),
        poll.change,
        poll,
        max(fit.tolerance or 0.0 for fit in published.model.fits) / SAMPLING_SHARE,
    )
    x = design.matrix(learned.schema.definitions.values())
    return replace(estimator, at_fit=estimator.gradient(design, x, problem.device.config.tau))
