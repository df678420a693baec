import pytest

from dsad_agent.readings import clock as age_clock
from dsad_agent.readings import ledger


@pytest.fixture
def clock(monkeypatch):
    class Clock:
        """`now` is the true time. The device's date is wrong by `error`."""

        now, error, boot = 1_700_000_000.0, 0.0, "first"

        def time(self):
            return self.now + self.error

    monkeypatch.setattr(ledger, "time", clock := Clock())
    monkeypatch.setattr(age_clock, "uptime", lambda: age_clock.Uptime(clock.boot, clock.now))
    return clock
