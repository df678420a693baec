"""The last sum of a fit. It gathers the totals and the kinds of trouble, and the root writes the model."""

from dataclasses import dataclass, field

import numpy as np

from dsad_fit.details import public_warnings
from dsad_fit.diagnosis import shortened
from dsad_fit.learning import Learned
from dsad_fit.opening import Answer
from dsad_fit.own_rows import OwnRows
from dsad_fit.participant import Participant
from dsad_fit.solving.start import sharp_changes
from dsad_fit.soundness.quarantine import QUARANTINED, dispute_warnings
from dsad_fit.summary import FitSums, Summary
from dsad_model.document import STORED_OPTIONS, Bounds, Fit, Model
from dsad_protocol.collective import Sum
from dsad_protocol.lanes import public
from dsad_protocol.policy import KEPT_HERE
from dsad_readings.times.holidays import check_holidays
from dsad_solver.arrays import Array

OWN_SCALES = "one line cannot serve all devices, so each gets its own level and spread"
_TIME_OPTIONS = ("time", "date_order", "zone")


@dataclass(frozen=True)
class Totals:
    fits: list[FitSums]
    negatives: Array
    repeats: int  # rows that stand again, for another horizon
    scaled: int  # devices with a scale of their own
    distant: int  # those of them to which a typical device is no guide
    dropped: list[int]  # rows, for each of the problem's `reasons`
    warnings: list[str]  # these three are public
    quarantined: list[tuple[str, str]]  # a device, and the kind of its fault
    recovered: list[str]


@dataclass(frozen=True)
class Published:
    model: Model
    hessians: list[np.ndarray] = field(default_factory=list)  # these two to estimate staleness by
    neg_gradients: list[Array] = field(default_factory=list)


PUBLISH = Sum[Totals, Published]("publish")


async def publish(
    device: Participant, learned: Learned, answer: Answer, rows: OwnRows, summaries: list[Summary]
) -> Published:
    def decide(total: Totals) -> Published:
        sums = total.fits
        fits = [each.describe(own, learned.schema) for each, own in zip(summaries, sums, strict=True)]
        gradients = [each.neg_gradient for each in sums if each.neg_gradient is not None]
        hessians = [each.hessian.astype(np.float32) for each in sums if each.hessian is not None]
        model = _document(device, learned.above_zero(total.negatives), answer, total, fits)
        return Published(model, hessians if gradients and not learned.curvatures else [], gradients)

    assert answer.agreed is not None
    design, kind, units = learned.design, rows.examined.kind, learned.problem.units
    own = Totals(
        [summary.contribution(answer.agreed.is_when_needed) for summary in summaries],
        learned.negatives,
        len(design.y) - design.count,
        int(bool(design.scale.column)),
        int(design.scale.is_distant(units.target_centre, units.target_scale)),
        [design.dropped.get(reason, 0) for reason in learned.problem.reasons],
        public(public_warnings(device, rows)),
        public([(device.id, kind)] if kind else []),
        public([device.id] if kind and not rows.examined.is_ongoing else []),
    )
    return await PUBLISH(own, decide)


def _document(device: Participant, learned: Learned, answer: Answer, total: Totals, fits: list[Fit]) -> Model:
    config, schema, problem, agreed = device.config, learned.schema, learned.problem, answer.agreed
    assert agreed is not None
    dropped = dict(sorted(zip(problem.reasons, total.dropped, strict=True)))
    troubles = sorted(
        (each for each in total.warnings if KEPT_HERE in each),
        key=lambda each: (QUARANTINED not in each, each),
    )
    warnings = {*total.warnings, *dispute_warnings(agreed.reference, config.target)}.difference(troubles)
    warnings.update(check_holidays(config.holidays) if config.holidays else ())
    if total.scaled and not config.is_auto:
        warnings.add(f"{OWN_SCALES}. The coefficients are those of a typical device")
    # Rows to predict need have no time, unless the model reads it or joins files by it.
    reads_time = config.is_expanded or config.neighbour_readings or config.join_within
    return Model(
        **{name: getattr(config, name) for name in STORED_OPTIONS if reads_time or name not in _TIME_OPTIONS},
        features=list(schema.features),
        levels={name: list(levels) for name, levels in schema.levels.items()},
        plausible=dict(sorted(agreed.reference.plausible.items()))
        if agreed.reference and config.screen
        else {},
        units=schema.units,
        bounds=None if learned.bounds == Bounds() else learned.bounds,
        derive=list(schema.derive),
        expansion=schema.expansion if schema.expansion.terms else None,
        horizon=config.horizon,
        term_choice=agreed.term_choice,
        missing_devices=answer.missing,
        partial=bool(answer.missing),
        has_unequal_devices=total.scaled > 0,
        has_distant_devices=total.distant > 0,
        quarantined=dict(sorted(total.quarantined)),
        recovered=sorted(total.recovered),
        version=answer.version or 1,
        settings=config.digest,
        warm_start=bool(answer.warm_fits),
        schedule=config.schedule,
        rows=problem.pooled.rows - total.repeats,
        rows_dropped=sum(dropped.values()),
        dropped=dropped,
        left_out=agreed.left_out,
        warnings=shortened(troubles, f": {KEPT_HERE}")
        + shortened(sorted(warnings))
        + problem.warnings
        + sharp_changes(problem, learned.solutions, answer.warm_fits),
        rounds=max(solution.rounds for solution in learned.solutions),
        fits=fits,
    )
