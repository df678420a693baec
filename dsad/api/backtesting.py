"""Rolling origins: where the folds begin, and how a fold's forecasts do beside naive ones."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sized
from itertools import pairwise
from numbers import Integral
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed

from dsad.api.fitting import Graph, fit_model
from dsad.api.forecast_options import adviser_of
from dsad.api.long_frames import moments_of
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.forecast import ForecastSource, TimedForecasts
from dsad_model.prediction.naive import Series
from dsad_model.prediction.predictor import Predictor
from dsad_model.prediction.scores import score_sums
from dsad_model.settings import ModelConfig
from dsad_model.terms.history import rows_at
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.durations import parse_duration
from dsad_readings.times.times import iso_text
from dsad_solver.arrays import Array, scattered

_TESTED_SHARE = 0.25  # of the readings' times, where no window is given
_PRETRAINED_ORIGINS = 30  # in each fold of a device, about, as each takes long


class Tested(NamedTuple):
    """One device's forecasts of one fold, as far as a reading came for them."""

    device: str
    lines: TimedForecasts
    actual: Array
    sums: dict[str, Array]  # by horizon: the rows, their loss, the naive loss, and the rows inside the band
    warnings: list[str]


class Backtest:
    def __init__(self, tables: Mapping[str, Table], config: ModelConfig, track: bool) -> None:
        self._tables, self._config, self._track = tables, config, track
        self._outcomes = {device: _outcomes(table, config) for device, table in tables.items()}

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

    def run(
        self, graph: Graph, folds: Iterable[tuple[float, float]], n_jobs: int | None
    ) -> list[tuple[Model, list[Tested]]]:
        """Each fold's model and forecasts, on whichever backend joblib is set to."""
        if n_jobs is not None and (
            isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or not n_jobs
        ):
            raise InputError(f"n_jobs must be a number of processes, or -1 for all, not {n_jobs!r}")
        graph = graph if isinstance(graph, Sized) else list(graph)  # an iterator would serve only one fold
        return list(Parallel(n_jobs)(delayed(self._fold)(graph, start, end) for start, end in folds))

    def _fold(self, graph: Graph, start: float, end: float) -> tuple[Model, list[Tested]]:
        config = self._config
        past = {name: own.take(moments_of(own, config) <= start) for name, own in self._tables.items()}
        try:
            model = fit_model(past, graph, config)
        except InputError as error:
            raise InputError(f"the fold that starts at {iso_text(start)}: {error}") from None
        return model, list(self._test(model, start, end))

    def _test(self, model: Model, start: float, end: float) -> Iterator[Tested]:
        """Forecast from each reading of this fold, on each device that has any."""
        for device, outcomes in self._outcomes.items():
            if not (outcomes.moments > start).any():
                continue
            predictor = predictor_among(model, device, self._tables)
            adviser = adviser_of(model, device)
            source, step, sums = (
                ForecastSource.of(predictor, self._tables[device], adviser),
                predictor.step,
                {},
            )
            origins = source.is_reading & (start <= source.moments) & (source.moments < end)
            if adviser:
                origins[origins] = scattered(count := int(origins.sum())) * count < _PRETRAINED_ORIGINS
            lines = TimedForecasts.of(predictor, source.at(origins, self._track), source.table)
            found = rows_at(outcomes.moments, lines.times, (step or 0) / 2, np.isfinite(outcomes.values))
            y = np.append(outcomes.values, np.nan)[found]
            is_known, turns = ~np.isnan(y), np.arange(len(y)) % len(model.horizons)
            for turn, (horizon, lead) in enumerate(zip(model.horizons, predictor.horizons, strict=True)):
                if (rows := is_known & (turns == turn)).any():
                    band, came = lines.quantiles[rows], Series(lines.times[rows], y[rows])
                    sums[horizon] = score_sums(band, came, outcomes, start, lead, step, model.tau)
            lines = TimedForecasts(*(each[is_known] for each in lines))
            yield Tested(device, lines, y[is_known], sums, adviser.warnings if adviser else [])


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
