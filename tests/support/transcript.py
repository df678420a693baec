"""A few nodes that are told what happens, step by step, and a readable record of what they send."""

from collections import deque

import numpy as np

from dsad_fit.member import Member
from dsad_protocol import wire
from dsad_protocol.actions import Close, Crash, Notice, Publish, SaveCheckpoint, Send
from dsad_protocol.messages import Gossip, Hello
from dsad_protocol.node import Node


def outline(value):
    """Without its numbers, whose last bits differ between machines."""
    return (
        f"f64[{'×'.join(map(str, value.shape))}]" if isinstance(value, np.ndarray) else type(value).__name__
    )


def keys(value):
    """The top of a payload. The rest is pinned once, in the transcript of the declarations."""
    if isinstance(value, dict):
        arrays = (
            f"{key} {outline(part)}" if isinstance(part, np.ndarray) else key for key, part in value.items()
        )
        return ", ".join(list(arrays)[:8]) + " …" * (len(value) > 8)
    return outline(value)


class Script:
    """Frames wait in one queue until `deliver`. With `brief`, sums and rounds are only counted."""

    def __init__(self, tables, edges, config, brief=True, policy=None):
        self.lines, self.nodes, self.queue, self.now = [], {}, deque(), 0.0
        self._tables, self._edges, self._config, self._brief = tables, edges, config, brief
        self._policy = policy
        self._links, self._disks, self._views, self._streams = set(), {}, {}, {}

    def say(self, text):
        self._flush()
        self.lines += ["", f"# {text}"]

    def remark(self, text):
        self.lines.append(f"# {text}")

    def text(self):
        self._flush()
        return "\n".join(self.lines).strip() + "\n"

    def start(self, *names):
        for name in names:
            peers = [a if b == name else b for a, b in self._edges if name in (a, b)]
            self.nodes[name] = Node(
                Member(name, self._config, self._tables[name], policy=self._policy, holds_all_rows=True),
                peers,
                incarnation=f"{name} at {self.now}",
                roster=self._tables,
                now=self.now,
                checkpoint=self._disks.get(name),
            )
            self._drive(name)

    def link(self, *edges):
        for a, b in edges or self._edges:
            self._links |= {(a, b), (b, a)}
            for end, other in ((a, b), (b, a)):
                self.nodes[end].link_up(other)
                self._drive(end)

    def cut(self, a, b):
        self._links -= {(a, b), (b, a)}
        self.queue = deque(item for item in self.queue if item[:2] in self._links)
        self.nodes[a].link_down(b, self.now)
        self.nodes[b].link_down(a, self.now)

    def wait(self, seconds):
        self.now += seconds
        for name, node in self.nodes.items():
            node.tick(self.now)
            self._drive(name)

    def deliver(self, until=lambda: False):
        while self.queue and not until():
            sender, receiver, frame = self.queue.popleft()
            self._note_frame(f"{sender} → {receiver}", frame)
            self.nodes[receiver].receive(sender, frame)
            self._drive(receiver)

    def _drive(self, name):
        node = self.nodes[name]
        while node.runnable:
            node.step()
        for action in node.take_actions():
            match action:
                case Send(peer, frame) if (name, peer) in self._links:
                    self.queue.append((name, peer, frame))
                case SaveCheckpoint(data):
                    self._disks[name] = data
                case Publish(model):
                    self._note(f"{name} publishes model {model.version} of {' '.join(model.devices)}")
                case Notice(_, text) | Close(_, text):
                    self._note(f"{name}: {text}")
                case Crash(error):
                    raise error

    def _note_frame(self, way, frame):
        if frame[1] == wire.FrameKind.CONTROL:
            self._note(f"{way}  {self._describe(wire.decode_control(frame))}")
            return
        position = wire.header_of(frame).position
        if wire.is_round(frame) or self._brief:
            self._streams.setdefault((way, "round" if wire.is_round(frame) else "sum"), []).append(position)
            return
        first, second, *_ = wire.unpack(wire.split_sum(frame)[1])
        if isinstance(first, str):
            self._note(f"{way}  sum {position} down: {keys(second[0] if position == 0 else second)}")
        else:
            masked = " + ".join(str(len(number)) for _, number in first.values())
            self._note(
                f"{way}  sum {position} up: {masked} masked bytes" + "".join(f", {each}" for each in second)
            )

    def _describe(self, message):
        if isinstance(message, Hello):
            return "hello"
        if isinstance(message, Gossip):
            records = (
                f"{each.id}#{each.sequence} links [{' '.join(each.links)}]" for each in message.records
            )
            return "gossip: " + ", ".join([*records, *(f"report of {each.id}" for each in message.reports)])
        view = self._views.setdefault(message.view, len(self._views) + 1)
        holds = f"holds {message.rounds.frames} rounds and {message.sums.frames} sums"
        return f"sync {message.serial}: view {view}, epoch {message.epoch}, {holds}"

    def _note(self, line):
        self._flush()
        self.lines.append(line)

    def _flush(self):
        for (way, kind), positions in sorted(self._streams.items()):
            first, last = positions[0], positions[-1]
            self.lines.append(
                f"{way}  {kind} {first}" if first == last else f"{way}  {kind}s {first} to {last}"
            )
        self._streams.clear()
