"""The whole fit, as every member of a view runs it."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsad_fit import holdout
from dsad_fit.diagnosis import shortened
from dsad_fit.disclosure import KEPT_HERE
from dsad_fit.learning import Learned, learn
from dsad_fit.offers import offer_columns
from dsad_fit.opening import Answer, open_fit
from dsad_fit.own_rows import OwnRows, own_rows
from dsad_fit.participant import Participant
from dsad_fit.refit.decision import Decision, Kept
from dsad_fit.refit.memory import Agreement, Memory
from dsad_fit.refit.review import Review
from dsad_fit.remembering import Published, memory_after
from dsad_fit.solving.estimate import sharp_changes
from dsad_fit.soundness.quarantine import QUARANTINED, dispute_warnings
from dsad_fit.summary import FitSums, Summary
from dsad_model.document import Bounds, Fit, Model
from dsad_protocol.collective import Sum, in_lockstep, network_total
from dsad_protocol.merging import add_but
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.row_check import check_rows
from dsad_readings.table.screening import Plausible, is_like_marker
from dsad_readings.times.times import Period
from dsad_solver.arrays import Array

# For a model that may go stale by far more, the last digit would cost most of the bytes.
_ENOUGH_GAP = 5e-6


@dataclass(frozen=True)
class FitResult:
    decision: Decision
    memory: Memory
    model: Model | None = None  # with this device's own correction; None if the last one is kept
    private_warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class Totals:
    fits: dict[str, FitSums]  # by the place of their τ
    negatives: Array
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    markers: dict[str, list[float]] = field(default_factory=dict)
    plausible: dict[str, Plausible] = field(default_factory=dict)
    quarantined: dict[str, str] = field(default_factory=dict)
    recovered: list[str] = field(default_factory=list)
    until: dict[str, float] = field(default_factory=dict)
    periods: dict[str, list[Period]] = field(default_factory=dict)
    unequal: list[bool] = field(default_factory=list)  # one for each device with a scale of its own
    repeats: dict[str, int] = field(default_factory=dict)  # "rows" that stand again, for another horizon


def _on_any_device(ours: dict[str, Plausible], theirs: dict[str, Plausible]) -> dict[str, Plausible]:
    return theirs | {name: own.joined(theirs.get(name, own)) for name, own in ours.items()}


PUBLISH = Sum[Totals, Published]("publish", add_but(plausible=_on_any_device))


async def fit_model(device: Participant) -> FitResult:
    config, last, fewest = device.config, device.memory, device.policy.min_rows
    check_rows(device.table, config)
    table = cleaned(device.table, config)
    offer = offer_columns(table, config)
    review = Review.of(table, offer, last, config, device.id, fewest) if last else None
    answer = await open_fit(device, table, offer, review)
    decision, agreed = answer.decision, answer.agreed
    assert agreed is not None
    if review and Kept.MODEL in decision.kept:
        return FitResult(decision, review.after_poll(answer.gains, len(device.view.links)))
    review = review if decision.kind == "refit" else None
    rows = (
        review.rows if review else own_rows(table, agreed.schema, agreed.reference, config, device.id, fewest)
    )
    alone = holdout.predict_alone(device, rows.fitted, rows.held, agreed)
    solver = device
    if answer.gains and not config.is_statistical:
        solver = replace(device, config=config.model_copy(update={"tol": max(config.exact_tol, _ENOUGH_GAP)}))
    learned = await learn(solver, rows.fitted, agreed, answer.warm_fits, decision.kept)
    rows = rows.under(learned.schema)

    device.progress.stage = "summing up"
    summaries = await in_lockstep([Summary.prepare(learned.problem, each) for each in learned.solutions])
    fits = [summary.contribution(agreed.is_when_needed) for summary in summaries]
    correction = learned.correction(rows.fitted, agreed.pace)
    negatives = learned.negatives(rows.fitted)
    if config.holdout:  # its scores need the final bounds now
        learned = learned.above_zero(await network_total(negatives))
    if len(rows.held.y):
        scores = holdout.score(rows, config, learned.predictor(correction), alone, agreed.pace)
        fits = [replace(fit, holdout={device.id: score}) for fit, score in zip(fits, scores, strict=True)]

    def publish(total: Totals) -> Published:
        sums = [total.fits[str(at)] for at in range(len(summaries))]
        described = [each.describe(own, learned.schema) for each, own in zip(summaries, sums, strict=True)]
        gradients = [each.neg_gradient for each in sums if each.neg_gradient is not None]
        hessians = [
            each.hessian.astype(np.float32)
            for each in sums
            if each.hessian is not None and gradients and not learned.curvatures
        ]
        return Published(
            _document(device, learned.above_zero(total.negatives), agreed, answer, total, described),
            hessians,
            gradients,
        )

    published = await PUBLISH(_own_totals(device, table.rows, rows, agreed, fits, negatives), publish)
    own = {"devices": list(device.view.links), "corrections": {device.id: correction} if correction else {}}
    memory = memory_after(learned, published, agreed, decision, review, table, offer, rows)
    private = rows.fitted.warnings if device.policy.is_private else ()
    return FitResult(decision, memory, published.model.model_copy(update=own), private)


def _own_totals(
    device: Participant, count: int, rows: OwnRows, agreed: Agreement, fits: list[FitSums], negatives: Array
) -> Totals:
    """`count` is that of its cleaned rows."""
    (examined, design, _), config, is_private = rows, device.config, device.policy.is_private
    warnings = list(design.warnings)
    if is_private and warnings:
        warnings = [f"device {device.id!r} has warnings about its data: {KEPT_HERE}"]
    if count > design.dropped.get(QUARANTINED, 0) and not len(design.y):
        lack = "too few usable rows" if device.policy.min_rows > 1 else "no usable row"
        warnings.append(f"device {device.id!r} has {lack}, and only relays")
    columns = {name: column for name, column in examined.table.columns.items() if name != config.weight}
    return Totals(
        {str(at): fit for at, fit in enumerate(fits)},
        negatives,
        design.dropped,
        [*warnings, *examined.warnings, *dispute_warnings(agreed.reference, config) * device.is_root],
        {
            name: [value for value in column.markers if is_like_marker(value) or not is_private]
            for name, column in columns.items()
            if column.markers
        },
        {
            name: found
            for name, column in columns.items()
            if config.screen and (found := column.plausible(is_target=name == config.target))
        },
        {device.id: examined.reason} if examined.reason else {},
        [device.id] if examined.reason and not examined.is_ongoing else [],
        {device.id: examined.until} if examined.until else {},
        {device.id: list(examined.periods)} if examined.periods else {},
        [True] if rows.scale else [],
        {"rows": len(design.y) - design.count} if design.repeats > 1 else {},
    )


def _document(
    device: Participant,
    learned: Learned,
    agreed: Agreement,
    answer: Answer,
    total: Totals,
    fits: list[Fit],
) -> Model:
    config, schema = device.config, learned.schema
    bounds = None if learned.bounds == Bounds() else learned.bounds
    earlier = device.warm_start.set_aside if device.warm_start else {}
    periods = {name: earlier[name] for name in answer.missing if name in earlier} | total.periods
    model = Model(
        bounds=bounds,
        target=config.target,
        features=list(schema.features),
        levels={name: list(levels) for name, levels in schema.levels.items()},
        na_values=list(config.na_values),
        markers={name: sorted(set(found)) for name, found in sorted(total.markers.items())},
        plausible=dict(sorted(total.plausible.items())),
        units=schema.units,
        rename=list(config.rename),
        range=list(config.range),
        screen=config.screen,
        derive=list(schema.derive),
        expansion=schema.expansion,
        horizon=config.horizon,
        term_choice=agreed.term_choice,
        missing_devices=answer.missing,
        partial=bool(answer.missing),
        has_unequal_devices=any(total.unequal),
        quarantined=dict(sorted(total.quarantined.items())),
        recovered=sorted(total.recovered),
        quarantined_until=dict(sorted(total.until.items())),
        quarantined_periods=dict(sorted(periods.items())),
        version=answer.version or 1,
        settings=config.digest,
        warm_start=bool(answer.warm_fits),
        schedule=config.schedule,
        rows=learned.problem.pooled.rows - total.repeats.get("rows", 0),
        rows_dropped=sum(total.dropped.values()),
        dropped=dict(sorted(total.dropped.items())),
        left_out=agreed.left_out,
        warnings=shortened(sorted(set(total.warnings), key=lambda text: (QUARANTINED not in text, text)))
        + learned.problem.warnings
        + sharp_changes(learned.problem, learned.solutions, learned.schema.terms, answer.warm_fits),
        rounds=max(solution.rounds for solution in learned.solutions),
        fits=fits,
    )
    clock = {"time": config.time and list(config.time), "date_order": config.date_order, "zone": config.zone}
    return model.model_copy(update=clock) if schema.expansion or config.neighbour_readings else model
