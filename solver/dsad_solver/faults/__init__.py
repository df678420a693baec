"""Tells a broken sensor from one that is only different.

In a fit, `changes` cuts a column where it changes abruptly, `columns` names what is wrong with a stretch, and
`votes` find what is usual on most devices. In a live agent, `streams` watches how readings arrive.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Mask

FEWEST_ROWS = 24  # that show anything: a day of hourly readings
UNUSUAL = 10  # a run, a wait or a count is a fault at so many times the usual one


class Fault(NamedTuple):
    cause: str
    rows: Mask = np.empty(0, np.bool_)  # to set aside


class Detector(ABC):
    """One kind of fault. Its constructor takes the data to look at."""

    @abstractmethod
    def find(self) -> Fault | None:
        """None if all is well."""


def first_fault(detectors: Iterable[Detector]) -> Fault | None:
    return next((fault for detector in detectors if (fault := detector.find())), None)


def runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first row and the length of each run of one value."""
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    return edges[:-1], np.diff(edges)
