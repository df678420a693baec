"""Keeps one device's quantiles true by moving them after each reading (quantile tracking).

    offset ← offset + step · (τ − 1[y < q])

No one step suits all: a large one follows the weather if readings come at once, and only adds noise if they
come a day late. So several run side by side, and they are mixed by exponential weights on their recent
losses.

A pretrained forecaster is one more of these experts. Its *advice* is a shift like theirs, and it sits out
wherever it has given none.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsad_model.prediction.band import Band
from dsad_solver.arrays import Array, Mask

STEPS = np.array([0.002, 0.006, 0.02, 0.06, 0.2])[:, None]  # in widths of the band
_TRIM = 0.004  # the step of one more offset, on the mixture, which keeps that at its nominal rate too
_MEMORY = 0.998  # of each step's loss from one reading to the next
_LEARNING_RATE = 0.5  # how sharply the mixture prefers the best step, per width of loss
_ADVICE_ODDS = 6.0  # before any outcome: a good pretrained model beats a fit on most networks
_POOLED = 5.0  # the weight of its mean regret beside that at one horizon and τ, as it may have few outcomes
_OWN, _ADVISED, _SERVED = -3, -2, -1  # their places among the `_shifts`, after the steps'
_WILD = 1e3  # widths: a larger error counts as this
_MOST_PENDING = 2_000  # earlier shifts that are kept until the readings that they were for come
_SAVED = ("offsets", "losses", "trim")


@dataclass(frozen=True, eq=False)
class Tracker:
    """Offsets are in widths of the band, so that they suit calm and wild hours alike."""

    offsets: Array  # horizons × steps × τ
    losses: Array  # the same
    trim: Array  # horizons × τ
    record: Array  # 2 × horizons × τ: the advice's own trim, and its loss less that of the steps' mixture
    advice: Mapping[float, Array] = field(default_factory=dict)  # horizons × τ, by the moment of its forecast
    times: Array = field(default_factory=lambda: np.empty(0))  # of the forecasts that await their readings
    issued: tuple[Array, ...] = ()  # the `_shifts` that held at each

    @classmethod
    def new(cls, levels: int, horizons: int = 1) -> "Tracker":
        offsets, losses = np.zeros((2, horizons, len(STEPS), levels))
        return cls(offsets, losses, np.zeros((horizons, levels)), np.zeros((2, horizons, levels)))

    def saved(self) -> dict[str, Any]:
        parts = zip(*(getattr(self, name).tolist() for name in _SAVED), strict=True)
        nearest, *further = (dict(zip(_SAVED, part, strict=True)) for part in parts)
        more = {"further": further, "record": self.record.tolist() if self.record.any() else None}
        return nearest | {name: each for name, each in more.items() if each}

    def restored(self, saved: dict[str, Any] | None) -> "Tracker":
        """Itself, unless `saved` is of as many levels."""
        if not saved or np.shape(saved["offsets"]) != self.offsets.shape[1:]:
            return self
        parts = [saved, *saved.get("further", ())]
        offsets, losses, trim = (np.array([part[name] for part in parts]) for name in _SAVED)
        return Tracker(offsets, losses, trim, np.array(saved.get("record", np.zeros((2, *trim.shape)))))

    def _for(self, horizons: int) -> "Tracker":
        """It starts anew if it was for another number."""
        if len(self.trim) == horizons:
            return self
        return replace(self.new(self.trim.shape[1], horizons), advice=self.advice)

    def advised(self, advice: Mapping[float, Array]) -> "Tracker":
        """For the forecasts that are made from the latest reading on. It replaces earlier advice."""
        return replace(self, advice=advice)

    @property
    def clock(self) -> float:
        """The moment of the last reading that a forecast was made at."""
        return float(self.times[-1]) if len(self.times) else 0.0

    def shifts(self, horizons: int = 1, moment: float = np.nan) -> Array:
        """Horizons × τ, with any advice for a forecast at that moment."""
        own = self._for(horizons)
        return _shifts(own.offsets, own.losses, own.trim, own.record, own.advice.get(moment))[:, _SERVED]

    @property
    def advice_share(self) -> Array:
        """Horizons × τ: the weight that advice gets."""
        return _advice_share(self.record[1])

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
        readings, centres = y[:, None, None, None], quantiles.transpose(1, 0, 2)[:, :, None]
        is_at_bound = ((readings == lows) | (readings == highs)).any(axis=(1, 2, 3))
        # From here on, all is in widths from the untracked quantiles.
        readings, lows, highs = ((each - centres) / widths for each in (readings, lows, highs))
        is_known = ~np.isnan(readings)
        # A reading on an edge lies inside the band.
        edges, teaches = np.where(tau < 0.5, 0.0, np.finfo(np.float64).tiny), is_known.any(axis=(1, 2, 3))
        times, is_origin, made_at = _origins(
            own.times, moments if horizons[0] else moments * np.nan, horizons
        )

        offsets, losses, trim, record = (
            each.copy() for each in (own.offsets, own.losses, own.trim, own.record)
        )
        now, every = _shifts(offsets, losses, trim, record), np.arange(len(horizons))
        # A ring of the shifts that were issued, long enough for the furthest horizon.
        counts = len(own.times) + np.cumsum(is_origin) - is_origin
        size = max(int((counts - made_at.min(axis=1)).max(initial=0)) + 1, len(own.times))
        ring, slots = np.empty((size, *now.shape)), made_at % size
        if own.issued:
            ring[: len(own.issued)] = own.issued
            if own.clock in own.advice:  # an agent gets it only after the reading
                ring[len(own.issued) - 1] = _shifts(offsets, losses, trim, record, own.advice[own.clock])
        has_advice = bool(own.advice) or not np.isnan(ring[: len(own.issued), :, _ADVISED]).all()
        before, after = np.empty((2, len(y), *trim.shape))
        for row, known in enumerate(is_known):
            issued = ring[slots[row], every] if counts[row] else now
            before[row] = issued[:, _SERVED]
            if teaches[row]:
                errors = readings[row] - np.minimum(np.maximum(issued, lows[row]), highs[row])
                slopes = (tau - (errors < edges)) * known
                # Where the prediction rests on a bound with the reading, no move can do better.
                moves = slopes * (errors != 0) if is_at_bound[row] else slopes
                pinballs = slopes * np.minimum(np.maximum(errors, -_WILD), _WILD)
                offsets += STEPS * moves[:, :_OWN]
                trim += _TRIM * moves[:, _OWN]
                np.copyto(losses, _MEMORY * losses + pinballs[:, :_OWN], where=known)
                if has_advice:
                    regrets = _MEMORY * record[1] + pinballs[:, _ADVISED] - pinballs[:, _OWN]
                    is_judged = ~np.isnan(regrets)
                    np.copyto(record, [record[0] + _TRIM * moves[:, _ADVISED], regrets], where=is_judged)
            now = _shifts(offsets, losses, trim, record, own.advice.get(moments[row]))
            after[row] = now[:, _SERVED]
            if is_origin[row]:
                ring[counts[row] % size] = now

        oldest = int(np.searchsorted(times, times[-1] - horizons[-1], "right")) - 1 if len(times) else 0
        kept = np.arange(max(oldest, len(times) - min(size, _MOST_PENDING), 0), len(times))
        advice = {at: each for at, each in own.advice.items() if not (len(times) and at < times[-1])}
        return (
            Tracker(offsets, losses, trim, record, advice, times[kept], tuple(ring[kept % size])),
            before,
            after,
        )


def _origins(earlier: Array, moments: Array, horizons: Sequence[float]) -> tuple[Array, Mask, np.ndarray]:
    """The times at which forecasts are made, which readings add one, and for each reading and horizon the
    place among those times of the forecast that was for it. A late reading starts no forecast.
    """
    latest = np.fmax.accumulate(np.append(earlier.max(initial=-np.inf), moments))
    is_origin = moments > latest[:-1]
    times, counts = np.append(earlier, moments[is_origin]), len(earlier) + np.cumsum(is_origin) - is_origin
    places = np.searchsorted(times, np.subtract.outer(moments, horizons), "right")
    return times, is_origin, np.maximum(np.minimum(places, counts[:, None]) - 1, 0)


def _shifts(offsets: Array, losses: Array, trim: Array, record: Array, advice: Array | None = None) -> Array:
    """For each horizon: those of each step, their mixture, the advice or NaN, and the mixture of all."""
    shares = np.exp(_LEARNING_RATE * (losses.min(axis=1, keepdims=True) - losses))
    shifts = np.empty((len(trim), len(STEPS) - _OWN, trim.shape[1]))
    own = np.einsum("hst,hst->ht", shares, offsets) / np.einsum("hst->ht", shares) + trim
    shifts[:, :_OWN], shifts[:, _OWN], shifts[:, _ADVISED], shifts[:, _SERVED] = offsets, own, np.nan, own
    if advice is not None:
        shifts[:, _ADVISED] = advice + record[0]
        shifts[:, _SERVED] += _advice_share(record[1]) * (shifts[:, _ADVISED] - own)
    return shifts


def _advice_share(regrets: Array) -> Array:
    """Its exponential weight, where that of all the steps together is 1."""
    exponent = _LEARNING_RATE * (regrets + _POOLED * regrets.mean())
    return np.asarray(_ADVICE_ODDS / (_ADVICE_ODDS + np.exp(exponent.clip(max=100))))
