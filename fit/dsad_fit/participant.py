"""What one device brings to a fit."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from dsad_fit.refit.memory import Memory
from dsad_fit.refit.warm_start import WarmStart
from dsad_model.settings import ModelConfig
from dsad_protocol.policy import Policy
from dsad_protocol.status import Progress
from dsad_protocol.view import View
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array

Variables = Callable[[], tuple[Array, ...]]  # gives the ADMM's w, z, Ψ, g and ξ, until the next round


class RoundEvent(NamedTuple):
    """A device's own coefficients after a round, in the user's units, with the intercept last."""

    device: str
    tau: float
    round: int
    coefficients: Array
    variables: Variables | None  # None in the exact finish, which is no ADMM


RoundObserver = Callable[[RoundEvent], None]


@dataclass(frozen=True)
class Participant:
    id: str
    config: ModelConfig
    table: Table
    view: View
    roster: tuple[str, ...]
    warm_start: WarmStart | None
    on_round: RoundObserver | None = None
    progress: Progress = field(default_factory=Progress)
    policy: Policy = field(default_factory=Policy)
    memory: Memory | None = None
    is_forced: bool = False
    refused: tuple[str, ...] = ()  # neighbours with other settings, or another version
    holds_all_rows: bool = True  # in one process, where an exact fit gives nothing away

    @cached_property
    def digest(self) -> str:
        return self.table.digest()

    @property
    def is_statistical(self) -> bool:
        """Whether the fit stops at statistical precision. An exact one gives away the rows on its plane."""
        config = self.config
        is_free = config.tol is None and config.schedule == "auto"
        return config.is_statistical or (is_free and not self.holds_all_rows)

    @property
    def degree(self) -> int:
        return len(self.view.links[self.id])

    @property
    def is_root(self) -> bool:
        return self.view.levels[self.id] == 0
