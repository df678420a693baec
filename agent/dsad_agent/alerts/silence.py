"""Whether a sensor has fallen silent: it sends no value, or sends nothing at all."""

import statistics
from collections import deque

from dsad_data.times.durations import rough_duration

BLANK_READINGS = 24
_GAPS, _FEWEST_GAPS = 50, 10  # between arrivals, from which the usual one is known
_PATIENCE, _LEAST_SECONDS = 10, 30.0  # in usual gaps


class Silence:
    def __init__(self) -> None:
        self._gaps: deque[float] = deque(maxlen=_GAPS)
        self._last: float | None = None

    def note_arrival(self, now: float) -> None:
        if self._last is not None:
            self._gaps.append(now - self._last)
        self._last = now

    def reason(self, target: str, blanks: int, now: float) -> str | None:
        """`blanks` of the latest readings lack the target."""
        if blanks >= BLANK_READINGS:
            return f"the last {blanks:,} readings have no {target!r}"
        if self._last is None or len(self._gaps) < _FEWEST_GAPS:
            return None
        # The longest gap counts too, for a logger that sends in bursts.
        limit = max(_PATIENCE * statistics.median(self._gaps), 2 * max(self._gaps), _LEAST_SECONDS)
        return f"no reading for over {rough_duration(limit)}" if now - self._last > limit else None
