"""The whole fit, as every member of a view runs it."""

from dataclasses import replace

from dsad_protocol.collective import Payload, in_lockstep, merge_with, network_sum
from dsad_protocol.errors import InputError, NoRowsError
from dsad_protocol.fit import holdout
from dsad_protocol.fit.device import Device, better_warm_start
from dsad_protocol.fit.diagnosis import shortened
from dsad_protocol.fit.estimate import solve, start_solutions
from dsad_protocol.fit.paper_rounds import run_paper_rounds
from dsad_protocol.fit.scaling import scale_problem
from dsad_protocol.fit.summary import Summary
from dsad_protocol.limits import MAX_FRAME_BYTES, MAX_JOURNAL_BYTES
from dsad_protocol.model import Model
from dsad_protocol.schema import Schema, agree_columns, build_design, merge_offers, offer_columns
from dsad_solver.rows import Rows

_LIGHT_CELLS = 100_000  # a round on this many numbers takes about a millisecond


async def fit_model(device: Device) -> Model:
    config, progress = device.config, device.progress
    header: Payload = {}  # the model's fields that the root learns along the way
    agreed = await _agree(device, header)
    schema = Schema(tuple(agreed["features"]), {name: tuple(each) for name, each in agreed["levels"].items()})
    terms, kept = schema.terms, tuple(agreed["kept"])
    rows, held, dropped, warnings = _own_rows(device, schema)
    progress.rows = rows.count
    progress.rounds_are_light = max(rows.count, rows.width**2) * rows.width * len(config.tau) <= _LIGHT_CELLS
    own_models = holdout.fit_alone(device, rows.copy(), terms, kept) if held.count and rows.count else None
    unscaled = rows.copy() if config.schedule == "paper" and not config.standardize else None

    problem = await scale_problem(device, rows, terms, kept, dropped)
    del rows  # its target is no longer needed
    solutions = await start_solutions(problem, terms, agreed["warm_fits"])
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
        for fit, score in zip(fits, holdout.score(held, config.tau, models, own_models), strict=True):
            fit["holdout"] = {device.id: score}

    def publish(total: Payload) -> Payload:
        described = []
        for at, summary in enumerate(summaries):
            sums = total["fits"][str(at)]
            scores = dict(sorted(sums.get("holdout", {}).items())) if config.holdout else None
            described.append(summary.describe(sums, terms) | {"holdout": scores})
        return header | {
            "rows": problem.pooled.rows,
            "rows_dropped": sum(total["dropped"].values()),
            "dropped": dict(sorted(total["dropped"].items())),
            "warnings": shortened(sorted(set(total["warnings"]))) + problem.warnings,
            "rounds": max(solution.rounds for solution in solutions),
            "fits": described,
        }

    contribution = {
        "fits": {str(at): fit for at, fit in enumerate(fits)},
        "dropped": dropped,
        "warnings": warnings,
    }
    return Model.model_validate(await network_sum(contribution, publish))


async def _agree(device: Device, header: Payload) -> Payload:
    """Settle the features and the warm start."""
    config, members = device.config, device.view.links

    def decide(total: Payload) -> Payload:
        if not total["read"]:
            raise NoRowsError("no device has any rows yet")
        schema, left_out, kept = agree_columns(total["offer"], config)
        _check_traffic(device, len(schema.terms) + 1)
        warm = total["warm"] or {"version": 0, "fits": []}
        warm_fits = warm["fits"] if config.schedule == "auto" else []
        missing = sorted(set(total["missing"]))
        columns = {"features": schema.features, "levels": schema.levels}
        header.update(
            columns,
            target=config.target,
            na_values=config.na_values,
            devices=list(members),
            missing_devices=missing,
            partial=bool(missing),
            version=warm["version"] + 1,
            warm_start=bool(warm_fits),
            schedule=config.schedule,
            left_out=left_out,
        )
        return columns | {"kept": kept, "warm_fits": warm_fits}

    contribution = {
        "read": device.table.rows,
        "offer": offer_columns(device.table, config),
        "warm": device.warm_start,
        "missing": [name for name in device.roster if name not in members],
    }
    merge = merge_with(offer=merge_offers, warm=better_warm_start, missing=lambda a, b: sorted({*a, *b}))
    agreed: Payload = await network_sum(contribution, decide, merge)
    return agreed


def _own_rows(device: Device, schema: Schema) -> tuple[Rows, Rows, dict[str, int], list[str]]:
    design = build_design(device.table, schema, device.config)
    rows, held = holdout.split(Rows(design.x, design.y, design.weights), device.config.holdout)
    warnings = list(design.warnings)
    if device.table.rows and not len(design.y):
        warnings.append(f"device {device.id!r} has no usable row, and only relays")
    return rows, held, design.dropped, warnings


def _check_traffic(device: Device, width: int) -> None:
    config = device.config
    if 17 * len(config.tau) * width**2 > MAX_FRAME_BYTES:
        raise InputError(
            f"{len(config.tau)} quantile levels of {width - 1} features need frames past the limit of "
            f"{MAX_FRAME_BYTES >> 20} MiB: fit fewer levels at a time"
        )
    degree = max(map(len, device.view.links.values()))
    received = config.max_rounds * degree * (8 * width * len(config.tau) + 16)
    if config.schedule == "paper" and received > MAX_JOURNAL_BYTES // 2:
        raise InputError(
            f"max_rounds: {config.max_rounds} rounds would bring a device with {degree} neighbours more than "
            f"{MAX_JOURNAL_BYTES >> 21} MiB to keep for replay"
        )
