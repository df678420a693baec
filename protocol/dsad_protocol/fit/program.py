"""The whole fit, as every member of a view runs it."""

from dataclasses import dataclass, field, replace

from dsad_data.errors import InputError
from dsad_data.table.cleaning import cleaned
from dsad_data.table.column_names import fold, means
from dsad_data.table.table import Table
from dsad_data.terms.design import build_design
from dsad_data.terms.schema import Schema
from dsad_protocol.errors import NoRowsError
from dsad_protocol.fit import holdout
from dsad_protocol.fit.agreement import agree_columns
from dsad_protocol.fit.collective import Sum, in_lockstep
from dsad_protocol.fit.diagnosis import shortened
from dsad_protocol.fit.estimate import solve, start_solutions
from dsad_protocol.fit.merging import add_but
from dsad_protocol.fit.offers import Offer, offer_columns
from dsad_protocol.fit.paper_rounds import run_paper_rounds
from dsad_protocol.fit.participant import Participant
from dsad_protocol.fit.scaling import scale_problem
from dsad_protocol.fit.summary import FitSums, Summary
from dsad_protocol.fit.warm_start import WarmFit, WarmStart, better_warm_start
from dsad_protocol.limits import MAX_FRAME_BYTES, MAX_JOURNAL_BYTES
from dsad_protocol.model import Bounds, Model
from dsad_solver.rows import Rows

_LIGHT_CELLS = 100_000  # a round on this many numbers takes about a millisecond
# The largest frame holds two square matrices of float64 for each τ. One byte more covers all the rest.
_FRAME_BYTES_PER_CELL = 17
_ROUND_HEADER_BYTES = 16


@dataclass(frozen=True)
class Introduction:
    read: int  # rows
    offer: Offer
    warm: WarmStart | None
    missing: list[str]


@dataclass(frozen=True)
class Agreement:
    schema: Schema
    kept: tuple[str, ...]  # the terms that are never penalised
    warm_fits: list[WarmFit]


@dataclass(frozen=True)
class Totals:
    fits: dict[str, FitSums]  # by the place of their τ
    dropped: dict[str, int]
    warnings: list[str]
    markers: dict[str, list[float]]


@dataclass
class _Circumstances:
    """What the root learns in the first sum, and needs again for the model."""

    missing: list[str] = field(default_factory=list)
    version: int = 1
    left_out: dict[str, str] = field(default_factory=dict)


AGREE = Sum[Introduction, Agreement](
    "agree", add_but(warm=better_warm_start, missing=lambda ours, theirs: sorted({*ours, *theirs}))
)
PUBLISH = Sum[Totals, Model]("publish")


async def fit_model(device: Participant) -> Model:
    config, progress = device.config, device.progress
    known = _Circumstances()
    table, markers = cleaned(device.table, config)
    agreed = await _agree(device, table, known)
    schema = agreed.schema
    terms, kept = schema.terms, agreed.kept
    rows, held, dropped, warnings = _own_rows(device, table, schema)
    used = (config.target, *schema.features)
    markers = {
        name: found for name in used for own, found in markers.items() if means(name, own, table.header)
    }
    del table
    progress.rows = rows.count
    progress.rounds_are_light = max(rows.count, rows.width**2) * rows.width * len(config.tau) <= _LIGHT_CELLS
    own_models = holdout.fit_alone(device, rows.copy(), terms, kept) if held.count and rows.count else None
    unscaled = rows.copy() if config.schedule == "paper" and not config.standardize else None

    problem = await scale_problem(device, rows, terms, kept, dropped)
    del rows  # its target is no longer needed
    solutions = await start_solutions(problem, terms, agreed.warm_fits)
    if config.schedule == "paper":
        progress.stage = "rounds"
        paper_rows = replace(unscaled or problem.rows, weights=problem.rows.weights)
        await in_lockstep([run_paper_rounds(problem, each, paper_rows, terms) for each in solutions])
    else:
        await solve(problem, solutions)

    progress.stage = "summing up"
    summaries = await in_lockstep([Summary.prepare(problem, solution) for solution in solutions])
    fits = [summary.contribution() for summary in summaries]
    if held.count:
        models = [problem.units.to_user(solution.w) for solution in solutions]
        scores = holdout.score(held, config.tau, models, own_models)
        fits = [replace(fit, holdout={device.id: score}) for fit, score in zip(fits, scores, strict=True)]

    def publish(total: Totals) -> Model:
        bounds = next(
            (ends for name, ends in config.ranges.items() if fold(name) == fold(config.target)), None
        )
        return Model(
            format=2 if bounds else 1,
            bounds=bounds and Bounds.between(*bounds),
            target=config.target,
            features=list(schema.features),
            levels={name: list(levels) for name, levels in schema.levels.items()},
            na_values=list(config.na_values),
            markers={name: sorted(set(found)) for name, found in sorted(total.markers.items())},
            units=schema.units,
            rename=list(config.rename),
            range=list(config.range),
            screen=config.screen,
            devices=list(device.view.links),
            missing_devices=known.missing,
            partial=bool(known.missing),
            version=known.version,
            warm_start=bool(agreed.warm_fits),
            schedule=config.schedule,
            rows=problem.pooled.rows,
            rows_dropped=sum(total.dropped.values()),
            dropped=dict(sorted(total.dropped.items())),
            left_out=known.left_out,
            warnings=shortened(sorted(set(total.warnings))) + problem.warnings,
            rounds=max(solution.rounds for solution in solutions),
            fits=[summary.describe(total.fits[str(at)], terms) for at, summary in enumerate(summaries)],
        )

    return await PUBLISH(
        Totals({str(at): fit for at, fit in enumerate(fits)}, dropped, warnings, markers), publish
    )


async def _agree(device: Participant, table: Table, known: _Circumstances) -> Agreement:
    """Settle the features and the warm start."""
    config = device.config

    def decide(total: Introduction) -> Agreement:
        if not total.read:
            raise NoRowsError("no device has any rows yet")
        schema, known.left_out, kept = agree_columns(total.offer, config)
        _check_traffic(device, len(schema.terms) + 1)
        warm = total.warm or WarmStart(0, 0, [])
        known.missing, known.version = sorted(set(total.missing)), warm.version + 1
        return Agreement(schema, kept, warm.fits if config.schedule == "auto" else [])

    missing = [name for name in device.roster if name not in device.view.links]
    offer = offer_columns(table, config)
    return await AGREE(Introduction(device.table.rows, offer, device.warm_start, missing), decide)


def _own_rows(
    device: Participant, table: Table, schema: Schema
) -> tuple[Rows, Rows, dict[str, int], list[str]]:
    design = build_design(table, schema, device.config)
    rows, held = holdout.split(Rows(design.x, design.y, design.weights), device.config.holdout)
    warnings = list(design.warnings)
    if device.table.rows and not len(design.y):
        warnings.append(f"device {device.id!r} has no usable row, and only relays")
    return rows, held, design.dropped, warnings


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
