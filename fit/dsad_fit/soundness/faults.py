"""A device's faults. Its own past shows most. The others show what a feature has had wrong all along."""

import math
from collections.abc import Collection, Iterator
from itertools import pairwise

import numpy as np

from dsad_fit.soundness.reference import Reference
from dsad_fit.soundness.survey import MOST_RELATED, Survey, stats_of
from dsad_solver.arrays import Mask
from dsad_solver.faults import FEWEST_ROWS, Fault, runs
from dsad_solver.faults.changes import UNLIKE
from dsad_solver.faults.columns import FAR, GROSS, SWAPPED, Stats, dropouts, mistake, stuck, swapped_with

OTHERS, OWN = "the other devices'", "its usual level"
_LEAST_SHARE, _ENOUGH_ROWS = 0.02, 200  # a shorter stretch does no harm, or is left to the screening
_SCATTERS = 3  # times the distance between sound devices comes on top of a limit
_MILD, _HARMLESS = 1.4, 0.03  # times the limit; and the distance by which a feature then moves the target
_HABIT = 3  # a target that has gone so often to another level has two states, such as on and off
_ANY_SIZES = 100.0  # sound devices of one network seldom differ by more
_LONGER = 4  # times the usual rows, or a part of them: such a device has seen other seasons

Found = tuple[tuple[str, ...], Fault]  # with its columns


def faults_of(survey: Survey, reference: Reference) -> list[Found]:
    faults = []
    sound = np.ones(survey.table.rows, np.bool_)
    for find in (_pauses, _changes, _throughout):
        for names, fault in find(survey, reference, sound):
            faults.append((names, fault))
            sound[fault.rows] = False
    return faults


def has_changed(survey: Survey) -> bool:
    """Whether the target has a fault, unless the others turn out to have had the same change."""
    return any(_changes_of(survey, survey.target, (), None, np.ones(survey.table.rows, np.bool_)))


def another_unit(survey: Survey, reference: Reference, sound: Mask) -> str | None:
    """Words for it, if the target's size is what another unit would give."""
    own, usual = stats_of(survey.columns[survey.target], sound), reference.usual(survey.target)
    if own is None or not usual.size:
        return None
    limit = min(FAR * math.exp(reference.scatter(survey.target)), _ANY_SIZES)
    of_usual_shape = own._replace(width=usual.width * own.size / usual.size)
    causes = (mistake(each, usual, limit, OTHERS) for each in (own, of_usual_shape))
    # Among devices of all sizes, some device always reads about 1.8 times another's plus 32.
    is_varied = reference.scatter(survey.target) > UNLIKE / 2
    return next((each for each in causes if each and not (is_varied and "°F" in each)), None)


def _pauses(survey: Survey, reference: Reference, sound: Mask) -> Iterator[Found]:
    for name in reference.columns:
        values, usual = survey.columns[name], reference.usual(name)
        known = np.flatnonzero(~np.isnan(values))
        # A target that stays near zero is a vacant flat. In a column like rain, a long run says nothing.
        is_idle = name == survey.target and np.abs(values[known]).max(initial=0) < usual.size / GROSS
        if len(known) < FEWEST_ROWS or is_idle or not usual.size:
            continue
        for detect in (stuck, dropouts):
            if len(known) and (fault := detect(values[known], reference.pauses(name))):
                rows = np.zeros(len(values), np.bool_)
                rows[known[fault.rows]], known = True, known[~fault.rows]
                yield (name,), fault._replace(rows=rows)


def _changes(survey: Survey, reference: Reference, sound: Mask) -> Iterator[Found]:
    agreed = reference.agreed
    for name in survey.names:
        yield from _changes_of(survey, name, reference.shared.get(name, ()), agreed.get(name), sound)


def _changes_of(
    survey: Survey, name: str, shared: Collection[int], usual: Stats | None, sound: Mask
) -> list[Found]:
    """Stretches that are unlike the device's other rows, from a change that the others have not had."""
    if not (cuts := survey.cuts.get(name)):
        return []
    trace = survey.traces[name]
    is_left = sound[trace.rows]
    stretches = [slice(*ends) for ends in pairwise([0, *(cut.place for cut in cuts), len(trace.rows)])]
    if len(stretches := [each for each in stretches if is_left[each].mean() > 0.5]) < 2:
        return []
    stats = [trace.stats(each) for each in stretches]
    # The one that is believed is long, like the others' if they agree, and for choice the first.
    weights = [
        (each.stop - each.start) * (1 + (not at)) / (1 + own.distance(usual or own)) ** 3
        for at, (each, own) in enumerate(zip(stretches, stats, strict=True))
    ]
    believed = stats[int(np.argmax(weights))]
    for each, own in zip(stretches, stats, strict=True):
        is_left[each] &= own.unlikeness(believed) < UNLIKE and not mistake(own, believed, FAR, OWN)
    # Neighbouring stretches are one fault if they are more like each other than like the believed one.
    odd: list[slice] = []
    for at, each in enumerate(stretches):
        if not is_left[each].any():
            apart = min(own.unlikeness(believed) for own in (stats[at - 1], stats[at]))
            goes_on = odd and odd[-1].stop == each.start and stats[at].unlikeness(stats[at - 1]) < apart
            odd.append(slice(odd.pop().start, each.stop) if goes_on else each)
    excused = {cut.place for cut in cuts if cut.needs in shared}
    for each in odd:
        is_left[each] = bool(excused & {each.start, each.stop})
    if np.count_nonzero(is_left) < FEWEST_ROWS:
        return []
    rest = np.zeros_like(sound)
    rest[trace.rows[is_left]] = True
    found = [
        fault for each in odd if not is_left[each.start] and (fault := _change(survey, name, each, rest))
    ]
    is_odd = np.any([np.zeros_like(sound), *(fault.rows for _, fault in found)], axis=0)
    return found if name != survey.target or np.count_nonzero(is_odd[runs(is_odd)[0]]) < _HABIT else []


def _change(survey: Survey, name: str, stretch: slice, rest: Mask) -> Found | None:
    trace = survey.traces[name]
    rows, is_rest = trace.span(stretch), rest[trace.rows]
    if (stretch.stop - stretch.start) * trace.stride < max(
        FEWEST_ROWS, min(_LEAST_SHARE * len(rows), _ENOUGH_ROWS)
    ):
        return None
    own, usual = survey.stats(rows), survey.stats(rest)
    if name in own and len(own) <= MOST_RELATED and (other := swapped_with(name, own, usual, UNLIKE)):
        # Either column may show it first, and the fault must keep its name.
        return tuple(sorted((name, other), key=survey.names.index)), Fault(SWAPPED, rows)
    if trace.has_seen(stretch, is_rest) or not trace.is_sudden(stretch, is_rest):
        return None
    # A season may blur it beside all the rest, and chance where the two meet.
    cause = mistake(trace.stats(stretch), trace.stats(is_rest), FAR, OWN)
    cause = cause or mistake(*trace.beside(stretch, is_rest), FAR, OWN)
    return ((name,), Fault(cause, rows)) if cause and not _is_explained(survey, own, usual, rest) else None


def _is_explained(survey: Survey, own: dict[str, Stats], usual: dict[str, Stats], rest: Mask) -> bool:
    """Whether the target has moved as the features say, by the line of the `rest`. Then both are right."""
    target = survey.target
    if target not in own or target not in usual or (moved := own[target].distance(usual[target])) < 1:
        return False
    expected = survey.target_given(own, rest)
    return expected is not None and expected.distance(own[target]) < min(moved / 2, 1)


def is_comparable(survey: Survey, reference: Reference) -> bool:
    """Whether the device's rows are of about the same time as most devices'."""
    first, last = survey.days[[0, -1]]
    is_as_long = reference.rows / _LONGER <= survey.table.rows <= reference.rows * _LONGER
    return bool(
        is_as_long and all(abs(first - day) <= (last - first) / 2 + 1 for day in reference.first_days)
    )


def _throughout(survey: Survey, reference: Reference, sound: Mask) -> Iterator[Found]:
    """A feature in another unit would bend the shared model. A target in one only gets its own scale."""
    own, usual, agreed, rows = survey.stats(sound), reference.usuals, reference.agreed, sound.copy()
    is_alike = is_comparable(survey, reference)
    for name in (name for name in own if name in agreed):
        limit = UNLIKE + _SCATTERS * reference.scatter(name)
        if is_alike and len(own) <= MOST_RELATED and (other := swapped_with(name, own, agreed, limit)):
            yield (name, other), Fault(SWAPPED, rows)
            return
    for name in (name for name in own if name in usual and name != survey.target):
        limit = (FAR if is_alike else GROSS) * math.exp(reference.scatter(name))
        if not (cause := mistake(own[name], usual[name], limit, OTHERS)):
            continue
        # A site may have several times the others' rain. That is kept, unless it would mislead the model.
        is_mild = not mistake(own[name], usual[name], _MILD * limit, OTHERS)
        given = survey.target_given({name: usual[name]}, rows)
        is_harmless = is_mild and given and given.distance(own[survey.target]) < _HARMLESS
        if not (is_harmless or _is_explained(survey, usual, own, rows)):
            yield (name,), Fault(cause, rows)
