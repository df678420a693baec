"""Held-back rows: does the network's model predict them better than this device's own would?"""

from dataclasses import replace

import numpy as np

from dsad_protocol.collective import Payload, run_alone
from dsad_protocol.fit.device import Device, Progress
from dsad_protocol.fit.estimate import solve, start_solutions
from dsad_protocol.fit.scaling import scale_problem
from dsad_protocol.view import View
from dsad_solver.arrays import Array
from dsad_solver.rows import Rows, pinball


def split(rows: Rows, share: float) -> tuple[Rows, Rows]:
    """The rows to fit, and the last `share` of them to hold back."""
    cut = rows.count - int(rows.count * share + 1e-9)
    return (rows, rows[:0].copy()) if cut == rows.count else (rows[:cut].copy(), rows[cut:].copy())


def fit_alone(device: Device, rows: Rows, terms: tuple[str, ...], kept: tuple[str, ...]) -> list[Array]:
    """The coefficients for each τ that this device would find with no neighbour. No message is sent."""
    config = device.config.model_copy(update={"schedule": "auto", "max_rounds": 2000})
    alone = replace(device, config=config, view=View("", {device.id: ()}), on_round=None, progress=Progress())

    async def program() -> list[Array]:
        problem = await scale_problem(alone, rows, terms, kept, {})
        solutions = await start_solutions(problem, terms, [])
        await solve(problem, solutions)
        return [problem.units.to_user(solution.w) for solution in solutions]

    return run_alone(program())


def score(
    held: Rows, levels: tuple[float, ...], network: list[Array], own: list[Array] | None
) -> list[Payload]:
    """The fields of a `HoldoutScore` for each τ."""
    scores: list[Payload] = [{"rows": held.count, "local_loss": None, "local_coverage": None} for _ in levels]
    for prefix, models in (("", network), ("local_", own)):
        if models is None:
            continue
        predictions = np.sort(np.array(models) @ held.x.T, axis=0)  # as `Model.predict` gives them
        for tau, fields, predicted in zip(levels, scores, predictions, strict=True):
            fields[f"{prefix}loss"] = held.total(pinball(held.y - predicted, tau)) / held.mass
            fields[f"{prefix}coverage"] = held.total(held.y <= predicted) / held.mass
    return scores
