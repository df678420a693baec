"""The rhythms of the day and the week that a model takes from the target's own past.

A forecast repeats what is usual at that hour, so its terms name the target where people would name the
clock. What those terms and the clock's own add is averaged by the hour, to tell the two apart.
"""

from typing import NamedTuple

import numpy as np

from dsad_model.prediction.predictor import Predictor
from dsad_model.terms.agreed_columns import selected
from dsad_model.terms.clock import Places
from dsad_model.terms.factors import HORIZON, RHYTHM, Wave, subject_of
from dsad_model.terms.sample import Sample
from dsad_model.terms.signals import Signals
from dsad_readings.table.cleaning import in_order
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, HOUR, WEEK
from dsad_solver.arrays import Array

SPAN = 8 * WEEK  # that is read
_MOST_ROWS, _HOURS = 3_000, 7 * 24


class Rhythms(NamedTuple):
    """One device's, at the furthest horizon and on the shared scale."""

    hours: Array  # what is added at each hour of the day
    weekdays: Array  # and on each day from Monday
    variances: Array  # of the day's rhythm, of the week's beyond that, and of all that the terms add


def rhythms_of(predictor: Predictor, table: Table) -> Rhythms | None:
    """None without such terms, or under a few days of readings."""
    schema, reading, terms = predictor.schema, predictor.reading, list(predictor.schema.definitions.values())
    subjects = {reading.target, RHYTHM, HORIZON, *(subject_of(Wave("sin", each)) for each in (DAY, WEEK))}
    own = [at for at, term in enumerate(terms) if subjects.issuperset(map(subject_of, term))]
    if not (own and predictor.step and table.times):
        return None
    table = predictor.screened(in_order(selected(table, [*schema.inputs, reading.target]), reading.zone)[0])
    signals, lead = Signals(table, schema, zone=reading.zone), predictor.horizons[-1]
    rows = np.flatnonzero(np.isfinite(signals.moments + signals.measured(reading.target)))
    rows = rows[signals.moments[rows] > np.nanmax(signals.moments[rows], initial=0.0) - SPAN]
    if len(rows) < 2 or (span := np.ptp(signals.moments[rows])) < 2 * DAY:
        return None
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    x = Sample(signals, rows, lead).matrix(terms[at] for at in own)[:, :-1]
    added = x @ predictor.coefficients[:, own].mean(axis=0) / signals.scale.factor
    added, wall = added - added.mean(), signals.clock.later(rows, lead) - 4 * DAY  # since a Monday
    hours = (wall // HOUR).astype(np.intp)
    day, daily = _profile(added, hours % 24, 24, wall // DAY % 2 == 0)
    week, weekly = _profile(added - day[hours % 24], hours % _HOURS, _HOURS, wall // WEEK % 2 == 0)
    is_long = span >= 2 * WEEK
    return Rhythms(
        day, week.reshape(7, 24).mean(axis=1) * is_long, np.array([daily, weekly * is_long, added.var()])
    )


def _profile(values: Array, parts: Places, count: int, is_even: np.ndarray) -> tuple[Array, float]:
    """The mean in each part, and its variance. Only what two halves of the rows share counts, not chance."""

    def means(rows: np.ndarray) -> Array:
        sizes = np.bincount(parts[rows], minlength=count)
        filled = np.flatnonzero(sizes)
        found = np.bincount(parts[rows], values[rows], count)[filled] / sizes[filled]
        return np.asarray(
            np.interp(np.arange(count), filled, found, period=count) if len(found) else sizes, np.float64
        )

    # Hours of one day go together, so halves can also agree by chance: about as much as they disagree.
    even, odd = means(is_even), means(~is_even)
    shared = np.cov(even, odd, bias=True)[0, 1] - np.var(even - odd) / 2
    return means(np.arange(len(values))), max(float(shared), 0.0)
