"""The pooled quantiles of each column, from histograms; and the bounds at which the target piles up."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from dsad_data.terms.spread import LEVELS, Spread
from dsad_protocol.fit.collective import Sum, network_total
from dsad_protocol.fit.merging import add_but, larger
from dsad_protocol.model import Bounds
from dsad_solver.arrays import Array

# In standard deviations from the mean: fine in the middle, and far enough out for the last of the `LEVELS`.
_FIRST_EDGES = np.sinh(np.linspace(-6.5, 6.5, 53)) / 8
_FINER_LEVELS = np.unique(np.r_[LEVELS, np.linspace(0.04, 0.96, 24), 1e-4, 5e-4, 3e-3, 0.997, 0.9995, 0.9999])
_REFINEMENTS = 2
_FEWEST_TIES = 5  # rows of one device, before it names their value as a possible bound
_PILE = 0.01  # of all rows
_STRAYS = 0.1  # of those in the pile may lie beyond it, as when a still turbine draws power
_NEAR_ZERO = 0.1  # of the median


@dataclass(frozen=True)
class Outline:
    rows: int
    means: Array  # summed over the rows
    squares: Array


@dataclass(frozen=True)
class Piles:
    ends: Array  # the lowest tied value, negated, and the highest


OUTLINE = Sum[Outline, Array]("outline of the columns")
REFINE = Sum[Array, Array]("histograms of the columns")
PILES = Sum[Piles, Array]("where the target piles up", add_but(ends=larger))


async def pooled_spreads(columns: Mapping[str, Array]) -> dict[str, Spread]:
    """All columns have the same rows, of which the network must have some."""
    values = list(columns.values())
    rows = len(values[0])
    own = Outline(rows, np.array([each.sum() for each in values]), np.array([each @ each for each in values]))

    def first_edges(total: Outline) -> Array:
        mean = total.means / total.rows
        # Rounding hides a spread that is tiny beside the mean, so assume as much. The refinements find it.
        deviation = np.sqrt(np.maximum(total.squares / total.rows - mean**2, 1e-14 * mean**2))
        return np.asarray(mean[:, None] + deviation[:, None] * _FIRST_EDGES)

    edges = await OUTLINE(own, first_edges)
    ordered = [np.sort(each) for each in values]
    for levels in (*[_FINER_LEVELS] * _REFINEMENTS, np.array(LEVELS)):
        below = np.array(
            [np.r_[np.searchsorted(each, at), rows] for each, at in zip(ordered, edges, strict=True)], float
        )
        edges = await REFINE(below, partial(_quantiles, edges, levels))
    return {name: Spread(tuple(found)) for name, found in zip(columns, edges.tolist(), strict=True)}


def _quantiles(edges: Array, levels: Array, below: Array) -> Array:
    """Where the first and the last level fall, the bin's outer edge is kept, so that no tie is lost
    outside.
    """
    found = []
    for at, counts in zip(edges, below, strict=True):
        shares = counts[:-1] / counts[-1]
        upper = np.searchsorted(shares, levels).clip(1, len(at) - 1)
        within = ((levels - shares[upper - 1]) / np.maximum(shares[upper] - shares[upper - 1], 1e-300)).clip(
            0, 1
        )
        if len(levels) > len(LEVELS):
            within[0], within[-1] = 0.0, 1.0
        found.append(at[upper - 1] + within * (at[upper] - at[upper - 1]))
    return np.array(found)


async def natural_bounds(y: Array, spread: Spread) -> Bounds:
    """Such as zero for a concentration, or zero and the rated power for a turbine."""
    low, median, high = spread.quantiles[0], spread.quantiles[len(LEVELS) // 2], spread.quantiles[-1]
    # Whatever a device names lies further out than these, which hold no pile.
    ends = np.array([-high, low])
    for side, sign in enumerate((-1, 1)):
        if len(y) and np.count_nonzero(sign * y == (end := (sign * y).max())) >= _FEWEST_TIES:
            ends[side] = end
    lowest, highest = await PILES(Piles(ends), lambda total: total.ends * [-1, 1])
    tests = (y == lowest, y < lowest, y == highest, y > highest, y == 0, y < 0, y < _NEAR_ZERO * median)
    *counts, rows = await network_total(np.array([*map(np.count_nonzero, tests), len(y)], float))
    is_lowest, is_highest, is_zero = (
        at >= max(_PILE * rows, _FEWEST_TIES) and beyond <= _STRAYS * at
        for at, beyond in zip(counts[:6:2], counts[1:6:2], strict=True)
    )
    is_zero |= not counts[5] and counts[6] >= max(_PILE * rows, _FEWEST_TIES)
    floor = 0.0 if is_zero else float(lowest) if is_lowest else None
    return Bounds(
        low=floor, high=float(highest) if is_highest and (floor is None or highest > floor) else None
    )
