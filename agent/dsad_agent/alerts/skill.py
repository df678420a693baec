"""The served model's recent loss beside that of repeating the last value."""

from dataclasses import dataclass

import numpy as np

from dsad_agent.alerts.documents import RecentLoss
from dsad_model.prediction.predictor import Replay
from dsad_solver.arrays import Mask
from dsad_solver.rows import pinball

FEWEST_READINGS = 10
_MEMORY = 0.98  # from one reading to the next, so about the last 50 count


@dataclass(frozen=True)
class Skill:
    """Of the level nearest the median. The losses are sums in which older readings fade."""

    readings: int = 0
    loss: float = 0.0
    naive_loss: float = 0.0

    def after(self, replay: Replay, tau: tuple[float, ...], rows: Mask | bool = True) -> "Skill":
        central = int(np.abs(np.subtract(tau, 0.5)).argmin())
        errors = replay.values - np.array([replay.expected[:, central], replay.naive])
        losses = pinball(errors[:, rows & ~np.isnan(errors).any(axis=0)], tau[central])
        count = losses.shape[1]
        sums = losses @ _MEMORY ** np.arange(count)[::-1] + _MEMORY**count * np.array(
            [self.loss, self.naive_loss]
        )
        return Skill(self.readings + count, *sums.tolist())

    def document(self, is_held_out: bool) -> RecentLoss | None:
        if self.readings < FEWEST_READINGS:
            return None
        weight = (1 - _MEMORY**self.readings) / (1 - _MEMORY)
        return RecentLoss(
            loss=self.loss / weight,
            naive_loss=self.naive_loss / weight,
            readings=self.readings,
            held_out=is_held_out,
        )
