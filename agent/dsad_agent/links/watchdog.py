"""Ends a link that leads nowhere, so that it is dialled again.

When a device changes its address, nothing closes its connections. Rare heartbeats would take minutes to
notice. So there is one rule: a link that is in doubt must answer a ping. It is in doubt when a word from
the peer is overdue, or when either end seems to have moved. An idle link that beats on time costs nothing.
"""

import asyncio
import socket
import time
from collections.abc import Callable
from typing import Any

from dsad_agent.links.link import NO_HEARTBEAT, Link
from dsad_agent.links.timing import Timing

LOOKS_PER_PROBE = 4
ACKNOWLEDGE_BYTES = 1024  # far more than heartbeats bring, which must not answer each other


def own_address(peer: tuple[Any, ...] | None) -> str | None:
    """From which this device would now call a connection's `peername`. None if there is no route."""
    if peer is None:
        return None
    try:
        # Connecting a UDP socket only consults the routing table.
        with socket.socket(socket.AF_INET6 if ":" in peer[0] else socket.AF_INET, socket.SOCK_DGRAM) as pilot:
            pilot.connect(peer)
            return str(pilot.getsockname()[0])
    except OSError:
        return None


class Watchdog:
    """For the links to one neighbour, one at a time. `is_waiting` tells whether a fit needs the others."""

    def __init__(self, timing: Timing, is_waiting: Callable[[], bool]) -> None:
        self._timing = timing
        self._is_waiting = is_waiting
        self._patience = timing.probe
        self._asked_at = 0.0
        self._own_address: str | None = None
        self._next_look: asyncio.TimerHandle | None = None
        self._verdict: asyncio.TimerHandle | None = None

    def start(self, link: Link) -> None:
        self._own_address = own_address(link.peer_address)
        self._look_later(link)

    def stop(self) -> None:
        for timer in (self._next_look, self._verdict):
            if timer:
                timer.cancel()
        self._next_look = self._verdict = None

    def probe(self, link: Link, reason: str) -> None:
        """End the link for `reason`, unless the peer is heard soon."""
        if self._verdict:
            if link.heard_at < self._asked_at:  # asking again must not put off the verdict
                return
            self._verdict.cancel()
        link.ping()
        self._asked_at = time.monotonic()
        self._verdict = asyncio.get_running_loop().call_later(self._patience, self._judge, link, reason)

    def _judge(self, link: Link, reason: str) -> None:
        self._verdict = None
        if link.heard_at < self._asked_at:
            link.abort(reason)
            # It may only have been slow. Without this, it could be cut at the same frame for ever.
            self._patience = min(2 * self._patience, self._timing.peer_timeout)

    def _look_later(self, link: Link) -> None:
        delay = self._timing.probe / LOOKS_PER_PROBE
        self._next_look = asyncio.get_running_loop().call_later(delay, self._look, link)

    def _look(self, link: Link) -> None:
        self._look_later(link)
        if link.unacknowledged_bytes > ACKNOWLEDGE_BYTES:
            link.pong()  # the peer's ping may be stuck behind what it is sending
        is_word_due = link.sent_frame_at > link.heard_at or self._is_waiting()
        if not is_word_due:
            self._patience = self._timing.probe
        allowed_silence = self._timing.probe + (0 if is_word_due else self._timing.beat)
        before, self._own_address = self._own_address, own_address(link.peer_address)
        if self._own_address != before:
            self.probe(link, "this device's address has changed, and the old link is silent")
        elif time.monotonic() > link.heard_at + allowed_silence:
            self.probe(link, NO_HEARTBEAT)
