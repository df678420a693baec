"""The clock by which rows age. Setting the device's date does not move it.

It counts the time that the machine has been running. So it goes on while only the agent is down, but not
while the power is off: a device without a battery cannot tell how long that was.
"""

import secrets
import time
from pathlib import Path
from typing import NamedTuple

_THIS_PROCESS = secrets.token_hex(8)


class Uptime(NamedTuple):
    boot: str  # uptimes of different boots cannot be compared
    seconds: float


def uptime() -> Uptime:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return Uptime(boot, time.clock_gettime(time.CLOCK_BOOTTIME))
    except OSError:  # not Linux
        return Uptime(_THIS_PROCESS, time.monotonic())


class AgeClock:
    def __init__(self, reading: float, at: Uptime | None = None) -> None:
        """Go on from a `reading`, which was taken `at` that uptime."""
        self._reading, self._at = reading, at or uptime()

    def now(self) -> float:
        current = uptime()
        if current.boot == self._at.boot:
            self._reading += max(current.seconds - self._at.seconds, 0.0)
        self._at = current
        return self._reading

    def saved(self) -> tuple[float, Uptime]:
        return self._reading, self._at
