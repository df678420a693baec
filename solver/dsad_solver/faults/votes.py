"""Votes on a public grid. They add up across devices, and their total tells no one whose each is.

The grid is far too large to send a count for each cell. So votes go into a table of fixed size, from whose
total they can be read again: Goodrich and Mitzenmacher's invertible Bloom lookup table.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dsad_solver.arrays import Array

RESOLUTION = 0.01  # neighbouring numbers of the grid differ by this share
_SMALLEST = 1e-30
_CELLS = 2.0**31  # for each question, around zero
_CHECK = 2**14
# Each of these picks a vote's place in one part of the table, but the last, which makes its check.
_MIXERS = np.array(
    [0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 0xD6E8FEB86659FD93, 0xFF51AFD7ED558CCD],
    np.uint64,
)
_PARTS = len(_MIXERS) - 1


def cell_of(values: Array) -> Array:
    return np.asarray(np.rint(np.arcsinh(values.clip(-1e200, 1e200) / _SMALLEST) / RESOLUTION))


def value_of(cells: Array) -> Array:
    return np.asarray(np.sinh(cells * RESOLUTION) * _SMALLEST)


@dataclass(frozen=True)
class Ballots:
    """For each place of the table: the votes there, the sum of their keys, and that of their checks."""

    counts: Array
    keys: Array
    checks: Array


@dataclass(frozen=True)
class Votes:
    """Counts of the answers to numbered questions. An answer is a whole number: a cell of some grid."""

    keys: Array  # of the question and the answer, rising
    counts: Array

    @classmethod
    def cast(cls, questions: Array, answers: Array) -> Self:
        keys = np.unique(questions * _CELLS + answers.clip(1 - _CELLS / 2, _CELLS / 2 - 1))
        return cls(keys, np.ones(len(keys)))

    def ballots(self, room: int) -> Ballots:
        """With `room` for about so many different votes in the total."""
        return Ballots(*self._table(room // 3 + 8))

    def _table(self, part: int) -> Array:
        hashes = _hashes(self.keys)
        places = (hashes[:_PARTS] % part + part * np.arange(_PARTS)[:, None]).ravel()
        numbers = self.counts * [np.ones_like(self.keys), self.keys, hashes[-1] % _CHECK]
        return np.array(
            [np.bincount(places, np.tile(each, _PARTS), part * _PARTS) for each in numbers], float
        )

    @classmethod
    def counted(cls, total: Ballots) -> Self | None:
        """None if they needed more room. Taking out the votes that are alone in a place frees others."""
        table, found = np.array([total.counts, total.keys, total.checks]), [np.empty((2, 0))]
        for _ in total.counts:  # each turn empties a place
            counts, sums, checks = table[:, table[0] > 0]
            keys = np.rint(sums / counts)
            is_alone = (keys * counts == sums) & (_hashes(keys)[-1] % _CHECK * counts == checks)
            keys, firsts = np.unique(keys[is_alone], return_index=True)
            if not len(keys):
                break
            table -= cls(keys, counts[is_alone][firsts])._table(len(total.counts) // _PARTS)
            found.append(np.array([keys, counts[is_alone][firsts]]))
        keys, counts = np.hstack(found)
        return None if table.any() else cls(np.sort(keys), counts[np.argsort(keys)])

    def answers(self, question: int) -> Array:
        """One for each vote, rising."""
        own = slice(*np.searchsorted(self.keys, (question + np.array([-0.5, 0.5])) * _CELLS))
        return np.repeat(self.keys[own] - question * _CELLS, self.counts[own].astype(np.intp))


def _hashes(keys: Array) -> NDArray[np.int64]:
    mixed = keys.astype(np.int64).view(np.uint64) + _MIXERS[:, None]
    for mixer in _MIXERS[1:3]:
        mixed = (mixed ^ mixed >> np.uint64(31)) * mixer
    return (mixed >> np.uint64(32)).astype(np.int64)


def majority(answers: Array) -> tuple[float, float, float]:
    """The lower median of these rising answers, between the ends of the narrowest range that holds most."""
    most = len(answers) // 2
    first = int(np.argmin(answers[most:] - answers[: len(answers) - most]))
    return answers[first], answers[(len(answers) - 1) // 2], answers[first + most]
