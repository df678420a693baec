"""A device's series without gaps: at each time its reading, or else an estimate."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_model.prediction.forecast import ForecastSource, zone_of_dates
from dsad_model.prediction.predictor import Predictor
from dsad_model.prediction.tracking import Tracker
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.cadence import cadence_of
from dsad_readings.times.durations import DAY
from dsad_readings.times.times import Times, is_within, usual_step
from dsad_readings.times.zones import offsets_at, offsets_of
from dsad_solver.arrays import Array, Mask

_MOST_ADDED = 1_000_000  # times


class Filled(NamedTuple):
    times: Array  # in order, in Unix seconds
    values: Array  # NaN where there is no estimate either
    is_estimate: Mask
    quantiles: Array  # times × τ, of the estimates; NaN at a reading
    warnings: tuple[str, ...]


def filled(predictor: Predictor, table: Table, track: bool) -> Filled:
    """From the first row to the last, or to the neighbours' last reading. A faulty reading is a gap too."""
    source = ForecastSource.of(predictor, table)
    table, tau = source.table.take(~np.isnan(source.moments)), predictor.band.tau
    known = source.moments[~np.isnan(source.moments)]
    is_faulty = is_within(known, predictor.set_aside)  # so no estimate may rest on them either
    table = table.with_columns({name: column.without(is_faulty) for name, column in table.columns.items()})
    lacking = _lacking(predictor, table, known)
    blanks = Table(table.source, {}, len(lacking), times=_stamps(lacking, table, known))
    times, table = np.append(known, lacking), replace(Table.concat(table.source, [table, blanks]), lines=None)
    replay = predictor.replay(table, tracker=Tracker.new(len(tau)) if track else None)
    quantiles = replay.expected
    if predictor.surroundings and predictor.horizon:  # their present tells more than an earlier forecast
        alone = predictor.surroundings.alone(times, len(tau))
        quantiles = np.where(
            alone.used.any(axis=1, keepdims=True), predictor.band.bounded(alone.quantiles), quantiles
        )
    is_gap = np.isnan(replay.values)
    quantiles = np.where(is_gap[:, None], quantiles, np.nan)
    values, order = np.where(is_gap, quantiles @ _median_weights(tau), replay.values), np.argsort(times)
    is_estimate = is_gap & ~np.isnan(values)
    warnings = (*replay.issued.warnings, *replay.issued.stand_ins)
    return Filled(times[order], values[order], is_estimate[order], quantiles[order], warnings)


def _median_weights(tau: Sequence[float]) -> Array:
    """Of the levels on either side of the median, or of the nearest if all lie on one side."""
    return np.array([np.interp(0.5, tau, each) for each in np.eye(len(tau))])


def _lacking(predictor: Predictor, table: Table, known: Array) -> Array:
    """The times between the rows at which a row was due."""
    step = usual_step(known) or predictor.step or np.inf
    heard = predictor.surroundings.heard.values() if predictor.surroundings else ()
    last = max(each.max(initial=known[-1]) for each in (known, *(series.times for series in heard)))
    zone = zone_of_dates(predictor, table, known)
    wall = known + offsets_at(known, zone)
    counts = (np.rint(np.diff(wall, append=wall[-1] + last - known[-1] + step) / step) - 1).clip(0)
    targets = numbers_of(selected(table, [predictor.reading.target]), predictor.reading.target)
    assert table.times is not None
    if cadence := cadence_of(table.times, targets, DAY):
        counts[cadence.is_bridged] = 0  # such a log writes no row while nothing happens
    if counts.sum() > _MOST_ADDED:
        raise InputError(
            f"{table.source} lacks {counts.sum():,.0f} times, and at most {_MOST_ADDED:,} are filled"
        )
    sizes = np.nan_to_num(counts).astype(np.intp)
    steps = np.arange(sizes.sum()) - np.repeat(np.cumsum(sizes) - sizes, sizes) + 1
    due = np.repeat(wall, sizes) + step * steps
    return np.asarray(due - offsets_of(due, zone))


def _stamps(instants: Array, table: Table, known: Array) -> Times:
    """On the clock of the row before each."""
    assert table.times is not None
    offsets = table.times.offset[np.searchsorted(known, instants) - 1]
    return Times(instants + np.nan_to_num(offsets), offsets, np.ones(len(instants), np.bool_))
