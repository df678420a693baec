"""What a caller is shown of each round."""

from collections.abc import Callable
from typing import NamedTuple

from dsad.simulator import History
from dsad_fit.participant import RoundEvent
from dsad_solver.arrays import Array


class Round(NamedTuple):
    """One device's variables after a round, under the paper's names. The arrays are copies."""

    device: str
    tau: float
    round: int
    coefficients: Array
    """`w` in the caller's units, with the intercept last. The rest are in the solver's units."""
    w: Array
    z: Array
    """The residuals, one for each row that is fitted."""
    psi: Array
    """The duals of `z + Xw = y`."""
    g: Array
    """The edge values: a row for each neighbour, by name. The auto schedule has one row, their sum."""
    xi: Array
    """The duals of `w = g`, arranged like `g`."""


class Observer:
    """Feeds the `history` and the caller's `on_round`, and keeps the `error` that the latter raised."""

    def __init__(self, history: History | None, on_round: Callable[[Round], object] | None) -> None:
        self._history, self._on_round = history, on_round
        self.error: Exception | None = None

    def __call__(self, event: RoundEvent) -> None:
        if self._history:
            self._history(event)
        if self._on_round is None or event.variables is None:
            return
        arrays = (each.copy() for each in (event.coefficients, *event.variables()))
        try:
            self._on_round(Round(event.device, event.tau, event.round, *arrays))
        except Exception as error:
            self.error = error
            raise
