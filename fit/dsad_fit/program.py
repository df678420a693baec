"""The whole fit, as every member of a view runs it."""

from dataclasses import dataclass, replace

import numpy as np

from dsad_fit import holdout
from dsad_fit.details import with_details
from dsad_fit.learning import Learned, learn
from dsad_fit.offers import offer_columns
from dsad_fit.opening import open_fit
from dsad_fit.own_rows import OwnRows, designed, survey_of
from dsad_fit.participant import Participant
from dsad_fit.publishing import Published, publish
from dsad_fit.refit.decision import Decision, Kept
from dsad_fit.refit.fingerprints import sketch_of
from dsad_fit.refit.memory import Agreement, Memory
from dsad_fit.refit.review import Review, outgrown_in, signature_of
from dsad_fit.refit.staleness import Poll, StalenessEstimator
from dsad_fit.soundness.faults import has_changed
from dsad_fit.soundness.quarantine import examine
from dsad_fit.soundness.reference import vote
from dsad_fit.soundness.survey import Survey
from dsad_fit.summary import Summary
from dsad_model.document import Bounds, Coefficients, Correction, Model
from dsad_protocol.collective import in_lockstep
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import check_rows
from dsad_readings.table.table import Table
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.gap import SAMPLING_SHARE
from dsad_solver.staleness import QuadraticLoss, whole_curvature

# For a model that may go stale by far more, the last digit would cost most of the bytes.
_ENOUGH_GAP = 5e-6


@dataclass(frozen=True)
class FitResult:
    decision: Decision
    memory: Memory
    model: Model | None = None  # with this device's correction and details; None if the last one is kept
    private_warnings: tuple[str, ...] = ()  # for its log


async def fit_model(device: Participant) -> FitResult:
    config, fewest, members = device.config, device.policy.min_rows, list(device.view.links)
    check_rows(device.table, config)
    table = cleaned(device.table, config)
    offer = offer_columns(table, config)
    review = Review.of(table, offer, device.memory, config, device.id, fewest) if device.memory else None
    answer = await open_fit(device, table, offer, review)
    decision, agreed = answer.decision, answer.agreed
    assert agreed is not None
    if review and decision.kind == "keep":
        return FitResult(decision, review.after_poll(answer.gains, len(members)))

    review = review if decision.kind == "refit" else None
    rows, agreed = (
        (review.rows, agreed) if review else await _agree_on_rows(device, table, agreed, answer.devices)
    )
    answer = replace(answer, agreed=agreed)
    alone = holdout.predict_alone(device, rows.fitted, rows.held, agreed)
    solver = device
    if answer.gains and not device.is_statistical:
        solver = replace(device, config=config.model_copy(update={"tol": max(config.exact_tol, _ENOUGH_GAP)}))
    learned = await learn(solver, rows.fitted, agreed, answer.warm_fits, decision.kept)

    device.progress.stage = "summing up"
    summaries = await in_lockstep([Summary.prepare(learned.problem, each) for each in learned.solutions])
    published = await publish(device, learned, answer, rows, summaries)

    model, changed = published.model, review.changed if review else 0.0
    bounds = model.bounds or Bounds()
    memory = Memory(
        id=f"{device.view.id}/{model.version}",
        version=model.version,
        members=members,
        signature=signature_of(offer, rows.examined),
        sketch=review.memory.sketch if review else sketch_of(table),
        measured_at=review.memory.measured_at if review and Kept.DEPENDENCE in decision.kept else changed,
        rows=device.table.rows,
        latest=float(np.nanmax(device.table.times.instants, initial=0.0)) if device.table.times else 0.0,
        strays=bounds.count_beyond(rows.fitted.readings),
        bounds=bounds,
        agreed=replace(agreed, schema=learned.schema),
        densities=[solution.density or 0.0 for solution in learned.solutions],
        scale=rows.fitted.scale,
    )
    if agreed.is_when_needed:
        memory = replace(memory, staleness=_staleness_estimator(learned, published, changed, memory.strays))
    correction = learned.correction(agreed.pace)
    has_own_level = correction and config.terms
    if model.has_unequal_devices and (rows.fitted.scale.column or len(rows.fitted.y)) and not has_own_level:
        correction = _own_level(learned)
    scores = []
    if len(rows.held.y):
        predictor = replace(learned, bounds=bounds).predictor(correction)
        scores = holdout.score(rows.fitted, rows.held, config, predictor, alone)
    own = {"devices": members, "corrections": {device.id: correction} if correction else {}}
    model = with_details(model.model_copy(update=own), device, rows, scores)
    return FitResult(decision, memory, model, (*rows.fitted.warnings, *rows.examined.warnings))


async def _agree_on_rows(
    device: Participant, table: Table, agreed: Agreement, devices: int
) -> tuple[OwnRows, Agreement]:
    """For a full fit. `table` is cleaned. The agreement gains its reference."""
    config, last = device.config, device.memory.agreed.reference if device.memory else None
    survey, reference = survey_of(table, agreed, config), None
    if len({*device.roster, *device.view.links}) > 1:  # a device that is on its own is taken at its word
        reference = await vote(survey, survey.names, has_changed(survey), device.id, devices)
    if reference and last and set(device.roster).difference(device.view.links):
        reference = reference.after(last)
    examined = examine(survey, reference, config, device.id)
    if reference and reference.is_in_doubt and config.screen:
        # Faults on most devices, even at different times, would bend the scale that all are put on.
        sound = Survey(examined.table, agreed.schema, agreed.pace.step, config.target, is_traced=False)
        reference = reference.with_scale_of(await vote(sound, [config.target], False, device.id, devices))
        examined = examine(survey, reference, config, device.id)  # as a refit will
    rows = designed(survey, examined, agreed.schema, reference, config, device.id, device.policy.min_rows)
    return rows, replace(agreed, reference=reference)


def _own_level(learned: Learned) -> Correction:
    """A scale matches two quantiles of the device's to a usual device's. This matches those of the model."""
    problem, scale, fits = learned.problem, learned.design.scale, []
    for solution in learned.solutions:
        residuals, shift = problem.rows.residuals(solution.w), 0.0
        if len(residuals) >= FEWEST_ROWS:
            shift = np.quantile(residuals, solution.tau, method="inverted_cdf", weights=problem.rows.weights)
        fits.append(Coefficients(intercept=shift * problem.units.target_scale, coefficients={}))
    return Correction(fits=fits, scale=scale if scale.column else None)


def _staleness_estimator(
    learned: Learned, published: Published, changed: float, strays: int
) -> StalenessEstimator:
    problem, design, fits = learned.problem, learned.design, published.model.fits
    units, rows, losses = problem.units, problem.pooled.rows, []
    for at, solution in enumerate(learned.solutions):
        w, loss = solution.w, (fits[at].loss or 0.0) / units.target_scale
        if learned.curvatures:
            curvature = learned.curvatures[at]
        else:
            curvature = whole_curvature(problem.pooled, np.append(w[:-1] != 0, True), published.hessians[at])
        gradient = published.neg_gradients[at] / rows
        losses.append(QuadraticLoss(w, gradient, curvature, solution.penalty.slopes(w), loss, rows))
    nothing, outgrown = np.zeros((len(fits), problem.rows.width)), sum(outgrown_in(design).values())
    estimator = StalenessEstimator(
        units,
        problem.moments,
        learned.coefficients,
        losses,
        problem.weight_scale,
        len(design.y),
        nothing,
        Poll(nothing, np.zeros(len(fits)), changed, strays, outgrown, len(problem.device.view.links)),
        max(fit.tolerance or 0.0 for fit in fits) / SAMPLING_SHARE,
    )
    return replace(estimator, at_fit=estimator.gradient(design, problem.device.config.tau))
