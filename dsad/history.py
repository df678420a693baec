"""A simulated fit that also records every device's coefficients after every round."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from dsad.simulator import simulate
from dsad_fit.participant import RoundEvent
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array


def simulate_with_history(
    tables: Mapping[str, Table], edges: Iterable[tuple[str, str]], config: ModelConfig
) -> tuple[Model, dict[float, Array]]:
    """The model, and for each τ an array of rounds × devices (in the order of `tables`) × coefficients."""
    seen: dict[tuple[float, str], list[Array]] = defaultdict(list)

    def record(event: RoundEvent) -> None:
        seen[event.tau, event.device].append(event.coefficients.copy())

    model = simulate(tables, edges, config, on_round=record)
    shape = (-1, len(tables), len(model.terms) + 1)
    return model, {
        tau: np.array(list(zip(*(seen[tau, device] for device in tables), strict=False))).reshape(shape)
        for tau in model.tau
    }
