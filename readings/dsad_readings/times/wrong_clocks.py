"""Stamps that no working clock can have written, and dates that were mistyped."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dsad_readings.times.durations import DAY, WEEK, YEAR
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


def stray_stamps(instants: Floats) -> NDArray[np.bool_]:
    """Of rows in the order in which they were written. A real gap or another campaign makes none."""
    rows, is_stray = np.flatnonzero(np.isfinite(instants)), np.zeros(len(instants), np.bool_)
    known = instants[rows]
    if not (np.abs(np.diff(known)) > DAY / 2).any():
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
    way = np.sign(np.median(np.diff(known)) or known[-1] - known[0])
    if len(known) * _FEW >= 1 and np.mean(way * np.diff(known) < 0) <= 2 * _FEW:  # or the order says nothing
        is_stray[rows[_excursions(way * known, step)]] = True
        for end, beside, onward in ((0, 1, -way * step), (-1, -2, way * step)):
            if not is_stray[rows[beside]] and _is_mistyped(known[end], known[beside] + onward, step):
                is_stray[rows[end]] = True
    # Sorting moves a mistyped line to an end, and leaves a hole. Among many holes, one would fit by chance.
    gaps = np.diff(known[order])
    if len(holes := known[order[:-1]][np.abs(gaps - 2 * step) < step / 2] + step) * step < DAY / 2:
        for end in (end for end in (0, -1) if gaps[end] > DAY):
            is_stray[rows[order[end]]] |= any(_is_mistyped(known[order[end]], hole, step) for hole in holes)
    return is_stray


def _excursions(rising: Floats, step: float) -> NDArray[np.bool_]:
    """A few lines that leap away to where they do not fit, after which the series goes on.

    A reading that came late leaves no hole among the lines around it, and fits among the others.
    """
    steps, leap, found = np.diff(rising), max(DAY / 2, 1.5 * step), np.zeros(len(rising), np.bool_)
    order = np.argsort(rising)
    apart, places = np.diff(rising[order], prepend=-np.inf, append=np.inf), np.argsort(order)
    eras = np.cumsum(apart[:-1] > leap)[places]
    company = np.bincount(eras)[eras]  # the lines that no leap parts from each
    is_outermost = np.isinf(apart[:-1] + apart[1:])[places]
    is_misfit = is_outermost | (np.minimum(apart[:-1], apart[1:]) < step / 2)[places]
    leaps = np.flatnonzero(np.abs(steps) > leap)
    is_turn = steps[leaps[:-1]] * steps[leaps[1:]] < 0
    for first, last in zip(leaps[:-1][is_turn] + 1, leaps[1:][is_turn], strict=True):
        count, room = last - first + 1, rising[last + 1] - rising[first - 1]
        is_away = company[first] == count <= _FEW * len(rising) or (count == 1 and is_misfit[first])
        found[first : last + 1] |= is_away and count / 2 + 1 <= room / step < 2 * count + 1
    is_out_of_order = np.append(steps < -leap, False) | np.append(False, steps < -leap)
    return np.asarray(found | (is_out_of_order & is_outermost & (company == 1)))


def _is_mistyped(stamp: float, due: float, step: float) -> bool:
    """Whether only its month or its year parts it from a time that was due. Else a real gap may do so."""
    days = round((stamp - due) / DAY)
    if step > WEEK or abs(stamp - due - days * DAY) > min(step, DAY) / 4 or max(abs(stamp), abs(due)) > 1e11:
        return False
    ours, theirs = (str(np.datetime64(int(stamp // DAY) - each, "D")).rsplit("-", 2) for each in (0, days))
    return ours[2] == theirs[2] and (ours[0] == theirs[0]) != (ours[1] == theirs[1])
