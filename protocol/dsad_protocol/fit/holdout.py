"""Held-back rows: does the network's model predict them better than this device's own would?"""

from dataclasses import replace

import numpy as np

from dsad_protocol.fit.collective import run_alone
from dsad_protocol.fit.estimate import solve, start_solutions
from dsad_protocol.fit.participant import Participant, Progress
from dsad_protocol.fit.scaling import scale_problem
from dsad_protocol.model import HoldoutScore
from dsad_protocol.view import View
from dsad_solver.arrays import Array
from dsad_solver.rows import Rows, pinball

_ROUNDS_ALONE = 2_000  # they send nothing, so the user's limit on rounds need not hold for them


def split(rows: Rows, share: float) -> tuple[Rows, Rows]:
    """The rows to fit, and the latest `share` of them to hold back."""
    cut = rows.count - int(rows.count * share + 1e-9)  # 0.29 × 100 must give 29
    return (rows, rows[:0].copy()) if cut == rows.count else (rows[:cut].copy(), rows[cut:].copy())


def fit_alone(device: Participant, rows: Rows, terms: tuple[str, ...], kept: tuple[str, ...]) -> list[Array]:
    """The coefficients for each τ that this device would find with no neighbour. No message is sent."""
    config = device.config.model_copy(update={"schedule": "auto", "max_rounds": _ROUNDS_ALONE})
    alone = replace(device, config=config, view=View("", {device.id: ()}), on_round=None, progress=Progress())

    async def program() -> list[Array]:
        problem = await scale_problem(alone, rows, terms, kept, {})
        solutions = await start_solutions(problem, terms, [])
        await solve(problem, solutions)
        return [problem.units.to_user(solution.w) for solution in solutions]

    return run_alone(program())


def score(
    held: Rows, levels: tuple[float, ...], network: list[Array], own: list[Array] | None
) -> list[HoldoutScore]:
    alone = [(None, None)] * len(levels) if own is None else _losses_and_coverages(held, levels, own)
    return [
        HoldoutScore(
            rows=held.count, loss=loss, coverage=coverage, local_loss=local[0], local_coverage=local[1]
        )
        for (loss, coverage), local in zip(_losses_and_coverages(held, levels, network), alone, strict=True)
    ]


def _losses_and_coverages(
    held: Rows, levels: tuple[float, ...], models: list[Array]
) -> list[tuple[float, float]]:
    predictions = np.sort(np.array(models) @ held.x.T, axis=0)  # as `Model.predict` gives them
    return [
        (
            held.total(pinball(held.y - predicted, tau)) / held.mass,
            held.total(held.y <= predicted) / held.mass,
        )
        for tau, predicted in zip(levels, predictions, strict=True)
    ]
