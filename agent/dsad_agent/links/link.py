"""One WebSocket to a neighbour: ordered frames, a bounded send queue and heartbeats."""

import asyncio
import math
import time
from collections import deque
from dataclasses import dataclass
from typing import cast

from aiohttp import ClientWebSocketResponse, WebSocketError, WSCloseCode, WSMessage, WSMsgType, web

from dsad_agent.links.timing import CLOSE_TIMEOUT, Timing
from dsad_errors.limits import MAX_FRAME_BYTES, MAX_JOURNAL_BYTES
from dsad_service.connections import abort

# After a reconnect a whole journal may be queued at once. The queue only refers to those frames.
MAX_QUEUED_BYTES = MAX_JOURNAL_BYTES + MAX_FRAME_BYTES
MAX_DIRECT_BYTES = 8192  # well below the buffer size at which a transport makes its writer wait
MAX_REASON_BYTES = 123  # what a WebSocket close frame holds
NO_HEARTBEAT = "it answers no heartbeat"

WebSocket = web.WebSocketResponse | ClientWebSocketResponse


@dataclass
class Traffic:
    """Totals over all links to one neighbour."""

    links: int = 0
    frames_sent: int = 0
    bytes_sent: int = 0
    frames_received: int = 0
    bytes_received: int = 0
    heartbeats_sent: int = 0


class _ByteCounter(asyncio.Protocol):
    """Notes each byte on its way from a transport to aiohttp. On a slow link, one frame can take minutes."""

    def __init__(self, transport: asyncio.Transport) -> None:
        self.heard_at = time.monotonic()
        self.unacknowledged_bytes = 0  # the owner clears it whenever it sends something
        if not transport.is_closing():  # a closed one has no protocol, and calls nobody
            self._inner = cast(asyncio.Protocol, transport.get_protocol())
            transport.set_protocol(self)

    def data_received(self, data: bytes) -> None:
        self.heard_at = time.monotonic()
        self.unacknowledged_bytes += len(data)
        self._inner.data_received(data)

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def connection_lost(self, exc: Exception | None) -> None:
        self._inner.connection_lost(exc)

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()


class Link:
    """Its owner awaits `receive` until that gives None, and then `finish`."""

    def __init__(
        self, peer: str, socket: WebSocket, transport: asyncio.Transport, timing: Timing, traffic: Traffic
    ) -> None:
        self.peer = peer
        self.reason: str | None = None  # why it ended
        self.peer_address = transport.get_extra_info("peername")
        self.sent_frame_at = -math.inf
        self._socket = socket
        self._transport = transport
        self._timing = timing
        self._traffic = traffic
        self._queue: deque[bytes] = deque()
        self._queued_bytes = 0
        self._pong: bytes | None = None
        self._ping_due = False
        self._close_code = WSCloseCode.OK
        self._incoming = _ByteCounter(transport)
        self._wake = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._beat_timer: asyncio.TimerHandle | None = None
        self._deadline: asyncio.TimerHandle | None = None
        self._writer = asyncio.create_task(self._write())

    @property
    def heard_at(self) -> float:
        return self._incoming.heard_at

    @property
    def unacknowledged_bytes(self) -> int:
        """Received since this end last sent a frame or a pong."""
        return self._incoming.unacknowledged_bytes

    @property
    def last_alive(self) -> float:
        """The latest moment at which the peer may have been running: it beats while it does."""
        return min(time.monotonic(), self.heard_at + self._timing.beat)

    def start_beating(self) -> None:
        """Send unasked pongs. A peer that is busy sending a long frame gets no answer to its pings."""
        self.pong()
        self._beat_timer = self._loop.call_later(self._timing.beat, self.start_beating)

    def ping(self) -> None:
        self._ping_due = True
        self._wake.set()

    def pong(self) -> None:
        if self._pong is None:
            self._pong = b""
        self._wake.set()

    async def send(self, frame: bytes) -> None:
        """Never waits: a frame that the socket might not take at once is left to the writer task."""
        if self.reason is not None:
            return
        if len(frame) <= MAX_DIRECT_BYTES and self._is_idle():
            try:
                await self._send_now(frame)
            except OSError:
                self._abort_after_failed_write()
            return
        if self._queued_bytes + len(frame) > MAX_QUEUED_BYTES:
            self.abort("it does not read what it is sent")
            return
        self._queue.append(frame)
        self._queued_bytes += len(frame)
        self._wake.set()

    def close(self, reason: str, code: WSCloseCode = WSCloseCode.POLICY_VIOLATION) -> None:
        """Flush what is queued, then tell the peer why the link ends."""
        if self.reason is None:
            self.reason, self._close_code = reason, code
            self._wake.set()
            self._deadline = self._loop.call_later(CLOSE_TIMEOUT, self.abort, reason)

    def abort(self, reason: str) -> None:
        self.reason = self.reason or reason
        self._queue.clear()
        abort(self._transport)

    async def receive(self) -> bytes | None:
        """The next frame; empty for a mere sign of life, and None once the link has ended."""
        message = await self._socket.receive()
        if self.reason is not None:
            return None
        if message.type is WSMsgType.BINARY and message.data:
            frame: bytes = message.data
            self._traffic.frames_received += 1
            self._traffic.bytes_received += len(frame)
        elif message.type is WSMsgType.PONG:
            frame = b""
        elif message.type is WSMsgType.PING:
            frame, self._pong = b"", bytes(message.data)
            self._wake.set()
        elif message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
            self.close("malformed frame: it must be binary and not empty", WSCloseCode.UNSUPPORTED_DATA)
            return None
        else:
            self.abort(self._why_ended(message))
            return None
        return frame

    async def finish(self) -> None:
        """Give a closing link its moment to flush, and release everything."""
        try:
            self.close("the agent is stopping", WSCloseCode.GOING_AWAY)
            self._wake.set()
            await asyncio.wait([self._writer], timeout=CLOSE_TIMEOUT)
        finally:
            self._writer.cancel()
            abort(self._transport)
            for timer in (self._beat_timer, self._deadline):
                if timer:
                    timer.cancel()

    def _is_idle(self) -> bool:
        transport = self._transport
        return not (self._queue or transport.is_closing() or transport.get_write_buffer_size())

    async def _write(self) -> None:
        try:
            while self._queue or self.reason is None:
                await self._write_next()
            await self._socket.close(code=self._close_code, message=_fit_close_frame(self.reason))
        except OSError:
            self._abort_after_failed_write()

    async def _write_next(self) -> None:
        if self._pong is not None:
            payload, self._pong = self._pong, None
            self._traffic.heartbeats_sent += 1
            self._incoming.unacknowledged_bytes = 0
            await self._socket.pong(payload)
        elif self._ping_due:
            self._ping_due = False
            await self._socket.ping()
        elif self._queue:
            frame = self._queue.popleft()
            self._queued_bytes -= len(frame)
            await self._send_now(frame)
        else:
            self._wake.clear()
            await self._wake.wait()

    async def _send_now(self, frame: bytes) -> None:
        self._traffic.frames_sent += 1
        self._traffic.bytes_sent += len(frame)
        self.sent_frame_at, self._incoming.unacknowledged_bytes = time.monotonic(), 0
        await self._socket.send_bytes(frame)

    def _abort_after_failed_write(self) -> None:
        # A write can run into a socket that the heartbeat has just closed, before the reader hears of it.
        self.abort(_why_broken(self._socket.exception()))

    def _why_ended(self, message: WSMessage) -> str:
        cause = message.data if message.type is WSMsgType.ERROR else self._socket.exception()
        if message.type is WSMsgType.CLOSE:
            if message.data == WSCloseCode.MESSAGE_TOO_BIG:
                return "it closed the link: a frame was too large"
            return f"it closed the link: {message.extra or f'code {message.data}'}"
        return _why_broken(cause)


def _why_broken(cause: object) -> str:
    if isinstance(cause, TimeoutError):
        return NO_HEARTBEAT
    if isinstance(cause, WebSocketError):
        if cause.code == WSCloseCode.MESSAGE_TOO_BIG:
            return f"it sent a frame larger than {MAX_FRAME_BYTES // 2**20} MiB"
        return f"it broke the WebSocket protocol: {cause}"
    return "the connection was lost"


def _fit_close_frame(reason: str) -> bytes:
    return reason.encode(errors="replace")[:MAX_REASON_BYTES].decode(errors="ignore").encode()
