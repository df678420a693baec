"""Putting a guarded application on a port."""

import errno
import logging
import os
import socket
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError

from dsad_errors import InputError
from dsad_service.connections import IDLE_TIMEOUT, Connections
from dsad_service.guard import HOST_NAMES, SECURITY
from dsad_service.listen import Listen

SHUTDOWN_TIMEOUT = 2.0

log = logging.getLogger(__name__)
# aiohttp logs a malformed request with its bytes, which may be an Authorization header.
log.addFilter(
    lambda record: (
        not (
            record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | web.RequestPayloadError)
        )
    )
)


@asynccontextmanager
async def serve(
    app: web.Application, listen: Listen | socket.socket, status_listen: Listen | None = None
) -> AsyncIterator[str]:
    """Serve an application from `create_app`, and give its URL with the port that was bound.

    `status_listen` is a second port without TLS, for browsers. No agent can link there under TLS.
    """
    security = app[SECURITY]
    address = listen if isinstance(listen, Listen) else Listen(*listen.getsockname()[:2])
    security.check_listen(address)
    if status_listen is not None and security.token is None:
        raise InputError("--status-listen needs a token: set DSAD_TOKEN")
    app[HOST_NAMES].add(address.host.lower())
    connections = Connections(app)
    runner = web.AppRunner(
        app, access_log=None, logger=log, shutdown_timeout=SHUTDOWN_TIMEOUT, keepalive_timeout=IDLE_TIMEOUT
    )
    await runner.setup()
    assert runner.server is not None
    async with AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        main = stack.enter_context(_bind(listen) if isinstance(listen, Listen) else listen)
        ports = [(main, security.tls.server if security.tls else None)]
        if status_listen is not None:
            ports.append((stack.enter_context(_bind(status_listen)), None))
        for port, context in ports:
            stack.enter_context(connections.listening(port, context, runner.server))
        yield f"{security.scheme}://{Listen(address.host, main.getsockname()[1])}"


def _bind(listen: Listen) -> socket.socket:
    """One socket. A name with both kinds of address gets IPv4; `[::]` takes both, or IPv4 if that is all."""
    host = min(listen.addresses(), key=lambda address: ":" in address)
    both = host == "::" and socket.has_dualstack_ipv6()
    if host == "::" and not both:
        host = "0.0.0.0"
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, listen.port), family=family, dualstack_ipv6=both)
    except OSError as error:
        raise InputError(f"cannot listen on {listen}: {_cause(error, listen)}") from None


def _cause(error: OSError, listen: Listen) -> str:
    if error.errno == errno.EADDRINUSE:
        return f"port {listen.port} is already in use; choose another with --listen"
    if error.errno == errno.EADDRNOTAVAIL:
        return f"that is not an address of this machine; try --listen '[::]:{listen.port}'"
    return os.strerror(error.errno) if error.errno else str(error)
