"""Keeps one device's quantiles true by moving them after each reading (quantile tracking).

    offset ← offset + step · (τ − 1[y < q])

No one step suits all: a large one follows the weather if readings come at once, and only adds noise if they
come a day late. So several run side by side, and they are mixed by exponential weights on their recent
losses.
"""

from bisect import bisect_right
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsad_model.prediction.band import Band
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

STEPS = np.array([0.002, 0.006, 0.02, 0.06, 0.2])[:, None]  # in widths of the band
STEADY = 2  # the place of the step whose offsets tell drift
_TRIM = 0.004  # the step of one more offset, on the mixture, which keeps that at its nominal rate too
_MEMORY = 0.998  # of each step's loss from one reading to the next
_LEARNING_RATE = 0.5  # how sharply the mixture prefers the best step, per width of loss
_MOST_PENDING = 2_000  # earlier offsets that a forecast keeps until its reading comes
_SAVED = ("offsets", "losses", "trim")


@dataclass(frozen=True, eq=False)
class Tracker:
    """Offsets are in widths of the band, so that they suit calm and wild hours alike."""

    offsets: Array  # steps × τ
    losses: Array  # steps × τ
    trim: Array
    pending: tuple[tuple[float, Array], ...] = ()  # times, with the `_shifts` that held then
    further: tuple["Tracker", ...] = ()  # one for each horizon after the nearest

    @classmethod
    def new(cls, levels: int) -> "Tracker":
        return cls(np.zeros((len(STEPS), levels)), np.zeros((len(STEPS), levels)), np.zeros(levels))

    def saved(self) -> dict[str, Any]:
        own = {name: getattr(self, name).tolist() for name in _SAVED}
        return own | ({"further": [each.saved() for each in self.further]} if self.further else {})

    def restored(self, saved: dict[str, Any] | None) -> "Tracker":
        """Itself, unless `saved` is of as many levels."""
        if not saved or np.shape(saved["offsets"]) != self.offsets.shape:
            return self
        offsets, losses, trim = (np.array(saved[name]) for name in _SAVED)
        return Tracker(offsets, losses, trim, (), tuple(map(self.restored, saved.get("further", ()))))

    def parted(self, horizons: int) -> list["Tracker"]:
        """One for each horizon. They start anew if they were for another number."""
        if len(self.further) + 1 == horizons:
            return [self, *self.further]
        return [self.new(len(self.trim))] * horizons

    @property
    def clock(self) -> float:
        """The moment of the last reading that a forecast was made at."""
        return self.pending[-1][0] if self.pending else 0.0

    def shifts(self, horizons: int = 1) -> Array:
        """Horizons × τ."""
        return np.array([_shifts(each.offsets, each.losses, each.trim)[-1] for each in self.parted(horizons)])

    def after(
        self, band: Band, quantiles: Array, y: Array, moments: Array, horizon: float
    ) -> tuple["Tracker", Array, Array]:
        """Learn from readings in order, each beside its untracked quantiles. Either may be NaN.

        Also gives the shift with which each reading was predicted, and the one that holds after it.
        """
        tau, (low, high), widths = np.array(band.tau), band.bounds, band.widths(quantiles)
        offsets, losses, trim = self.offsets.copy(), self.losses.copy(), self.trim.copy()
        times, earlier = [time for time, _ in self.pending], [shifts for _, shifts in self.pending]
        now = _shifts(offsets, losses, trim)
        before, after = np.empty((2, *quantiles.shape))
        is_known, is_lower = ~np.isnan(y + quantiles[:, 0]), tau < 0.5

        def made_at(moment: float) -> int:
            """The place in `times` at which the forecast for this moment was made."""
            return max(bisect_right(times, moment - horizon) - 1, 0)

        for row in range(len(y)):
            issued = earlier[made_at(moments[row])] if horizon and times else now
            before[row] = issued[-1]
            if is_known[row]:
                errors = (y[row] - (quantiles[row] + widths[row] * issued).clip(low, high)) / widths[row]
                # A reading on an edge lies inside the band.
                moves = tau - np.where(is_lower, errors < 0, errors <= 0)
                if y[row] in (low, high):  # where the prediction rests there too, no move can do better
                    moves *= errors != 0
                offsets += STEPS * moves[:-1]
                trim += _TRIM * moves[-1]
                losses = _MEMORY * losses + pinball(errors[:-1].clip(-1e3, 1e3), tau)
                now = _shifts(offsets, losses, trim)
            after[row] = now[-1]
            if horizon and not np.isnan(moments[row]) and (not times or moments[row] > times[-1]):
                times.append(float(moments[row]))
                earlier.append(now)
        first = max(made_at(times[-1]), len(times) - _MOST_PENDING) if times else 0
        pending = tuple(zip(times[first:], earlier[first:], strict=True))
        return Tracker(offsets, losses, trim, pending), before, after


def _shifts(offsets: Array, losses: Array, trim: Array) -> Array:
    """Those of each step, and last the mixture."""
    shares = np.exp(_LEARNING_RATE * (losses.min(axis=0) - losses))
    return np.vstack([offsets, (shares * offsets).sum(axis=0) / shares.sum(axis=0) + trim])
