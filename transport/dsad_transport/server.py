"""Putting a guarded application on a port."""

import errno
import os
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from ssl import SSLContext

from aiohttp import web

from dsad_protocol.errors import InputError
from dsad_transport.guard import HOST_NAMES, SECURITY
from dsad_transport.listen import Listen

SHUTDOWN_TIMEOUT = 2.0
KEEPALIVE_TIMEOUT = 30.0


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
    runner = web.AppRunner(
        app, access_log=None, shutdown_timeout=SHUTDOWN_TIMEOUT, keepalive_timeout=KEEPALIVE_TIMEOUT
    )
    await runner.setup()
    try:
        context = security.tls.server if security.tls else None
        if isinstance(listen, Listen):
            address = await _bind(runner, listen, context)
        else:
            await web.SockSite(runner, listen, ssl_context=context).start()
        if status_listen is not None:
            await _bind(runner, status_listen, None)
        yield f"{security.scheme}://{address}"
    finally:
        await runner.cleanup()


async def _bind(runner: web.AppRunner, listen: Listen, context: SSLContext | None) -> Listen:
    # A name with several addresses would get another free port on each.
    host = listen.host if listen.port else listen.addresses()[0]
    try:
        await web.TCPSite(runner, host, listen.port, ssl_context=context).start()
    except (OSError, UnicodeError) as error:
        listen.addresses()  # names an unknown host
        raise InputError(f"cannot listen on {listen}: {_cause(error, listen)}") from None
    return Listen(host, runner.addresses[-1][1])


def _cause(error: Exception, listen: Listen) -> str:
    code = getattr(error, "errno", None) or errno.EADDRNOTAVAIL
    if code == errno.EADDRINUSE:
        return f"port {listen.port} is already in use; choose another with --listen"
    if code == errno.EADDRNOTAVAIL:
        return f"that is not an address of this machine; try --listen 0.0.0.0:{listen.port}"
    return os.strerror(code)
