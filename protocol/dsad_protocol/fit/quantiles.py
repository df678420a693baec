"""Quantiles of pooled values, from histograms that narrow until they resolve them.

The result depends on the pooled values alone: not on how they are split over devices, nor on their unit.
"""

import numpy as np

from dsad_protocol.collective import Payload, merge_with, network_sum
from dsad_solver.arrays import Array
from dsad_solver.moments import Moments

_BINS = 127  # odd, so that the mean, where tied values often lie, is no edge


async def pooled_quantiles(
    values: Array, weights: Array | None, levels: Array, mean: float, deviation: float, least_bins: int = 16
) -> Array:
    """`levels` rise, and their quantiles end up at least `least_bins` bins apart, or tied."""
    # Cantelli's inequality confines the quantiles.
    low = mean - 1.01 * deviation * np.sqrt((1 - levels[0]) / levels[0])
    high = mean + 1.01 * deviation * np.sqrt(levels[-1] / (1 - levels[-1]))
    is_narrowed = False
    while high - low > 1e-13 * max(abs(low), abs(high), 1e-100):
        width = (high - low) / _BINS
        bins = (
            np.floor((values.clip(low - width, high + width) - low) / width).clip(-1, _BINS).astype(int) + 1
        )
        contribution: Payload = {"counts": np.bincount(bins, weights, _BINS + 2).astype(np.float64)}
        if is_narrowed:
            inside = (bins > 0) & (bins <= _BINS)
            contribution["inside"] = Moments.of(
                values[inside, None], None if weights is None else weights[inside]
            )
        found = await network_sum(
            contribution, lambda total: _locate(total, levels), merge_with(inside=merge_moments)
        )
        if "tie" in found:
            return np.full(len(levels), found["tie"])
        places: Array = found["places"]
        first, last = np.floor(places[[0, -1]])
        if last - first >= least_bins:
            return np.asarray(low + width * places)
        low, high, is_narrowed = low + width * (first - 0.1), low + width * (last + 1.1), True
    return np.full(len(levels), (low + high) / 2)


def merge_moments(ours: Moments, theirs: list[Array]) -> Moments:
    return ours.merge(Moments(float(theirs[0]), theirs[1], theirs[2]))


def _locate(total: Payload, levels: Array) -> Payload:
    """Where each quantile lies, in bins from the window's lower end."""
    inside = total.get("inside")
    if inside is not None and inside.mass and not inside.deviation[0]:
        return {"tie": float(inside.mean[0])}
    counts = total["counts"]
    cumulative = np.cumsum(counts)
    wanted = levels * cumulative[-1] * (1 - 1e-12)
    bins = np.searchsorted(cumulative, wanted)
    return {"places": bins - (cumulative[bins] - wanted) / counts[bins]}
