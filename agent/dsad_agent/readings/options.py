"""Where an agent's readings come from, and how many it keeps."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from dsad_data.errors import InputError

SECONDS_PER_UNIT = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 604800}


@dataclass(frozen=True)
class Window:
    """The newest `rows` readings, of those that came in during the last `age` seconds."""

    rows: int | None = None
    age: float | None = None

    @classmethod
    def parse(cls, rows: int | None, age: str | None) -> Self:
        if rows is not None and rows < 1:
            raise InputError(f"--window-rows must be at least 1, not {rows}")
        return cls(rows, None if age is None else _seconds(age))


def _seconds(text: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(s|m|min|h|d|w|)\s*", text)
    seconds = float(match[1]) * SECONDS_PER_UNIT[match[2]] if match else 0
    if not 0 < seconds < math.inf:
        raise InputError(f"--window-age must be a time such as 90s, 30m, 12h, 7d or 4w, not {text!r:.40}")
    return seconds


@dataclass(frozen=True)
class LiveOptions:
    data: Path | None = None
    follow: bool = True
    window: Window = Window()
