"""Keeps a single link to one neighbour, whichever end dials.

Both ends dial while there is no link, so two connections can open at once. The end with the lower id
takes the first and closes the other unused. The other end uses a connection only once it has heard
something on it. So both pick the same one, and neither ever sees a link come up and go.
"""

import asyncio
import logging
import time
from typing import Protocol

from aiohttp import WSCloseCode, web

from dsad_agent.links.calls import CALL_FAILURES, explain
from dsad_agent.links.handshake import answer, dial
from dsad_agent.links.link import Link, Traffic, WebSocket
from dsad_agent.links.timing import HANDSHAKE_TIMEOUT, Timing
from dsad_agent.links.watchdog import Watchdog
from dsad_agent.tasks import Backoff
from dsad_service.replies import Refusal
from dsad_service.security import Security

MAX_CONNECTIONS = 4  # to one neighbour, counting those that are opening or closing
QUIET_DIALS = 4  # failures that are usual while a network starts, and not logged

log = logging.getLogger(__name__)


class LinkEvents(Protocol):
    """For one neighbour, a link goes down before the next comes up."""

    def link_up(self, link: Link) -> None: ...

    async def receive(self, link: Link, frame: bytes) -> None: ...

    def link_down(self, link: Link) -> None: ...

    def is_waiting(self) -> bool:
        """Whether a fit is held up for as long as a link is dead."""


class LinkKeeper:
    def __init__(
        self, own_id: str, peer: str, security: Security, timing: Timing, events: LinkEvents
    ) -> None:
        self.peer = peer
        self.url: str | None = None
        self.traffic = Traffic()
        self.trouble: str | None = None  # why there is no link
        self._own_id = own_id
        self._security = security
        self._timing = timing
        self._events = events
        self._link: Link | None = None
        self._connections: set[Link] = set()
        self._linked_at = 0.0
        self._logged: set[str] = set()
        self._backoff = Backoff(timing.longest_retry)
        self._watchdog = Watchdog(timing, events.is_waiting)
        self._closed = False
        self._changed = asyncio.Event()

    def move(self, url: str | None) -> None:
        if url != self.url:
            self.url = url
            self._backoff.reset()
            self._changed.set()
            if self._link:
                self._watchdog.probe(self._link, "it has a new address, and the old link is silent")

    def close(self, reason: str) -> None:
        self._closed = True
        for link in self._connections:
            link.close(reason, WSCloseCode.GOING_AWAY)

    async def keep_linked(self) -> None:
        failures = 0
        while True:
            while self._link is not None or self.url is None:
                self._changed.clear()
                await self._changed.wait()
            url = self.url
            try:
                async with dial(self._own_id, self.peer, url, self._security, self._timing) as connection:
                    await self._carry(*connection)
                failures = 0
            except CALL_FAILURES as error:
                failures = 0 if self._link else failures + 1
                if failures:
                    self.trouble = f"cannot link to {url}: {explain(error)}"
                if failures > QUIET_DIALS:
                    self._log_once(logging.WARNING, f"Neighbour {self.peer}: {self.trouble}")
            await asyncio.sleep(self._backoff.next_delay())

    async def accept(self, request: web.Request) -> web.WebSocketResponse:
        if self._is_linked():
            raise Refusal(409, f"{self.peer!r} is linked already; do two agents have this id?")
        if len(self._connections) >= MAX_CONNECTIONS:
            raise Refusal(429, f"{self.peer!r} has {MAX_CONNECTIONS} connections open already")
        socket, transport = await answer(request, self._timing)
        await self._carry(socket, transport)
        return socket

    def _is_linked(self) -> bool:
        """Asked when another connection comes. The peer may have lost power, so this probes the link."""
        if self._link is None or self._link.reason is not None:
            return False
        self._watchdog.probe(self._link, "it dialled again, and the old link is silent")
        return True

    async def _carry(self, socket: WebSocket, transport: asyncio.Transport) -> None:
        link = Link(self.peer, socket, transport, self._timing, self.traffic)
        self._connections.add(link)
        try:
            frame = await self._agree_on(link)
            if frame is None or self._closed:
                return
            self._adopt(link)
            while frame is not None:
                if frame:
                    await self._events.receive(link, frame)
                frame = await link.receive()
        finally:
            self._release(link)
            try:
                await link.finish()
            finally:
                self._connections.discard(link)

    async def _agree_on(self, link: Link) -> bytes | None:
        """None if this connection is not to be the link; otherwise its first frame, or an empty one."""
        if self._own_id > self.peer:
            try:
                async with asyncio.timeout(HANDSHAKE_TIMEOUT):
                    return await link.receive()
            except TimeoutError:
                link.abort("it did not take up the link")
                return None
        if self._is_linked():
            link.close("there is a link already", WSCloseCode.OK)
            return None
        return b""

    def _adopt(self, link: Link) -> None:
        if old := self._link:
            old.abort("a new connection replaces it")
            self._release(old)
        self._link, self._linked_at, self.trouble = link, time.monotonic(), None
        self.traffic.links += 1
        link.start_beating()
        self._watchdog.start(link)
        self._log_once(logging.INFO, f"Linked to {self.peer}")
        self._events.link_up(link)

    def _release(self, link: Link) -> None:
        if link is not self._link:
            return
        self._link, self.trouble = None, link.reason
        self._watchdog.stop()
        self._changed.set()
        # A link that is refused as soon as it opens must neither be retried at full speed nor fill the log.
        if time.monotonic() - self._linked_at > self._timing.longest_retry:
            self._backoff.reset()
            self._logged.clear()
        if not self._closed:
            self._log_once(logging.WARNING, f"Lost the link to {self.peer}: {link.reason}")
        self._events.link_down(link)

    def _log_once(self, level: int, message: str) -> None:
        if len(self._logged) > 16:
            self._logged.clear()
        log.log(logging.DEBUG if message in self._logged else level, "%s", message)
        self._logged.add(message)
