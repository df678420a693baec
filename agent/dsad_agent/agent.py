"""One device's agent: joins its data, its state machine, its links and its state directory."""

import asyncio
import logging
import secrets
import time
from functools import partial
from importlib.metadata import version
from typing import TYPE_CHECKING

from dsad_agent.driver import Driver
from dsad_agent.host import Host
from dsad_agent.links.mesh import Mesh
from dsad_agent.links.timing import Timing
from dsad_agent.mqtt.broker import Broker
from dsad_agent.problems import Problems
from dsad_agent.readings.intake import Intake
from dsad_agent.readings.options import LiveOptions
from dsad_agent.state.directory import CHECKPOINT, StateDirectory
from dsad_errors import InputError
from dsad_fit.member import FitNode, Member
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_readings.times.holidays import check_holidays
from dsad_service.assignment import Assignment
from dsad_service.security import Security
from dsad_service.tls import Expiry

if TYPE_CHECKING:
    from dsad_agent.mqtt.bridge import MqttBridge

log = logging.getLogger(__name__)


class Agent(Host):
    """It serves its last model from the start. `driver` and `mesh` exist while it takes part in a network."""

    def __init__(
        self,
        own_id: str,
        security: Security,
        state: StateDirectory,
        problems: Problems,
        live: LiveOptions,
        broker: Broker | None,
    ) -> None:
        super().__init__(own_id, state, problems)
        self.security = security
        self.mesh: Mesh | None = None
        self.failure: str | None = None
        self.has_started = False
        self.crashes = 0
        self.models_published = 0
        self._assignment: Assignment | None = None
        self.intake = Intake(live, self)
        self.bridge = self._make_bridge(broker) if broker else None
        self.outbox = self.bridge.outbox if self.bridge else None
        for_broker = Expiry.read(broker.cert_file) if broker and broker.cert_file else ()
        self.expiries = (*(security.tls.expiries if security.tls else ()), *for_broker)

    @property
    def is_outdated(self) -> bool:
        return bool(self.publication and self.publication.is_outdated(self.config))

    @property
    def config(self) -> ModelConfig | None:
        return self._assignment.model if self._assignment else None

    def _make_bridge(self, broker: Broker) -> "MqttBridge":
        try:
            from dsad_agent.mqtt.bridge import MqttBridge
        except ModuleNotFoundError:
            raise InputError("--mqtt needs the extra of that name: pip install 'dsad[mqtt]'") from None
        intake = self.intake
        accept, report = partial(intake.add, "mqtt"), partial(intake.set_problem, "mqtt")
        return MqttBridge(broker, self.id, accept, report, self.state)

    async def take_part(self, assignment: Assignment) -> None:
        """Until cancelled, or until it raises. It may be called again after that."""
        self._assignment = assignment
        if assignment.model.holidays:
            check_holidays(assignment.model.holidays)
        if self.bridge and assignment.model.ahead:
            self.bridge.needs_ahead.set()
        self.driver = driver = Driver(partial(self.state.write, CHECKPOINT), self._publish, self.intake.hear)
        self.intake.batching = assignment.policy.readings_interval
        try:
            node = await self._restore(assignment, await self.intake.open(assignment.model))
            self.failure, self.has_started = None, True
            await self._run(node, driver, Timing(assignment.peer_timeout, assignment.heartbeat_interval))
        finally:
            self.driver = None
            await self.intake.close()

    def rewire(self, assignment: Assignment) -> None:
        """Take other neighbours, or another roster, in mid-run."""
        self._assignment = assignment
        if self.driver and self.mesh:
            self.driver.set_neighbours(assignment.neighbours, assignment.roster)
            self.mesh.set_neighbours(assignment.neighbours)

    async def _run(self, node: FitNode, driver: Driver, timing: Timing) -> None:
        async with asyncio.TaskGroup() as tasks:
            self.mesh = mesh = Mesh(self.id, self.security, timing, driver, tasks)
            try:
                if self._assignment:  # it may have changed while the data was read
                    self.rewire(self._assignment)
                tasks.create_task(self.intake.run())
                if self.bridge:
                    tasks.create_task(self.bridge.inbox.keep_storing())
                await driver.run(node)
            finally:
                self.mesh = None
                mesh.close()

    async def _restore(self, assignment: Assignment, table: Table) -> FitNode:
        def build(checkpoint: bytes | None) -> FitNode:
            model = self.models.latest.model if self.models.latest else None
            return FitNode(
                Member(self.id, assignment.model, table, model=model, policy=assignment.policy),
                assignment.neighbours,
                incarnation=secrets.token_hex(8),
                roster=assignment.roster,
                peer_timeout=assignment.peer_timeout,
                refit_interval=assignment.refit_interval,
                checkpoint_interval=assignment.checkpoint_interval,
                now=time.monotonic(),
                checkpoint=checkpoint,
                software=version("dsad"),
                heard=self.intake.heard,
            )

        try:
            node = await asyncio.to_thread(build, self.state.read(CHECKPOINT))
        except InputError as error:
            node = await asyncio.to_thread(build, None)  # raises again if the checkpoint was not at fault
            self.state.set_aside(CHECKPOINT, str(error))
        return node

    async def _publish(self, model: Model) -> None:
        if self.models.latest and model == self.models.latest.model:  # a replay came to the same model
            return
        await self.models.add(model)
        self.models_published += 1
        missing = f", without {', '.join(model.missing_devices)}" if model.missing_devices else ""
        log.info("Published model %d: %d rows, %d rounds%s", model.version, model.rows, model.rounds, missing)
