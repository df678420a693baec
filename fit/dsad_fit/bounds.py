"""Values that the target does not pass, such as zero for a concentration. Each fit finds them anew."""

from dataclasses import dataclass

import numpy as np

from dsad_model.document import Bounds
from dsad_protocol.collective import Sum, network_total
from dsad_protocol.merging import add_but, larger
from dsad_solver.arrays import Array

_FEWEST_TIES = 5  # rows of one device, before it names their value as a possible bound
_PILE = 0.01  # of all rows
_STRAYS = 0.1  # of those in the pile may lie beyond it, as when a still turbine draws power
_NEAR_ZERO = 0.25  # of the mean
_NO_END = -1e300


@dataclass(frozen=True)
class Piles:
    ends: Array  # the lowest tied value, negated, and the highest
    rows: int
    total: float


PILES = Sum[Piles, Array]("where the target piles up", add_but(ends=larger))


async def natural_bounds(y: Array) -> Bounds:
    """Where the readings pile up; or zero, if they come near it and never pass it."""
    ends = np.full(2, _NO_END)
    for side, sign in enumerate((-1, 1)):
        if len(y) and np.count_nonzero(sign * y == (end := (sign * y).max())) >= _FEWEST_TIES:
            ends[side] = end
    lowest, highest, mean = await PILES(
        Piles(ends, len(y), float(y.sum())),
        lambda all: np.append(all.ends * [-1, 1], all.total / max(all.rows, 1)),
    )
    tests = (y == lowest, y < lowest, y == highest, y > highest, y == 0, y < 0, y < _NEAR_ZERO * mean)
    *counts, rows = await network_total(np.array([*map(np.count_nonzero, tests), len(y)], float))
    is_lowest, is_highest, is_zero = (
        at >= max(_PILE * rows, _FEWEST_TIES) and beyond <= _STRAYS * at
        for at, beyond in zip(counts[:6:2], counts[1:6:2], strict=True)
    )
    is_zero |= not (is_lowest or counts[5]) and counts[6] >= max(_PILE * rows, _FEWEST_TIES)
    floor = 0.0 if is_zero else float(lowest) if is_lowest else None
    return Bounds(
        low=floor, high=float(highest) if is_highest and (floor is None or highest > floor) else None
    )


def above_zero(bounds: Bounds, negatives: Array) -> Bounds:
    """If the fit is negative somewhere, and no reading is. `negatives` counts readings, then predictions."""
    is_impossible = bounds.low is None and not negatives[0] and negatives[1] > 0
    return bounds.model_copy(update={"low": 0.0}) if is_impossible else bounds
