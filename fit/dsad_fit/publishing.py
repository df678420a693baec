"""The last sum of a fit. It gathers what the devices have found, and the root writes the model."""

from dataclasses import dataclass, field

import numpy as np

from dsad_fit.diagnosis import shortened
from dsad_fit.learning import Learned
from dsad_fit.opening import Answer
from dsad_fit.own_rows import FLAT, UNUSABLE
from dsad_fit.participant import Participant
from dsad_fit.solving.start import sharp_changes
from dsad_fit.soundness.quarantine import QUARANTINED, Examination, dispute_warnings
from dsad_fit.summary import FitSums, Summary
from dsad_model.document import STORED_OPTIONS, Bounds, Fit, Model
from dsad_protocol.collective import Sum
from dsad_protocol.merging import add_but
from dsad_protocol.policy import KEPT_HERE
from dsad_readings.table.screening import Plausible, is_like_marker
from dsad_readings.times.holidays import check_holidays
from dsad_readings.times.times import Period
from dsad_solver.arrays import Array

OWN_SCALES = "one line cannot serve all devices, so each gets its own level and spread"
_TIME_OPTIONS = ("time", "date_order", "zone")


@dataclass(frozen=True)
class Totals:
    fits: dict[str, FitSums]  # by the place of their τ
    negatives: Array
    repeats: int  # rows that stand again, for another horizon
    scaled: int  # devices with a scale of their own
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    markers: dict[str, list[float]] = field(default_factory=dict)
    plausible: dict[str, Plausible] = field(default_factory=dict)
    quarantined: dict[str, str] = field(default_factory=dict)
    recovered: list[str] = field(default_factory=list)
    until: dict[str, float] = field(default_factory=dict)
    periods: dict[str, list[Period]] = field(default_factory=dict)


@dataclass(frozen=True)
class Published:
    model: Model
    hessians: list[np.ndarray] = field(default_factory=list)  # these two to estimate staleness by
    neg_gradients: list[Array] = field(default_factory=list)


def _on_any_device(ours: dict[str, Plausible], theirs: dict[str, Plausible]) -> dict[str, Plausible]:
    return theirs | {name: own.joined(theirs.get(name, own)) for name, own in ours.items()}


PUBLISH = Sum[Totals, Published]("publish", add_but(plausible=_on_any_device))


async def publish(
    device: Participant,
    learned: Learned,
    answer: Answer,
    examined: Examination,
    summaries: list[Summary],
    sums: list[FitSums],
) -> Published:
    def decide(total: Totals) -> Published:
        sums = [total.fits[str(at)] for at in range(len(summaries))]
        fits = [each.describe(own, learned.schema) for each, own in zip(summaries, sums, strict=True)]
        gradients = [each.neg_gradient for each in sums if each.neg_gradient is not None]
        hessians = [each.hessian.astype(np.float32) for each in sums if each.hessian is not None]
        model = _document(device, learned.above_zero(total.negatives), answer, total, fits)
        return Published(model, hessians if gradients and not learned.curvatures else [], gradients)

    return await PUBLISH(_own_totals(device, learned, examined, sums), decide)


def _own_totals(device: Participant, learned: Learned, examined: Examination, sums: list[FitSums]) -> Totals:
    design, config, is_private = learned.design, device.config, device.policy.is_private
    warnings = list(design.warnings)
    if is_private and warnings:
        warnings = [f"device {device.id!r} has warnings about its data: {KEPT_HERE}"]
    is_unusable = any(reason.startswith(UNUSABLE) for reason in design.dropped)
    if (examined.table.rows or is_unusable) and not len(design.y) and FLAT not in design.dropped:
        lack = "too few usable rows" if device.policy.min_rows > 1 else "no usable row"
        warnings.append(f"device {device.id!r} has {lack}, and only relays")
    markers, plausible = {}, {}
    for name, column in examined.table.columns.items():
        if name != config.weight and column.markers:
            markers[name] = [value for value in column.markers if is_like_marker(value) or not is_private]
        if (
            name != config.weight
            and config.screen
            and (found := column.plausible(is_target=name == config.target))
        ):
            plausible[name] = found
    return Totals(
        {str(at): each for at, each in enumerate(sums)},
        learned.negatives,
        len(design.y) - design.count,
        int(bool(design.scale.column)),
        design.dropped,
        [*warnings, *examined.warnings],
        markers,
        plausible,
        {device.id: examined.reason} if examined.reason else {},
        [device.id] if examined.reason and not examined.is_ongoing else [],
        {device.id: examined.until} if examined.until else {},
        {device.id: list(examined.periods)} if examined.periods else {},
    )


def _document(device: Participant, learned: Learned, answer: Answer, total: Totals, fits: list[Fit]) -> Model:
    config, schema, problem, agreed = device.config, learned.schema, learned.problem, answer.agreed
    assert agreed is not None
    earlier = device.warm_start.set_aside if device.warm_start else {}
    periods = {name: earlier[name] for name in answer.missing if name in earlier} | total.periods
    warnings = {*total.warnings, *dispute_warnings(agreed.reference, config.target)}
    warnings.update(check_holidays(config.holidays) if config.holidays else ())
    if total.scaled and not config.is_auto:
        warnings.add(f"{OWN_SCALES}. The coefficients are those of a typical device")
    # Rows to predict need have no time, unless the model reads it or joins files by it.
    reads_time = config.is_expanded or config.neighbour_readings or config.join_within
    return Model(
        **{name: getattr(config, name) for name in STORED_OPTIONS if reads_time or name not in _TIME_OPTIONS},
        features=list(schema.features),
        levels={name: list(levels) for name, levels in schema.levels.items()},
        markers={name: sorted(set(found)) for name, found in sorted(total.markers.items())},
        plausible=dict(sorted(total.plausible.items())),
        units=schema.units,
        bounds=None if learned.bounds == Bounds() else learned.bounds,
        derive=list(schema.derive),
        expansion=schema.expansion if schema.expansion.terms else None,
        horizon=config.horizon,
        term_choice=agreed.term_choice,
        missing_devices=answer.missing,
        partial=bool(answer.missing),
        has_unequal_devices=total.scaled > 0,
        quarantined=dict(sorted(total.quarantined.items())),
        recovered=sorted(total.recovered),
        quarantined_until=dict(sorted(total.until.items())),
        quarantined_periods=dict(sorted(periods.items())),
        version=answer.version or 1,
        settings=config.digest,
        warm_start=bool(answer.warm_fits),
        schedule=config.schedule,
        rows=problem.pooled.rows - total.repeats,
        rows_dropped=sum(total.dropped.values()),
        dropped=dict(sorted(total.dropped.items())),
        left_out=agreed.left_out,
        warnings=shortened(sorted(warnings, key=lambda text: (QUARANTINED not in text, text)))
        + problem.warnings
        + sharp_changes(problem, learned.solutions, answer.warm_fits),
        rounds=max(solution.rounds for solution in learned.solutions),
        fits=fits,
    )
