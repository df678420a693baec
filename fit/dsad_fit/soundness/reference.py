"""What most devices' columns are like, and which changes most have had. Only votes travel."""

import zlib
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from dsad_errors import InputError
from dsad_fit.soundness.survey import VOTES_A_DAY, Survey
from dsad_protocol.collective import Sum
from dsad_protocol.lanes import counts, rounded
from dsad_readings.table.screening import Plausible
from dsad_solver.arrays import Array
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.faults.columns import Pauses, Stats
from dsad_solver.faults.votes import Ballots, Votes, cell_of, majority, value_of

# The questions about a device. Then, for each column, come its `Stats`, its `Pauses`, the ends of
# what is `Plausible`, and its changes.
_ROWS, _FIRST_DAY, _FIRST_COLUMN = range(3)
_STATS = len(Stats._fields)
_NUMBERS = _STATS + len(Pauses._fields)
_OUTWARDS = np.array([-1, 1, -1, 1])
_END_CELLS = 16  # make one of the grid for those ends
_QUESTIONS = _NUMBERS + len(_OUTWARDS) + 1
_VOTERS = 32  # are enough, on average. The table must have room for all their votes
_AT_ONCE = VOTES_A_DAY * np.array([-1, 0, 1])  # the same change, a day earlier or later


@dataclass(frozen=True)
class Reference:
    rows: float  # of a usual device
    first_days: tuple[float, float]  # between which most devices began
    is_in_doubt: bool  # whether some device's target has changed so much that it may be broken
    columns: dict[str, np.ndarray]  # float32: `Stats`, `Pauses`, and how far apart the closest majority lies
    shared: dict[str, list[int]]  # the moments of the changes that most devices have had
    plausible: dict[str, Plausible] = field(default_factory=dict)  # on any device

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


# With the devices whose target has changed. A number in reply asks for a table with that much room.
VOTE = Sum[tuple[Ballots, int], Reference | int | None]("vote")


def sealed(votes: Votes, room: int) -> Ballots:
    """In their lanes."""
    own = votes.ballots(room)
    return Ballots(rounded(own.counts, 1, 11), rounded(own.keys, 1, 43), counts(own.checks))


async def vote(
    survey: Survey, names: list[str], has_changed: bool, device: str, devices: int
) -> Reference | None:
    """On these columns, of which the first is the target. None if no device has enough of that.

    `devices` counts those that have rows.
    """
    is_voter = zlib.crc32(device.encode()) * devices < _VOTERS * 2**32
    own = _own_votes(survey, names if is_voter else [])

    def decide(room: int, total: tuple[Ballots, int]) -> Reference | int | None:
        if votes := Votes.counted(total[0]):
            return _counted(votes, names, total[1] > 0)
        if room > 4 * total[0].counts.sum():  # sixteen times the votes that were cast
            raise InputError("the votes cannot be counted: a device has sent a wrong sum")
        return 2 * room + 1

    reply: Reference | int | None = min(devices, _VOTERS) * (_QUESTIONS - 2) * len(names)
    while isinstance(reply, int):
        reply = await VOTE((sealed(own, reply), has_changed), partial(decide, reply))
    return reply


def _questions(column: int) -> range:
    first = _FIRST_COLUMN + column * _QUESTIONS
    return range(first, first + _QUESTIONS)


def _own_votes(survey: Survey, names: list[str]) -> Votes:
    votes: list[tuple[int, float]] = []
    if names and survey.table.rows >= FEWEST_ROWS:
        votes += [(_ROWS, float(cell_of(np.array(survey.table.rows)))), (_FIRST_DAY, survey.days[0])]
        stats = survey.stats()
        for at, name in enumerate(names):
            values, questions = survey.columns[name], _questions(at)
            if len(values := values[~np.isnan(values)]) >= FEWEST_ROWS:
                votes += zip(questions, cell_of(np.r_[stats[name], Pauses.of(values)]), strict=False)
                if found := Plausible.of(values, is_target=not at):
                    ends = cell_of(np.r_[found.near, found.possible] * _OUTWARDS)
                    votes += zip(questions[_NUMBERS:], np.ceil((ends + 1) / _END_CELLS), strict=False)
                own = {each for cut in survey.cuts.get(name, ()) for each in cut.votes}
                # Two that are close would count as two devices'.
                votes += [
                    (questions[-1], each) for each in own if own.isdisjoint(each + _AT_ONCE[0] + _AT_ONCE[:2])
                ]
    return Votes.cast(*np.array(votes, np.float64).reshape(-1, 2).T)


def _counted(total: Votes, names: list[str], is_in_doubt: bool) -> Reference | None:
    first_days, columns, shared, plausible = total.answers(_FIRST_DAY), {}, {}, {}
    for at, name in enumerate(names):
        *answers, moments = map(total.answers, _questions(at))
        if len(answers[0]):
            columns[name], shared[name] = _usual(answers[:_NUMBERS]), _shared(moments, first_days)
        if len(answers[-1]):
            plausible[name] = _plausible(answers[_NUMBERS:])
    if names[0] not in columns:
        return None
    rows = float(value_of(np.array(majority(total.answers(_ROWS))[1])))
    earliest, _, latest = map(float, majority(first_days))
    return Reference(rows, (earliest, latest), is_in_doubt, columns, shared, plausible)


def _usual(answers: list[Array]) -> np.ndarray:
    medians, *others = answers  # the first are compared by their difference, and the others by their ratio
    lower, usual, upper = np.transpose(
        [majority(value_of(medians)), *value_of(np.array([*map(majority, others)]))]
    )
    ends = [Stats(*each[:_STATS].tolist()) for each in (lower, upper)]
    return np.array([*cell_of(usual), min(ends[0].distance(ends[1]), 100)], np.float32)


def _plausible(answers: list[Array]) -> Plausible:
    cells = np.array([each[-1] for each in answers])
    low, high, least, most = (float(f"{end + 0.0:.3g}") for end in value_of(cells * _END_CELLS) * _OUTWARDS)
    return Plausible((low, high), (least, most))


def _shared(moments: Array, first_days: Array) -> list[int]:
    """It takes two devices, and most of those that had begun by then."""
    near = np.unique(np.unique(moments)[:, None] + _AT_ONCE)
    counts = np.array([np.count_nonzero(np.isin(moments, each + _AT_ONCE)) for each in near])
    peaks = near[(counts >= 2) & (2 * counts > np.searchsorted(first_days, near // VOTES_A_DAY))]
    return [int(each) for each in np.unique(moments) if np.isin(each + _AT_ONCE, peaks).any()]
