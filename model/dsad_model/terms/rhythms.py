"""A device's usual target by the time of day and the kind of day. It serves where no forecast's past does."""

import numpy as np

from dsad_model.terms.clock import KINDS, Places
from dsad_model.terms.design import Design
from dsad_model.terms.factors import Among, Rhythm, Statistic
from dsad_model.terms.slots import LEVELS, NARROWEST
from dsad_readings.times.durations import DAY, WEEK
from dsad_readings.times.stamps import Floats

FEWEST_DAYS: dict[Among, int] = {"all": 4, "alike": 14, "weekday": 28}
_FOLDS = 4


def rhythms_of(design: Design, duration: float, centre: float) -> dict[Rhythm, Floats]:
    """Less the `centre`. With each comes its value in each row of the table, had that row been held back."""
    signals, found = design.signals, {}
    wall, per_day = signals.clock.wall, max(round(DAY / max(signals.step, NARROWEST)), 1)
    fold_length = WEEK if duration >= _FOLDS * WEEK else DAY
    folds = (np.nan_to_num(wall[design.rows]) // fold_length % _FOLDS).astype(np.intp)
    for among, days in FEWEST_DAYS.items():
        count = per_day * (KINDS[among][-1] + 1)
        if not signals.expansion.step or signals.step > DAY or duration < days * DAY or count == 1:
            continue
        parts, y = signals.clock.parts(wall[design.rows], among, per_day), design.y - centre
        unseen = np.zeros((len(LEVELS), signals.table.rows))
        for fold in range(_FOLDS):
            is_held = folds == fold
            unseen[:, design.rows[is_held]] = _by_part(y[~is_held], parts[~is_held], count)[:, parts[is_held]]
        statistic: Statistic
        for statistic, values, own in zip(LEVELS, _by_part(y, parts, count), unseen, strict=True):
            found[Rhythm(among, statistic, tuple(float(f"{each:.5g}") for each in values))] = own
    return found


def _by_part(y: Floats, parts: Places, count: int) -> Floats:
    """Levels × parts. One without a reading lies between its neighbours."""
    if not len(y):
        return np.zeros((len(LEVELS), count))
    ordered, sizes = y[np.lexsort((y, parts))], np.bincount(parts, minlength=count)
    filled = np.flatnonzero(sizes)
    places = (np.cumsum(sizes) - sizes)[filled] + np.outer(list(LEVELS.values()), sizes[filled] - 1)
    found = np.interp(places, np.arange(len(y)), ordered)
    return np.array([np.interp(np.arange(count), filled, each, period=count) for each in found])
