"""The loss of the best simple guess, which a model should beat. It may read only what the model may."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dsad_model.terms.clock import KINDS, Clock, parts_a_day, quantiles_by_part
from dsad_readings.times.durations import DAY, WEEK
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball


class Series(NamedTuple):
    """A device's known targets, in order of time. Where rows have no time, the moments count rows."""

    moments: Array
    values: Array

    def latest_at(self, times: Array) -> Array:
        return np.asarray(np.append(np.nan, self.values)[np.searchsorted(self.moments, times, "right")])


def naive_loss(
    series: Series,
    start: float,
    tested: Series,
    lead: float,
    step: float | None,
    tau: Sequence[float],
    weights: Array | float = 1.0,
) -> Array:
    """For each τ, the pinball loss summed over the `tested` readings. NaN if nothing came before them.

    Guesses are fitted to the `series` up to the `start`. `lead` is the horizon, or zero if the model is no
    forecast. `step` is None if the rows have no time.
    """
    past = Series(*(each[series.moments <= start] for each in series))
    if not len(past.values):
        return np.full(len(tau), np.nan)
    guesses = [np.quantile(past.values, tau)]
    if lead:
        guesses += _repeats(series, past, tested.moments, lead, step, tau)
    elif step:
        guesses += _usual_values(past, tested.moments, step, tau)
    losses = [
        np.sum(weights * pinball(tested.values[:, None] - each, np.array(tau)).T, 1) for each in guesses
    ]
    return np.asarray(losses[np.nanargmin(np.sum(losses, axis=1))])


def _repeats(
    series: Series, past: Series, times: Array, lead: float, step: float | None, tau: Sequence[float]
) -> Iterator[Array]:
    """The latest reading, and that of the same time of day and of the week, with their past errors' band."""
    for lag in {lead, *(math.ceil(lead / period) * period for period in (DAY, WEEK) if step)}:
        errors = past.values - past.latest_at(past.moments - lag)
        if len(errors := errors[~np.isnan(errors)]):
            yield series.latest_at(times - lag)[:, None] + np.quantile(errors, tau)


def _usual_values(past: Series, times: Array, step: float, tau: Sequence[float]) -> Iterator[Array]:
    """The quantiles of past readings at the same time on days alike."""
    clock, per_day = Clock(past.moments, past.moments), parts_a_day(step)
    for among, kinds in KINDS.items():
        parts = clock.parts(past.moments, among, per_day)
        usual = quantiles_by_part(past.values, parts, per_day * (kinds[-1] + 1), tau)
        yield usual.T[clock.parts(times, among, per_day)]
