"""Different is not broken: a device whose target is unlike the others' gets its own level and spread."""

import math

import numpy as np

from dsad_fit.soundness.reference import Reference
from dsad_fit.soundness.survey import Survey, stats_of
from dsad_model.terms.schema import Scale
from dsad_solver.arrays import Array, Mask
from dsad_solver.faults import FEWEST_ROWS

# Each is a `Stats.distance`. Where most devices are alike, one line serves all within the second.
_ALIKE, _ONE_LINE = 0.2, 0.55
_CHANCE = 3.0  # over the root of its rows: the distance that a device may have by chance
_FLAT = 1e-6  # the factor of a target that never moves


def own_scale(survey: Survey, reference: Reference, rows: Mask, is_auto: bool, kept: Scale | None) -> Scale:
    """By these rows. A scale that the last fit has `kept` stays while it serves."""
    target, usual = survey.target, reference.usual(survey.target)
    count = np.count_nonzero(rows & ~np.isnan(survey.columns[target]))
    if count < FEWEST_ROWS or not usual.width or not (own := stats_of(survey.columns[target], rows)):
        return kept or Scale()
    is_unequal = reference.scatter(target) > _ONE_LINE + _CHANCE / math.sqrt(reference.rows)
    chance = _CHANCE / math.sqrt(count)
    limit = chance + (0.0 if is_unequal else _ALIKE if is_auto else _ONE_LINE)
    factor = own.width / usual.width or _FLAT
    scale = Scale(target, own.low - factor * usual.low, factor)
    if own.distance(usual) < limit:
        scale = Scale()
    elif (given := survey.target_given(reference.usuals, rows)) and given.distance(usual) < chance + _ALIKE:
        scale = Scale()  # it only meets other features
    if kept is None:
        return scale
    was, now = (
        usual._replace(median=each.offset + each.factor * usual.median, width=each.factor * usual.width)
        for each in (kept, scale)
    )
    return kept if now.distance(was) < chance + _ONE_LINE else scale


def is_flat(readings: Array, reference: Reference, target: str, has_terms: bool) -> bool:
    """Whether a target has no shape to share, and would flatten the others' model.

    With terms, each device's correction makes up for one that moves now and then.
    """
    resting = np.mean(readings == np.median(readings))
    return bool(resting == 1 if has_terms else resting > 0.5 + reference.pauses(target).zeros)
