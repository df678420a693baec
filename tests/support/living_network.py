"""Devices with their own state machine, readings, tracker and forecast, but no socket or thread."""

from collections import deque
from datetime import UTC, datetime

from dsad_agent.forecasting.forecast import current_forecast
from dsad_agent.monitoring.calibration import Quarantine
from dsad_agent.publication import Publication
from dsad_agent.readings.documents import Delivery, Readings
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions
from dsad_fit import member as fit
from dsad_model.settings import ModelConfig
from dsad_protocol.actions import Close, Crash, Publish, SaveCheckpoint, Send
from dsad_protocol.policy import Policy

AS_INIT_WRITES = Policy(refit="when-needed", min_rows=20, min_new_rows=10)
PEER_TIMEOUT = 30


class Member:
    def __init__(self, name, folder):
        self.name, self.folder = name, folder / name
        self.folder.mkdir()
        self.node = self.ledger = self.table = self.checkpoint = self.latest = self.pinned = None
        self.is_asleep, self.options = False, LiveOptions()

    @property
    def model(self):
        served = self.pinned or self.latest
        return served and served.own

    @property
    def tracker(self):
        return self.ledger.monitor.calibration.tracker_for(self.model)

    @property
    def warnings(self):
        return [*self.ledger.assessment.warnings, *self.node.status().warnings]

    def forecast(self):
        return current_forecast(self.ledger.assessment, self.ledger.monitor, 0.0, 0.0)

    def predict(self, rows):
        """As `/v1/predict` does."""
        predictor = self.model.predictor(options=self.ledger.monitor.config)
        return predictor.predict(rows, self.ledger.past.around(rows, predictor), self.tracker)

    def refresh(self):
        self.ledger.quarantine = Quarantine.of(self.latest and self.latest.model, self.name)
        self.ledger.hear(self.node.heard)
        if table := self.ledger.refresh(self.model):
            self.table = table
            self.node.set_table(table)
        if self.ledger.neighbours.offered is not None:
            self.node.set_readings(self.ledger.neighbours.offered)


class LivingNetwork:
    """Every device is a neighbour of every other. Nothing is sent until `settle`."""

    def __init__(self, folder, names, model, policy=AS_INIT_WRITES):
        self.folder, self.policy, self.now, self.starts = folder, policy, 0.0, 0
        self.config = ModelConfig.parse(model)
        self.members = {name: Member(name, folder) for name in names}
        self._queue, self._links = deque(), set()
        for name in names:
            self.start(name)

    def __getitem__(self, name):
        return self.members[name]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for name in self.members:
            self.stop(name)

    def start(self, name):
        """Also after a loss of power, with what is on its disk."""
        self.stop(name)
        member, self.starts = self[name], self.starts + 1
        member.ledger = Ledger(member.options, member.folder, self.config, member.model)
        member.ledger.quarantine = Quarantine.of(member.latest and member.latest.model, name)
        member.table, member.is_asleep = member.ledger.first_table(member.model), False
        member.node = fit.FitNode(
            fit.Member(
                name,
                self.config,
                member.table,
                model=member.latest and member.latest.model,
                policy=self.policy,
            ),
            [other for other in self.members if other != name],
            incarnation=str(self.starts),
            roster=self.members,
            peer_timeout=PEER_TIMEOUT,
            now=self.now,
            checkpoint=member.checkpoint,
            heard=member.ledger.neighbours.heard,
        )
        for other in self.members.values():
            if other.node and other is not member and not other.is_asleep:
                self._links.add(frozenset([name, other.name]))
                member.node.link_up(other.name)
                other.node.link_up(name)

    def stop(self, name):
        member = self[name]
        self._unlink(name)
        if member.ledger:
            member.ledger.close()
        member.node = member.ledger = None

    def _unlink(self, name):
        for link in [link for link in self._links if name in link]:
            self._links.remove(link)
            for end, other in (sorted(link), sorted(link)[::-1]):
                self[end].node.link_down(other, self.now)
        self._queue = deque(item for item in self._queue if name not in item[:2])

    def sleep(self, name):
        """Its radio goes off, and it goes on taking readings. `start` wakes it."""
        self[name].node.set_asleep(True)
        self.deliver()
        self[name].is_asleep = True
        self._unlink(name)

    def join(self, name):
        self.members[name] = Member(name, self.folder)
        self._rewire()
        self.start(name)

    def remove(self, name):
        self.stop(name)
        del self.members[name]
        self._rewire()

    def _rewire(self):
        for member in self.members.values():
            if member.node:
                member.node.set_neighbours(
                    [each for each in self.members if each != member.name], self.members
                )

    def configure(self, model):
        self.config = ModelConfig.parse(model)
        for name in self.members:
            self.stop(name)
        for name in self.members:
            self.start(name)

    def send(self, name, rows, is_ahead=False):
        member = self[name]
        member.refresh()
        [outcome] = member.ledger.add_sent([Delivery(Readings(rows=rows), is_ahead=is_ahead)], member.model)
        assert not isinstance(outcome, Exception), outcome
        member.refresh()

    def delete(self, name, span):
        """With no span, all come back."""
        member = self[name]
        member.table, _ = member.ledger.erase(span, member.model)
        member.node.set_table(member.table, is_erasure=True)

    def settle(self):
        for seconds in (3, PEER_TIMEOUT + 1, 3):
            self.now += seconds
            for member in self._running():
                member.node.tick(self.now)
            self.deliver()
        for member in self._running():
            member.refresh()

    def deliver(self, most=10**6):
        for member in self._running():
            self._drive(member)
        for _ in range(most):
            if not self._queue:
                return
            sender, receiver, frame = self._queue.popleft()
            self[receiver].node.receive(sender, frame)
            self._drive(self[receiver])
        assert most < 10**6, "the network never comes to rest"

    def _running(self):
        return [member for member in self.members.values() if member.node]

    def _drive(self, member):
        while member.node.runnable:
            member.node.step()
        for action in member.node.take_actions():
            match action:
                case Send(peer, frame) if frozenset([member.name, peer]) in self._links:
                    self._queue.append((member.name, peer, frame))
                case SaveCheckpoint(data):
                    member.checkpoint = data
                case Publish(model):
                    member.latest = Publication(model, datetime.now(UTC), member.name)
                case Close(peer, reason) if frozenset([member.name, peer]) in self._links:
                    raise AssertionError(f"{member.name} closed its link to {peer}: {reason}")
                case Crash(error):
                    raise error
