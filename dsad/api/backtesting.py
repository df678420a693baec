"""Rolling origins: where the folds begin, and how a fold's forecasts do beside naive ones."""

import math
from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.forecast import ForecastSource, TimedForecasts
from dsad_model.prediction.naive import Series, naive_loss
from dsad_model.prediction.predictor import Predictor
from dsad_model.terms.history import rows_at
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.durations import parse_duration
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

_TESTED_SHARE = 0.25  # of the readings' times, where no window is given


class ScoreSums(NamedTuple):
    """Over the forecasts of one device and horizon in one fold."""

    device: str
    horizon: str
    rows: int
    loss: float
    naive_loss: float
    inside: int


class Backtest:
    """Gathers each device's forecasts, what came true, and their scores, fold by fold."""

    def __init__(self, tables: Mapping[str, Table], config: DataConfig, track: bool) -> None:
        self._tables, self._track = tables, track
        self._outcomes = {device: _outcomes(table, config) for device, table in tables.items()}
        self.forecasts: dict[str, list[TimedForecasts]] = {device: [] for device in tables}
        self.actuals: dict[str, list[Array]] = {device: [] for device in tables}
        self.sums: dict[str, list[ScoreSums]] = {device: [] for device in tables}

    def folds(self, count: int, window: str | None) -> list[tuple[float, float]]:
        """Each one's start and end. It is fitted to the rows up to its start."""
        if isinstance(count, bool) or not isinstance(count, Integral) or count < 1:
            raise InputError(f"folds must be a whole number of at least 1, not {count!r}")
        moments = np.unique(np.concatenate([each.moments for each in self._outcomes.values()]))
        if window is None:
            if not (length := math.floor(len(moments) * _TESTED_SHARE / count)):
                raise InputError(f"folds: readings at {len(moments):,} times are too few for {count:,} folds")
            starts = moments[-1 - length * np.arange(count, 0, -1)]
        else:
            seconds = parse_duration(str(window), "window")
            if not len(moments) or moments[-1] - count * seconds <= moments[0]:
                raise InputError(f"window: {count:,} folds of {window} leave no readings to fit the first to")
            starts = moments[-1] - seconds * np.arange(count, 0, -1)
        return list(pairwise([*starts.tolist(), math.inf]))

    def test(self, model: Model, start: float, end: float) -> list[str]:
        """Forecast from each reading of this fold. Gives the devices that have any."""
        tested = [name for name, own in self._outcomes.items() if (own.moments > start).any()]
        for device in tested:
            predictor, outcomes = predictor_among(model, device, self._tables), self._outcomes[device]
            source = ForecastSource.of(predictor, self._tables[device])
            origins = source.is_reading & (start <= source.moments) & (source.moments < end)
            lines = TimedForecasts.of(predictor, source.at(origins, self._track))
            step, is_usable = predictor.step, np.ones(len(outcomes.moments), np.bool_)
            y = np.append(outcomes.values, np.nan)[
                rows_at(outcomes.moments, lines.times, (step or 0) / 2, is_usable)
            ]
            is_known, turns = ~np.isnan(y), np.arange(len(y)) % len(model.horizons)
            self.forecasts[device].append(TimedForecasts(*(each[is_known] for each in lines)))
            self.actuals[device].append(y[is_known])
            for turn, (horizon, lead) in enumerate(zip(model.horizons, predictor.horizons, strict=True)):
                if (rows := is_known & (turns == turn)).any():
                    quantiles, actual = lines.quantiles[rows], y[rows]
                    loss = pinball(actual[:, None] - quantiles, np.array(model.tau)).mean(axis=1).sum()
                    naive = naive_loss(
                        outcomes, start, Series(lines.times[rows], actual), lead, step, model.tau
                    ).mean()
                    inside = int(np.count_nonzero((quantiles[:, 0] <= actual) & (actual <= quantiles[:, -1])))
                    self.sums[device].append(ScoreSums(device, horizon, len(actual), loss, naive, inside))
        return tested


def predictor_among(model: Model, device: str, tables: Mapping[str, Table]) -> Predictor:
    """With the readings of its neighbours among the `tables`, if the model uses them."""
    predictor = model.predictor(device)
    if (blend := model.blends.get(device)) is None:
        return predictor
    readings = {name: tables[name] for name in blend.likeness if name in tables}
    return predictor.beside(model.surroundings(device, readings, predictor))


def _outcomes(table: Table, config: DataConfig) -> Series:
    """One device's sound targets. They judge the forecasts, and no model sees them."""
    table = cleaned(table, config)
    assert table.times is not None
    moments, values = table.times.instants, numbers_of(table, config.target)
    is_known = ~np.isnan(moments + values)
    return Series(moments[is_known], values[is_known])
