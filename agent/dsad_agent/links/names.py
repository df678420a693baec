"""Looks up host names on threads of their own.

A look-up cannot be cancelled, and takes many seconds when the name server is dead. In asyncio's shared
pool, a few of them would hold up predictions, and the look-ups of every other name.
"""

import asyncio
import socket
import threading
from concurrent.futures import Future

from aiohttp.abc import AbstractResolver, ResolveResult

_Query = tuple[str, int, socket.AddressFamily]
_running: dict[_Query, Future[list[ResolveResult]]] = {}


class Resolver(AbstractResolver):
    """Callers share a look-up that is still running, so retries add no threads."""

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        query = (host, port, family)
        if (answer := _running.get(query)) is None:
            answer = _running[query] = Future()
            answer.set_running_or_notify_cancel()  # a caller that gives up must not cancel it for the others
            threading.Thread(target=_answer, args=(query, answer), name="look-up", daemon=True).start()
        return await asyncio.wrap_future(answer)

    async def close(self) -> None:
        pass


def _answer(query: _Query, answer: Future[list[ResolveResult]]) -> None:
    try:
        answer.set_result(_look_up(*query))
    except Exception as error:
        answer.set_exception(error)
    finally:
        del _running[query]


def _look_up(host: str, port: int, wanted: socket.AddressFamily) -> list[ResolveResult]:
    return [
        ResolveResult(
            hostname=host,
            # Unlike the address's first field, this keeps the interface of a link-local IPv6 address.
            host=socket.getnameinfo(address, socket.NI_NUMERICHOST | socket.NI_NUMERICSERV)[0],
            port=port,
            family=family,
            proto=protocol,
            flags=socket.AI_NUMERICHOST | socket.AI_NUMERICSERV,
        )
        for family, _, protocol, _, address in socket.getaddrinfo(host, port, wanted, socket.SOCK_STREAM)
    ]
