"""The latest reading as it is served: only while it is current."""

from collections.abc import Sequence

import numpy as np

from dsad_agent.alerts.documents import Check
from dsad_agent.alerts.monitor import Monitor
from dsad_agent.alerts.past import RECENT_ROWS, Past
from dsad_readings.times.durations import MINUTE
from dsad_readings.times.times import usual_step
from dsad_solver.arrays import Array, Mask

_STEPS = 3  # one reading may be lost, and the next be late
_LEAST_LIFE = MINUTE  # or a fast sensor's value would come and go with every hiccup


def standing(checks: Sequence[Check], past: Past) -> Mask:
    """Which are about readings that still count: not deleted, and not stamped in the future."""
    moments, instants = _times(checks), past.instants
    is_held = is_among(moments, instants) | ~np.isfinite(instants).all()  # rows may have no time to go by
    return is_held & ~is_among(moments, instants[past.future_stamps.rows])


def is_among(moments: Array, others: Array) -> Mask:
    known = np.append(np.unique(others[others >= moments.min(initial=np.inf)]), np.inf)
    return np.asarray(known[np.searchsorted(known, moments)] == moments)


def step_of(checks: Sequence[Check], past: Past) -> float:
    """The usual time between this device's readings; zero if that is not known."""
    return usual_step(past.instants[-RECENT_ROWS:]) or usual_step(_times(checks))


def current_reading(monitor: Monitor, past: Past, arrivals: Sequence[float], now: float) -> Check | None:
    """Its age counts from when it came, as a clock may be wrong. `arrivals` show a logger's bursts."""
    checks = monitor.recent
    stands = standing(checks, past)
    if monitor.heard_at is None or not stands.any():
        return None
    latest = max(np.flatnonzero(stands).tolist(), key=lambda place: (checks[place].time, place))
    step, missed = step_of(checks, past), monitor.blanks + np.count_nonzero(~stands[latest:])
    life = max(_STEPS * max(step, usual_step(np.array(arrivals))), _LEAST_LIFE)
    return checks[latest] if now - monitor.heard_at + missed * step <= life else None


def _times(checks: Sequence[Check]) -> Array:
    return np.array([check.time for check in checks])
