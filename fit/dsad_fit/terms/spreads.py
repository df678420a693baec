"""The pooled quantiles of each column, from histograms."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from dsad_model.terms.spread import LEVELS, Spread
from dsad_protocol.collective import Sum
from dsad_solver.arrays import Array

# In standard deviations from the mean: fine in the middle, and far enough out for the last of the `LEVELS`.
_FIRST_EDGES = np.sinh(np.linspace(-6.5, 6.5, 53)) / 8
_FINER_LEVELS = np.unique(np.r_[LEVELS, np.linspace(0.04, 0.96, 24), 1e-4, 5e-4, 3e-3, 0.997, 0.9995, 0.9999])
_REFINEMENTS = 2


@dataclass(frozen=True)
class Outline:
    rows: Array  # that have a value
    means: Array  # summed over the rows
    squares: Array


OUTLINE = Sum[Outline, Array]("outline of the columns")
REFINE = Sum[Array, Array]("histograms of the columns")


async def pooled_spreads(columns: Mapping[str, Array]) -> dict[str, Spread]:
    """A column without any value seems to be zero throughout."""
    values = [each[~np.isnan(each)] for each in columns.values()]
    own = Outline(*np.transpose([(len(each), each.sum(), each @ each) for each in values]))

    def first_edges(total: Outline) -> Array:
        rows = np.maximum(total.rows, 1)
        mean = total.means / rows
        # Rounding hides a spread that is tiny beside the mean, so assume as much. The refinements find it.
        deviation = np.sqrt(np.maximum(total.squares / rows - mean**2, 1e-14 * mean**2))
        return np.asarray(mean[:, None] + deviation[:, None] * _FIRST_EDGES)

    edges = await OUTLINE(own, first_edges)
    ordered = [np.sort(each) for each in values]
    for levels in (*[_FINER_LEVELS] * _REFINEMENTS, np.array(LEVELS)):
        below = np.array(
            [np.r_[np.searchsorted(each, at), len(each)] for each, at in zip(ordered, edges, strict=True)],
            float,
        )
        edges = await REFINE(below, partial(_quantiles, edges, levels))
    return {name: Spread(tuple(found)) for name, found in zip(columns, edges.tolist(), strict=True)}


def _quantiles(edges: Array, levels: Array, below: Array) -> Array:
    """Where the first and the last level fall, the bin's outer edge is kept, so that no tie is lost
    outside.
    """
    found = []
    for at, counts in zip(edges, below, strict=True):
        shares = counts[:-1] / max(counts[-1], 1)
        upper = np.searchsorted(shares, levels).clip(1, len(at) - 1)
        within = ((levels - shares[upper - 1]) / np.maximum(shares[upper] - shares[upper - 1], 1e-300)).clip(
            0, 1
        )
        if len(levels) > len(LEVELS):
            within[0], within[-1] = 0.0, 1.0
        found.append(at[upper - 1] + within * (at[upper] - at[upper - 1]))
    return np.array(found)
