"""A device learns, from its own rows alone, how far to trust each neighbour."""

from collections.abc import Mapping, Sequence

import numpy as np

from dsad_model.prediction.band import NORMAL_WIDTH
from dsad_model.prediction.neighbours.blend import (
    MOST_NEIGHBOURS,
    Blend,
    BlendPredictor,
    Mixture,
    Rescaling,
    SetFit,
    Sources,
    sets_of,
)
from dsad_model.prediction.neighbours.history import DeviceHistory
from dsad_readings.series import TargetSeries, readings_at
from dsad_readings.times.durations import DAY
from dsad_readings.times.times import usual_step
from dsad_solver.arrays import Array, Mask
from dsad_solver.local_fit import ridge_quantiles
from dsad_solver.objective import normal_density_at
from dsad_solver.rows import Rows, pinball

FEWEST_PAIRS = 100  # readings that a neighbour must have beside this device's
_MOST_CANDIDATES = 8  # the most alike are tried
# A neighbour helps if it gains this share of the loss in all, or else in most blocks of time, so that one
# faulty spell does not rule it out.
_BLOCKS, _LEAST_GAIN = 16, 0.02
# The ridge shrinks a fit toward `Sources.centre`. It weighs as much as some rows, plus a share of the errors
# of all. Chosen on the Beijing stations and the solar roofs.
_PRIOR_ROWS, _PRIOR_SHARE = 3.0, 0.05
_RARE, _MARGIN = 0.999, 1.5  # an outlier lies beyond this multiple of that quantile of `deviations`
_DAYS_FOR_A_CYCLE = 7


def learn_blend(own: DeviceHistory, heard: Mapping[str, TargetSeries]) -> Blend:
    step, times = usual_step(own.model.times), own.model.times
    likeness = _most_alike(own, heard, step) if step else {}
    if not likeness:
        return Blend(step=step, likeness={}, ignored=sorted(heard))
    names, predictor = list(likeness), BlendPredictor(Blend(step=step, likeness=likeness), heard)
    with_model = _Learner(predictor.sources_beside(names, own.model), own.outcomes, own).mixture(names)
    alone = _Learner(predictor.sources(names, times), own.values, own).mixture(names)
    used = {name for each in (with_model, alone) if each for name in each.neighbours}
    return Blend(
        step=step,
        likeness={name: likeness[name] for name in sorted(used)},
        ignored=sorted(heard.keys() - used),
        with_model=with_model,
        alone=alone,
    )


def _most_alike(own: DeviceHistory, heard: Mapping[str, TargetSeries], step: float) -> dict[str, Rescaling]:
    found = []
    for name, series in sorted(heard.items()):
        pairs = np.array([own.values, readings_at(series, own.model.times, step, series.step)])
        pairs = pairs[:, ~np.isnan(pairs).any(axis=0)]
        if pairs.shape[1] < FEWEST_PAIRS or not (series.step and np.ptp(pairs, axis=1).all()):
            continue
        means, correlation = pairs.mean(axis=1), float(np.corrcoef(pairs)[0, 1])
        sizes = np.abs(pairs - means[:, None]).mean(axis=1)
        factor = float(np.copysign(sizes[0] / sizes[1], correlation))
        like = Rescaling(factor=factor, offset=float(means[0] - factor * means[1]), step=series.step)
        found.append((-abs(correlation), name, like))
    return {name: like for _, name, like in sorted(found)[:_MOST_CANDIDATES]}


class _Learner:
    def __init__(self, sources: Sources, y: Array, own: DeviceHistory) -> None:
        self._sources, self._y, self._tau = sources, y, np.array(own.band.tau)
        known = own.values[~np.isnan(own.values)]
        self._level, self._variance = float(known.mean()), float(known.var())
        self._is_daily = bool(np.ptp(sources.times[np.isfinite(sources.times)]) >= _DAYS_FOR_A_CYCLE * DAY)

    def mixture(self, names: Sequence[str]) -> Mixture | None:
        gains = np.array([self._gain(place) for place in range(len(names))])
        best = [place for place in np.argsort(-gains, kind="stable")[:MOST_NEIGHBOURS] if gains[place]]
        fits = [fit for places in sets_of(len(best)) if (fit := self._fit(best, places))]
        if not fits:
            return None
        deviations = self._sources.take(~np.isnan(self._y), best).deviations
        widest = NORMAL_WIDTH * max(fit.spread for fit in fits)
        return Mixture(
            neighbours=[names[place] for place in best],
            limits=[
                _MARGIN * float(np.quantile(each[~np.isnan(each)], _RARE)) + widest for each in deviations.T
            ],
            level=self._level,
            is_daily=self._is_daily,
            fits=fits,
        )

    def _rows(self, neighbours: Sequence[int]) -> tuple[Sources, Array]:
        sources = self._sources.take(slice(None), neighbours)
        is_whole = ~np.isnan(self._y + sources.centre + sources.readings.sum(axis=1))
        return self._sources.take(is_whole, neighbours), self._y[is_whole]

    def _solved(self, x: Array, gaps: Array, rows: Mask | slice) -> Array:
        """Terms × τ. On these rows each quantile has exactly its nominal share below it."""
        x, gaps = x[rows], gaps[rows]
        ridge = _PRIOR_ROWS * self._variance + _PRIOR_SHARE * len(gaps) * np.abs(gaps).mean() ** 2
        # The solver has the column of ones last.
        own, start = Rows(x[:, ::-1].copy(), gaps), np.zeros((len(self._tau), x.shape[1]))
        w = ridge_quantiles(own, self._tau, start, np.r_[ridge], (-np.inf, np.inf), is_near=False)[0].T[::-1]
        w[0] += [np.quantile(each, tau) for each, tau in zip(gaps - (x @ w).T, self._tau, strict=True)]
        return np.asarray(w)

    def _gain(self, neighbour: int) -> float:
        """On rows that are held out, as a share of the model's loss or a constant's. Zero if it is slight."""
        sources, y = self._rows([neighbour])
        if len(y) < FEWEST_PAIRS:
            return 0.0
        x, gaps = sources.terms(self._level, self._is_daily), y - sources.centre
        blocks, errors = np.arange(len(y)) * _BLOCKS // len(y), np.empty((len(y), len(self._tau)))
        for is_held in (blocks % 2 == 0, blocks % 2 == 1):
            errors[is_held] = gaps[is_held, None] - np.sort(x[is_held] @ self._solved(x, gaps, ~is_held))
        rival = y[:, None] - (np.quantile(y, self._tau) if sources.model is None else sources.model)
        own, theirs = (np.bincount(blocks, pinball(each, self._tau).sum(axis=1)) for each in (errors, rival))
        if not theirs.any():
            return 0.0
        usual, whole = np.median(1 - own[theirs > 0] / theirs[theirs > 0]), 1 - own.sum() / theirs.sum()
        return float(max(usual, whole)) if max(usual, whole) > _LEAST_GAIN else 0.0

    def _fit(self, chosen: Sequence[int], places: list[int]) -> SetFit | None:
        sources, y = self._rows([chosen[place] for place in places])
        if len(y) < FEWEST_PAIRS:
            return None
        x, gaps = sources.terms(self._level, self._is_daily), y - sources.centre
        w = self._solved(x, gaps, slice(None))
        losses = pinball(gaps[:, None] - x @ w, self._tau).mean(axis=0)
        spread = np.mean([loss / normal_density_at(tau) for loss, tau in zip(losses, self._tau, strict=True)])
        return SetFit(places=places, coefficients=w.tolist(), spread=max(spread, 1e-9 * self._variance**0.5))
