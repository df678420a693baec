"""What one device brings to a fit, and what it lets others see while the fit runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from dsad_protocol.collective import Payload
from dsad_protocol.model import Model
from dsad_protocol.model_config import ModelConfig
from dsad_protocol.table import Table
from dsad_protocol.view import View
from dsad_solver.arrays import Array


class RoundEvent(NamedTuple):
    """A device's own coefficients after a round, in the user's units, with the intercept last."""

    device: str
    tau: float
    round: int
    coefficients: Array


RoundObserver = Callable[[RoundEvent], None]


@dataclass
class Progress:
    stage: str = "setting up"
    round: int = 0
    rows: int | None = None
    history: tuple[tuple[int, float], ...] = ()  # rounds, with the worst gap of any τ
    rounds_are_light: bool = False

    def note_gap(self, round: int, gap: float) -> None:
        gaps = dict(self.history)
        gaps[round] = max(gap, gaps.get(round, 0.0))
        self.history = tuple(sorted(gaps.items()))


@dataclass(frozen=True)
class Device:
    id: str
    config: ModelConfig
    table: Table
    view: View
    roster: tuple[str, ...]
    warm_start: Payload | None
    on_round: RoundObserver | None = None
    progress: Progress = field(default_factory=Progress)

    @cached_property
    def digest(self) -> str:
        return self.table.digest()

    @property
    def degree(self) -> int:
        return len(self.view.links[self.id])

    @property
    def is_root(self) -> bool:
        return self.view.levels[self.id] == 0


def warm_start_from(model: Model | None, config: ModelConfig) -> Payload | None:
    """What the next fit needs of the last model: its version, and the fits that answer the same question."""
    if model is None:
        return None
    fits = [
        [fit.tau, fit.intercept, {term: value for term, value in fit.coefficients.items() if value}]
        for fit in model.fits
        if model.target == config.target and fit.penalty == config.penalty and fit.tau in config.tau
    ]
    is_whole = len(fits) == len(config.tau)  # the levels share messages, so all start warm or none does
    return {"version": model.version, "rows": model.rows, "fits": fits if is_whole else []}


def better_warm_start(ours: Payload | None, theirs: Payload | None) -> Payload | None:
    """After a partition the side with more rows has the better model; either may have the later version."""
    if ours is None or theirs is None:
        return ours or theirs
    best = max(ours, theirs, key=lambda start: (bool(start["fits"]), start["rows"], start["version"]))
    return best | {"version": max(ours["version"], theirs["version"])}
