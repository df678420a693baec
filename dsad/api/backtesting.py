"""Rolling origins: where the folds begin, and how a fold's forecasts do beside naive ones."""

import math
from collections.abc import Mapping
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple, Self

import numpy as np

from dsad.timed_forecasts import ForecastSource, TimedForecasts, predictor_among
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.terms.history import rows_at
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, WEEK, parse_duration
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

_TESTED_SHARE = 0.25  # of the readings' times, where no window is given


class Outcomes(NamedTuple):
    """One device's sound targets, in order of time. They judge the forecasts, and no model sees them."""

    moments: Array
    values: Array

    @classmethod
    def of(cls, table: Table, config: DataConfig) -> Self:
        table = cleaned(table, config)
        assert table.times is not None
        moments, values = table.times.instants, numbers_of(table, config.target)
        is_known = ~np.isnan(moments + values)
        return cls(moments[is_known], values[is_known])

    def at(self, times: Array, tolerance: float) -> Array:
        rows = rows_at(self.moments, times, tolerance, np.ones(len(self.moments), np.bool_))
        return np.asarray(np.append(self.values, np.nan)[rows])

    def latest_at(self, times: Array) -> Array:
        return np.asarray(np.append(np.nan, self.values)[np.searchsorted(self.moments, times, "right")])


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
        self._outcomes = {device: Outcomes.of(table, config) for device, table in tables.items()}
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
            lines = source.timed(source.at(origins, self._track))
            y, tau = outcomes.at(lines.times, (predictor.step or 0.0) / 2), np.array(model.tau)
            is_known, turns = ~np.isnan(y), np.arange(len(y)) % len(model.horizons)
            self.forecasts[device].append(TimedForecasts(*(each[is_known] for each in lines)))
            self.actuals[device].append(y[is_known])
            for turn, (horizon, lead) in enumerate(zip(model.horizons, predictor.horizons, strict=True)):
                if (rows := is_known & (turns == turn)).any():
                    quantiles, actual = lines.quantiles[rows], y[rows]
                    loss = _summed_loss(actual, quantiles, tau)
                    naive = _naive_loss(outcomes, start, lead, lines.times[rows], actual, tau)
                    inside = int(np.count_nonzero((quantiles[:, 0] <= actual) & (actual <= quantiles[:, -1])))
                    self.sums[device].append(ScoreSums(device, horizon, len(actual), loss, naive, inside))
        return tested


def _naive_loss(outcomes: Outcomes, start: float, lead: float, times: Array, y: Array, tau: Array) -> float:
    """The summed loss of the best of: the latest reading, and that of the same time of day, and of the week.

    Each gets its band from the errors that it made before the `start`. NaN if there were none.
    """
    past, losses = outcomes.moments <= start, []
    for lag in {lead, *(math.ceil(lead / period) * period for period in (DAY, WEEK))}:
        errors = outcomes.values[past] - outcomes.latest_at(outcomes.moments[past] - lag)
        if len(errors := errors[~np.isnan(errors)]):
            quantiles = outcomes.latest_at(times - lag)[:, None] + np.quantile(errors, tau)
            losses.append(_summed_loss(y, quantiles, tau))
    return min((each for each in losses if not math.isnan(each)), default=math.nan)


def _summed_loss(y: Array, quantiles: Array, tau: Array) -> float:
    return float(pinball(y[:, None] - quantiles, tau).mean(axis=1).sum())
