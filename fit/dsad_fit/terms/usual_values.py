"""What the network's features usually are, alone and together. One sum tells how to fill their gaps."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from dsad_model.terms.design import Design
from dsad_model.terms.gaps import MOST_RELATED, Usual
from dsad_model.terms.schema import Gaps
from dsad_model.terms.spread import Spread
from dsad_protocol.collective import Sum
from dsad_solver.arrays import Array


@dataclass(frozen=True)
class Pairs:
    """Each feature with itself, and then with the first ones: summed over the rows that have both."""

    counts: np.ndarray  # all as float32
    products: np.ndarray


@dataclass(frozen=True)
class UsualSums:
    totals: Array
    values: Pairs
    steps: Pairs
    levels: dict[str, Array]


USUAL = Sum[UsualSums, Gaps]("usual values")


async def usual_values(design: Design, spreads: Mapping[str, Spread]) -> Gaps:
    signals, rows, schema = design.signals, design.rows, design.signals.schema
    names = [name for name in schema.features if name not in schema.levels]
    centres, widths = ([each(spreads[name]) for name in names] for each in (_centre, _width))
    z = np.empty((len(rows), len(names)))
    for at, name in enumerate(names if len(rows) else ()):
        z[:, at] = (signals.measured(name)[rows].clip(*spreads[name].limits) - centres[at]) / widths[at]
    is_next = np.abs(np.diff(signals.moments[rows]) / signals.step - 1) < 0.5
    levels = {
        name: np.bincount(
            signals.codes(name)[rows].astype(np.intp) + 1 if len(rows) else [], None, len(own) + 1
        )
        for name, own in schema.levels.items()
    }
    own = UsualSums(
        np.nansum(z, axis=0),
        _pairs(z),
        _pairs(np.diff(z, axis=0)[is_next]),
        {name: counts[1:].astype(np.float64) for name, counts in levels.items()},
    )

    def describe(total: UsualSums) -> Gaps:
        means = total.totals / np.maximum(total.values.counts[:, 0], 1)
        covariance = _means(total.values) - _beside(means, means)
        deviations = np.sqrt(covariance[:, 0].clip(min=0))
        scales = np.maximum(_beside(deviations, deviations), 1e-12)
        correlations = np.where(total.values.counts > 1, covariance / scales, 0.0).clip(-1, 1)
        changes = np.where(total.steps.counts > 1, _means(total.steps) / scales, 2 * correlations).clip(-4, 4)
        numbers = {
            name: Usual(
                centres[at] + widths[at] * float(means[at]),
                widths[at] * float(deviations[at]),
                round(float(changes[at, 0]), 4),
                *(tuple(each[at, 1 : at + 1].round(4).tolist()) for each in (correlations, changes)),
            )
            for at, name in enumerate(names)
        }
        shares = {name: counts / max(counts.sum(), 1) for name, counts in total.levels.items()}
        return Gaps(numbers, {name: tuple(each.round(4).tolist()) for name, each in shares.items()})

    return await USUAL(own, describe)


def _centre(spread: Spread) -> float:
    return spread.at(0.5)


def _width(spread: Spread) -> float:
    return spread.width or 1.0


def _pairs(z: Array) -> Pairs:
    def sums(x: Array) -> np.ndarray:
        return np.asarray(np.c_[np.sum(x * x, axis=0), np.tril(x.T @ x[:, :MOST_RELATED], -1)], np.float32)

    return Pairs(sums(1.0 - np.isnan(z)), sums(np.nan_to_num(z)))


def _means(pairs: Pairs) -> Array:
    return np.asarray(pairs.products / np.maximum(pairs.counts, 1), np.float64)


def _beside(ours: Array, theirs: Array) -> Array:
    """Products, arranged as `Pairs` are."""
    return np.asarray(np.c_[ours * theirs, np.outer(ours, theirs[:MOST_RELATED])])
