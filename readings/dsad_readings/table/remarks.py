"""What is said about the values that were doubted though nobody declared them missing."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from dsad_errors.wording import listing

NO_NUMBER = "these are no numbers, so they are missing"
NOT_DETECTED = (
    "these may mean no data or below the detection limit, so they are missing (<0.5 or BDL would be kept)"
)
BELOW_LIMIT = (
    "these lie below a detection limit, so they count as half of it, or as 0 if none is given. Quantiles "
    "below the limit are not to be trusted"
)
ABOVE_RANGE = "these lie above a sensor's range, so they count as its end"
TRACE = "these are traces, so they count as 0"
STAND_INS = (BELOW_LIMIT, ABOVE_RANGE, TRACE)
IMPOSSIBLE = "no fit can take these, so they are missing"
OUT_OF_RANGE = "these lie outside --range, so they are missing"
WILD = (
    "these lie far outside the rest of their column, so they are missing (--range or --no-screen keeps them)"
)
WILD_BUT_KEPT = "these lie far outside the rest of their column, and are used as they are"


class Remark(NamedTuple):
    verdict: str
    example: str  # the first such value
    place: str  # where that stands, such as "line 4"
    rows: int


def warnings_from(source: str, remarks: Mapping[str, Sequence[Remark]]) -> list[str]:
    """One for each verdict, however many columns it concerns."""
    by_verdict: dict[str, list[str]] = {}
    for name, own in remarks.items():
        for verdict, example, place, rows in own:
            where = place if rows == 1 else f"{rows:,} rows, from {place}"
            by_verdict.setdefault(verdict, []).append(f"{example} in {name!r} ({where})")
    return [f"{source}: {verdict}: {listing(found, most=12)}" for verdict, found in by_verdict.items()]


def merged_remarks(parts: Iterable[Sequence[Remark]]) -> tuple[Remark, ...]:
    merged: dict[str, Remark] = {}
    for remark in (remark for part in parts for remark in part):
        first = merged.get(remark.verdict)
        merged[remark.verdict] = first._replace(rows=first.rows + remark.rows) if first else remark
    return tuple(merged.values())
