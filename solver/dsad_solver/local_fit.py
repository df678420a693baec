"""Quantile regression on one device's own rows, and the device's correction to the shared model.

    minimise  Σ_i ρ_τ(r_i − x_i·δ) + (strength / 2) · ‖δ without its intercept‖²,    r the shared residuals

`corrected` chooses the strength, and the share of δ to use, by two-fold cross-validation over blocks of time.
It then stacks further models on top in the same way: one on the device's own terms, and naive ones.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array
from dsad_solver.objective import sharpness_of
from dsad_solver.rows import Rows, pinball

FEWEST_ROWS = 48
_BLOCKS = 8
_STRENGTHS = np.array([1e6, 3.0, 0.5, 0.1, 0.02])  # as shares of the device's own rows
_WEAKEST = 100.0  # in rows
_LOCAL_STRENGTH = np.array([1.0])  # in rows: weak, as the term search has chosen those terms
_SHARES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
_LOCAL_SHARES = np.linspace(0, 1, 9)
_STEPS = 6  # each goes about half of the remaining way
_FLOORS = np.maximum(
    0.5 ** np.arange(1, 10), 0.05
)  # of the mean absolute residual: smaller ones weigh no more
# A week's errors are mostly that week's weather, which cross-validation within it takes for the site's
# habit. On real data about a third of such a correction holds in other seasons.
_SEASONAL_SHRINKAGE = 3.0


class Contender(NamedTuple):
    """A model that may get a share beside the shared one."""

    x: Array  # for the same rows
    start: Array  # τ × its columns
    kind: str | None = None  # a naive model's kind; only the best of each is tried. None: it is refitted
    favour: float = 0.0  # its head start, as a share of the loss, since the rows flatter fitted models


class Corrected(NamedTuple):
    """The device's model is the sum of the parts, each τ × columns."""

    shared_part: Array
    local_parts: list[Array]
    losses: Array  # for each τ, of rows that were held back


def corrected(
    rows: Rows,
    tau: Array,
    shared: Array,
    bounds: tuple[float, float],
    local: Sequence[Contender],
    seen: float,
) -> Corrected:
    """`rows` are in order of time and in working units. They cover `seen` of a typical device's time."""
    blocks = np.arange(rows.count) * _BLOCKS // rows.count

    def out_of_fold(own: Rows, start: Array, strengths: Array) -> Array:
        predicted = np.empty((len(strengths), len(tau), rows.count))
        for held in (blocks % 2 == 0, blocks % 2 == 1):
            fits = start + ridge_quantiles(own.take(np.flatnonzero(~held)), tau, start, strengths, bounds)
            predicted[..., held] = fits @ own.x[held].T
        return predicted

    def losses_of(predicted: Array) -> Array:
        return rows.weighted(pinball(rows.y - predicted.clip(*bounds), tau[:, None]))

    def gains_of(base: Array, other: Array, shares: Array) -> Array:
        """Shares × blocks, as parts of a block's mean loss. The first share is zero."""
        mixtures = (base + share * (other - base) for share in shares)
        losses = np.array([np.bincount(blocks, losses_of(each).sum(axis=0)) for each in mixtures])
        return np.asarray((losses[0] - losses) / (losses[0].mean() or 1.0))

    fitted, strengths = shared @ rows.x.T, np.maximum(_STRENGTHS * rows.count, _WEAKEST)
    ridges = out_of_fold(rows, shared, strengths)
    gains = np.array([gains_of(fitted, each, _SHARES) for each in ridges])
    sure = gains.mean(axis=2) - gains.std(axis=2, ddof=1) / math.sqrt(_BLOCKS)
    best, place = divmod(int(sure.argmax()), len(_SHARES))
    persistence = _persistence(rows.y - fitted[np.abs(tau - 0.5).argmin()])
    share = float(_SHARES[place]) / (1 + _SEASONAL_SHRINKAGE * (1 - seen) * persistence)
    delta = ridge_quantiles(rows, tau, shared, strengths[[best]], bounds)[0] if share else 0.0
    parts = [shared + share * delta]
    mixed = fitted + share * (ridges[best] - fitted)
    worst_first = sorted(local, key=lambda each: -losses_of(each.start @ each.x.T).sum())
    best_of_kind = {each.kind: each for each in worst_first}
    for model in local:
        own, w, share = Rows(model.x, rows.y, rows.weights), model.start, 0.0
        if model is best_of_kind[model.kind]:
            predicted = w @ own.x.T if model.kind else out_of_fold(own, w, _LOCAL_STRENGTH)[0]
            # No standard error is taken off here: the shared fit has seen the held rows, and is favoured.
            shares = seen * _LOCAL_SHARES
            worth = gains_of(mixed, predicted, shares).mean(axis=1) + model.favour * shares
            share = float(shares[worth.argmax()])
            mixed = mixed + share * (predicted - mixed)
        if share and not model.kind:
            w = w + ridge_quantiles(own, tau, w, _LOCAL_STRENGTH, bounds)[0]
        parts = [*((1 - share) * each for each in parts), share * w]
    return Corrected(parts[0], parts[1:], losses_of(mixed).sum(axis=1) / rows.mass)


def _persistence(residuals: Array) -> float:
    """The lag-one autocorrelation of the residuals' signs, less its standard error: from 0 to 1."""
    sides = np.sign(residuals - np.median(residuals))
    return max(float(np.mean(sides[1:] * sides[:-1])) - 1 / math.sqrt(len(sides)), 0.0)


def ridge_quantiles(
    rows: Rows, tau: Array, start: Array, strengths: Array, bounds: tuple[float, float], is_near: bool = True
) -> Array:
    """The δ to add to `start`, as strengths × τ × columns. Predictions count as held within `bounds`.

    It is reweighted least squares (Schlossmacher, 1973), in which all fits share the median's weights.
    If `start` `is_near` the result, its weights serve for all steps.
    """
    fitted, sharpness, median = start @ rows.x.T, sharpness_of(tau), np.abs(tau - 0.5).argmin()
    deltas = np.zeros((len(strengths), *start.shape))
    for floor in _FLOORS[:1] if is_near else _FLOORS:
        residuals = rows.y - (fitted + deltas[0] @ rows.x.T).clip(*bounds)
        distances = np.abs(residuals[median] - np.median(residuals[median]))
        typical = max(float(np.minimum(distances, np.quantile(distances, 0.95)).mean()), 1e-9)
        curvature = 0.5 / np.maximum(distances, floor * typical)
        usual = rows.total(0.5 / np.maximum(distances, _FLOORS[0] * typical)) / rows.count  # one row's weight
        ridge = np.diag(np.r_[np.ones(rows.width - 1), 0.0]) * usual
        inverses = np.linalg.inv(rows.gram(curvature) + strengths[:, None, None] * ridge)
        deltas[:, :, -1] += [np.quantile(own, level) for own, level in zip(residuals, tau, strict=True)]
        for _ in range(_STEPS if is_near else 1):
            predicted = fitted + (deltas.reshape(-1, rows.width) @ rows.x.T).reshape(-1, *fitted.shape)
            # A prediction beyond a bound is right for a reading at that bound.
            errors = np.sign(rows.y - predicted.clip(*bounds))
            scores = rows.weighted(errors / 2 + (tau[:, None] - 0.5) * np.abs(errors))
            neg_gradient = (scores.reshape(-1, rows.count) @ rows.x).reshape(deltas.shape)
            deltas += (neg_gradient / sharpness - strengths[:, None, None] * deltas @ ridge) @ inverses
    return deltas
