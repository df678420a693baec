"""The limits that the target cannot pass, such as zero or a sensor's saturation."""

from decimal import ROUND_CEILING, Context, Decimal

import numpy as np

from dsad_fit.soundness.reference import sealed
from dsad_model.document import Bounds
from dsad_model.settings import ModelConfig
from dsad_protocol.collective import Sum, network_total
from dsad_protocol.lanes import counts, wide
from dsad_solver.arrays import Array
from dsad_solver.faults.votes import Ballots, Votes

_FEWEST_TIES = 5  # rows of one device, before it votes for their value
_PILE = 0.01  # of all rows must lie at a bound
_STRAYS = 0.1  # of those may lie beyond it, as when a still turbine draws power
_NEAR_ZERO = 0.25  # of the mean
_ROOM = 16  # for different votes. Devices that cast more have no bound in common
_OUTWARDS = Context(prec=4, rounding=ROUND_CEILING)  # the grid holds a converter's 4095
_DECADE, _DECADES = 10_000, 400  # cells in each, and how many lie below one

# With the sums of the rows, of their targets, and of the devices that have any.
PILES = Sum[tuple[Ballots, Array], tuple[float | None, float | None, float]]("piles of the target")


def _cell(value: float) -> int:
    sign, digits, _ = (end := _OUTWARDS.plus(Decimal(f"{value:.12g}"))).as_tuple()
    leading = int("".join(map(str, digits)).ljust(4, "0"))
    return (-1) ** sign * ((end.adjusted() + _DECADES) * _DECADE + leading) if value else 0


def _value(cell: float) -> float:
    decade, leading = divmod(int(abs(cell)), _DECADE)
    return float(np.sign(cell)) * float(f"{leading}e{decade - _DECADES - 3}")


def _outermost(total: tuple[Ballots, Array]) -> tuple[float | None, float | None, float]:
    """The lowest pile, negated, the highest, and the mean. One device's pile, of several, is not named."""
    votes, (rows, summed, devices) = Votes.counted(total[0]), total[1]

    def end(side: int) -> float | None:
        cells, voters = np.unique(votes.answers(side) if votes else [], return_counts=True)
        return max(map(_value, cells[voters >= min(devices, 2)]), default=None)

    return end(0), end(1), summed / max(rows, 1)


async def target_bounds(y: Array, config: ModelConfig) -> Bounds:
    """The declared range. Or else where readings pile up; or zero, if they come near it and never pass it."""
    if config.target_range or not config.is_expanded:
        return Bounds.between(*config.target_range or Bounds().ends)
    piles = [np.count_nonzero(signed == signed.max(initial=-np.inf)) for signed in (-y, y)]
    fewest = max(_FEWEST_TIES, _PILE / 4 * len(y))
    cells = {side: _cell(signed.max()) for side, signed in enumerate((-y, y)) if piles[side] >= fewest}
    ballots = sealed(Votes.cast(np.array([*cells]), np.array([*cells.values()])), _ROOM)
    *ends, mean = await PILES((ballots, wide([len(y), y.sum(), len(y) > 0])), _outermost)
    own = []
    for side, (signed, end) in enumerate(zip((-y, y), ends, strict=True)):
        if end is None or (side in cells and _value(cells[side]) == end):
            own += [0 if end is None else piles[side], 0]
        else:
            own += [np.count_nonzero(signed == end), np.count_nonzero(signed > end)]
    own += [*map(np.count_nonzero, (y == 0, y < 0, y < _NEAR_ZERO * (mean or 0.0))), len(y)]
    *totals, near_zero, rows = await network_total(counts(np.array(own)))
    many = max(_PILE * rows, _FEWEST_TIES)
    is_lowest, is_highest, is_zero = (
        at >= many and past <= _STRAYS * at for at, past in np.reshape(totals, (3, 2))
    )
    is_zero |= not (is_lowest or totals[-1]) and near_zero >= many
    lowest, highest = 0.0 - (ends[0] or 0.0), ends[1] or 0.0
    low = 0.0 if is_zero else lowest if is_lowest else -np.inf
    return Bounds.between(low, highest if is_highest and highest > low else np.inf)
