"""Votes on a public grid. They add up across devices, and their total tells no one whose each is."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from dsad_solver.arrays import Array

RESOLUTION = 0.01  # neighbouring numbers of the grid differ by this share
_SMALLEST = 1e-30
_CELLS = 2.0**36  # for each question, around zero


def cell_of(values: Array) -> Array:
    return np.asarray(np.rint(np.arcsinh(values.clip(-1e200, 1e200) / _SMALLEST) / RESOLUTION))


def value_of(cells: Array) -> Array:
    return np.asarray(np.sinh(cells * RESOLUTION) * _SMALLEST)


@dataclass(frozen=True)
class Votes:
    """Counts of the answers to numbered questions. An answer is a whole number: a cell of some grid."""

    keys: Array  # of the question and the answer, rising
    counts: np.ndarray  # float32

    @classmethod
    def cast(cls, questions: Array, answers: Array) -> Self:
        keys = np.unique(questions * _CELLS + answers.clip(1 - _CELLS / 2, _CELLS / 2 - 1))
        return cls(keys, np.ones(len(keys), np.float32))

    def merge(self, other: Self) -> Self:
        keys, places = np.unique(np.concatenate([self.keys, other.keys]), return_inverse=True)
        counts = np.bincount(places, np.concatenate([self.counts, other.counts]))
        return type(self)(keys, counts.astype(np.float32))

    def answers(self, question: int) -> Array:
        """One for each vote, rising."""
        own = slice(*np.searchsorted(self.keys, (question + np.array([-0.5, 0.5])) * _CELLS))
        return np.repeat(self.keys[own] - question * _CELLS, self.counts[own].astype(np.intp))


def majority(answers: Array) -> tuple[float, float, float]:
    """The lower median of these rising answers, between the ends of the narrowest range that holds most."""
    most = len(answers) // 2
    first = int(np.argmin(answers[most:] - answers[: len(answers) - most]))
    return answers[first], answers[(len(answers) - 1) // 2], answers[first + most]
