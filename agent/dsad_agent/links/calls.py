"""Calling a neighbour or the coordinator, and saying in plain words why that failed."""

import json
import os
import socket
import ssl
from collections.abc import Awaitable, Callable

import aiohttp

from dsad_agent.links.names import Resolver
from dsad_errors import InputError

MAX_REFUSAL_BYTES = 4096


class Refused(Exception):
    """The other end answered with an error."""

    def __init__(self, status: int, reason: str) -> None:
        super().__init__(f"it answered {status}: {reason}")
        self.status = status


CALL_FAILURES = (aiohttp.ClientError, OSError, Refused, InputError)


def new_session(inspect: Callable[[aiohttp.ClientResponse], Awaitable[None]]) -> aiohttp.ClientSession:
    """`inspect` sees each response. There is no timeout: callers set one around all parts of a call."""
    connector = aiohttp.TCPConnector(resolver=Resolver())
    return aiohttp.ClientSession(
        connector=connector, timeout=aiohttp.ClientTimeout(), raise_for_status=inspect
    )


async def raise_refusal(response: aiohttp.ClientResponse) -> None:
    if response.status < 300:
        return
    try:
        reason = str(json.loads(await response.content.read(MAX_REFUSAL_BYTES))["error"])
    except (ValueError, LookupError, TypeError, RecursionError):
        reason = "this is not a dsad service"
    raise Refused(response.status, reason)


def explain(error: Exception) -> str:
    """One of `CALL_FAILURES` as a reason. The text of aiohttp's errors can hold request headers."""
    if isinstance(error, Refused | InputError):
        return str(error)
    if isinstance(error, TimeoutError):
        return "it does not answer"
    if isinstance(error, aiohttp.ClientConnectorCertificateError):
        cause = error.certificate_error
        return f"its certificate is refused: {getattr(cause, 'verify_message', cause)}"
    cause = error.os_error if isinstance(error, aiohttp.ClientConnectorError) else error
    if isinstance(cause, ssl.SSLError):
        return f"TLS failed: {getattr(cause, 'reason', None) or 'the handshake was cut short'}"
    if isinstance(cause, socket.gaierror):
        return "its host name is unknown"
    if isinstance(cause, OSError) and cause.errno:
        return os.strerror(cause.errno).lower()
    if isinstance(error, aiohttp.ClientResponseError):
        return "this is not a dsad service"
    return "it hung up; check that both ends use TLS with the same CA, or neither does"
