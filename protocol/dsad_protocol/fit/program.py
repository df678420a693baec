"""The whole fit, as every member of a view runs it."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsad_data.errors import InputError
from dsad_data.syntax.names import means
from dsad_data.table.cleaning import cleaned
from dsad_data.table.table import Table
from dsad_data.terms.design import build_design
from dsad_protocol.errors import NoRowsError
from dsad_protocol.fit import holdout
from dsad_protocol.fit.agreement import agree_columns
from dsad_protocol.fit.collective import Sum, in_lockstep
from dsad_protocol.fit.diagnosis import shortened
from dsad_protocol.fit.learning import Agreement, Learned, learn
from dsad_protocol.fit.merging import add_but
from dsad_protocol.fit.offers import Offer, offer_columns
from dsad_protocol.fit.pace import Cadence, Pace
from dsad_protocol.fit.participant import Participant
from dsad_protocol.fit.soundness.quarantine import QUARANTINED, dispute_warnings, examine
from dsad_protocol.fit.soundness.reference import Profile, profile_of, reference_from, sampled
from dsad_protocol.fit.summary import FitSums, Summary
from dsad_protocol.fit.warm_start import WarmStart, better_warm_start, question_of
from dsad_protocol.limits import MAX_FRAME_BYTES, MAX_JOURNAL_BYTES
from dsad_protocol.model import Bounds, Fit, Model, TermChoice

# The largest frame holds two square matrices of float64 for each τ. One byte more covers all the rest.
_FRAME_BYTES_PER_CELL = 17
_ROUND_HEADER_BYTES = 16


@dataclass(frozen=True)
class Introduction:
    read: int  # rows
    fresh: int  # of them, those that are later than any that the terms were chosen on
    latest: float
    cadence: Cadence
    offer: Offer
    profiles: list[Profile]
    warm: WarmStart | None
    missing: list[str]


@dataclass(frozen=True)
class Totals:
    fits: dict[str, FitSums]  # by the place of their τ
    dropped: dict[str, int]
    warnings: list[str]
    markers: dict[str, list[float]]
    quarantined: dict[str, str]
    recovered: list[str]


@dataclass
class _Circumstances:
    """What the root learns in the first sum, and needs again for the model."""

    missing: list[str] = field(default_factory=list)
    version: int = 1
    is_warm: bool = False
    left_out: dict[str, str] = field(default_factory=dict)
    term_choice: TermChoice | None = None


AGREE = Sum[Introduction, Agreement](
    "agree",
    add_but(
        latest=max,
        profiles=sampled,
        warm=better_warm_start,
        missing=lambda ours, theirs: sorted({*ours, *theirs}),
    ),
)
PUBLISH = Sum[Totals, Model]("publish")


async def fit_model(device: Participant) -> Model:
    """With this device's own correction, which no other sees."""
    config, known = device.config, _Circumstances()
    table, markers = cleaned(device.table, config)
    agreed = await _agree(device, table, known)
    examined = examine(table, agreed.reference, agreed.schema, config, device.id)
    design, held = holdout.split(
        build_design(examined.table, agreed.schema, config, device.id), config.holdout
    )
    warnings = [*design.warnings, *examined.warnings, *dispute_warnings(agreed.reference) * device.is_root]
    if examined.table.rows and not len(design.y):
        warnings.append(f"device {device.id!r} has no usable row, and only relays")
    used = (config.target, *agreed.schema.inputs)
    markers = {
        name: found for name in used for own, found in markers.items() if means(name, own, table.header)
    }
    alone = holdout.predict_alone(device, design, held, agreed)
    learned = await learn(device, design, agreed)

    device.progress.stage = "summing up"
    summaries = await in_lockstep([Summary.prepare(learned.problem, each) for each in learned.solutions])
    fits, correction = (
        [summary.contribution() for summary in summaries],
        learned.correction(design, agreed.pace),
    )
    if len(held.y):
        scores = holdout.score(held, config.tau, learned.quantiles(held, correction), alone)
        fits = [replace(fit, holdout={device.id: score}) for fit, score in zip(fits, scores, strict=True)]

    def publish(total: Totals) -> Model:
        described = [each.describe(total.fits[str(at)], learned.schema) for at, each in enumerate(summaries)]
        return _document(device, learned, known, total, described)

    model = await PUBLISH(
        Totals(
            {str(at): fit for at, fit in enumerate(fits)},
            design.dropped,
            warnings,
            markers,
            {device.id: examined.reason} if examined.reason else {},
            [device.id] if examined.reason and not examined.is_ongoing else [],
        ),
        publish,
    )
    return model.model_copy(update={"corrections": {device.id: correction}}) if correction else model


def _document(
    device: Participant, learned: Learned, known: _Circumstances, total: Totals, fits: list[Fit]
) -> Model:
    config, schema = device.config, learned.schema
    bounds = None if learned.bounds == Bounds() else learned.bounds
    model = Model(
        format=2 if bounds or schema.expansion or schema.derive else 1,
        bounds=bounds,
        target=config.target,
        features=list(schema.features),
        levels={name: list(levels) for name, levels in schema.levels.items()},
        na_values=list(config.na_values),
        markers={name: sorted(set(found)) for name, found in sorted(total.markers.items())},
        units=schema.units,
        rename=list(config.rename),
        range=list(config.range),
        screen=config.screen,
        derive=list(schema.derive),
        expansion=schema.expansion,
        horizon=config.horizon,
        term_choice=known.term_choice,
        devices=list(device.view.links),
        missing_devices=known.missing,
        partial=bool(known.missing),
        quarantined=dict(sorted(total.quarantined.items())),
        recovered=sorted(total.recovered),
        version=known.version,
        warm_start=known.is_warm,
        schedule=config.schedule,
        rows=learned.problem.pooled.rows,
        rows_dropped=sum(total.dropped.values()),
        dropped=dict(sorted(total.dropped.items())),
        left_out=known.left_out,
        warnings=shortened(sorted(set(total.warnings), key=lambda text: (QUARANTINED not in text, text)))
        + learned.problem.warnings,
        rounds=max(solution.rounds for solution in learned.solutions),
        fits=fits,
    )
    clock = {"time": config.time and list(config.time), "date_order": config.date_order, "zone": config.zone}
    return model.model_copy(update=clock) if schema.expansion else model


async def _agree(device: Participant, table: Table, known: _Circumstances) -> Agreement:
    """Settle the features, the warm start, and whether the last terms will do."""
    config = device.config

    def decide(total: Introduction) -> Agreement:
        if not total.read:
            raise NoRowsError("no device has any rows yet")
        pace = Pace.of(total.cadence) if total.cadence.rows else Pace(0, None, 0.0)
        schema, known.left_out = agree_columns(total.offer, config, pace.step)
        _check_traffic(device, len(schema.plain_terms) + 1)
        warm, bounds = total.warm or WarmStart(0, 0, []), Bounds()
        known.missing, known.version = sorted(set(total.missing)), warm.version + 1
        fits = warm.fits if config.schedule == "auto" else []
        if warm.terms and warm.terms.will_do(schema, pace.rows, total.fresh):
            schema, bounds, known.term_choice = warm.terms.schema, warm.terms.bounds, warm.terms.choice
        elif schema.expansion:
            until = total.latest if pace.step else None
            known.term_choice, fits = TermChoice(asked=question_of(config), rows=pace.rows, until=until), []
        known.is_warm = bool(fits)
        return Agreement(schema, pace, bounds, fits, reference_from(total.profiles, schema, config.target))

    missing = [name for name in device.roster if name not in device.view.links]
    instants = table.times.instants if table.times else np.empty(0)
    earlier = device.warm_start and device.warm_start.terms
    fresh = int(np.count_nonzero(instants > earlier.choice.until)) if earlier and earlier.choice.until else 0
    latest = float(np.nanmax(instants, initial=0.0)) if config.is_expanded else 0.0
    offer = offer_columns(table, config)
    return await AGREE(
        Introduction(
            device.table.rows,
            fresh,
            latest,
            Cadence.of(table),
            offer,
            profile_of(table, config, device.id),
            device.warm_start,
            missing,
        ),
        decide,
    )


def _check_traffic(device: Participant, width: int) -> None:
    config = device.config
    if _FRAME_BYTES_PER_CELL * len(config.tau) * width**2 > MAX_FRAME_BYTES:
        raise InputError(
            f"{len(config.tau)} quantile levels of {width - 1} features need frames past the limit of "
            f"{MAX_FRAME_BYTES >> 20} MiB: fit fewer levels at a time"
        )
    degree = max(map(len, device.view.links.values()))
    received = config.max_rounds * degree * (8 * width * len(config.tau) + _ROUND_HEADER_BYTES)
    if config.schedule == "paper" and received > MAX_JOURNAL_BYTES // 2:
        raise InputError(
            f"max_rounds: {config.max_rounds} rounds would bring a device with {degree} neighbours more than "
            f"{MAX_JOURNAL_BYTES >> 21} MiB to keep for replay"
        )
