"""Tells a direction, whose two ends meet, from a quantity that merely has the same range."""

import numpy as np
from numpy.typing import NDArray

from dsad_errors.wording import words_of

_WORDS = "direction dir wd wdir winddir winddirection mwd heading bearing azimuth course yaw angle"
_FEWEST_WRAPS = 3  # each way
_WIDEST_WRAP = 1 / 6  # of a turn: noise over the whole range jumps further


def names_a_direction(name: str) -> bool:
    return not set(_WORDS.split()).isdisjoint(words_of(name))


def wraps_around(name: str, values: NDArray[np.number]) -> bool:
    """Whether these values, in order of time, pass both ways between the ends of a full turn."""
    is_named = names_a_direction(name)
    turn = 2 * np.pi if is_named and np.abs(values).max(initial=0) < 6.3 else 360
    turns = values / turn + 0.5 * (values < 0).any()
    if not (len(turns) and 0 <= turns.min() < 0.05 and 0.95 < turns.max() < 1.003):
        return False
    steps = np.diff(turns)
    if min(np.count_nonzero(steps > 0.5), np.count_nonzero(steps < -0.5)) < _FEWEST_WRAPS:
        return False
    # A load that goes on and off jumps too. But a turn crosses its seam in steps like any others, from both
    # sides alike. Large steps cross more often, so they count for more.
    wraps, others = np.abs(steps) > 0.5, np.abs(steps[np.abs(steps) <= 0.5])
    seam = (turns.min() + turns.max() - 1) / 2  # below zero if the values are rounded
    low, high = np.mean(np.sort([turns[:-1][wraps], turns[1:][wraps]], axis=0), axis=1) - seam
    usual = min(2 * (others @ others) / (others.sum() or 1), _WIDEST_WRAP)
    return is_named or bool(3 * min(low, 1 - high) > max(low, 1 - high) and low + 1 - high < usual)
