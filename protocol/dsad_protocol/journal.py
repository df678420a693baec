"""Every frame of one run, sent and received.

A fit is a pure function of the device's rows and of the frames that it receives. So these frames are
all that a reconnect must resend, and all that a restarted agent needs to replay to the same bits.
"""

import zlib

from dsad_errors.limits import MAX_JOURNAL_BYTES
from dsad_protocol.errors import LimitError, PeerError
from dsad_protocol.messages import Held, Sync
from dsad_protocol.wire import FrameKind

Streams = dict[str, list[bytes]]


class DivergedError(Exception):
    """A neighbour holds another frame than was now made: a replay did not retrace its first run."""


class Journal:
    def __init__(self, neighbours: tuple[str, ...], parent: str | None, children: tuple[str, ...]) -> None:
        self.rounds_out: list[bytes] = []
        self.sums_up: list[bytes] = []
        self.sums_down: list[bytes] = []
        self._sums_out = dict.fromkeys(children, self.sums_down) | ({parent: self.sums_up} if parent else {})
        self.rounds_in: Streams = {peer: [] for peer in neighbours}
        self.sums_in: Streams = {peer: [] for peer in self._sums_out}
        self.received_bytes = 0
        self._cursors: dict[str, list[int]] = {}
        self._unchecked: dict[str, list[tuple[list[bytes], Held]]] = {}

    def record(self, peer: str, kind: int, position: int, frame: bytes) -> None:
        stream = (self.rounds_in if kind == FrameKind.ROUND else self.sums_in).get(peer)
        if stream is None:
            raise PeerError("frame over a link that this view does not use for it")
        if position < len(stream):
            if stream[position] != frame:
                raise DivergedError
            return
        if position > len(stream):
            raise PeerError(f"frame {position} arrived while frame {len(stream)} is due")
        if self.received_bytes + len(frame) > MAX_JOURNAL_BYTES:
            raise LimitError(
                f"this fit brings the device, which has {len(self.rounds_in)} neighbours, more than the "
                f"limit of {MAX_JOURNAL_BYTES / 2**20:g} MiB to keep for replay: give it fewer neighbours, "
                "or fit fewer features or quantile levels"
            )
        stream.append(frame)
        self.received_bytes += len(frame)

    def discard_from(self, stream: list[bytes], position: int) -> None:
        self.received_bytes -= sum(map(len, stream[position:]))
        del stream[position:]

    def held_from(self, peer: str) -> tuple[Held, Held]:
        return _held(self.rounds_in.get(peer, [])), _held(self.sums_in.get(peer, []))

    def sent_to(self, peer: str) -> tuple[int, int]:
        return len(self.rounds_out), len(self._sums_out.get(peer, ()))

    def resume(self, peer: str, sync: Sync) -> None:
        """Start sending to a neighbour what it lacks. Raises `DivergedError` as `check` does."""
        if peer in self.rounds_in:
            self._cursors[peer] = [sync.rounds.frames, sync.sums.frames]
            self._unchecked[peer] = [
                (self.rounds_out, sync.rounds),
                (self._sums_out.get(peer, []), sync.sums),
            ]
            self.check()

    def check(self) -> None:
        """Raises `DivergedError` once a replay has made other frames than a neighbour holds.

        Those are never sent, since two contents under one mask would show their difference.
        """
        for peer, streams in list(self._unchecked.items()):
            if any(len(own) >= held.frames and _held(own[: held.frames]) != held for own, held in streams):
                raise DivergedError(peer)
            if all(len(own) >= held.frames for own, held in streams):
                del self._unchecked[peer]

    def pause(self, peer: str) -> None:
        self._cursors.pop(peer, None)

    def take_unsent(self) -> list[tuple[str, bytes]]:
        unsent = []
        for peer, cursor in self._cursors.items():
            for which, stream in enumerate((self.rounds_out, self._sums_out.get(peer, ()))):
                while cursor[which] < len(stream):
                    unsent.append((peer, stream[cursor[which]]))
                    cursor[which] += 1
        return unsent


def _held(stream: list[bytes]) -> Held:
    return Held(len(stream), zlib.crc32(stream[-1]) if stream else 0)
