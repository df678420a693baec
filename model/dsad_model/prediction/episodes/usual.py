"""How far each slot lies from what was usual before it.

What is usual is the median of that hour on the latest like days, once the weather's effect is taken out.
The past's slots are measured in the same way, and so show how large a departure is nothing special.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsad_model.prediction.episodes.slots import Slots
from dsad_readings.times.durations import DAY
from dsad_solver.arrays import Array, Mask

FEWEST_PERIODS = 7  # of departures, that tell their usual size
_FEWEST_DAYS = 2  # without a model, or the first evening would be a surprise
_SATURDAY = 5
# How many earlier days tell what is usual: working days or days off, and those of the same weekday.
_RECENT, _LONG = (8, 4), (30, 8)
_LEVEL_DAYS, _LEVEL_SHARE = 7, 0.7  # of their departure is expected to last, as the seasons turn
_RIDGE = 0.05
_UNSURE, _UNKNOWN = 0.4, 2.0  # times the effect of unusual weather, and the usual one of what is not measured
_LEAST_OF_ALL, _LEAST_OF_SWING = 0.15, 0.01  # floors under a slot's spread
_NORMAL = 1.48  # a standard deviation, in median distances


class Departures(NamedTuple):
    """For each slot. NaN where it has no reading, or nothing is known of its like."""

    amounts: Array  # in the target's unit
    spreads: Array  # their usual size at that time of day
    doubts: Array  # by how much the effect of unusual weather may be underrated, with its sign
    unknowns: Array  # the usual effect of weather that is not measured


class Usual:
    """`is_sound` marks the slots that may count as usual, and a new normal began at each of `renewals`."""

    def __init__(self, slots: Slots, is_sound: Mask, renewals: Sequence[int]) -> None:
        self._slots, self._is_sound = slots, is_sound
        self.is_past = is_sound & (np.arange(slots.count) < slots.count - slots.per_day)
        self.values = slots.means(slots.evidence.values)
        days = np.arange(slots.days)
        self._eras = np.searchsorted(renewals, (days + 0.5) * slots.per_day)
        has_readings = self._by_day(is_sound & ~np.isnan(self.values)).any(axis=1)
        self._is_before = (days < days[:, None]) & (self._eras == self._eras[:, None]) & has_readings
        weekdays = 0 * days if slots.weekdays is None else slots.weekdays
        self._is_off = weekdays >= _SATURDAY
        self._are_alike = [self._is_before & (each == each[:, None]) for each in (self._is_off, weekdays)]

    def departures(self, neighbour: str | None = None) -> Departures | None:
        """With that neighbour's readings as part of the weather. None while too little is known."""
        slots, evidence = self._slots, self._slots.evidence
        columns = [slots.means(each) for each in evidence.weather.T]
        if evidence.spread is None:  # heating and cooling make a V
            columns += [np.abs(each - median(each[self.is_past], 0)) for each in columns]
        columns = [each for each in columns if not np.isnan(each[self.is_past]).all()]
        gaps, columns = np.isnan(columns).reshape(-1, slots.count), list(map(_bridged, columns))
        if neighbour:
            columns.append(slots.means(evidence.neighbours[neighbour]))
        # What a model or a neighbour explains need not follow the seasons, so a slow drift shows.
        depths = _LONG if neighbour or evidence.spread else _RECENT
        effect, doubts, unknowns = self._weather(np.array(columns), gaps, depths)
        amounts = self._less_usual(self.values - effect, depths)
        if depths is _RECENT and slots.weekdays is not None:
            level = self._median_of(
                amounts, self._is_before & np.tri(slots.days, k=-2, dtype=np.bool_), _LEVEL_DAYS
            )
            amounts = amounts - _LEVEL_SHARE * np.nan_to_num(level)
        spreads = self._spreads(amounts)
        return None if spreads is None else Departures(amounts, spreads, doubts, unknowns)

    def _by_day(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(*values.shape[:-1], self._slots.days, self._slots.per_day)

    def _median_of(self, values: Array, days: Mask, depth: int) -> Array:
        """For each slot, over its like on the latest of the days that are marked for its own."""
        latest = np.sort(np.where(days, np.arange(len(days)), -1))[:, -depth:]
        sound = self._by_day(np.where(self._is_sound, values, np.nan))
        if self._slots.weekdays is None:  # counted slots have no time of day
            sound = median(sound, 1)[:, None]
        found = median(np.vstack([sound, np.nan * sound[:1]])[latest], 1)
        return np.broadcast_to(found, (self._slots.days, self._slots.per_day)).ravel()

    def _less_usual(self, values: Array, depths: tuple[int, int]) -> Array:
        if self._slots.evidence.spread and not self._eras[-1] and self._is_before[-1].sum() < FEWEST_PERIODS:
            return values  # a young device is held to its model
        alike, weekday = map(self._median_of, (values, values), self._are_alike, depths)
        return np.asarray(values - np.where(np.isnan(weekday), alike, (alike + weekday) / 2))

    def _weather(self, columns: Array, gaps: Mask, depths: tuple[int, int]) -> Array:
        """The columns' effect, its doubts and its unknowns. The first columns have had `gaps` filled."""
        nothing = np.zeros((3, self._slots.count))
        if not len(columns):
            return nothing
        both = np.vstack([columns, self.values])
        is_whole = self._by_day(self._is_sound & ~np.isnan(both).any(axis=0))
        days = self._are_alike[0]
        days = 1.0 * (days & (np.cumsum(days[:, ::-1], axis=1)[:, ::-1] <= depths[0]))
        counts = days @ is_whole
        means = days @ np.where(is_whole, self._by_day(both), 0.0) / np.where(counts, counts, np.nan)
        changes = both - means.reshape(both.shape)
        changes[np.abs(changes) < 1e-9 * np.abs(both)] = 0.0  # rounding
        known = changes[:, self.is_past & ~np.isnan(changes).any(axis=0)]
        if known.shape[1] < FEWEST_PERIODS * self._slots.period:
            return nothing
        slopes = _robust_slopes(known[:-1].T, known[-1])
        unknown = (np.abs(slopes) * known[:-1].std(axis=1))[: len(gaps)] @ gaps
        return np.array(
            [slopes @ columns, _UNSURE * np.nan_to_num(slopes @ changes[:-1]), _UNKNOWN * unknown]
        )

    def _spreads(self, amounts: Array) -> Array | None:
        slots = self._slots
        sizes = np.where(self.is_past, np.abs(amounts), np.nan)
        known = np.sort(sizes[~np.isnan(sizes)])
        if len(known) < FEWEST_PERIODS * slots.period:
            return np.full(slots.count, slots.evidence.spread) if slots.evidence.spread else None
        if not slots.evidence.spread and np.ptp(slots.evidence.wall) < _FEWEST_DAYS * DAY:
            return None
        values = self.values[self.is_past & ~np.isnan(self.values)]
        overall, spreads = known.clip(None, known[int(0.95 * len(known))]).mean(), np.empty_like(sizes)
        for is_off in (False, True):
            own = median(self._by_day(sizes)[self._is_off == is_off], 0)
            own = np.where(np.isnan(own) | (slots.weekdays is None), known[len(known) // 2], own)
            self._by_day(spreads)[self._is_off == is_off] = (np.roll(own, 1) + own + np.roll(own, -1)) / 3
        least = _LEAST_OF_SWING * values.std() + 1e-9 * (np.abs(values).mean() or 1.0)
        return np.asarray(np.hypot(_NORMAL * spreads, _LEAST_OF_ALL * overall) + least)


def median(values: Array, axis: int) -> Array:
    """Of those that are not NaN. It is several times as fast as `np.nanmedian`, and does not warn."""
    if not values.shape[axis]:
        return np.asarray(values.sum(axis) * np.nan)
    ordered, counts = np.sort(values, axis), (~np.isnan(values)).sum(axis, keepdims=True)
    middles = (np.take_along_axis(ordered, each, axis) for each in ((counts - 1).clip(0) // 2, counts // 2))
    return np.asarray(np.add(*middles).squeeze(axis) / 2)


def _bridged(values: Array) -> Array:
    """The last known value stands in for a gap, so that a dead thermometer does not end the watch."""
    known = np.flatnonzero(~np.isnan(values))
    return np.asarray(values[known[(np.searchsorted(known, np.arange(len(values)), "right") - 1).clip(0)]])


def _robust_slopes(x: Array, y: Array) -> Array:
    """Ridge regression with Huber's weights."""
    sizes = np.sqrt((x**2).mean(axis=0))
    sizes[sizes == 0] = 1.0
    x, slopes = x / sizes, np.zeros(x.shape[1])
    for _ in range(3):
        errors = np.abs(y - x @ slopes)
        weighted = x.T / np.maximum(errors / (errors.mean() or 1.0), 1.0)
        gram = weighted @ x
        slopes = np.linalg.solve(gram + np.diag(_RIDGE * gram.diagonal() + 1e-9), weighted @ y)
    return np.asarray(slopes / sizes)
