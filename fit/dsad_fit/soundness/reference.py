"""What most devices' columns are like, and which changes most have had. Only votes travel."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dsad_fit.soundness.survey import VOTES_A_DAY, Survey
from dsad_protocol.collective import Sum
from dsad_protocol.merging import add
from dsad_solver.arrays import Array
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.faults.columns import Pauses, Stats
from dsad_solver.faults.votes import Votes, cell_of, majority, value_of

# The questions about a device. Then, for each column, come its `Stats`, its `Pauses` and its changes.
_ROWS, _FIRST_DAY, _HAS_CHANGED, _FIRST_COLUMN = range(4)
_STATS = len(Stats._fields)
_NUMBERS = _STATS + len(Pauses._fields)
_AT_ONCE = VOTES_A_DAY * np.array([-1, 0, 1])  # the same change, a day earlier or later


@dataclass(frozen=True)
class Reference:
    rows: float  # of a usual device
    first_days: tuple[float, float]  # between which most devices began
    is_in_doubt: bool  # whether some device's target has changed so much that it may be broken
    columns: dict[str, np.ndarray]  # float32: `Stats`, `Pauses`, and how far apart the closest majority lies
    shared: dict[str, list[int]]  # the moments of the changes that most devices have had

    def usual(self, name: str) -> Stats:
        return Stats(*value_of(self.columns[name][:_STATS].astype(np.float64)).tolist())

    def pauses(self, name: str) -> Pauses:
        return Pauses(*value_of(self.columns[name][_STATS:_NUMBERS].astype(np.float64)).tolist())

    def scatter(self, name: str) -> float:
        """As a `Stats.distance`."""
        return float(self.columns[name][_NUMBERS])

    @property
    def usuals(self) -> dict[str, Stats]:
        return {name: self.usual(name) for name in self.columns}

    @property
    def agreed(self) -> dict[str, Stats]:
        """The columns in which most devices are alike."""
        return {name: self.usual(name) for name in self.columns if self.scatter(name) < 1}

    def with_scale_of(self, other: Self | None) -> Self:
        """With the other's `Stats` and scatter, for the columns that it has."""
        columns = {name: own.copy() for name, own in other.columns.items()} if other else {}
        for name, own in columns.items():
            own[_STATS:_NUMBERS] = self.columns[name][_STATS:_NUMBERS]
        return replace(self, columns=self.columns | columns)

    def after(self, last: Self) -> Self:
        """Devices that are away have still had the changes that they shared."""
        shared = {name: sorted({*own, *last.shared.get(name, ())}) for name, own in self.shared.items()}
        return replace(self, shared=shared)


VOTE = Sum[Votes, Reference | None]("vote", add)


async def vote(survey: Survey, names: list[str], has_changed: bool) -> Reference | None:
    """On these columns, of which the first is the target. None if no device has enough of that."""
    return await VOTE(_own_votes(survey, names, has_changed), lambda total: _counted(total, names))


def _questions(column: int) -> range:
    first = _FIRST_COLUMN + column * (_NUMBERS + 1)
    return range(first, first + _NUMBERS + 1)


def _own_votes(survey: Survey, names: list[str], has_changed: bool) -> Votes:
    votes: list[tuple[int, float]] = [(_HAS_CHANGED, has_changed)]
    if survey.table.rows >= FEWEST_ROWS:
        votes += [(_ROWS, float(cell_of(np.array(survey.table.rows)))), (_FIRST_DAY, survey.days[0])]
        stats = survey.stats()
        for at, name in enumerate(names):
            values, questions = survey.columns[name], _questions(at)
            if len(values := values[~np.isnan(values)]) >= FEWEST_ROWS:
                votes += zip(questions, cell_of(np.r_[stats[name], Pauses.of(values)]), strict=False)
                own = {each for cut in survey.cuts.get(name, ()) for each in cut.votes}
                # Two that are close would count as two devices'.
                votes += [
                    (questions[-1], each) for each in own if own.isdisjoint(each + _AT_ONCE[0] + _AT_ONCE[:2])
                ]
    return Votes.cast(*np.array(votes, np.float64).reshape(-1, 2).T)


def _counted(total: Votes, names: list[str]) -> Reference | None:
    first_days, columns, shared = total.answers(_FIRST_DAY), {}, {}
    for at, name in enumerate(names):
        *answers, moments = map(total.answers, _questions(at))
        if len(answers[0]):
            columns[name], shared[name] = _usual(answers), _shared(moments, first_days)
    if names[0] not in columns:
        return None
    rows = float(value_of(np.array(majority(total.answers(_ROWS))[1])))
    earliest, _, latest = map(float, majority(first_days))
    return Reference(rows, (earliest, latest), bool(total.answers(_HAS_CHANGED).any()), columns, shared)


def _usual(answers: list[Array]) -> np.ndarray:
    medians, *others = answers  # the first are compared by their difference, and the others by their ratio
    lower, usual, upper = np.transpose(
        [majority(value_of(medians)), *value_of(np.array([*map(majority, others)]))]
    )
    ends = [Stats(*each[:_STATS].tolist()) for each in (lower, upper)]
    return np.array([*cell_of(usual), min(ends[0].distance(ends[1]), 100)], np.float32)


def _shared(moments: Array, first_days: Array) -> list[int]:
    """It takes two devices, and most of those that had begun by then."""
    near = np.unique(np.unique(moments)[:, None] + _AT_ONCE)
    counts = np.array([np.count_nonzero(np.isin(moments, each + _AT_ONCE)) for each in near])
    peaks = near[(counts >= 2) & (2 * counts > np.searchsorted(first_days, near // VOTES_A_DAY))]
    return [int(each) for each in np.unique(moments) if np.isin(each + _AT_ONCE, peaks).any()]
