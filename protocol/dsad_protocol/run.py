"""One member's part in one fit: resumes the fit's coroutine as the frames that it awaits arrive."""

import zlib
from collections.abc import Callable
from functools import cached_property
from typing import Any

from dsad_errors import InputError
from dsad_protocol import wire
from dsad_protocol.collective import BeginSum, EndSum, Exchange, Program, Sum
from dsad_protocol.errors import NoRowsError, PeerError
from dsad_protocol.journal import Journal
from dsad_protocol.learner import Finished, FitStart
from dsad_protocol.wire import FrameKind, Header


class BadFrameError(Exception):
    """A frame that was well formed turned out, when its turn came, not to fit the run."""

    def __init__(self, peer: str, reason: str) -> None:
        super().__init__(reason)
        self.peer = peer


class Run:
    def __init__(self, member: str, start: FitStart, epoch: int, fit: Callable[[], Program[Any]]) -> None:
        self.start = start
        self.view = view = start.view
        self.epoch = epoch
        self.tag = zlib.crc32(f"{view.id}/{epoch}".encode())
        self._level = view.levels[member]
        self._parent = view.parent(member)
        self._children = view.children(member)
        self.journal = Journal(view.links[member], self._parent, self._children)
        self.outcome: Finished | InputError | None = None  # an error: why the root found no model
        self._fit = fit
        self._awaiting: Exchange | EndSum | None = None
        self._round = 0
        self._sum = 0
        self._depth = 0
        self._bytes_sent = 0
        self._unmerged: tuple[BeginSum, int, int] | None = None  # with the depth and bytes at its start
        self._merged: Sum[Any, Any] | None = None  # whose decision is awaited
        self._decision: tuple[Any, int, int] | None = None  # with its depth and the network's bytes

    def receive(self, peer: str, kind: int, frame: bytes) -> None:
        header = wire.header_of(frame)
        if kind == FrameKind.SUM:
            wire.unpack(wire.split_sum(frame)[1])
        if header.run == self.tag:
            self.journal.record(peer, kind, header.position, frame)

    @property
    def runnable(self) -> bool:
        return self.outcome is None and (self._can_merge() or self._can_relay() or self._can_resume())

    @property
    def is_in_rounds(self) -> bool:
        return isinstance(self._awaiting, Exchange) and not self._can_merge()

    def step(self) -> None:
        # Sums go first: other members wait for them, and they are quick.
        if self._can_merge():
            self._merge()
        elif self._can_relay():
            self._relay()
        elif isinstance(self._awaiting, Exchange):
            self._resume(self._take_round(self._awaiting))
        elif self._awaiting is None:
            self._resume(None)
        else:
            self._end_sum()

    @cached_property
    def _program(self) -> Program[Any]:
        return self._fit()

    def _can_merge(self) -> bool:
        received = self.journal.sums_in
        return self._unmerged is not None and all(
            len(received[child]) > self._sum for child in self._children
        )

    def _can_relay(self) -> bool:
        if self._merged is None or self._parent is None:
            return False
        return len(self.journal.sums_in[self._parent]) > self._sum

    def _can_resume(self) -> bool:
        if isinstance(self._awaiting, Exchange):
            return min(map(len, self.journal.rounds_in.values()), default=self._round + 1) > self._round
        return self._awaiting is None or self._decision is not None

    def _resume(self, reply: Any) -> None:
        operation = self._program.send(reply)
        if isinstance(operation, BeginSum):
            self._unmerged = (operation, self._depth, self._bytes_sent)
            operation = self._program.send(None)
        if isinstance(operation, Exchange):
            frame = wire.encode_round(Header(self.tag, self._round, self._depth + 1), operation.vector)
            self.journal.rounds_out.append(frame)
            self._bytes_sent += len(frame) * len(self.journal.rounds_in)
        self._awaiting = operation

    def _take_round(self, exchange: Exchange) -> Any:
        vectors = []
        depth = self._depth
        for peer, stream in self.journal.rounds_in.items():
            frame = stream[self._round]
            try:
                vectors.append(wire.round_vector(frame, exchange.vector))
            except PeerError as error:
                self.journal.discard_from(stream, self._round)
                raise BadFrameError(peer, str(error)) from None
            depth = max(depth, wire.header_of(frame).depth)
        self._depth = depth
        self._round += 1
        return vectors

    def _merge(self) -> None:
        assert self._unmerged is not None
        operation, depth, tally = self._unmerged
        total, declared = operation.contribution, operation.declared
        for child in self._children:
            stream = self.journal.sums_in[child]
            subtree_bytes, payload = wire.split_sum(stream[self._sum])
            try:
                total = declared.merge(total, declared.read_contribution(wire.unpack(payload)))
            except PeerError as error:
                raise self._refuse_sum(child, error) from None
            depth = max(depth, wire.header_of(stream[self._sum]).depth)
            tally += subtree_bytes
        self._unmerged = None
        if self._parent is None:
            payload = wire.pack(_decide(operation, total))
            tally += (wire.SUM_OVERHEAD + len(payload)) * (len(self.view.links) - 1)
            self._pass_down(payload, _read_verdict(declared, payload), depth, tally)
        else:
            payload = wire.pack(total)
            size = wire.SUM_OVERHEAD + len(payload)
            header = Header(self.tag, self._sum, depth + 1)
            self.journal.sums_up.append(wire.encode_sum(header, tally + size, payload))
            self._bytes_sent += size
            self._merged = declared

    def _relay(self) -> None:
        assert self._parent is not None
        assert self._merged is not None
        frame = self.journal.sums_in[self._parent][self._sum]
        tally, payload = wire.split_sum(frame)
        try:
            verdict = _read_verdict(self._merged, payload)
        except PeerError as error:
            raise self._refuse_sum(self._parent, error) from None
        self._merged = None
        self._pass_down(payload, verdict, wire.header_of(frame).depth, tally)

    def _refuse_sum(self, peer: str, error: PeerError) -> BadFrameError:
        self.journal.discard_from(self.journal.sums_in[peer], self._sum)
        return BadFrameError(peer, f"sum frame that does not fit: {error}")

    def _pass_down(self, payload: bytes, verdict: tuple[str, Any], depth: int, tally: int) -> None:
        if self._children:
            frame = wire.encode_sum(Header(self.tag, self._sum, depth + 1), tally, payload)
            self.journal.sums_down.append(frame)
            self._bytes_sent += len(frame) * len(self._children)
        self._decision = (verdict, depth, tally)

    def _end_sum(self) -> None:
        assert self._decision is not None
        (verdict, decision), depth, network_bytes = self._decision
        self._decision = None
        self._sum += 1
        self._depth = max(self._depth, depth)
        if verdict != "ok":
            self.outcome = NoRowsError(decision) if verdict == "empty" else InputError(decision)
            self._program.close()
            return
        try:
            self._resume(decision)
        except StopIteration as stop:
            # A fit ends with a sum, whose way down ends at the tree's deepest leaf.
            self.outcome = Finished(stop.value, depth - self._level + self.view.height, network_bytes)


def _decide(operation: BeginSum, total: Any) -> tuple[str, Any]:
    try:
        return "ok", operation.decide(total)
    except InputError as error:
        return "empty" if isinstance(error, NoRowsError) else "error", str(error)


def _read_verdict(declared: Sum[Any, Any], payload: bytes) -> tuple[str, Any]:
    """The root's decision, or its reason why there can be no model."""
    match wire.unpack(payload):
        case ["ok", decision]:
            return "ok", declared.read_decision(decision)
        case ["empty" | "error" as verdict, str(reason)]:
            return verdict, reason
    raise PeerError("neither a decision nor a reason")
