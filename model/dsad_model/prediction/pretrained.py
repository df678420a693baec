"""What a pretrained forecaster is asked at a row, and how its answer becomes advice for the tracker.

The forecaster itself is a function that the caller brings, as this package touches no file.
"""

import math
from collections.abc import Callable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dsad_model.prediction.grid import on_grid
from dsad_model.prediction.predictor import Predictor, Timeline
from dsad_model.prediction.tracking import Tracker
from dsad_model.terms.announced import widest_gap
from dsad_model.terms.history import History, rows_at
from dsad_model.terms.signals import Signals
from dsad_readings.table.column_check import numbers_of
from dsad_readings.table.table import Table
from dsad_readings.times.times import usual_step
from dsad_solver.arrays import Array, Mask, scattered

CONTEXT = 2_048  # steps of the past that it reads. Its time grows with them
_LESSONS, _LESSON_ROWS = 16, 500  # the fewest forecasts to learn its weight from, and how far back they lie
_MOST_STEPS = 400  # ahead. Beyond that it gets a coarser series


class Question(NamedTuple):
    """Series at an even step, with NaN in their gaps."""

    target: Array  # up to the origin
    ahead: dict[str, np.ndarray]  # numbers or text, over the same times and so many `steps` more
    steps: int


class Answer(NamedTuple):
    tau: Sequence[float]  # the forecaster's own levels
    quantiles: Array  # steps × those


Ask = Callable[[Question], Answer | None]  # None if it has failed


class Consultation(NamedTuple):
    """A question, with what it takes to read the answer."""

    moment: float  # of the origin, as the tracker knows it
    question: Question
    leads: Array  # each horizon, in the question's steps
    tau: tuple[float, ...]
    own: Array  # horizons × τ: the model's untracked forecast
    widths: Array  # of its band

    @classmethod
    def at(cls, predictor: Predictor, line: Timeline, place: int) -> "Consultation | None":
        """None if the row has no forecast, or no sound past to make one from."""
        if not (line.is_whole[place] and line.pasts.is_sound[place] and line.pasts.doubts[place] < 1):
            return None
        [(signals, _)] = line.pasts.parted(np.array([place]))
        moments, horizons, step = signals.moments[: place + 1], np.array(predictor.horizons), signals.step
        if not signals.clock.cadence:  # a device may have a step of its own
            step = usual_step(moments[-CONTEXT:]) or step
        step *= math.ceil(horizons[-1] / step / _MOST_STEPS)
        steps = max(math.ceil(round(horizons[-1] / step, 2)), 1)
        spans = step * np.arange(1 - CONTEXT, steps + 1)
        values = np.where(line.pasts.is_sound, numbers_of(signals.table, predictor.reading.target), np.nan)
        target = on_grid(signals, values[: place + 1], moments[-1] + spans[:CONTEXT], step)
        if not len(known := np.flatnonzero(~np.isnan(target))):
            return None
        question = Question(target[known[0] :], _known_ahead(signals, place, spans[known[0] :]), steps)
        own = predictor.quantiles(line, np.full((len(horizons), 1), place))[:, 0]
        widths = line.band.take(np.array([place])).widths(own)
        return cls(float(moments[-1]), question, horizons / step, predictor.band.tau, own, widths)

    def advice(self, answer: Answer) -> Array:
        """Horizons × τ: how far it lies from the model's own forecast, in widths of the band."""
        steps = np.arange(1, self.question.steps + 1)
        levels = _at_levels(answer, self.tau).T
        quantiles = np.transpose([np.interp(self.leads, steps, each) for each in levels])
        return np.asarray((quantiles - self.own) / self.widths[:, None])


def new_tracker(predictor: Predictor, table: Table, is_asked: Mask, ask: Ask | None) -> Tracker:
    """To replay the `table`, with advice at these rows. If they are few, also at some earlier ones."""
    tracker, advice = Tracker.new(len(predictor.band.tau)), {}
    if ask is None or not is_asked.any():
        return tracker
    names = (*predictor.schema.inputs, predictor.reading.target)
    line = predictor.timeline(table, (), names, is_ordered=True, may_estimate_target=True)
    places = np.sort(line.places[is_asked])
    reach = math.ceil(predictor.horizons[-1] / line.signals.step)
    if (last := places[0] - reach) > 0:  # whose outcomes are all known by then
        back = scattered(max(_LESSONS - len(places), 0)) * min(max(_LESSON_ROWS, _LESSONS * reach), last)
        places = np.union1d(places, last - back.astype(np.intp))
    for place in places.tolist():
        if (asked := Consultation.at(predictor, line, place)) and (answer := ask(asked.question)):
            advice[asked.moment] = asked.advice(answer)
    return tracker.advised(advice)


def _known_ahead(signals: Signals, place: int, spans: Array) -> dict[str, np.ndarray]:
    schema, times, found = signals.schema, signals.moments[place] + spans, {}
    for name in (name for name in schema.expansion.ahead if name in schema.features):
        if name in schema.levels:
            codes = signals.codes(name)
            rows = rows_at(signals.moments, times, signals.step / 2, codes >= 0)
            found[name] = np.take([*schema.levels[name], ""], np.append(codes, -1)[rows])
        else:
            history = History(signals.measured(name), signals.moments, times, times)
            found[name] = history.announced(signals.step / 2, widest_gap(signals.step))
    if schema.expansion.holidays:
        wall = signals.clock.later(np.full(len(spans), place), spans)
        found["holiday()"] = signals.clock.is_holiday(wall).astype(np.float64)
    return found


def _at_levels(answer: Answer, tau: Sequence[float]) -> Array:
    """Steps × τ. Between its levels and beyond them, quantiles run in a line over those of a normal."""
    given, wanted = (np.array([NormalDist().inv_cdf(each) for each in own]) for own in (answer.tau, tau))
    upper = np.searchsorted(given, wanted).clip(1, len(given) - 1)
    shares = (wanted - given[upper - 1]) / (given[upper] - given[upper - 1])
    quantiles = np.sort(answer.quantiles)
    return np.asarray((1 - shares) * quantiles[:, upper - 1] + shares * quantiles[:, upper])
