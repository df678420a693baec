"""Describes the pooled columns before terms are chosen: their quantiles and correlations.

It takes four sums. The first has counts, means and variances, which place the edges of a histogram for each
column. Each of the others counts the rows below the edges, which then move to the quantiles found so far.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsad_fit.scaling import require_rows
from dsad_model.settings import ModelConfig
from dsad_model.terms.design import Design
from dsad_model.terms.frame import FAMILIAR, Familiar
from dsad_model.terms.gaps import MOST_RELATED, FeatureStats, Gaps
from dsad_model.terms.schema import Schema
from dsad_model.terms.spread import LEVELS, Spread
from dsad_protocol.collective import Program, Sum, in_lockstep
from dsad_protocol.lanes import counts, rounded, wide
from dsad_solver.arrays import Array

# In standard deviations from the mean: fine in the middle, and far enough out for the last of the `LEVELS`.
_FIRST_EDGES = np.sinh(np.linspace(-6.5, 6.5, 53)) / 8
_FINER_LEVELS = np.unique(np.r_[LEVELS, np.linspace(0.04, 0.96, 24), 1e-4, 5e-4, 3e-3, 0.997, 0.9995, 0.9999])


class Description(NamedTuple):
    schema: Schema  # with the spreads, and what imputes its gaps
    rows: int
    target_quantiles: dict[float, float]  # at each τ and the quartiles


@dataclass(frozen=True)
class Outline:
    rows: int
    mass: float  # their weight
    sums: Array  # for each column: its values' count, their sum, and that of their squares


@dataclass(frozen=True)
class PairSums:
    totals: Array
    pairs: Array  # the `_pairs` of the values, and of their steps
    levels: dict[str, Array]


OUTLINE = Sum[Outline, tuple[int, float, Array]]("outline of the columns")
HISTOGRAMS = Sum[Array, Array]("histograms of the columns")
PAIRS = Sum[PairSums, Gaps]("correlations")


async def describe(design: Design, config: ModelConfig) -> Description:
    schema = design.signals.schema
    numbers = [name for name in schema.features if name not in schema.levels]
    columns = {config.target: design.y} | {
        name: design.signals.measured(name)[design.rows] for name in numbers
    }
    followed = _followed(design, config)
    described = [*columns.values(), *followed.values()]
    known = (each[~np.isnan(each)] for each in described)
    sums = np.array([(len(each), each.sum(), each @ each) for each in known])
    mass = len(design.y) if design.weights is None else design.weights.sum()
    rows, mass, edges = await OUTLINE(Outline(len(design.y), mass, wide(sums)), _first_edges)
    await require_rows(rows, design.dropped)

    async def refined(edges: Array, levels: Array, is_last: bool = False) -> Array:
        below = np.array([_below(*each, design.weights) for each in zip(described, edges, strict=True)])
        below = counts(below) if design.weights is None else rounded(below, mass / rows / 2**8, 27)
        return await HISTOGRAMS(below, partial(_quantiles, edges, levels, is_last))

    def spreads_at(quantiles: Array, levels: Array) -> dict[str, Spread]:
        found = quantiles[: len(columns), np.isin(levels, LEVELS)].tolist()
        return {name: Spread(tuple(each)) for name, each in zip(columns, found, strict=True)}

    edges = await refined(await refined(edges, _FINER_LEVELS), _FINER_LEVELS)
    levels = np.unique([*LEVELS, *config.tau, 0.25, 0.75])
    last: list[Program[Any]] = [refined(edges, levels, is_last=True)]
    if config.fills_gaps:  # rough spreads serve to standardise, so this needs no sum of its own
        last.append(
            _gaps(design, {name: columns[name] for name in numbers}, spreads_at(edges, _FINER_LEVELS))
        )
    quantiles, *gaps = await in_lockstep(last)
    spreads = spreads_at(quantiles, levels)
    ranges = dict(
        zip(followed, map(tuple, quantiles[len(columns) :, np.isin(levels, FAMILIAR)].tolist()), strict=True)
    )
    swing = ranges.pop("", (0.0, 0.0, 0.0))
    schema = schema.expanded(
        familiar=Familiar(config.target, swing, ranges)
        if swing[1] > 1e-6 * spreads[config.target].width > 0
        else None,
        spreads={name: each.quantiles for name, each in spreads.items()},
        held={
            name: each.bulk for name, each in spreads.items() if name in schema.expansion.ahead and each.bulk
        },
        gaps=next(iter(gaps), None),
    )
    target = dict(zip(levels.tolist(), quantiles[0].tolist(), strict=True))
    if target[0.75] - target[0.25] <= spreads[config.target].resolution:  # a tie, which no bin resolves
        target[0.25] = target[0.75] = target[0.5]
    return Description(schema, rows, target)


def _followed(design: Design, config: ModelConfig) -> dict[str, Array]:
    """The recent levels of the target and of the numbers that are known ahead. Its swing has no name."""
    signals, expansion = design.signals, design.signals.expansion
    if not expansion.horizon:
        return {}
    ahead = (name for name in expansion.ahead if name not in signals.schema.levels)
    recent = {name: signals.recent(name) for name in (config.target, *ahead)}
    swing = recent[config.target].swing[design.rows]
    return {"": swing} | {name: each.level[design.rows] + 0 * swing for name, each in recent.items()}


def _first_edges(total: Outline) -> tuple[int, float, Array]:
    """A column without any value seems to be zero throughout."""
    mean, square = total.sums[:, 1:].T / np.maximum(total.sums[:, 0], 1)
    # Rounding hides a spread that is tiny beside the mean, so assume as much. The refinements find it.
    deviation = np.sqrt(np.maximum(square - mean**2, 1e-14 * mean**2))
    return total.rows, total.mass, mean[:, None] + deviation[:, None] * _FIRST_EDGES


def _below(values: Array, edges: Array, weights: Array | None) -> Array:
    """The weight of the values below each edge, and last that of all."""
    bins = np.searchsorted(np.append(edges, np.inf), values, "right")  # NaN falls into a bin of its own
    return np.cumsum(np.bincount(bins, weights, len(edges) + 2)[:-1], dtype=np.float64)


def _quantiles(edges: Array, levels: Array, is_last: bool, below: Array) -> Array:
    found = []
    for at, own in zip(edges, below, strict=True):
        shares = own[:-1] / (own[-1] or 1.0)
        upper = np.searchsorted(shares, levels).clip(1, len(at) - 1)
        within = (levels - shares[upper - 1]) / np.maximum(shares[upper] - shares[upper - 1], 1e-300)
        if not is_last:  # the outer edges stay, so that no tie is lost outside them
            within[0], within[-1] = 0.0, 1.0
        found.append(at[upper - 1] + within.clip(0, 1) * (at[upper] - at[upper - 1]))
    return np.maximum.accumulate(found, axis=1)


async def _gaps(design: Design, columns: dict[str, Array], spreads: dict[str, Spread]) -> Gaps:
    """How the features go together, and how they move from one step to the next."""
    signals, rows = design.signals, design.rows
    centres, widths = (
        [spreads[name].at(0.5) for name in columns],
        [spreads[name].width or 1.0 for name in columns],
    )
    z = np.empty((len(rows), len(columns)))
    for at, (name, values) in enumerate(columns.items()):
        z[:, at] = (values.clip(*spreads[name].limits) - centres[at]) / widths[at]
    steps = np.diff(z, axis=0)[np.abs(np.diff(signals.moments[rows]) / signals.step - 1) < 0.5]
    levels = {
        name: counts(np.bincount(signals.codes(name)[rows].astype(np.intp) + 1, None, len(own) + 1)[1:])
        for name, own in signals.schema.levels.items()
    }

    def decide(total: PairSums) -> Gaps:
        known, (products, step_products) = total.pairs[:, 0], total.pairs[:, 1] / total.pairs[:, 0].clip(1)
        means = total.totals / known[0, :, 0].clip(1)
        covariance = products - _outer(means)
        deviations = np.sqrt(covariance[:, 0].clip(0))
        scales = _outer(deviations).clip(1e-12)
        correlations = np.where(known[0] > 1, covariance / scales, 0.0).clip(-1, 1).round(4)
        changes = np.where(known[1] > 1, step_products / scales, 2 * correlations).clip(-4, 4).round(4)
        numbers = {
            name: FeatureStats(
                centres[at] + widths[at] * float(means[at]),
                widths[at] * float(deviations[at]),
                float(changes[at, 0]),
                *(tuple(each[at, 1 : at + 1].tolist()) for each in (correlations, changes)),
            )
            for at, name in enumerate(columns)
        }
        shares = {name: (each / max(each.sum(), 1)).round(4) for name, each in total.levels.items()}
        return Gaps(numbers, {name: tuple(each.tolist()) for name, each in shares.items()})

    pairs = [[_pairs(1.0 - np.isnan(each)), _pairs(np.nan_to_num(each))] for each in (z, steps)]
    totals, products = (rounded(each, 2.0**-20, 43) for each in (np.nansum(z, axis=0), np.array(pairs)))
    return await PAIRS(PairSums(totals, products, levels), decide)


def _pairs(x: Array) -> Array:
    """For each column, the sum of its squares, and of its products with the first columns before it."""
    return np.asarray(np.c_[np.sum(x * x, axis=0), np.tril(x.T @ x[:, :MOST_RELATED], -1)])


def _outer(values: Array) -> Array:
    return _pairs(values[None])
