"""Looks at the agent once a second, and tells of each trouble when it begins and when it ends."""

import asyncio
import logging
import time
from datetime import timedelta

from dsad_agent.agent import Agent
from dsad_agent.assignments import Source
from dsad_model.document import SHARP_CHANGE
from dsad_service.tls import expiry_warnings

INTERVAL = 1.0
OUT_OF_REACH = 20.0  # seconds, after which a device counts as missing even if the fit still waits for it
LAST_NOTICE = timedelta(days=60)  # before a certificate ends: from then on, every device's status shows it

log = logging.getLogger(__name__)


class Watch:
    def __init__(self, agent: Agent, source: Source) -> None:
        self._agent = agent
        self._source = source
        self._started = time.monotonic()
        self._troubles: dict[tuple[str, str], str] = {}  # by kind and device
        self._lost_at: dict[str, float] = {}
        self._fitting_since: float | None = None
        self._version = agent.models.latest.model.version if agent.models.latest else None

    @property
    def fit_seconds(self) -> float:
        """For how long the agent has been fitting with no model to show for it."""
        return 0.0 if self._fitting_since is None else time.monotonic() - self._fitting_since

    async def run(self) -> None:
        while True:
            await asyncio.sleep(INTERVAL)
            self.look(time.monotonic())

    def look(self, now: float) -> None:
        agent = self._agent
        status, latest = agent.driver.status() if agent.driver else None, agent.models.latest
        if latest and latest.model.version != self._version:
            self._version, self._fitting_since = latest.model.version, None
            for warning in (each for each in latest.model.warnings if each.startswith(SHARP_CHANGE)):
                log.warning("Model %d: %s", self._version, warning)
                agent.alert("model_changed", {"model_version": self._version, "reason": warning})
        self._fitting_since = (self._fitting_since or now) if status and status.state == "fitting" else None
        agent.intake.set_problem(
            "certificate", next(iter(expiry_warnings(agent.expiries, LAST_NOTICE)), None)
        )
        if status or agent.failure:
            self._tell_of(self._present_troubles(now))
        elif not self._source.known and self._source.waiting_for and now - self._started > OUT_OF_REACH:
            self._tell_of({("failed", agent.id): f"waiting for {self._source.waiting_for}"})

    def _present_troubles(self, now: float) -> dict[tuple[str, str], str]:
        agent, troubles = self._agent, {}
        status, devices = (agent.driver.status(), agent.driver.network()) if agent.driver else (None, [])
        self._lost_at = {
            each.id: self._lost_at.get(each.id, now)
            for each in devices
            if not (each.reachable or each.asleep)
        }
        for name, since in self._lost_at.items():
            if now - since > OUT_OF_REACH or (status and name in status.missing_devices):
                troubles["missing", name] = f"{name!r} is out of reach"
        if reason := agent.failure or (status and status.state == "failed" and status.reason):
            troubles["failed", agent.id] = reason
        if silence := agent.intake.silence(now):
            troubles["silent", agent.id] = silence
        latest = agent.models.latest
        for name, reason in latest.model.in_quarantine.items() if latest else ():
            troubles["quarantine", name] = reason
        return troubles

    def _tell_of(self, troubles: dict[tuple[str, str], str]) -> None:
        for kind, name in sorted(troubles.keys() ^ self._troubles.keys()):
            reason = troubles.get((kind, name))
            if kind in ("silent", "quarantine"):  # the others are logged where they are found
                log.log(
                    logging.WARNING if reason else logging.INFO, "%s, %s: %s", name, kind, reason or "over"
                )
            self._agent.alert(kind, {"about": name, "active": reason is not None, "reason": reason})
        self._troubles = troubles
        self._agent.intake.share_health()
