"""What can happen to a data file, as its rows see it."""

from dataclasses import dataclass

from dsad_readings.table.table import Table


@dataclass(frozen=True)
class Appended:
    table: Table


@dataclass(frozen=True)
class Reread:
    """All rows of the file, of which the first `known` have been taken in before."""

    table: Table
    known: int


@dataclass(frozen=True)
class Replaced:
    """These rows take the place of the file's earlier ones. They are history, and raise no alert."""

    table: Table


@dataclass(frozen=True)
class Rotated:
    """The file's rows so far stay, but can no longer be read from it."""


Change = Appended | Reread | Replaced | Rotated
