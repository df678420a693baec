"""Lengths of time, as people write them."""

import math
import re

from dsad_errors import InputError

MINUTE, HOUR, DAY, WEEK = 60, 3_600, 86_400, 604_800
YEAR = 365.2425 * DAY
_SECONDS_PER_UNIT = {"w": WEEK, "d": DAY, "h": HOUR, "min": MINUTE, "m": MINUTE, "s": 1, "ms": 1e-3, "": 1}


def parse_duration(text: str, option: str) -> float:
    """In seconds. `option` names it in the error."""
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(ms|s|m|min|h|d|w|)\s*", text)
    seconds = float(match[1]) * _SECONDS_PER_UNIT[match[2]] if match else 0
    if not 0 < seconds < math.inf:
        raise InputError(f"{option} must be a time such as 90s, 30m, 12h, 7d or 4w, not {text!r:.40}")
    return seconds


def duration_text(seconds: float) -> str:
    """Text that `parse_duration` reads back."""
    for unit in ("h", "m"):
        if seconds % _SECONDS_PER_UNIT[unit] == 0:
            return f"{seconds / _SECONDS_PER_UNIT[unit]:.0f}{unit}"
    return f"{seconds:.12g}s"


def rough_duration(seconds: float) -> str:
    units = (("days", DAY), ("hours", HOUR), ("minutes", MINUTE), ("seconds", 1))
    name, size = next((unit for unit in units if seconds >= 2 * unit[1]), units[-1])
    return f"{seconds / size:.3g} {name}" if seconds < 2 else f"{seconds / size:,.0f} {name}"
