"""Whether a network keeps its model, refits it, or fits it in full.

A fit remembers the things in `TABLE`. Each serves again for as long as all its premises hold, and is
worked out anew once one has failed. So the whole decision is which things stay:

    keep       the model stays, and nothing more is sent
    refit      the agreement stays, so the rounds go on from the last model
    full fit   the devices introduce themselves again, and only the terms may stay

`opening.py` gathers the `Changes` in a fit's first sum. The transcript `when_needed.txt` shows each case.
A model's units are not in the table: `agreement.py` keeps them for as long as any device may still use them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Literal, NamedTuple

from dsad_model.terms.spread import LEVELS

MOST_CHANGE = 1 / 3  # of the rows: what was chosen on the others no longer speaks for all
_SLIGHT_CHANGE = 0.02  # the same for a network that refits at every reading, and so minds no bytes
_OUTGROWN = 3 * LEVELS[0]  # of the rows: more than the two outermost quantiles leave outside
_NEARLY_DUE = 0.7  # of the allowed gain: with less left, one poll would follow the other
WAITS_FOR_OTHERS = "a fit without the absent devices would be worse"


@dataclass(frozen=True)
class Changes:
    """Since the last fit, over all devices that are present."""

    is_when_needed: bool = False
    is_remembered: bool = False  # they all remember one fit, under the present settings
    has_same_columns: bool = False  # each one's are of the same kinds, and sound or faulty as before
    has_same_members: bool = False
    has_lost_a_device: bool = False  # one of the model's is on nobody's roster
    knows_less: bool = False  # others are away, and a fit without them would be worse than the model
    is_asked_for: bool = False
    changed: float = 0.0  # the share of rows that have come or gone since λ was chosen
    terms_changed: float = 0.0  # the same since the terms were; 1 if these columns have none yet
    outgrown: float = 0.0  # the share of rows far beyond the range that the knots were laid on
    terms_novel: float = 0.0  # that share when it made the network choose the present terms
    breaks_bounds: bool = False  # more than twice as many readings lie beyond them as at the fit
    unmeasured: float = 0.0  # standard errors by which rows since the last block sums can have moved the fit
    gain: float | None = None  # of a refit, as a share of what is allowed; None unless all have estimated it
    is_wide: bool = False  # with so many terms that second moments are most of a refit's bytes

    @property
    def has_new_range(self) -> bool:
        return self.outgrown > _OUTGROWN


class Kept(StrEnum):
    MODEL = "model"
    AGREEMENT = "agreement"
    TERMS = "terms"
    DEPENDENCE = "dependence"
    SECOND_MOMENTS = "second moments"


class Premise(NamedTuple):
    holds: Callable[[Changes], bool]
    otherwise: str


_SAME_FIT = Premise(lambda now: now.is_remembered, "the devices have no earlier fit in common")
_SAME_COLUMNS = Premise(lambda now: now.has_same_columns, "a device's columns or faults have changed")
_SAME_MEMBERS = Premise(lambda now: now.has_same_members, "other devices take part")
_NONE_REMOVED = Premise(lambda now: not now.has_lost_a_device, "a device has been removed")
_SAME_ROWS = Premise(
    lambda now: now.changed <= (MOST_CHANGE if now.is_when_needed else _SLIGHT_CHANGE),
    "many rows have changed",
)
_TERMS_FRESH = Premise(lambda now: now.terms_changed < MOST_CHANGE, "the terms were chosen on other rows")
_SAME_RANGE = Premise(lambda now: not now.has_new_range, "values have left the range of the terms")
_RANGE_SEEN = Premise(
    lambda now: not 0 < now.terms_novel <= now.terms_changed,
    "the terms rest on the first rows of a new range",
)
_IN_BOUNDS = Premise(lambda now: not now.breaks_bounds, "readings lie beyond the model's bounds")
_UNASKED = Premise(lambda now: not now.is_asked_for, "a fit was asked for")
_GAIN_KNOWN = Premise(lambda now: now.gain is not None, "there are new rows")
_GAIN_SMALL = Premise(lambda now: (now.gain or 0.0) < _NEARLY_DUE, "the new rows would improve the model")
_FEW_UNMEASURED = Premise(lambda now: now.unmeasured < 1, "the new rows may depend on each other")
_WIDE = Premise(lambda now: now.is_wide, "measuring them again costs little")


def _unless_partial(premise: Premise) -> Premise:
    """A model that has fallen behind still stays, if the devices at hand could only make a worse one."""
    return premise._replace(holds=lambda now: now.knows_less or premise.holds(now))


_SAME_NETWORK = (_SAME_FIT, _SAME_COLUMNS, _NONE_REMOVED, _UNASKED)
_UP_TO_DATE = tuple(map(_unless_partial, (_SAME_ROWS, _SAME_RANGE, _GAIN_SMALL)))
_SAME_TERMS = (_TERMS_FRESH, _SAME_RANGE, _RANGE_SEEN)
_SAME_PROBLEM = (_SAME_FIT, _SAME_COLUMNS, _NONE_REMOVED, _SAME_ROWS, _SAME_MEMBERS, *_SAME_TERMS)

# fmt: off
TABLE: dict[Kept, tuple[Premise, ...]] = {
    # What is remembered  It rests on                                                 If not, this is redone
    Kept.MODEL:           (*_SAME_NETWORK, _IN_BOUNDS, _GAIN_KNOWN, *_UP_TO_DATE),  # the rounds, the bounds
    Kept.AGREEMENT:       _SAME_PROBLEM,                                            # columns, reference, λ
    Kept.TERMS:           (*_SAME_TERMS, _NONE_REMOVED),                            # the knots, the search
    Kept.DEPENDENCE:      (*_SAME_PROBLEM, _FEW_UNMEASURED),                        # sums by blocks of time
    Kept.SECOND_MOMENTS:  (*_SAME_PROBLEM, _UNASKED, _GAIN_KNOWN, _WIDE),           # covariance and Hessian
}
# fmt: on


@dataclass(frozen=True)
class Decision:
    kept: list[Kept]
    why: str

    @property
    def kind(self) -> Literal["keep", "refit", "full fit"]:
        if Kept.MODEL in self.kept:
            return "keep"
        return "refit" if Kept.AGREEMENT in self.kept else "full fit"


def decide(changes: Changes) -> Decision:
    failed = {
        thing: [premise.otherwise for premise in premises if not premise.holds(changes)]
        for thing, premises in TABLE.items()
    }
    if not failed[Kept.MODEL]:
        is_behind = changes.knows_less and decide(replace(changes, knows_less=False)).kind != "keep"
        return Decision([Kept.MODEL], WAITS_FOR_OTHERS if is_behind else "a refit would gain little")
    why = (failed[Kept.AGREEMENT] or failed[Kept.MODEL])[0]
    return Decision([thing for thing in TABLE if not failed[thing]], why)
