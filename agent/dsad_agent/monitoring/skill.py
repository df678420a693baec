"""The served model's recent loss beside that of repeating the last value."""

from dataclasses import dataclass

import numpy as np

from dsad_agent.documents import RecentLoss
from dsad_model.prediction.forecast import central_level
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
        central = central_level(tau)
        errors = replay.values - np.array([replay.expected[:, central], replay.naive])
        losses = pinball(errors[:, rows & ~np.isnan(errors).any(axis=0)], tau[central])
        count, earlier = losses.shape[1], np.array([self.loss, self.naive_loss])
        sums = losses @ _MEMORY ** np.arange(count)[::-1] + _MEMORY**count * earlier
        return Skill(self.readings + count, *sums.tolist())

    def document(self, is_held_out: bool) -> RecentLoss | None:
        if self.readings < FEWEST_READINGS:
            return None
        weight = (1 - _MEMORY**self.readings) / (1 - _MEMORY)
        loss, naive_loss = self.loss / weight, self.naive_loss / weight
        return RecentLoss(loss=loss, naive_loss=naive_loss, readings=self.readings, held_out=is_held_out)
