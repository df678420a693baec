"""Takes in readings on the event loop. It hands all blocking work to one thread of its own."""

import asyncio
import logging
import time
from collections import Counter, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import TypeVar

import numpy as np

from dsad_agent.documents import Check, Coverage, CurrentEstimate, CurrentForecast, Episodes
from dsad_agent.forecasting.estimate import OFF, PendingEstimate, estimate_message
from dsad_agent.forecasting.forecast import Assessment, as_message, current_forecast
from dsad_agent.forecasting.series import current_reading
from dsad_agent.forecasting.summary import Summary, current_summary, limit_alerts, summary_message
from dsad_agent.host import Host
from dsad_agent.monitoring.episodes import News
from dsad_agent.monitoring.monitor import Findings, Monitor
from dsad_agent.monitoring.past import Past
from dsad_agent.readings.documents import Delivery, DeliveryOutcome, Receipt
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions
from dsad_agent.readings.records import SOURCE
from dsad_model.document import Model
from dsad_model.prediction.neighbours.blend import Blend
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import Limit, ModelConfig
from dsad_protocol.copies import Copy
from dsad_protocol.policy import KEPT_HERE
from dsad_readings.series import TargetSeries
from dsad_readings.table.table import Table
from dsad_readings.times.durations import rough_duration
from dsad_readings.times.times import Times, usual_step
from dsad_service.replies import Refusal
from dsad_solver.faults import first_fault
from dsad_solver.faults.streams import ARRIVALS, MissingValues, NoReadings

POLL_INTERVAL = 0.5
LONGEST_REOPENING = 30.0
SHORTEST_PAUSE = 0.1
REBUILDING_SHARE = 0.2  # of the time may go into building tables, however fast readings come
HEALTH_TEXT_LENGTH = 160

Result = TypeVar("Result")
log = logging.getLogger(__name__)


class Intake:
    """A worker thread owns the `Ledger`. After each job its state is copied here, for others to read."""

    def __init__(self, options: LiveOptions, host: Host) -> None:
        self.host = host
        self.counts: Counter[str] = Counter()
        self.table = Table.empty(SOURCE)  # the rows that the agent holds
        self.past = Past(None, 0.0)
        self.assessment = Assessment()
        self.heard: Mapping[str, Copy] = {}  # the neighbours' readings
        self.batching = 0.0  # seconds for which neighbours may hold them back
        self._stand_in: PendingEstimate | None = None
        self._offered: TargetSeries | None = None
        self._opened_at = time.time()
        self._shown_forecast: CurrentForecast | None = None
        self._likely: frozenset[Limit] = frozenset()  # the limits that have been alerted on
        self._options = options
        self._worker: ThreadPoolExecutor | None = None
        self._ledger: Ledger | None = None  # only the worker may use it
        self._monitor: Monitor | None = None
        self._problems: dict[str, str | None] = {}
        self._health: object = None
        self._has_rows = asyncio.Event()
        self._is_reopening = False  # with new settings, or after an error
        self._is_settled = asyncio.Event()  # open, or found that it cannot be
        self._arrivals: deque[float] = deque(maxlen=ARRIVALS)

    async def open(self, config: ModelConfig) -> Table:
        def start() -> None:
            self._ledger = Ledger(self._options, self.host.state.path, config, self.host.model)
            self.heard, self._offered = self._ledger.neighbours.heard, None
            self._likely = self._ledger.outlook.likely

        self._worker = ThreadPoolExecutor(1, thread_name_prefix="readings")
        try:
            await asyncio.wrap_future(self._worker.submit(start))
            self.table = await self._work(lambda ledger: ledger.first_table(self.host.model))
        finally:
            self._is_settled.set()
        self._is_reopening = True
        return self.table

    def _pass_on(self, table: Table, is_erasure: bool = False) -> None:
        self.table = table
        if self.host.driver:
            self.host.driver.set_table(table, is_erasure)

    async def close(self) -> None:
        def stop() -> None:
            if self._ledger:
                self._ledger.hear(self.heard)
                self._ledger.close()
            self._ledger = None

        worker, self._worker, self._health = self._worker, None, None
        if self._ledger:
            self._is_settled.clear()
        if worker:
            stopped = worker.submit(stop)
            worker.shutdown(wait=False)
            await asyncio.shield(asyncio.wrap_future(stopped))

    async def run(self) -> None:
        while True:
            await self._refresh()
            with suppress(TimeoutError):
                async with asyncio.timeout(POLL_INTERVAL):
                    await self._has_rows.wait()

    async def _refresh(self, may_pause: bool = True) -> None:
        def timed(ledger: Ledger) -> tuple[Table | None, float]:
            started = time.thread_time()
            return ledger.refresh(self.host.model), time.thread_time() - started

        self._has_rows.clear()
        table, cost = await self._work(timed)
        if table:
            self._pass_on(table)
            await asyncio.sleep(may_pause * max(SHORTEST_PAUSE, cost / REBUILDING_SHARE))

    @property
    def monitor(self) -> Monitor:
        if self._monitor is None:
            raise _not_open()
        return self._monitor

    def tracker_for(self, model: Model) -> Tracker | None:
        return self._monitor.calibration.tracker_for(model) if self._monitor else None

    def forecast(self) -> CurrentForecast:
        return current_forecast(self.assessment, self.monitor, self._heard_at(), time.time())

    def summary(self) -> Summary:
        return current_summary(self.assessment, self.forecast(), self.monitor.config.limits)

    def current_reading(self) -> Check | None:
        if self._monitor is None or self.silence(time.monotonic()):
            return None
        return current_reading(self._monitor, self.past, self._arrivals, time.time())

    def hear(self, heard: Mapping[str, Copy]) -> None:
        """The next look at the readings takes them in."""
        self.heard = heard

    @property
    def blend(self) -> Blend | None:
        return self.past.surroundings.blend if self.past.surroundings else None

    def estimate(self) -> CurrentEstimate:
        """What the sensor would have read, while it is silent or faulty."""
        if self._stand_in is None:
            raise _not_open()
        return self._stand_in.at(time.time(), self.batching)

    def shown_past(self) -> Past:
        """The past for a read-only token: those readings of `/v1/readings` that are still in use."""
        checks, now = self._monitor.recent if self._monitor else (), time.time()
        moments = np.array([check.time for check in checks])
        table = Table.from_arrays(
            SOURCE, {self.monitor.target: [check.value for check in checks]} if checks else {}
        )
        table = replace(table, times=Times.of_arrival(len(checks), moments))
        is_held = np.isin(moments, self.past.instants) | ~np.isfinite(self.past.instants).all()
        return Past(self.past.zone, now, set_aside=self.past.set_aside).plus([table.take(is_held)], now)

    def _heard_at(self) -> float:
        """The rows that a new agent finds in its file count as having come at its start."""
        return self.monitor.heard_at or self._opened_at

    async def catch_up(self) -> None:
        """With every reading that has been acknowledged, and with the served model."""
        if self._worker and self._is_settled.is_set():
            with suppress(Refusal):  # it has closed meanwhile
                await self._refresh(may_pause=False)

    async def settle(self) -> None:
        """The same, and a moment's wait for a pretrained forecast that is on its way."""
        await self.catch_up()
        with suppress(Refusal):
            while self.assessment.is_waiting:
                await asyncio.sleep(SHORTEST_PAUSE)
                await self._refresh(may_pause=False)

    async def opened(self) -> bool:
        """Waits for the readings to be read, as after a start. False if they cannot be."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._is_settled.wait(), LONGEST_REOPENING)
        return self._monitor is not None

    async def add(self, source: str, deliveries: Sequence[Delivery]) -> list[DeliveryOutcome]:
        """Returns once the rows are on the disk."""
        await self._reopened()
        outcomes = await self._work(lambda ledger: ledger.add_sent(deliveries, self.host.model))
        for receipt in outcomes:
            if isinstance(receipt, Receipt):
                self.counts.update({source: receipt.stored, "duplicates": receipt.duplicate})
        self._has_rows.set()
        return outcomes

    async def _reopened(self) -> None:
        """A change of settings must not cost a reading, so callers wait while it is applied."""
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_REOPENING):
                while self._is_reopening and not self._is_settled.is_set():
                    await self._is_settled.wait()

    async def erase(self, span: tuple[float, float] | None) -> int:
        """Delete the rows of a span, or with None undo all deletions. Gives the rows deleted so far."""
        await self._reopened()
        table, count = await self._work(lambda ledger: ledger.erase(span, self.host.model))
        self._pass_on(table, is_erasure=True)
        return count

    async def erased_spans(self) -> list[list[float]]:
        await self._reopened()
        return await self._work(lambda ledger: ledger.deleted_spans)

    @property
    def lacks_target(self) -> bool:
        return bool(self._stand_in and self._stand_in.lacks_target)

    def silence(self, now: float) -> str | None:
        if not self._monitor:
            return None
        missing = MissingValues(self._monitor.target, 0 if self.lacks_target else self._monitor.blanks)
        step = usual_step(self.past.instants[-ARRIVALS:])
        fault = first_fault([missing, NoReadings(self._arrivals, now, rough_duration, step)])
        return fault.cause if fault else None

    async def _work(self, job: Callable[[Ledger], Result]) -> Result:
        """Run `job` on the worker. What it found is announced even if the caller has stopped waiting."""
        loop, worker = asyncio.get_running_loop(), self._worker

        def work() -> Result:
            if (ledger := self._ledger) is None:
                raise _not_open()
            ledger.quarantine = self.host.quarantine
            ledger.hear(self.heard)
            try:
                return job(ledger)
            finally:
                findings, ledger.findings = ledger.findings, []
                news, ledger.news = ledger.news, []
                problems, neighbours = ledger.problems, ledger.neighbours
                loop.call_soon_threadsafe(self._announce_neighbours, ledger.stand_in, neighbours.offered)
                loop.call_soon_threadsafe(
                    self._announce, ledger.monitor, ledger.past, ledger.assessment, findings, problems
                )
                loop.call_soon_threadsafe(self._announce_episodes, news)

        if worker is None:
            raise _not_open()
        return await loop.run_in_executor(worker, work)

    def _announce_neighbours(self, stand_in: PendingEstimate, offered: TargetSeries | None) -> None:
        if self._worker is None:
            return
        was_on, self._stand_in = self._stand_in and self._stand_in.document.reason != OFF, stand_in
        if offered is not None and offered is not self._offered and self.host.driver:
            self._offered = offered
            self.host.driver.set_readings(offered)
        if self.host.outbox and (stand_in.document.reason != OFF or was_on):
            self.host.outbox.show_state("estimate", estimate_message(self.estimate(), self.host.id))

    def _announce(
        self,
        monitor: Monitor,
        past: Past,
        assessment: Assessment,
        findings: list[Findings],
        problems: dict[str, str | None],
    ) -> None:
        if self._worker is None:
            return
        self._monitor, self.past, self.assessment = monitor, past, assessment
        for found in findings:
            self.counts.update(file=found.from_file, checked=found.checked, outliers=found.outliers)
            if len(found.outside):
                self._arrivals.append(time.monotonic())
            for check in found.checks:
                if self.host.outbox and check.lower is not None:
                    self.host.outbox.stream("band", check.model_dump())
        if (
            self.host.outbox
            and monitor.config.horizon
            and not assessment.is_waiting
            and (forecast := self.forecast()) != self._shown_forecast
        ):
            self._shown_forecast = forecast
            self.host.outbox.show_state("forecast", as_message(forecast, self.host.id))
            self.host.outbox.show_state("summary", summary_message(self.summary(), self.host.id))
        if assessment.likely != self._likely and assessment.model:
            for alert in limit_alerts(self._likely, self.summary()):
                log.info("Limit %s %g: %s", alert["direction"], alert["limit"], alert["reason"] or "over")
                self.host.alert("limit", alert)
            self._likely = assessment.likely
        coverage = monitor.coverage(self.host.id, self.host.model)
        if self.host.outbox:
            self.host.outbox.show_state("coverage", coverage.model_dump())
        for topic, text in problems.items():
            self.set_problem(topic, text)
        self.share_health()

    def _announce_episodes(self, news: list[News]) -> None:
        if self._worker is None or (coverage := self.coverage()) is None:
            return
        for message in (each.message() for each in news if not each.is_silent):
            log.log(logging.WARNING if message["active"] else logging.INFO, "Episode: %s", message["text"])
            self.counts["episodes"] += message["active"]
            self.host.alert("episode", message)
        if any(each.episode.drift for each in news):
            self.host.alert("drift", coverage.model_dump())
        if self.host.outbox:
            self.host.outbox.show_state("episodes", self.episodes().model_dump())

    def episodes(self) -> Episodes:
        return self.monitor.watch.document(self.monitor.target)

    def coverage(self) -> Coverage | None:
        return self._monitor.coverage(self.host.id, self.host.model) if self._monitor else None

    def set_problem(self, topic: str, text: str | None) -> None:
        self._problems[topic] = text
        self.host.problems.set(topic, text)

    def share_health(self) -> None:
        if (coverage := self.coverage()) is None:
            return
        topic = next((topic for topic, text in self._problems.items() if text), None)
        health = {
            "coverage": coverage.coverage and round(coverage.coverage, 2),  # each change is gossiped
            "nominal": coverage.nominal,
            "drift": coverage.drift,
            "drift_kind": coverage.drift_kind,
            "problem": topic and f"{topic}: {KEPT_HERE}",  # its text may quote a cell
        }
        if silence := self.silence(time.monotonic()):
            if MissingValues(self.monitor.target, self.monitor.blanks).find():
                # Without their count, which would be gossiped at each one.
                silence = f"the latest readings have no {self.monitor.target!r}"
            health |= {"silent": True, "silence": silence[:HEALTH_TEXT_LENGTH]}
        if coverage.drift:
            health["drift_against"] = coverage.drift_against
        if self.host.driver and health != self._health:
            self._health = health
            self.host.driver.set_health(health)


def _not_open() -> Refusal:
    return Refusal(503, "the agent takes no readings until it has its config and has read its data")
