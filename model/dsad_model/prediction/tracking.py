"""Keeps one device's quantiles true by moving them after each reading (quantile tracking).

    offset ← offset + step · (τ − 1[y < q])

No one step suits all: a large one follows the weather if readings come at once, and only adds noise if they
come a day late. So several run side by side, and they are mixed by exponential weights on their recent
losses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsad_model.prediction.band import Band
from dsad_solver.arrays import Array, Mask
from dsad_solver.rows import pinball

STEPS = np.array([0.002, 0.006, 0.02, 0.06, 0.2])[:, None]  # in widths of the band
STEADY = 2  # the place of the step whose offsets tell drift
_TRIM = 0.004  # the step of one more offset, on the mixture, which keeps that at its nominal rate too
_MEMORY = 0.998  # of each step's loss from one reading to the next
_LEARNING_RATE = 0.5  # how sharply the mixture prefers the best step, per width of loss
_MOST_PENDING = 2_000  # earlier shifts that are kept until the readings that they were for come
_SAVED = ("offsets", "losses", "trim")


@dataclass(frozen=True, eq=False)
class Tracker:
    """Offsets are in widths of the band, so that they suit calm and wild hours alike."""

    offsets: Array  # horizons × steps × τ
    losses: Array  # the same
    trim: Array  # horizons × τ
    times: Array = field(default_factory=lambda: np.empty(0))  # of the forecasts that await their readings
    issued: tuple[Array, ...] = ()  # the `_shifts` that held at each

    @classmethod
    def new(cls, levels: int, horizons: int = 1) -> "Tracker":
        offsets, losses = np.zeros((2, horizons, len(STEPS), levels))
        return cls(offsets, losses, np.zeros((horizons, levels)))

    def saved(self) -> dict[str, Any]:
        parts = zip(*(getattr(self, name).tolist() for name in _SAVED), strict=True)
        nearest, *further = (dict(zip(_SAVED, part, strict=True)) for part in parts)
        return nearest | ({"further": further} if further else {})

    def restored(self, saved: dict[str, Any] | None) -> "Tracker":
        """Itself, unless `saved` is of as many levels."""
        if not saved or np.shape(saved["offsets"]) != self.offsets.shape[1:]:
            return self
        parts = [saved, *saved.get("further", ())]
        offsets, losses, trim = (np.array([part[name] for part in parts]) for name in _SAVED)
        return Tracker(offsets, losses, trim)

    def _for(self, horizons: int) -> "Tracker":
        """It starts anew if it was for another number."""
        return self if len(self.trim) == horizons else self.new(self.trim.shape[1], horizons)

    @property
    def clock(self) -> float:
        """The moment of the last reading that a forecast was made at."""
        return float(self.times[-1]) if len(self.times) else 0.0

    def shifts(self, horizons: int = 1) -> Array:
        """Horizons × τ."""
        own = self._for(horizons)
        return _shifts(own.offsets, own.losses, own.trim)[:, -1]

    def learned(
        self, band: Band, quantiles: Array, y: Array, moments: Array, horizons: Sequence[float]
    ) -> tuple["Tracker", Array, Array]:
        """Learn from readings in order, beside their untracked quantiles (horizons × rows × τ), or NaN.

        Also gives the shifts with which each reading was predicted, and those that hold after it, as
        rows × horizons × τ.
        """
        own, tau = self._for(len(horizons)), np.array(band.tau)
        widths, lows, highs = (
            each.T[:, :, None, None] for each in np.broadcast_arrays(band.widths(quantiles), *band.bounds)
        )
        is_at_bound = ((y[:, None, None, None] == lows) | (y[:, None, None, None] == highs)).any(
            axis=(1, 2, 3)
        )
        centres = quantiles.transpose(1, 0, 2)[:, :, None]
        is_known = ~np.isnan(y[:, None] + centres[:, :, 0, 0])
        times, is_origin, made_at = _origins(
            own.times, moments if horizons[0] else moments * np.nan, horizons
        )

        offsets, losses, trim = own.offsets.copy(), own.losses.copy(), own.trim.copy()
        now, every = _shifts(offsets, losses, trim), np.arange(len(horizons))
        # A ring of the shifts that were issued, long enough for the furthest horizon.
        counts = len(own.times) + np.cumsum(is_origin) - is_origin
        size = max(int((counts - made_at.min(axis=1)).max(initial=0)) + 1, len(own.times))
        ring = np.empty((size, *now.shape))
        if own.issued:
            ring[: len(own.issued)] = own.issued
        before, after = np.empty((2, len(y), *trim.shape))
        for row, known in enumerate(is_known[:, :, None, None]):
            issued = ring[made_at[row] % size, every] if counts[row] else now
            before[row] = issued[:, -1]
            if known.any():
                errors = (
                    y[row] - (centres[row] + widths[row] * issued).clip(lows[row], highs[row])
                ) / widths[row]
                # A reading on an edge lies inside the band.
                moves = (tau - np.where(tau < 0.5, errors < 0, errors <= 0)) * known
                if is_at_bound[row]:  # where the prediction rests there too, no move can do better
                    moves *= errors != 0
                offsets += STEPS * moves[:, :-1]
                trim += _TRIM * moves[:, -1]
                faded = _MEMORY * losses + pinball(errors[:, :-1].clip(-1e3, 1e3), tau)
                losses = np.where(known, faded, losses)
                now = _shifts(offsets, losses, trim)
            after[row] = now[:, -1]
            if is_origin[row]:
                ring[counts[row] % size] = now

        oldest = int(np.searchsorted(times, times[-1] - horizons[-1], "right")) - 1 if len(times) else 0
        kept = np.arange(max(oldest, len(times) - min(size, _MOST_PENDING), 0), len(times))
        return Tracker(offsets, losses, trim, times[kept], tuple(ring[kept % size])), before, after


def _origins(earlier: Array, moments: Array, horizons: Sequence[float]) -> tuple[Array, Mask, np.ndarray]:
    """The times at which forecasts are made, which readings add one, and for each reading and horizon the
    place among those times of the forecast that was for it. A late reading starts no forecast.
    """
    latest = np.fmax.accumulate(np.append(earlier.max(initial=-np.inf), moments))
    is_origin = moments > latest[:-1]
    times, counts = np.append(earlier, moments[is_origin]), len(earlier) + np.cumsum(is_origin) - is_origin
    places = np.searchsorted(times, np.subtract.outer(moments, horizons), "right")
    return times, is_origin, np.maximum(np.minimum(places, counts[:, None]) - 1, 0)


def _shifts(offsets: Array, losses: Array, trim: Array) -> Array:
    """For each horizon, those of each step, and last the mixture."""
    shares = np.exp(_LEARNING_RATE * (losses.min(axis=1, keepdims=True) - losses))
    mixture = (shares * offsets).sum(axis=1) / shares.sum(axis=1) + trim
    return np.concatenate([offsets, mixture[:, None]], axis=1)
