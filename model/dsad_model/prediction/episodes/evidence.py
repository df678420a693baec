"""A device's readings, beside all that may explain them."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from statistics import NormalDist, fmean
from typing import Self

import numpy as np

from dsad_model.prediction.band import NORMAL_WIDTH
from dsad_model.prediction.predictor import Predictor
from dsad_model.terms.agreed_columns import selected
from dsad_model.terms.signals import with_derived
from dsad_readings.series import TargetSeries, readings_at
from dsad_readings.table.cleaning import in_order, without_repeats
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.times import RowChoice, usual_step
from dsad_readings.times.zones import offsets_at, zone_shown
from dsad_solver.arrays import Array

TIE = 1e-6  # seconds, that part the readings of one time


@dataclass(frozen=True, eq=False)
class Evidence:
    """In order of time. A forecast follows whatever the readings do, so of one only the features count."""

    moments: Array  # strictly rising: Unix seconds, or the numbers of rows that have no time
    wall: Array  # what the local clock showed; NaN without a time
    values: Array  # of the target, less what a model without a horizon expects
    weather: Array  # rows × columns: a forecast's features, or else what the model expects
    spread: float | None = None  # of that model's errors, as a standard deviation
    holidays: tuple[str, ...] = ()
    zone: str | None = None
    neighbours: Mapping[str, Array] = field(default_factory=dict)  # their readings

    @classmethod
    def of(cls, predictor: Predictor, rows: Table) -> Self:
        schema, reading = predictor.schema, predictor.reading
        rows = without_repeats(selected(rows, [*schema.inputs, reading.target]))
        rows = in_order(rows, reading.zone)[0]
        moments, wall, zone = np.arange(1.0, rows.rows + 1), np.full(rows.rows, np.nan), reading.zone
        if rows.times and (is_timed := np.isfinite(rows.times.instants)).any():
            rows = rows.take(is_timed)
            assert rows.times is not None
            moments, zone = rows.times.instants, zone or zone_shown(rows.times, schema.expansion.zone)
            wall = moments + offsets_at(moments, zone)
        table = with_derived(predictor.screened(rows), schema.formulas)
        values, spread = numbers_of(table, reading.target), None
        if predictor.horizon:
            columns = [numbers_of(table, name) for name in schema.features if name not in schema.levels]
        else:
            quantiles = predictor.beside(None).predict(rows).quantiles
            scores = [NormalDist().inv_cdf(level) for level in predictor.band.tau]
            widths = np.ptp(quantiles[~np.isnan(quantiles[:, 0])], axis=1) / (np.ptp(scores) or 1.0)
            spread = max(predictor.band.usual_width / NORMAL_WIDTH, float(widths.sum()) / max(len(widths), 1))
            expected = quantiles.mean(axis=1) - spread * fmean(scores)
            values, columns = values - expected, [expected]
        step = usual_step(moments)
        return cls(
            _parted(moments),
            wall,
            values,
            np.reshape(columns, (len(columns), len(moments))).T,
            spread,
            schema.expansion.holidays,
            zone,
            {
                name: readings_at(each, moments, step, each.step)
                for name, each in witnesses(predictor).items()
            },
        ).take(~np.isnan(values))

    @property
    def is_timed(self) -> bool:
        return not np.isnan(self.wall).any()

    def take(self, rows: RowChoice) -> Self:
        return replace(
            self,
            moments=self.moments[rows],
            wall=self.wall[rows],
            values=self.values[rows],
            weather=self.weather[rows],
            neighbours={name: each[rows] for name, each in self.neighbours.items()},
        )


def witnesses(predictor: Predictor) -> dict[str, TargetSeries]:
    """The readings of the few neighbours that share most of this device's weather."""
    around = predictor.surroundings
    if around is None or (mixture := around.blend.alone or around.blend.with_model) is None:
        return {}
    return {name: around.heard[name] for name in mixture.neighbours if len(around.heard.get(name, ()))}


def _parted(moments: Array) -> Array:
    """In whole numbers of `TIE`, so that a reading gets the same moment whichever others are read with it."""
    ticks, places = (moments * round(1 / TIE)).round().astype(np.int64), np.arange(len(moments))
    return np.asarray((np.maximum.accumulate(ticks - places) + places) / round(1 / TIE))
