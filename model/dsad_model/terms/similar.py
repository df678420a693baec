"""What followed on the earlier days that went most like the last hours.

A building that stayed dark this morning has the day of an earlier closure before it, whatever the calendar
says. So each of the last days counts by how close it was to the present, and by its kind and its age.
"""

import numpy as np

from dsad_model.terms.clock import Clock, Places
from dsad_model.terms.factors import Past
from dsad_model.terms.slots import LEVELS, Slots
from dsad_readings.times.durations import DAY, HOUR
from dsad_readings.times.stamps import Floats

_COMPARED = (3 * HOUR, DAY)  # the spans over which days are compared, with equal say
_DEPARTED = 6 * HOUR  # the span of the mean departure
_SHARPNESS = 5.0  # a day's weight falls by this power of e from a perfect match to an average one
_FADING = 14.0  # days, in which it falls by e
_OTHER_KIND, _SAME_WEEKDAY = 0.03, 2.5  # times the weight of a day of the same kind

Kinds = tuple[tuple[Past, bool], ...]  # of signals: their `past` and `is_change`
# The changes are the departure from those days now, and of late.
FOUND: Kinds = (*((each, False) for each in LEVELS), ("average", False), ("average", True), ("mean", True))


def on_similar_days(
    values: Floats, clock: Clock, rows: Places, leads: Floats, days: int, step: float
) -> Floats:
    """`FOUND` × rows. NaN where no earlier day has a reading."""
    origins, of_row = np.unique(rows, return_inverse=True)
    likeness, *departures = _compared(values, clock, origins, days, step)
    later = Slots(values, clock, rows, leads, days, step)
    # Each slot's days in the order of their readings, so that the weights add up to quantiles.
    order = np.argsort(later.values, axis=0)
    ordered, back = (np.take_along_axis(each, order, 0) for each in (later.values, later.back))
    is_alike = clock.kinds(later.then, "alike", back) == clock.kinds(later.then, "alike")
    prior = np.where(is_alike, np.where(back % 7, 1.0, _SAME_WEEKDAY), _OTHER_KIND) * np.exp(-back / _FADING)
    prior, ordered = np.where(np.isnan(ordered), 0.0, [prior, ordered]).take(later.of_row, axis=2)
    cells = (back.clip(max=days + 1) - 1).take(later.of_row, axis=1) * len(origins) + of_row
    weights = prior * likeness.take(cells)
    totals, each_row = np.cumsum(weights, axis=0), np.arange(len(rows))
    mass = np.where(totals[-1] > 0, totals[-1], np.nan)
    quantiles = [
        ordered[(totals < level * mass).sum(axis=0), each_row] + 0 * mass for level in LEVELS.values()
    ]
    averaged = (ordered, *(each.take(cells) for each in departures))
    return np.array([*quantiles, *(np.einsum("ij,ij->j", weights, each) / mass for each in averaged)])


def _compared(values: Floats, clock: Clock, rows: Places, days: int, step: float) -> Floats:
    """Each earlier day's likeness to these rows' day, and their departure from it, now and of late.

    Each is days × rows, with a last day that stands for all earlier ones.
    """
    moments = clock.instants
    is_near = (moments > np.nanmin(moments[rows], initial=np.inf) - DAY) & ~np.isnan(values)
    near = np.flatnonzero(is_near[: rows[-1] + 1])
    earlier = Slots(values, clock, near, 0.0, days, step)
    gaps = np.full((days + 1, len(near) + 1), np.nan)
    gaps[:-1, 1:] = values[near] - earlier.values.take(earlier.of_row, axis=1)
    is_known, ends = ~np.isnan(gaps), np.searchsorted(near, rows, "right")
    gaps[~is_known] = 0.0
    counts, signed, sizes = (np.cumsum(each, axis=1) for each in (is_known, gaps, np.abs(gaps)))

    def mean(totals: Floats, span: float, otherwise: float) -> Floats:
        starts = np.minimum(np.searchsorted(moments[near], moments[rows] - span, "right"), ends)
        total, count = (each.take(ends, axis=1) - each.take(starts, axis=1) for each in (totals, counts))
        return np.divide(total, count, np.full(total.shape, otherwise), where=count > 0)

    distances = np.sum([mean(sizes, span, np.nan) for span in _COMPARED], axis=0)
    usual = np.nansum(distances, axis=0) / np.maximum(np.count_nonzero(distances >= 0, axis=0), 1)
    shares = np.divide(distances, usual, np.ones_like(distances), where=(distances >= 0) & (usual > 0))
    return np.array([np.exp(-_SHARPNESS * shares), gaps.take(ends, axis=1), mean(signed, _DEPARTED, 0.0)])
