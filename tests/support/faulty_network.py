"""Nodes on a virtual clock, with links that delay, repeat and lose frames, and devices that lose power."""

import heapq
import itertools
from dataclasses import dataclass, field

from dsad_fit.member import Member
from dsad_model.document import Model
from dsad_protocol.actions import Close, Crash, Notice, Publish, SaveCheckpoint, Send
from dsad_protocol.node import Node

TICK = 0.25


@dataclass
class Disk:
    checkpoint: bytes | None = None
    model: str | None = None
    is_full: bool = False


@dataclass
class Connection:
    """Delivers in order until it breaks. Each end notices that in its own time."""

    ends: set
    arrivals: dict = field(default_factory=dict)
    is_broken: bool = False


class FaultyNetwork:
    def __init__(self, tables, edges, config, rng, *, peer_timeout=20.0, delay=0.02, repeat_rate=0.0):
        self.tables, self.edges, self.rng = dict(tables), [tuple(sorted(edge)) for edge in edges], rng
        self.configs = dict.fromkeys(tables, config)
        self.peer_timeout, self.delay, self.repeat_rate = peer_timeout, delay, repeat_rate
        self.options = {"holds_all_rows": True}  # of each `Member`
        self.now = 0.0
        self.nodes = {}
        self.disks = {name: Disk() for name in tables}
        self.cut = set()
        self.frames = []  # (sender, receiver, frame)
        self.published = []  # (device, model)
        self.notices = []  # (device, text)
        self.closings = []  # (device, peer, reason)
        self._dying = {}
        self._connections = {}
        self._events = []
        self._order = itertools.count()
        self.after(TICK, self._tick)

    def after(self, delay, action, *arguments):
        heapq.heappush(self._events, (self.now + delay, next(self._order), action, arguments))

    def run(self, seconds, until=lambda: False):
        """Whether `until` came true within that much virtual time."""
        end = self.now + seconds
        while self._events[0][0] <= end:
            self.now, _, action, arguments = heapq.heappop(self._events)
            action(*arguments)
            if action == self._tick and until():
                return True
        return False

    def neighbours(self, name):
        return [a if b == name else b for a, b in self.edges if name in (a, b)]

    def roster(self):
        return sorted({name for edge in self.edges for name in edge})

    def start(self, *names):
        for name in names:
            if name in self.nodes:
                continue
            disk = self.disks[name]
            model = disk.model and Model.from_json(disk.model)
            self.nodes[name] = Node(
                Member(name, self.configs[name], self.tables[name], model=model, **self.options),
                self.neighbours(name),
                incarnation=f"{self.rng.getrandbits(64):x}",
                roster=self.roster(),
                peer_timeout=self.peer_timeout,
                checkpoint_interval=0.5,
                now=self.now,
                checkpoint=disk.checkpoint,
            )
            self.drive(name)

    def kill(self, name):
        self._dying.pop(name, None)
        if self.nodes.pop(name, None) is not None:
            for peer in self.neighbours(name):
                self.break_link(name, peer)

    def kill_mid_action(self, name):
        """The power fails partway through the device's next actions, or else in a moment."""
        self._dying[name] = node = self.nodes.get(name)
        self.after(TICK, lambda: self.nodes.get(name) is node and self.kill(name))

    def break_link(self, a, b):
        connection = self._connections.get(edge := tuple(sorted((a, b))))
        if connection is not None and not connection.is_broken:
            connection.is_broken = True
            for end in edge:
                self.after(
                    self.rng.uniform(0, 0.5), self._notice_break, edge, end, self.nodes.get(end), self.now
                )

    def partition(self, side):
        for a, b in self.edges:
            if (a in side) != (b in side):
                self.cut.add((a, b))
                self.break_link(a, b)

    def heal(self):
        self.cut.clear()

    def join(self, name, peers):
        self.edges += [tuple(sorted((name, peer))) for peer in peers]
        for other, node in list(self.nodes.items()):
            node.set_neighbours(self.neighbours(other), self.roster())
            self.drive(other)
        self.start(name)

    def set_table(self, name, table):
        self.tables[name] = table
        if name in self.nodes:
            self.nodes[name].set_table(table)
            self.drive(name)

    def drive(self, name):
        node, disk = self.nodes[name], self.disks[name]
        while node.runnable:
            node.step()
        actions = node.take_actions()
        is_dying = bool(actions) and self._dying.get(name) is node
        for action in actions[: self.rng.randrange(len(actions))] if is_dying else actions:
            match action:
                case Send(peer, frame):
                    self._transmit(name, peer, frame)
                case Close(peer, reason):
                    self.closings.append((name, peer, reason))
                    self.after(4 * self.delay, self.break_link, name, peer)
                case SaveCheckpoint(data) if not disk.is_full:
                    disk.checkpoint = data
                case Publish(model):
                    self.published.append((name, model))
                    disk.model = disk.model if disk.is_full else model.to_json()
                case Crash(error):
                    raise error
                case Notice(_, text):
                    self.notices.append((name, text))
        if is_dying:
            self.kill(name)

    def _transmit(self, sender, receiver, frame):
        self.frames.append((sender, receiver, frame))
        connection = self._connections.get(tuple(sorted((sender, receiver))))
        if connection is None or connection.is_broken:
            return
        arrival = max(connection.arrivals.get(receiver, 0), self.now + self.rng.uniform(0.1, 2) * self.delay)
        connection.arrivals[receiver] = arrival + 1e-9
        self.after(arrival - self.now, self._deliver, connection, sender, receiver, frame)
        if self.rng.random() < self.repeat_rate:
            late = arrival - self.now + self.rng.expovariate(1.0)
            self.after(late, self._deliver, connection, sender, receiver, frame)

    def _deliver(self, connection, sender, receiver, frame):
        if not connection.is_broken:
            self.nodes[receiver].receive(sender, frame)
            self.drive(receiver)

    def _notice_break(self, edge, end, node, last_heard):
        if node is not None and self.nodes.get(end) is node:
            node.link_down(edge[edge[0] == end], last_heard)
            self.drive(end)
        ends = self._connections[edge].ends
        ends.remove(end)
        if not ends:
            del self._connections[edge]

    def _tick(self):
        self.after(TICK, self._tick)
        for name in list(self.nodes):
            self.nodes[name].tick(self.now)
            self.drive(name)
        for a, b in self.edges:
            can_link = a in self.nodes and b in self.nodes and (a, b) not in self.cut
            if can_link and (a, b) not in self._connections and self.rng.random() < 0.7:
                self._connections[a, b] = Connection({a, b})
                self.nodes[a].link_up(b)
                self.nodes[b].link_up(a)
                self.drive(a)
                self.drive(b)

    def is_ready(self):
        return all(node.status().state == "ready" for node in self.nodes.values())
