"""One member's part in one fit: resumes the fit's coroutine as the frames that it awaits arrive."""

import zlib
from collections import Counter
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

from dsad_errors import InputError
from dsad_protocol import wire
from dsad_protocol.collective import BeginSum, EndSum, Exchange, Program, Sum
from dsad_protocol.errors import NoRowsError, PeerError
from dsad_protocol.journal import Journal
from dsad_protocol.lanes.masks import Masks
from dsad_protocol.lanes.parts import MisfitError, Parts, Subtotal
from dsad_protocol.learner import Finished, FitStart
from dsad_protocol.wire import FrameKind, Header


class BadFrameError(Exception):
    """A frame that was well formed turned out, when its turn came, not to fit the run."""

    def __init__(self, peer: str, reason: str) -> None:
        super().__init__(reason)
        self.peer = peer


class _OpenSum(NamedTuple):
    operation: BeginSum
    depth: int  # these two as they were when it began, whatever rounds have run since
    bytes_sent: int


class Run:
    def __init__(
        self, member: str, secret: bytes, start: FitStart, epoch: int, fit: Callable[[], Program[Any]]
    ) -> None:
        self.start = start
        self.view = view = start.view
        self.epoch = epoch
        self.tag = zlib.crc32(f"{view.id}/{epoch}".encode())
        self._masks = Masks(member, secret, view.keys, f"{view.id}/{epoch}")
        self._widenings = Counter[str]()  # by the name of a sum, whose next numbers will be much alike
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
        self._unmerged: _OpenSum | None = None
        self._merged: _OpenSum | None = None  # whose decision is awaited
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
            self._unmerged = _OpenSum(operation, self._depth, self._bytes_sent)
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
        members = len(self.view.links)
        own = Parts(operation.contribution, members, self._widenings[operation.declared.name])
        total = own.masked(self._masks, self._sum) if members > 1 else Subtotal({}, {})
        for child in self._children:
            stream = self.journal.sums_in[child]
            subtree_bytes, payload = wire.split_sum(stream[self._sum])
            try:
                total = total.plus(Subtotal.from_bytes(payload))
            except PeerError as error:
                raise self._refuse_sum(child, error) from None
            depth = max(depth, wire.header_of(stream[self._sum]).depth)
            tally += subtree_bytes
        self._merged, self._unmerged = self._unmerged, None
        if self._parent is None:
            payload = wire.pack(_decide(operation, partial(own.opened, total) if members > 1 else own.alone))
            tally += (wire.SUM_OVERHEAD + len(payload)) * (members - 1)
            self._pass_down(payload, _read_verdict(operation.declared, payload), depth, tally)
        else:
            payload = total.to_bytes()
            header = Header(self.tag, self._sum, depth + 1)
            self.journal.sums_up.append(
                wire.encode_sum(header, tally + self._count_sum(wire.SUM_OVERHEAD + len(payload)), payload)
            )

    def _count_sum(self, size: int) -> int:
        assert self._merged is not None
        self._bytes_sent += size
        self._merged = self._merged._replace(bytes_sent=self._merged.bytes_sent + size)  # for a repeat
        return size

    def _relay(self) -> None:
        assert self._parent is not None
        assert self._merged is not None
        frame = self.journal.sums_in[self._parent][self._sum]
        tally, payload = wire.split_sum(frame)
        try:
            verdict = _read_verdict(self._merged.operation.declared, payload)
        except PeerError as error:
            raise self._refuse_sum(self._parent, error) from None
        self._pass_down(payload, verdict, wire.header_of(frame).depth, tally)

    def _refuse_sum(self, peer: str, error: PeerError) -> BadFrameError:
        self.journal.discard_from(self.journal.sums_in[peer], self._sum)
        return BadFrameError(peer, f"sum frame that does not fit: {error}")

    def _pass_down(self, payload: bytes, verdict: tuple[str, Any], depth: int, tally: int) -> None:
        if self._children:
            frame = wire.encode_sum(Header(self.tag, self._sum, depth + 1), tally, payload)
            self.journal.sums_down.append(frame)
            self._count_sum(len(frame) * len(self._children))
        assert self._merged is not None
        if verdict[0] == "wider":
            self._widenings[self._merged.operation.declared.name] += 1
            self._unmerged = self._merged._replace(depth=depth)
        else:
            self._decision = (verdict, depth, tally)
        self._merged = None
        self._sum += 1

    def _end_sum(self) -> None:
        assert self._decision is not None
        (verdict, decision), depth, network_bytes = self._decision
        self._decision = None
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


def _decide(operation: BeginSum, total: Callable[[], Any]) -> tuple[str, Any]:
    try:
        return "ok", operation.decide(operation.declared.read_contribution(total()))
    except MisfitError:
        return "wider", ""
    except PeerError as error:  # in a total, nobody can tell whose fault it is
        return "error", f"a device has sent a wrong sum: {error}"
    except InputError as error:
        return "empty" if isinstance(error, NoRowsError) else "error", str(error)


def _read_verdict(declared: Sum[Any, Any], payload: bytes) -> tuple[str, Any]:
    """The root's decision, its call for wider lanes, or its reason why there can be no model."""
    match wire.unpack(payload):
        case ["ok", decision]:
            return "ok", declared.read_decision(decision)
        case ["wider" | "empty" | "error" as verdict, str(reason)]:
            return verdict, reason
    raise PeerError("neither a decision nor a reason")
