"""The moving scale by which a forecast follows its device.

While a device's recent level and swing are like those that the fit saw, the terms read it as it is. Beyond
that its readings are shifted and stretched back into the familiar range, and the prediction is turned back.
So the terms' limits hold only the departure from the recent level, on a new device as after a first frost.
Its features are shifted along, or they would tell the terms of the level that has been taken out.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dsad_model.terms.clock import Clock
from dsad_model.terms.history import History
from dsad_model.terms.spread import Spread
from dsad_readings.times.durations import DAY
from dsad_readings.times.stamps import Floats

WINDOW = 28  # periods, over which the swing is taken
FOLLOWED = WINDOW + 4  # periods of the past that are read, as the window's first readings need some too
FAMILIAR = (0.001, 0.5, 0.999)  # the quantiles of a `Range`
_FEWEST_STEPS, _MOST_STEPS, _UNTIMED = 7, 1_440, 24.0  # of a period
_MANY_STEPS, _MANY_HORIZONS = 48, 4
_RECENT = 7  # periods, that count as recent history
_LEAST_FACTOR = 1e-9
_SWINGS = 4.0  # from the level to a day's usual peak, at most

Range = tuple[float, float, float]


@dataclass(frozen=True)
class Familiar:
    """What the fit saw in the whole network, on the shared scale."""

    target: str
    swing: Range
    levels: dict[str, Range]  # of the target, and of the numbers that are known ahead

    def usual_range(self, spread: Spread) -> Floats:
        """Of a device about which nothing is known. A few wild devices or hours do not stretch it."""
        level, furthest = self.levels[self.target], _SWINGS * self.swing[1]
        return np.clip([spread.at(0.01), spread.at(0.99)], level[1] - furthest, level[1] + furthest)


def period_of(step: float | None) -> float:
    """Over which a level is taken: a day, unless that is too few steps or too many."""
    return min(max(DAY, _FEWEST_STEPS * step), _MOST_STEPS * step) if step else _UNTIMED


def enough_history(step: float | None, furthest: float) -> float:
    """To tell a device's swing: a period, or less for a short forecast from many readings."""
    return min(period_of(step), max(_MANY_STEPS * (step or 1.0), _MANY_HORIZONS * furthest))


def latest(is_chosen: np.ndarray) -> np.ndarray:
    """For each place, the last chosen one so far, or else the first."""
    return np.maximum.accumulate(np.where(is_chosen, np.arange(len(is_chosen)), 0))


def trailing_mean(values: Floats, moments: Floats, span: float) -> Floats:
    return History(values, moments, values, moments).mean(span)


class Recent(NamedTuple):
    """A column as of each row. NaN before its first reading."""

    level: Floats  # the mean of the last period
    usual: Floats  # that of the window
    swing: Floats  # the mean distance from the level. NaN until the readings span `enough`
    covered: Floats  # how much of the recent time has readings

    @classmethod
    def of(cls, values: Floats, clock: Clock, step: float | None, enough: float) -> Self:
        moments = clock.instants
        known, period = np.flatnonzero(~np.isnan(values + moments)), period_of(step)
        y, times = values[known], moments[known]
        gaps = np.diff(times, prepend=times[:1] - (step or 1.0))
        # Whole periods of an outage are skipped, so that the readings before it still tell the scale.
        ages = np.cumsum(np.where(gaps > period, gaps % period + (step or 1.0), gaps))
        level = trailing_mean(y, ages, period)
        # A period that lacks its peak or its night tells no level, so the one before it stands.
        is_gap = (gaps > period / _FEWEST_STEPS + (step or 1.0)) & (gaps <= period)
        whole = latest(trailing_mean(is_gap.astype(np.float64), ages, period) == 0)
        level = np.where(ages - ages[whole] <= 2 * period, level[whole], level)
        distances = np.abs(y - level)
        # A swing that grows shows at once. One that shrinks may be an outage, and must last.
        swing = np.maximum(
            *(trailing_mean(distances, ages, n * period) / by for n, by in ((WINDOW, 1), (1, 2)))
        )
        is_bridged = np.roll(clock.cadence.is_bridged[known], 1) if clock.cadence else False
        totals = np.append(
            0.0, np.cumsum(np.where(is_bridged, gaps, np.minimum(gaps, period / _FEWEST_STEPS)))
        )
        places = np.searchsorted(known, np.arange(len(values)), "right")
        covered = (
            totals[places] - totals[np.minimum(np.searchsorted(times, moments - _RECENT * period), places)]
        )
        parts = level, trailing_mean(y, ages, WINDOW * period), np.where(ages >= enough, swing, np.nan)
        level, usual, swing = (np.append(np.nan, each)[places] for each in parts)
        return cls(level, usual, swing, covered)


class Frame(NamedTuple):
    """For each row. The terms read a column less its offset, and the target also over the factor."""

    target: str
    factor: Floats
    offsets: dict[str, Floats]
    doubt: Floats  # from 1 while the history is too short for the terms, to 0 once it is twice as long

    @classmethod
    def of(
        cls,
        familiar: Familiar,
        spreads: Mapping[str, Spread],
        recent: Callable[[str], Recent],
        needed: float,
    ) -> Self:
        """`spreads` are those of the `familiar` columns, and of the other numbers that the terms read."""
        spread = spreads[familiar.target]
        own, levels = recent(familiar.target), familiar.levels[familiar.target]
        swing = np.log(np.maximum(own.swing / familiar.swing[1], _LEAST_FACTOR))
        ends = np.log(np.maximum(np.divide(familiar.swing, familiar.swing[1]), _LEAST_FACTOR))
        factor = np.exp(swing - _brought_back(swing, *ends))
        seen = _brought_back(own.usual, *levels) + (own.level - own.usual) / factor
        seen = _brought_back(seen, *levels)
        # A few hours tell no swing. If they are unlike any fitted reading, an amount grows with its level.
        is_odd = (own.level < spread.quantiles[0]) | (own.level > spread.quantiles[-1])
        is_amount = is_odd & (own.level > 0) & (spread.at(0.1) >= -spread.resolution) & (levels[1] > 0)
        is_young = np.isnan(factor)
        factor[is_young] = np.where(is_amount, own.level / (levels[1] or 1.0), 1.0)[is_young]
        seen[is_young] = np.where(is_odd, levels[1], own.level)[is_young]
        offset = np.nan_to_num(own.level - factor * seen)
        is_moved = (factor != 1) | (np.abs(offset) > 1e-9 * spread.width)
        offsets = {familiar.target: offset * is_moved}
        # The weather that has moved the level must not count a second time.
        distance = np.abs(np.nan_to_num(own.level - seen)) * is_moved
        for name in spreads.keys() - offsets.keys() if distance.any() else ():
            level = recent(name).level
            if name in familiar.levels:
                share = np.minimum(distance / (levels[2] - levels[0] or 1.0), 1)
                offsets[name] = np.nan_to_num(level - _brought_back(level, *familiar.levels[name])) * share
            else:  # towards its median, and no further than the target went, each in its own widths
                most = distance * spreads[name].width / (spread.width or 1.0)
                offsets[name] = np.nan_to_num(level - spreads[name].at(0.5)).clip(-most, most)
        return cls(familiar.target, factor, offsets, (2 - own.covered / needed).clip(0, 1))

    def take(self, rows: np.ndarray) -> Self:
        offsets = {name: each[rows] for name, each in self.offsets.items()}
        return type(self)(self.target, self.factor[rows], offsets, self.doubt[rows])


def _brought_back(values: Floats, low: float, middle: float, high: float) -> Floats:
    """Mirrored at the ends of the range, as far as its middle, where the model is at its best."""
    values = np.where(values > high, np.maximum(2 * high - values, middle), values)
    return np.where(values < low, np.minimum(2 * low - values, middle), values)
