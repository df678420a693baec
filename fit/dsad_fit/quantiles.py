"""Quantiles of pooled values, from histograms that narrow until they resolve them.

The result depends on the pooled values alone: not on how they are split over devices, nor on their unit.
"""

from dataclasses import dataclass

import numpy as np

from dsad_protocol.collective import Sum
from dsad_solver.arrays import Array
from dsad_solver.histogram import BinWindow, Histogram


@dataclass(frozen=True)
class Tie:
    tie: float


@dataclass(frozen=True)
class Places:
    places: Array  # of the quantiles, in bins from the window's lower end


HISTOGRAM = Sum[Histogram, Tie | Places]("histogram")


async def pooled_quantiles(
    values: Array,
    weights: Array | None,
    levels: Array,
    mean: float,
    deviation: float,
    least_bins: int = 16,
    first: Places | None = None,
) -> Array:
    """`levels` rise, and their quantiles end up at least `least_bins` bins apart, or tied.

    `first` saves a sum, if the widest window's histogram has travelled with an earlier one.
    """

    def locate(total: Histogram) -> Tie | Places:
        return Places(total.places(levels)) if total.tie is None else Tie(total.tie)

    window = BinWindow.around(levels, mean, deviation)
    while window.has_width:
        found = first or await HISTOGRAM(window.count(values, weights), locate)
        if isinstance(found, Tie):
            return np.full(len(levels), found.tie)
        if np.floor(found.places[-1]) - np.floor(found.places[0]) >= least_bins:
            return window.values_at(found.places)
        window, first = window.narrowed(found.places), None
    return np.full(len(levels), (window.low + window.high) / 2)
