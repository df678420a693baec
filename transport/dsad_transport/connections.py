"""Bounds on how many connections a service holds, and on how long one may stay silent."""

import asyncio
import json
from typing import cast

from aiohttp import web
from aiohttp.typedefs import Handler

MAX_CONNECTIONS = 256  # links to neighbours do not count
IDLE_TIMEOUT = 30.0


class Connections:
    def __init__(self, app: web.Application) -> None:
        self._open: dict[web.RequestHandler, asyncio.TimerHandle] = {}

        @web.middleware
        async def heard(request: web.Request, handler: Handler) -> web.StreamResponse:
            if deadline := self._open.get(request.protocol):
                deadline.cancel()
            return await handler(request)

        app.middlewares.insert(0, heard)
        app.on_response_prepare.append(self._release_link)

    def admit(self, transport: asyncio.Transport, server: web.Server) -> None:
        for closed in [handler for handler in self._open if handler.transport is None]:
            self._open.pop(closed).cancel()
        if len(self._open) >= MAX_CONNECTIONS:
            transport.write(_busy_reply())
            transport.close()
            return
        handler = server()
        transport.set_protocol(handler)
        handler.connection_made(transport)
        # aiohttp times the silence between requests; this times the one before the first.
        self._open[handler] = asyncio.get_running_loop().call_later(IDLE_TIMEOUT, transport.abort)

    async def _release_link(self, request: web.Request, response: web.StreamResponse) -> None:
        if isinstance(response, web.WebSocketResponse):
            self._open.pop(request.protocol, None)


class Doorway(asyncio.Protocol):
    """Holds a new connection only until `Connections` has decided on it."""

    def __init__(self, connections: Connections, server: web.Server) -> None:
        self._connections = connections
        self._server = server

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._connections.admit(cast(asyncio.Transport, transport), self._server)


def _busy_reply() -> bytes:
    body = json.dumps({"error": f"the limit of {MAX_CONNECTIONS} connections is reached; try again"})
    return (
        "HTTP/1.1 503 Service Unavailable\r\nContent-Type: application/json\r\nRetry-After: 1\r\n"
        f"Connection: close\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()
