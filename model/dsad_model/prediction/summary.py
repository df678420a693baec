"""The sum, the peak and the trough of a forecast's horizons, and the chance that they pass a limit.

Quantiles of single hours do not add, as the hours' errors go together. So each of some earlier forecasts
lends its errors over all horizons. They are laid over today's band, and give one *path* that the readings may
take. This is ensemble copula coupling, or the Schaake shuffle. It needs no message and no fit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from statistics import NormalDist
from typing import NamedTuple, Self

import numpy as np

from dsad_errors import InputError
from dsad_model.prediction.band import NORMAL_WIDTH, Band
from dsad_model.prediction.forecast import TimedForecasts
from dsad_model.prediction.grid import on_grid
from dsad_model.prediction.predictor import Predictor
from dsad_model.settings import Limit
from dsad_model.terms.frame import period_of
from dsad_readings.table.table import Table
from dsad_readings.times.times import iso_text
from dsad_solver.arrays import GOLDEN, Array, scattered

CAUTIOUS = "too few past forecasts tell how the horizons' errors go together, so the summary is cautious"
_WINDOW = 60  # periods, or furthest horizons if that is longer, in which earlier forecasts are looked for
_MOST_KEPT = 1_440  # of those. More are thinned
_PATHS = 240  # from the forecasts that were made nearest to this time of day
_FEWEST, _FEWEST_APART = 100, 7  # forecasts, and as many as do not overlap
_MOST_GAPS = 0.25  # of a forecast's horizons, that may lack their reading
_CAUTION = 1.5  # times the band, for paths that are made up


class Summary(NamedTuple):
    """Of the readings at some horizons of one forecast. The first three have a quantile for each τ."""

    sum: Array
    max: Array
    min: Array
    chances: Array  # for each limit, that any of the readings passes it

    @classmethod
    def of(cls, paths: Array, tau: Sequence[float], limits: Sequence[Limit]) -> Self:
        """`paths` is horizons × paths."""
        highest, lowest = paths.max(axis=0), paths.min(axis=0)
        totals, peaks, troughs = _quantiles(np.array([paths.sum(axis=0), highest, lowest]), tau)
        passed = (highest > value if side == "above" else lowest < value for side, value in limits)
        return cls(totals, peaks, troughs, np.array([each.mean() for each in passed]))


def summary_names(tau: Sequence[float], limits: Sequence[Limit]) -> list[str]:
    """Of a `Summary`'s numbers, in their order."""
    names = [f"{kind}_q{level}" for kind in ("sum", "max", "min") for level in tau]
    return names + [str(limit).replace(" ", "_") for limit in limits]


def span_of(times: Array, start: float | None, end: float | None) -> np.ndarray:
    """The places of the horizons whose times lie between these, both included."""
    start, end = -np.inf if start is None else start, np.inf if end is None else end
    if start > end:
        raise InputError("from lies after to")
    if not len(chosen := np.flatnonzero((start <= times) & (times <= end))):
        raise InputError(
            f"no horizon lies in that span: they run from {iso_text(times[0])} to {iso_text(times[-1])}"
        )
    return chosen


def cautions_about(times: Array, start: float | None, end: float | None, step: float) -> Iterator[str]:
    """A day's total must not pass for whole if the forecast covers only a part of that day."""
    if start is not None and start <= times[0] - step:
        yield f"the forecast begins only at {iso_text(times[0])}, so the summary lacks what comes before"
    if end is not None and end >= times[-1] + step:
        yield f"the forecast ends at {iso_text(times[-1])}, so the summary lacks what comes after"


@dataclass(frozen=True, eq=False)
class PastErrors:
    """Of one device's earlier forecasts, untracked, in order of time."""

    predictor: Predictor
    origins: Array  # in Unix seconds
    errors: Array  # horizons × origins, in widths of the band
    times: Array  # of the rows that they were found in
    band: Band  # at each of those

    @staticmethod
    def window(predictor: Predictor) -> float:
        return _WINDOW * max(period_of(predictor.step), predictor.horizons[-1])

    @classmethod
    def of(
        cls, predictor: Predictor, rows: Table, past: Sequence[Table] = (), since: float = -np.inf
    ) -> Self:
        """Of the forecasts at the `rows`, which have times. They serve the origins from `since` on."""
        target, horizons = predictor.reading.target, np.array(predictor.horizons)
        line = predictor.timeline(rows, past, (*predictor.schema.inputs, target), is_ordered=True)
        signals, pasts, places = line.signals, line.pasts, np.sort(line.places)
        assert signals.table.times is not None
        times, window = signals.table.times.instants, cls.window(predictor)
        # Whether a forecast is kept goes by its own time, so every entrance keeps the same ones.
        is_kept = signals.moments // signals.step * GOLDEN % 1 < _MOST_KEPT * signals.step / window
        is_kept &= line.is_whole & (times >= since - window)
        places = places[(is_kept & pasts.is_sound & (pasts.doubts == 0))[places]]
        readings = np.where(pasts.is_sound, pasts.readings(target), np.nan)
        outcomes = on_grid(signals, readings, np.add.outer(horizons, signals.moments[places]), signals.step)
        quantiles = predictor.quantiles(line, np.tile(places, (len(horizons), 1)))
        errors = (outcomes - quantiles.mean(axis=2)) / line.band.take(places).widths(quantiles)
        is_known = np.isnan(errors).mean(axis=0) <= _MOST_GAPS
        return cls(predictor, times[places[is_known]], _bridged(errors[:, is_known]), times, line.band)

    def paths(self, origin: float, quantiles: Array) -> tuple[Array, bool]:
        """Horizons × paths, for a forecast of horizons × τ; and whether they are made up, and so cautious."""
        predictor, furthest = self.predictor, self.predictor.horizons[-1]
        first, end = np.searchsorted(self.origins, origin - np.array([self.window(predictor), furthest]))
        ages, period = origin - self.origins[first:end], period_of(predictor.step)
        band = self.band.take(np.searchsorted(self.times, [origin], "right") - 1)
        if is_cautious := len(ages) < _FEWEST or float(np.ptp(ages)) < _FEWEST_APART * furthest:
            errors, knots = _made_up(len(quantiles), band.tau)
        else:
            nearest = np.lexsort((ages, np.abs((ages + period / 2) % period - period / 2)))[:_PATHS]
            errors = self.errors[:, first + nearest]
            knots = _quantiles(errors, band.tau)
        low, high = band.bounds  # they may have given way since
        low, high = (
            np.where(quantiles.min() < low, -np.inf, low),
            np.where(quantiles.max() > high, np.inf, high),
        )
        return _laid_over(errors, knots, quantiles, band.widths(quantiles)).clip(low, high), is_cautious


class Summaries(NamedTuple):
    """A line for each forecast. Times are Unix seconds."""

    origins: Array
    starts: Array  # the first and the last of the times that it is about
    ends: Array
    numbers: Array  # as in `summary_names`
    warnings: tuple[str, ...]

    @classmethod
    def of(
        cls,
        lines: TimedForecasts,
        past: PastErrors,
        limits: Sequence[Limit],
        start: float | None = None,
        end: float | None = None,
    ) -> Self:
        """Of the horizons between these times. Raises `InputError` if a forecast has none there."""
        count, tau = len(past.predictor.horizons), past.predictor.band.tau
        origins, forecasts = lines.origins[::count], lines.quantiles.reshape(-1, count, len(tau))
        spans, numbers = np.empty((2, len(origins))), np.empty((len(origins), 3 * len(tau) + len(limits)))
        cautious, warnings = 0, list[str]()
        for row, times in enumerate(lines.times.reshape(-1, count)):
            chosen = span_of(times, start, end)
            warnings += cautions_about(times, start, end, past.predictor.step or 0.0)
            paths, is_cautious = past.paths(origins[row], forecasts[row])
            spans[:, row], cautious = times[chosen[[0, -1]]], cautious + is_cautious
            numbers[row] = np.concatenate(Summary.of(paths[chosen], tau, limits))
            if np.isnan(forecasts[row, chosen]).any():  # neighbours stand in only at the nearest horizon
                numbers[row] = np.nan
        if cautious:
            warnings.append(CAUTIOUS + f" in {cautious:,} of {len(origins):,} lines" * (len(origins) > 1))
        return cls(origins, spans[0], spans[1], numbers, tuple(warnings))


def _laid_over(errors: Array, knots: Array, quantiles: Array, widths: Array) -> Array:
    """Each horizon's errors, stretched so that their own quantiles, the `knots`, become the forecast's."""
    inner = errors.clip(knots[:, :1], knots[:, -1:])
    paths = quantiles[:, :1] + widths[:, None] * (errors - inner)
    for low, gap, rise in zip(knots.T, np.diff(knots).T, np.diff(quantiles).T, strict=False):
        paths += rise[:, None] * ((errors - low[:, None]) / np.maximum(gap, 1e-9)[:, None]).clip(0, 1)
    return np.asarray(paths)


@cache
def _made_up(horizons: int, tau: tuple[float, ...]) -> tuple[Array, Array]:
    """Errors and their knots. Some go fully together, which widens a sum, and some less, for the peak."""
    score = np.vectorize(NormalDist().inv_cdf)
    common, looseness = score((np.arange(_PATHS) + 0.5) / _PATHS), scattered(_PATHS) ** 2
    own = np.random.default_rng(0).normal(size=(horizons, _PATHS))
    errors = _CAUTION * (np.sqrt(1 - looseness) * common + np.sqrt(looseness) * own)
    return errors / NORMAL_WIDTH, np.tile(score(tau), (horizons, 1)) / NORMAL_WIDTH


def _bridged(errors: Array) -> Array:
    """A horizon without its reading takes the error of the one before, or else of the first that has one."""
    is_known = ~np.isnan(errors)
    sources = np.where(is_known, np.arange(len(errors))[:, None], is_known.argmax(axis=0))
    return np.take_along_axis(errors, np.maximum.accumulate(sources), axis=0)


def _quantiles(values: Array, tau: Sequence[float]) -> Array:
    """Of each line. NumPy's own takes several times as long on so few."""
    places = np.rint(np.multiply(tau, values.shape[1] + 1) - 1).clip(0, values.shape[1] - 1)
    return np.sort(values)[:, places.astype(np.intp)]
