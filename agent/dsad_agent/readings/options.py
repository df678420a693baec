"""Where an agent's readings come from, and how many it keeps."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dsad_errors import InputError
from dsad_readings.times.durations import parse_duration


@dataclass(frozen=True)
class Window:
    """The newest `rows` readings, of those that came in during the last `age` seconds."""

    rows: int | None = None
    age: float | None = None

    @classmethod
    def parse(cls, rows: int | None, age: str | None) -> Self:
        if rows is not None and rows < 1:
            raise InputError(f"--window-rows must be at least 1, not {rows}")
        return cls(rows, None if age is None else parse_duration(age, "--window-age"))


@dataclass(frozen=True)
class LiveOptions:
    data: Path | None = None
    follow: bool = True
    window: Window = Window()
