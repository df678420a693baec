"""Forecasts with their times, and the one from a device's latest reading.

An agent, `dsad predict --latest`, `Forecaster` and the report all get theirs from `latest_forecast`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple, Self

import numpy as np

from dsad_errors import InputError
from dsad_model.prediction.predictor import Predicted, Predictor
from dsad_model.prediction.pretrained import Ask, new_tracker
from dsad_model.prediction.tracking import Tracker
from dsad_model.terms.agreed_columns import selected
from dsad_model.terms.clock import counts_dates
from dsad_readings.table.cleaning import in_order, without_repeats, without_stray_stamps
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY
from dsad_readings.times.times import iso_text
from dsad_readings.times.zones import offsets_at, offsets_of, zone_shown
from dsad_solver.arrays import Array, Mask


class TimedForecasts(NamedTuple):
    """A line for each origin and horizon. Times are Unix seconds, or NaN if the readings have none."""

    origins: Array  # the time of the reading that the forecast is made at
    times: Array  # the time that is forecast
    quantiles: Array  # lines × τ

    @classmethod
    def of(cls, predictor: Predictor, predicted: Predicted, readings: Table) -> Self:
        """Rows without a forecast get no line."""
        leads = np.array(predictor.horizons)
        is_made = np.array([reason is None for reason in predicted.reasons], np.bool_)
        origins = predicted.times[is_made] - leads[0]
        quantiles = predicted.quantiles[is_made].reshape(-1, len(predictor.band.tau))
        zone = zone_of_dates(predictor, readings, origins)
        wall = np.add.outer(origins + offsets_at(origins, zone), leads).ravel()
        return cls(origins.repeat(len(leads)), wall - offsets_of(wall, zone), quantiles)


def zone_of_dates(predictor: Predictor, readings: Table, origins: Array) -> str | None:
    """Whose dates the horizons count, if the steps are whole days. Midnights of UTC count by UTC."""
    usual = predictor.schema.expansion.zone
    if not counts_dates(predictor.step):
        return None
    zone = predictor.reading.zone or (usual and zone_shown(readings.times, usual))
    return None if offsets_at(origins, zone).any() and not (origins % DAY).any() else zone


def latest_forecast(
    predictor: Predictor, readings: Table, others: Sequence[Table] = (), tracker: Tracker | None = None
) -> tuple[TimedForecasts, Predicted]:
    """A line for each horizon, and the prediction with its warnings. Raises `InputError` if there is none.

    `others` hold earlier readings, and what is known of later times.
    """
    predicted = predictor.latest(readings, others, tracker)
    if reason := predicted.reasons[0]:
        raise InputError(f"the latest reading gives no forecast: {reason}")
    return TimedForecasts.of(predictor, predicted, readings), predicted


def predicted_at(predictor: Predictor, table: Table, rows: Mask, track: bool, ask: Ask | None) -> Predicted:
    """At these rows, with the others for their past. With `track`, as an agent that has met them all."""
    if not (track and table.rows):
        return (
            predictor.predict(table)
            if rows.all()
            else predictor.predict(table.take(rows), [table.take(~rows)])
        )
    found = predictor.replay(table, tracker=new_tracker(predictor, table, rows, ask)).issued
    reasons = list(compress(found.reasons, rows))
    return found._replace(quantiles=found.quantiles[rows], times=found.times[rows], reasons=reasons)


def central_level(tau: Sequence[float]) -> int:
    """The place of the level nearest the median, whose quantile stands for the forecast."""
    return int(np.abs(np.subtract(tau, 0.5)).argmin())


def quantile_names(target: str, tau: Sequence[float]) -> list[str]:
    return [f"{target}_q{level}" for level in tau]


@dataclass(frozen=True, eq=False)
class ForecastSource:
    """One device's file or frame, in order of time. Rows after its last target say what is known ahead."""

    predictor: Predictor
    table: Table
    moments: Array
    is_reading: Mask
    ask: Ask | None = None  # a pretrained forecaster, which tracking mixes in

    @classmethod
    def of(cls, predictor: Predictor, table: Table, ask: Ask | None = None) -> Self:
        if predictor.horizon and not predictor.step:
            raise InputError("this model was fitted to rows without a time, so its forecasts have none")
        if not table.rows:
            raise InputError(f"{table.source} has no rows")
        table = in_order(without_repeats(without_stray_stamps(table)), predictor.reading.zone)[0]
        if table.times is None or np.isnan(moments := table.times.instants).all():
            raise InputError(
                table.time_fault or f"{table.source}: these rows have no time. Name its column with --time"
            )
        is_reading, target = ~np.isnan(moments), predictor.reading.target
        if predictor.horizon:
            targets = numbers_of(predictor.screened(selected(table, [target])), target)
            is_reading &= moments <= moments[is_reading & ~np.isnan(targets)].max(initial=-np.inf)
            if not is_reading.any():
                raise InputError(f"{table.source}: a forecast needs a recent {target!r}, and no row has one")
        return cls(predictor, table, moments, is_reading, ask)

    @property
    def last_reading(self) -> float:
        return float(self.moments[self.is_reading][-1])

    def at(self, rows: Mask, track: bool = False) -> Predicted:
        """What is forecast at these rows."""
        return predicted_at(self.predictor, self.table, rows, track, self.ask)

    def latest(self, track: bool = False) -> tuple[TimedForecasts, Predicted]:
        """As `latest_forecast`. With `track`, the band is first calibrated on the readings."""
        predictor, source, tracker = self.predictor, self.table.source, None
        readings, others = self.table.take(self.is_reading), [self.table.take(~self.is_reading)]
        if track:  # without a horizon the last reading is the one predicted, and must not move its own band
            learns = np.arange(readings.rows) < readings.rows - (not predictor.horizon)
            tracker = new_tracker(predictor, self.table, self.moments == self.last_reading, self.ask)
            tracker = predictor.replay(readings, others, tracker, learns).tracker
        try:
            lines, predicted = latest_forecast(predictor, readings, others, tracker)
        except InputError as error:
            raise InputError(f"{source}: {str(error).removeprefix(f'{source}: ')}") from None
        if (end := self.moments[-1]) == self.last_reading or predictor.schema.expansion.ahead:
            return lines, predicted
        stopped = (
            f"{source}: the rows go on until {iso_text(end)}, but the last "
            f"{predictor.reading.target!r} is of {iso_text(self.last_reading)}, so the forecast is too"
        )
        return lines, predicted._replace(warnings=(*predicted.warnings, stopped))
