"""When each row of a table was measured."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from numpy.typing import NDArray

RowChoice = slice | NDArray[np.bool_] | NDArray[np.integer]
DateOrder = Literal["dmy", "mdy", "ymd"]
Period = tuple[float, float]  # its first and last instant


@dataclass(frozen=True, eq=False)
class Times:
    wall: NDArray[np.float64]  # what the clock showed, as seconds since 1970; NaN if that is not known
    offset: NDArray[np.float32]  # how far that clock is ahead of UTC; NaN if it does not say
    is_own: NDArray[np.bool_]  # False where the time of arrival stands in
    columns: tuple[str, ...] = ()  # that it was read from
    order: DateOrder | None = None  # of day and month, if the dates as they were read prove it

    @classmethod
    def of_arrival(cls, rows: int, now: float | NDArray[np.float64] = np.nan) -> Self:
        return cls(np.full(rows, now, np.float64), np.zeros(rows, np.float32), np.zeros(rows, np.bool_))

    @classmethod
    def concat(cls, parts: Sequence["Times"]) -> Self:
        return cls(
            np.concatenate([part.wall for part in parts]),
            np.concatenate([part.offset for part in parts]),
            np.concatenate([part.is_own for part in parts]),
            tuple(dict.fromkeys(name for part in parts for name in part.columns)),
        )

    def take(self, rows: RowChoice) -> "Times":
        return Times(self.wall[rows], self.offset[rows], self.is_own[rows], self.columns)

    def without(self, rows: NDArray[np.bool_]) -> "Times":
        """These rows' times become unknown."""
        return Times(np.where(rows, np.nan, self.wall), self.offset, self.is_own & ~rows, self.columns)

    def filled_from(self, others: "Times") -> "Times":
        """With their times where these are not known."""
        known = np.isfinite(self.wall)
        wall, offset = np.where(known, self.wall, others.wall), np.where(known, self.offset, others.offset)
        return Times(
            wall, offset, np.where(known, self.is_own, others.is_own), self.columns or others.columns
        )

    @property
    def instants(self) -> NDArray[np.float64]:
        """Unix seconds. A clock that names no zone is taken for UTC."""
        return self.wall - np.nan_to_num(self.offset)


def usual_step(instants: NDArray[np.float64]) -> float:
    """The median time between readings; zero if there are not two."""
    steps = np.diff(np.unique(instants[np.isfinite(instants)]))
    return np.median(steps) if len(steps) else 0.0


def is_within(instants: NDArray[np.float64], periods: Sequence[Period]) -> NDArray[np.bool_]:
    firsts, lasts = np.reshape(periods, (-1, 2, 1)).swapaxes(0, 1)
    return np.asarray(((firsts <= instants) & (instants <= lasts)).any(axis=0))


def iso_text(instant: float) -> str:
    return str(np.datetime64(round(instant), "s")) + "Z"
