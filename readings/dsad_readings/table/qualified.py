"""Readings that are written with a reservation: below a detection limit, a trace, or with a footnote."""

import re
from collections.abc import Callable
from typing import NamedTuple

from dsad_readings.table.remarks import ABOVE_RANGE, BELOW_LIMIT, TRACE

_FOOTNOTE = re.compile(r"[~≈] ?(.*\d)|(.*\d) ?[*#†‡]{1,3}")
_BOUND = re.compile(r"(?:n\.?d\.? ?)?\(?([<≤＜>≥＞]|lt )=? ?(.+?)\)?", re.IGNORECASE)
# Without spaces, hyphens and full stops.
_NO_LIMIT_GIVEN = re.compile(r"(<|b|below)(lo?[dq]|m?dl|rl|ql|nwg|detection(limit)?)|notdetected|nondetect")
_TRACES = frozenset({"t", "tr", "trace"})
# Laboratories mean "not detected" by it, and others "no data".
NOT_DETECTED_OR_NO_DATA = frozenset({"nd", "n.d.", "n.d", "n/d"})


class StandIn(NamedTuple):
    value: float
    verdict: str


def without_footnote(text: str) -> str | None:
    """None if it has none."""
    return (match[1] or match[2]) if (match := _FOOTNOTE.fullmatch(text)) else None


def stand_in(text: str, number_in: Callable[[str], float | None]) -> StandIn | None:
    """A quantile asks only on which side of it a reading lies, so any value beyond the limit serves."""
    if text.casefold() in _TRACES:
        return StandIn(0.0, TRACE)
    if _NO_LIMIT_GIVEN.fullmatch(re.sub(r"[ .-]", "", text.casefold())):
        return StandIn(0.0, BELOW_LIMIT)
    if not (match := _BOUND.fullmatch(text)) or (limit := number_in(match[2])) is None:
        return None
    if match[1] in ">≥＞":
        return StandIn(limit, ABOVE_RANGE)
    return StandIn(min(limit / 2, limit), BELOW_LIMIT)
