"""The whole fit, as every member of a view runs it."""

from dataclasses import dataclass, field, replace

import numpy as np

from dsad_data.syntax.names import means
from dsad_data.table.cleaning import cleaned
from dsad_data.table.row_check import check_rows
from dsad_data.table.screening import is_like_marker
from dsad_data.table.table import Table
from dsad_data.terms.design import Design, build_design
from dsad_protocol.fit import holdout
from dsad_protocol.fit.collective import Sum, in_lockstep
from dsad_protocol.fit.diagnosis import shortened
from dsad_protocol.fit.gauging import Published, gauge_of
from dsad_protocol.fit.learning import Learned, learn
from dsad_protocol.fit.offers import offer_columns
from dsad_protocol.fit.opening import Circumstances, open_fit
from dsad_protocol.fit.participant import Participant
from dsad_protocol.fit.review import signature_of
from dsad_protocol.fit.solving.estimate import sharp_changes
from dsad_protocol.fit.soundness.quarantine import QUARANTINED, Examination, dispute_warnings, examine
from dsad_protocol.fit.summary import FitSums, Summary
from dsad_protocol.fit.upkeep.disclosure import KEPT_HERE
from dsad_protocol.fit.upkeep.fingerprints import sketch_of
from dsad_protocol.fit.upkeep.memory import Agreement, Memory
from dsad_protocol.model import Bounds, Fit, Model


@dataclass(frozen=True)
class Totals:
    fits: dict[str, FitSums]  # by the place of their τ
    dropped: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    markers: dict[str, list[float]] = field(default_factory=dict)
    quarantined: dict[str, str] = field(default_factory=dict)
    recovered: list[str] = field(default_factory=list)


PUBLISH = Sum[Totals, Published]("publish")


async def fit_model(device: Participant) -> Model | None:
    """With this device's own correction, which no other sees. None if the last model is good enough."""
    config, known = device.config, Circumstances()
    check_rows(device.table, config)
    table, markers = cleaned(device.table, config)
    offer = offer_columns(table, config)
    agreed, kept, is_frugal = await open_fit(device, table, offer, known)
    if agreed is None:
        return None
    examined = kept.examined if kept else examine(table, agreed.reference, agreed.schema, config, device.id)
    design, held = _own_rows(device, examined.table, agreed)
    alone = holdout.predict_alone(device, design, held, agreed)
    last = device.memory if kept else None
    learned = await learn(device, design, agreed, last, is_frugal)
    curvatures = last.gauge.curvatures_in(learned.problem.units) if last and last.gauge else []

    device.progress.stage = "summing up"
    summaries = await in_lockstep([Summary.prepare(learned.problem, each) for each in learned.solutions])
    fits = [summary.contribution(agreed.is_gauged) for summary in summaries]
    correction = learned.correction(design, agreed.pace)
    if len(held.y):
        scores = holdout.score(held, config.tau, learned.quantiles(held, correction), alone)
        fits = [replace(fit, holdout={device.id: score}) for fit, score in zip(fits, scores, strict=True)]
    own = Totals(
        {str(at): fit for at, fit in enumerate(fits)},
        design.dropped,
        _warnings(device, design, examined, agreed),
        _used_markers(device, markers, table, agreed),
        {device.id: examined.reason} if examined.reason else {},
        [device.id] if examined.reason and not examined.is_ongoing else [],
    )

    def publish(total: Totals) -> Published:
        sums = [total.fits[str(at)] for at in range(len(summaries))]
        described = [each.describe(own, learned.schema) for each, own in zip(summaries, sums, strict=True)]
        pulls = [each.pull for each in sums if each.pull is not None]
        breads = [
            each.bread.astype(np.float32)
            for each in sums
            if each.bread is not None and pulls and not curvatures
        ]
        return Published(_document(device, learned, agreed, known, total, described), breads, pulls)

    published = await PUBLISH(own, publish)
    model = published.model.model_copy(update={"devices": list(device.view.links)})  # all know them
    device.progress.memory = Memory(
        id=f"{device.view.id}/{model.version}",
        version=model.version,
        members=device.view.members_digest,
        agreed=replace(agreed, schema=learned.schema, bounds=learned.bounds, warm_fits=[]),
        signature=signature_of(offer, examined),
        sketch=last.sketch if last else sketch_of(table),
        rows=device.table.rows,
        latest=float(np.nanmax(device.table.times.instants, initial=0.0)) if device.table.times else 0.0,
        densities=[solution.density or 0.0 for solution in learned.solutions],
        gauge=gauge_of(learned, design, published, curvatures, kept.changed if kept else 0.0)
        if agreed.is_gauged
        else None,
    )
    return model.model_copy(update={"corrections": {device.id: correction}}) if correction else model


def _own_rows(device: Participant, table: Table, agreed: Agreement) -> tuple[Design, Design]:
    """Those to fit, and those to hold back."""
    design, held = holdout.split(
        build_design(table, agreed.schema, device.config, device.id), device.config.holdout
    )
    fewest = device.policy.min_rows
    design, held = (each.take(slice(None if len(each.y) >= fewest else 0)) for each in (design, held))
    return design, held


def _warnings(device: Participant, design: Design, examined: Examination, agreed: Agreement) -> list[str]:
    warnings = list(design.warnings)
    if device.policy.is_private and warnings:
        device.progress.private_warnings, warnings = (
            design.warnings,
            [f"device {device.id!r} has warnings about its data: {KEPT_HERE}"],
        )
    if examined.table.rows and not len(design.y):
        lack = "too few usable rows" if device.policy.min_rows > 1 else "no usable row"
        warnings.append(f"device {device.id!r} has {lack}, and only relays")
    return [*warnings, *examined.warnings, *dispute_warnings(agreed.reference) * device.is_root]


def _used_markers(
    device: Participant, markers: dict[str, list[float]], table: Table, agreed: Agreement
) -> dict[str, list[float]]:
    return {
        name: [value for value in found if is_like_marker(value) or not device.policy.is_private]
        for name in (device.config.target, *agreed.schema.inputs)
        for own, found in markers.items()
        if means(name, own, table.header)
    }


def _document(
    device: Participant,
    learned: Learned,
    agreed: Agreement,
    known: Circumstances,
    total: Totals,
    fits: list[Fit],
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
        term_choice=agreed.term_choice,
        missing_devices=known.missing,
        partial=bool(known.missing),
        quarantined=dict(sorted(total.quarantined.items())),
        recovered=sorted(total.recovered),
        version=known.version,
        settings=config.digest,
        warm_start=bool(agreed.warm_fits),
        schedule=config.schedule,
        rows=learned.problem.pooled.rows,
        rows_dropped=sum(total.dropped.values()),
        dropped=dict(sorted(total.dropped.items())),
        left_out=agreed.left_out,
        warnings=shortened(sorted(set(total.warnings), key=lambda text: (QUARANTINED not in text, text)))
        + learned.problem.warnings
        + sharp_changes(learned.problem, learned.solutions, learned.schema.terms, agreed.warm_fits),
        rounds=max(solution.rounds for solution in learned.solutions),
        fits=fits,
    )
    clock = {"time": config.time and list(config.time), "date_order": config.date_order, "zone": config.zone}
    return model.model_copy(update=clock) if schema.expansion else model
