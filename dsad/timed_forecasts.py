"""Forecasts with their times, one to a line, for `dsad predict` and `Forecaster`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.predictor import Predicted, Predictor
from dsad_model.prediction.tracking import Tracker
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.cleaning import in_order, without_repeats
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.table.time_check import without_stray_stamps
from dsad_readings.times.times import iso_text
from dsad_solver.arrays import Array, Mask


class TimedForecasts(NamedTuple):
    """By origin, and then by horizon. Times are Unix seconds."""

    origins: Array
    times: Array
    quantiles: Array  # lines × τ


def predictor_among(model: Model, device: str, tables: Mapping[str, Table]) -> Predictor:
    """With the readings of its neighbours among the `tables`, if the model uses them."""
    predictor = model.predictor(device)
    if (blend := model.blends.get(device)) is None:
        return predictor
    readings = {name: tables[name] for name in blend.likeness if name in tables}
    return predictor.beside(model.surroundings(device, readings, predictor))


def quantile_names(target: str, tau: list[float]) -> list[str]:
    return [f"{target}_q{level}" for level in tau]


@dataclass(frozen=True, eq=False)
class ForecastSource:
    """One device's rows in order of time, each once. Those after its last target are no readings."""

    predictor: Predictor
    table: Table
    moments: Array
    is_reading: Mask

    @classmethod
    def of(cls, predictor: Predictor, table: Table) -> Self:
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
        return cls(predictor, table, moments, is_reading)

    @property
    def last_reading(self) -> float:
        return float(self.moments[self.is_reading][-1])

    def at(self, rows: Mask, track: bool = False) -> Predicted:
        """What is forecast at these rows, which must follow one another."""
        if not track:
            return self.predictor.predict(self.table.take(rows), [self.table.take(~rows)])
        issued = self.predictor.replay(self.table, tracker=self._new_tracker()).issued
        reasons = [reason for reason, is_kept in zip(issued.reasons, rows, strict=True) if is_kept]
        return issued._replace(quantiles=issued.quantiles[rows], times=issued.times[rows], reasons=reasons)

    def latest(self, track: bool = False) -> Predicted:
        """Raises `InputError` with the reason if there is no forecast from the latest reading."""
        readings, others = self.table.take(self.is_reading), [self.table.take(~self.is_reading)]
        if not self.predictor.horizon:  # a reading must not move its own band
            found = self.at(np.arange(self.table.rows) == self.table.rows - 1, track)
        else:
            tracker = self.predictor.replay(readings, others, self._new_tracker()).tracker if track else None
            found = self.predictor.latest(readings, others, tracker)
        if found.reasons[0]:
            raise InputError(f"{self.table.source}: the latest reading gives no forecast: {found.reasons[0]}")
        return found._replace(warnings=(*found.warnings, *self._silence()))

    def timed(self, predicted: Predicted) -> TimedForecasts:
        """Rows without a forecast get no line."""
        leads = np.array(self.predictor.horizons)
        is_made = ~np.isnan(predicted.quantiles[:, 0] + predicted.times)
        origins = predicted.times[is_made] - leads[0]
        return TimedForecasts(
            origins.repeat(len(leads)),
            np.add.outer(origins, leads).ravel(),
            predicted.quantiles[is_made].reshape(-1, len(self.predictor.band.tau)),
        )

    def _new_tracker(self) -> Tracker:
        return Tracker.new(len(self.predictor.band.tau))

    def _silence(self) -> list[str]:
        """Where nothing is known ahead, later rows mean that the sensor has stopped."""
        expansion, end = self.predictor.schema.expansion, self.moments[-1]
        if end == self.last_reading or (expansion and expansion.ahead):
            return []
        return [
            f"{self.table.source}: the rows go on until {iso_text(end)}, but the last "
            f"{self.predictor.reading.target!r} is of {iso_text(self.last_reading)}, so the forecast is too"
        ]
