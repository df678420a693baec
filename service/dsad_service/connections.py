"""Bounds on how many connections a service holds, and on how long one may stay silent."""

import asyncio
import contextlib
import json
import socket
import ssl
from collections.abc import Iterator
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

MAX_CONNECTIONS = 256  # with those in a TLS handshake; links to neighbours do not count
IDLE_TIMEOUT = 30.0
_REFUSAL_TIMEOUT = 1.0
_ACCEPT_PAUSE = 0.5  # when the process has run out of descriptors


def abort(transport: asyncio.Transport) -> None:
    """Drop a connection, whatever state it is in."""
    # In early releases of Python 3.11, a TLS transport that was closed twice raises on any further call.
    with contextlib.suppress(AttributeError):
        transport.abort()


class Connections:
    """It accepts by itself, because asyncio's servers tell of a connection only after its TLS handshake."""

    def __init__(self, app: web.Application) -> None:
        self._open: dict[web.RequestHandler, asyncio.TimerHandle] = {}
        self._opening: dict[asyncio.Task[None], bool] = {}  # oldest first, with whether it needs a handshake

        @web.middleware
        async def heard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if deadline := self._open.get(request.protocol):
                deadline.cancel()
            return await handler(request)

        app.middlewares.insert(0, heard)
        app.on_response_prepare.append(self._release_link)

    @contextlib.contextmanager
    def listening(
        self, port: socket.socket, tls: ssl.SSLContext | None, server: web.Server
    ) -> Iterator[None]:
        """Hand the connections to a bound socket over to `server`."""
        port.setblocking(False)
        port.listen(MAX_CONNECTIONS)
        accepting = asyncio.create_task(self._accept(port, tls, server))
        try:
            yield
        finally:
            asyncio.get_running_loop().remove_reader(port)
            for task in (accepting, *self._opening):
                task.cancel()

    async def _accept(self, port: socket.socket, tls: ssl.SSLContext | None, server: web.Server) -> None:
        while True:
            await _readable(port)
            try:
                connection, _ = port.accept()
            except (BlockingIOError, ConnectionAbortedError):
                continue
            except OSError:
                await asyncio.sleep(_ACCEPT_PAUSE)
                continue
            self._make_room()
            task = asyncio.create_task(self._open_connection(connection, tls, server))
            self._opening[task] = tls is not None
            task.add_done_callback(lambda done: self._opening.pop(done, None))

    def _make_room(self) -> None:
        """At the limit the oldest unfinished handshake gives way, so silent callers lock nobody out."""
        handshakes = [task for task, is_tls in self._opening.items() if is_tls]
        excess = self._count_open() + len(handshakes) + 1 - MAX_CONNECTIONS
        for task in handshakes[: max(excess, 0)]:
            task.cancel()
            del self._opening[task]

    async def _open_connection(
        self, connection: socket.socket, tls: ssl.SSLContext | None, server: web.Server
    ) -> None:
        with contextlib.suppress(OSError), contextlib.ExitStack() as unless_taken:
            unless_taken.enter_context(connection)
            async with asyncio.timeout(IDLE_TIMEOUT):
                if tls is not None:
                    await _readable(connection)  # a handshake takes 256 KiB of buffers from its start
                unless_taken.pop_all()
                await asyncio.get_running_loop().connect_accepted_socket(
                    lambda: _Doorway(self, server), connection, ssl=tls
                )

    def admit(self, transport: asyncio.Transport, server: web.Server) -> None:
        loop = asyncio.get_running_loop()
        if self._count_open() >= MAX_CONNECTIONS:
            transport.write(_busy_reply())
            transport.close()
            loop.call_later(_REFUSAL_TIMEOUT, abort, transport)
            return
        handler = server()
        transport.set_protocol(handler)
        handler.connection_made(transport)
        # aiohttp times the silence between requests; this times the one before the first.
        self._open[handler] = loop.call_later(IDLE_TIMEOUT, abort, transport)

    def _count_open(self) -> int:
        for closed in [handler for handler in self._open if handler.transport is None]:
            self._open.pop(closed).cancel()
        return len(self._open)

    async def _release_link(self, request: web.Request, response: web.StreamResponse) -> None:
        if isinstance(response, web.WebSocketResponse):
            self._open.pop(request.protocol, None)


class _Doorway(asyncio.Protocol):
    """Holds a new connection only until `Connections` has decided on it."""

    def __init__(self, connections: Connections, server: web.Server) -> None:
        self._connections = connections
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._connections.admit(cast(asyncio.Transport, transport), self._server)


async def _readable(port: socket.socket) -> None:
    loop, ready = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(port, ready.set)
    try:
        await ready.wait()
    finally:
        if port.fileno() >= 0:
            loop.remove_reader(port)


def _busy_reply() -> bytes:
    body = json.dumps({"error": f"the limit of {MAX_CONNECTIONS} connections is reached; try again"})
    return (
        "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nRetry-After: 1\r\n"
        f"Connection: close\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()
