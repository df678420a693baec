"""One column of a table, and the limits on a table's size."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from dsad_readings.syntax.units import conversion, unit_in_name
from dsad_readings.table.cells import number_text
from dsad_readings.table.screening import Plausible
from dsad_readings.times.times import RowChoice

MAX_COLUMNS = 5_000
MAX_LEVELS = 10_000  # distinct texts that one column keeps
MAX_LEVEL_LENGTH = 200

ColumnKind = Literal["number", "text", "empty"]


class Remark(NamedTuple):
    """A warning about some of a column's values."""

    verdict: str
    example: str  # the first such value
    place: str  # where that stands, such as "line 4"
    rows: int


@dataclass(frozen=True, eq=False)
class Column:
    """Numbers, NaN where missing; or, if there are `levels`, int32 codes into them, -1 where missing."""

    values: NDArray[np.float64] | NDArray[np.int32]
    levels: tuple[str, ...] = ()
    # Why the column cannot be used: a whole message, raised only if a model needs the column.
    fault: str | None = None
    remarks: tuple[Remark, ...] = ()  # warnings, if a model uses the column
    unit: str | None = None  # as the file states it
    markers: tuple[float, ...] = ()  # that screening has found in it

    def __post_init__(self) -> None:
        frozen = self.values.view()
        frozen.flags.writeable = False
        object.__setattr__(self, "values", frozen)

    @classmethod
    def blank(cls, rows: int) -> Self:
        return cls(np.full(rows, np.nan))

    @property
    def missing(self) -> NDArray[np.bool_]:
        return self.values < 0 if self.levels else np.isnan(self.values)

    @property
    def kind(self) -> ColumnKind:
        if self.fault is None and self.missing.all():
            return "empty"
        return "text" if self.levels else "number"

    def take(self, rows: RowChoice) -> Self:
        return replace(self, values=self.values[rows])

    def without(self, rows: NDArray[np.bool_]) -> Self:
        """These rows' values become missing."""
        values = self.values.copy()
        values[rows] = -1 if self.levels else np.nan
        return replace(self, values=values)

    def in_unit(self, unit: str | None) -> Self | None:
        """None if its own unit cannot be converted to that."""
        if self.levels or unit is None or self.unit is None:
            return self
        if (change := conversion(self.unit, unit)) is None:
            return None
        values = self.values if change == (1, 0) else self.values * change[0] + change[1]
        return replace(self, values=np.asarray(values, np.float64), unit=unit)

    def with_unit_of(self, name: str) -> Self:
        """The same values, which are in the unit that `name` states unless they have one."""
        return self if self.unit or self.levels else replace(self, unit=unit_in_name(name))

    def plausible(self, is_target: bool) -> Plausible | None:
        return None if self.levels else Plausible.of(np.asarray(self.values, np.float64), is_target)

    def as_text(self) -> Self:
        """The same column with each number as a level."""
        if self.levels:
            return self
        present = ~self.missing
        numbers, codes = np.unique(self.values[present], return_inverse=True)
        values = np.full(len(present), -1, np.int32)
        values[present] = codes
        return type(self)(values, tuple(map(number_text, numbers)), self.fault) if len(numbers) else self

    def codes(self, levels: Sequence[str]) -> NDArray[np.int32]:
        """Each row's place in `levels`; -1 if it is missing or not among them."""
        text = self.as_text()
        if not text.levels:
            return np.full(len(self.values), -1, np.int32)
        place = {level: code for code, level in enumerate(levels)}
        lookup = np.array([*(place.get(level, -1) for level in text.levels), -1], np.int32)
        return lookup.take(text.values.astype(np.intp))

    def canonical(self) -> tuple[list[str], NDArray[np.float64]]:
        """Levels and values in the one form that all columns of the same cells share."""
        missing = self.missing
        if not self.levels:
            return [], np.where(missing, np.nan, self.values)
        used = sorted(self.levels[int(code)] for code in np.unique(self.values[~missing]))
        return used, np.where(missing, np.nan, self.codes(used))

    def compact(self) -> Self:
        """Without the levels that no row has, and without remarks."""
        if not self.levels:
            return type(self)(self.values, unit=self.unit)
        used = self.canonical()[0]
        return type(self)(self.codes(used), tuple(used)) if used else self.blank(len(self.values))

    def cells(self) -> list[float | str | None]:
        """The values as Python objects, None where missing."""
        if self.levels:
            return [None if code < 0 else self.levels[int(code)] for code in self.values.tolist()]
        return [None if value != value else value for value in self.values.tolist()]
