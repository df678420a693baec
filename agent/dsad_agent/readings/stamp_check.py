"""Whether to believe the stamp of a sent reading. If not, its time of arrival stands."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table
from dsad_readings.times.assembly import TimePlan
from dsad_readings.times.detection import Naming, TimeSource
from dsad_readings.times.durations import DAY, HOUR, WEEK, YEAR
from dsad_readings.times.times import Times, usual_step
from dsad_readings.times.wrong_clocks import may_be_unset

_LEAST_UNIX_TIME = 1e9  # the year 2001; also eleven days in milliseconds
_LEAST_HISTORY = 30 * DAY
_SET_SINCE = 50 * YEAR  # an agent whose own clock is behind 2020 cannot judge by it
_RECENT_ROWS = 500


class StampCheck:
    """For one batch. `held` are the agent's rows in order of arrival."""

    def __init__(self, source: str, config: DataConfig, held: Sequence[Table], now: float) -> None:
        self.warnings: list[str] = []
        self._source, self._config, self._now = source, config, now
        self._last = held[-1] if held else None
        recent = (each.times.take(slice(-_RECENT_ROWS, None)) for each in reversed(held) if each.times)
        # The last stamp that was believed.
        self._latest = next((each.instants[each.is_own][-1] for each in recent if each.is_own.any()), np.nan)

    def __call__(self, plan: TimePlan, columns: Mapping[str, TimeSource], times: Times) -> NDArray[np.bool_]:
        doubted = np.zeros(len(times.wall), np.bool_)
        if plan.roles[0][1] in ("seconds", "clock"):  # the user has said that it is no date
            return doubted
        advice = "If it is right, name the field with --time"
        causes = {
            f"looks like an uptime, or a clock that was not set. {advice}": self._is_unset(
                plan, times.instants
            ),
            f"counts like an uptime. {advice}": self._is_uptime(plan, times),
            "lies more than a year ahead": self._is_far_ahead(times.instants),
            f"may be the date of something else. {advice}": self._is_other_date(plan, times.instants),
        }
        for cause, rows in causes.items():
            if (rows & ~doubted).any():
                self.warnings.append(
                    f"{self._source}: the time of arrival stands, as {plan.columns[0]!r:.60} {cause}"
                )
            doubted |= rows
        if self._config.needs_time and not self._config.zone:
            self.warnings += filter(None, [plan.zone_doubt(self._source, columns)])
        return doubted

    def _is_unset(self, plan: TimePlan, instants: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Unless they are history: they go on from the agent's rows, or cover a long time."""
        is_number = plan.roles[0][1] == "unix s"
        rows = may_be_unset(instants, YEAR) | (is_number & (instants < _LEAST_UNIX_TIME))
        if self._config.time_columns:
            rows &= np.abs(instants) < YEAR
        if rows.any() and not is_number and _LEAST_HISTORY < np.ptp(instants[rows]) < YEAR + DAY:
            return np.zeros_like(rows)
        return rows & ~(np.abs(instants - self._latest) < YEAR)

    def _is_uptime(self, plan: TimePlan, times: Times) -> NDArray[np.bool_]:
        """It goes on from a number that was not believed, by about a thousand for each second."""
        last, (name, role) = self._last, plan.roles[0]
        if role != "unix s" or not (last and last.times and name in last.columns) or last.times.is_own[-1]:
            return np.zeros(len(times.wall), np.bool_)
        passed, grown = self._now - last.times.wall[-1], times.wall - last.columns[name].values[-1]
        return np.asarray((grown >= 100 * passed) & (grown <= 1000 * (2 * passed + HOUR)))

    def _is_far_ahead(self, instants: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Where the series does not keep the agent's time, arrival is no better, and `FutureStamps` acts."""
        is_live = self._now > _SET_SINCE and not abs(self._latest - self._now) > WEEK
        return is_live & (instants > self._now + YEAR)

    def _is_other_date(self, plan: TimePlan, instants: NDArray[np.float64]) -> NDArray[np.bool_]:
        """A field that is not named as the time must move like one."""
        if plan.naming == Naming.TIME or self._config.time_columns or usual_step(instants) > 0:
            return np.zeros(len(instants), np.bool_)
        goes_on = (instants > self._latest) & (instants < self._now)
        return np.asarray((np.abs(instants - self._now) > DAY) & ~goes_on)
