"""Stamps that no working clock can have written."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dsad_readings.times.durations import DAY, YEAR
from dsad_readings.times.stamps import Floats
from dsad_readings.times.times import usual_step

# Where clocks start: NTP, FAT, GPS, and the chips that keep two digits of the year.
_FIRST_DAYS = np.array(["1900-01-01", "1980-01-01", "1980-01-06", "2000-01-01"], "M8[s]").astype(np.float64)
_LONG_AGO, _FAR_AHEAD = 5 * YEAR, 30 * YEAR
_LEAST_STEPS = 100  # in a leap, so that yearly readings have none
_FEW = 0.1  # of the rows


def may_be_unset(instants: Floats, running: float) -> NDArray[np.bool_]:
    """Whether a clock that nobody has set would show these, in any zone, after `running` at most so long."""
    since = instants[:, None] - _FIRST_DAYS
    return ((since > -DAY) & (since < running)).any(axis=1) | ((instants > -DAY) & (instants < YEAR))


def stray_stamps(instants: Floats, are_as_written: bool) -> NDArray[np.bool_]:
    """Rows that lie years from the others, and are not just another campaign.

    If they `are_as_written` by one logger, their neighbours bear witness too.
    """
    rows, is_stray = np.flatnonzero(np.isfinite(instants)), np.zeros(len(instants), np.bool_)
    known = instants[rows]
    if not (np.abs(np.diff(known)) > YEAR).any():
        return is_stray
    step, order = usual_step(known), np.argsort(known)
    leap = max(YEAR, _LEAST_STEPS * step)
    eras = np.split(order, np.flatnonzero(np.diff(known[order]) > leap) + 1)
    for early, late in pairwise(eras):
        first, last = known[early[[0, -1]]]
        gap = known[late[0]] - last
        if gap > _LONG_AGO and last - first < YEAR and may_be_unset(known[early[:1]], DAY)[0]:
            is_stray[rows[early]] = True
        elif gap > _FAR_AHEAD and len(late) <= max(_FEW * np.count_nonzero(~is_stray[rows]), 1):
            is_stray[rows[late]] = True
    if are_as_written:
        is_stray[rows[_excursions(known, leap, step)]] = True
    return is_stray


def _excursions(known: Floats, leap: float, step: float) -> NDArray[np.bool_]:
    """A few lines that leap away, after which the series goes on as if they had been part of it."""
    steps, found = np.diff(known), np.zeros(len(known), np.bool_)
    way, leaps = np.sign(np.median(steps)), np.flatnonzero(np.abs(steps) > leap)
    for before, last in pairwise(leaps):
        count, room = last - before, way * (known[last + 1] - known[before])
        found[before + 1 : last + 1] = count <= _FEW * len(known) and count * step / 2 < room < leap
    return found
