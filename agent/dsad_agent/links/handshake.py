"""Opening a WebSocket between two agents, from either end."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

import aiohttp
from aiohttp import web

from dsad_agent.links.calls import new_session, raise_refusal
from dsad_agent.links.link import WebSocket
from dsad_agent.links.timing import HANDSHAKE_TIMEOUT, Timing
from dsad_errors.limits import MAX_FRAME_BYTES
from dsad_service.guard import require_agent
from dsad_service.replies import Refusal
from dsad_service.security import Security

LINK_PATH = "/v1/link"
MAX_MESSAGE_SIZE = MAX_FRAME_BYTES + 1  # aiohttp refuses a message of exactly this size

Connection = tuple[WebSocket, asyncio.Transport]


@asynccontextmanager
async def dial(
    own_id: str, peer: str, url: str, security: Security, timing: Timing
) -> AsyncIterator[Connection]:
    """Raises one of `CALL_FAILURES`."""
    transports: list[asyncio.Transport] = []

    async def inspect(response: aiohttp.ClientResponse) -> None:
        await raise_refusal(response)
        # aiohttp only ever closes gently, which a frozen peer could drag out for ever.
        if response.connection and response.connection.transport:
            transports.append(response.connection.transport)

    async with new_session(inspect) as session:
        async with asyncio.timeout(HANDSHAKE_TIMEOUT):
            socket = await session.ws_connect(
                url + LINK_PATH,
                params={"from": own_id, "to": peer},
                autoping=False,
                heartbeat=timing.ping_after,
                max_msg_size=MAX_MESSAGE_SIZE,
                **security.dial_agent(url, peer),
            )
        if not transports:
            raise ConnectionResetError
        yield socket, transports[0]


def identify(request: web.Request, own_id: str) -> str:
    """The id of the agent that dials."""
    peer, wanted = request.query.get("from"), request.query.get("to")
    if not peer or not wanted:
        raise Refusal(400, "a link needs the ids of both ends: ?from=ID&to=ID")
    require_agent(request, peer)
    if wanted != own_id:
        raise Refusal(421, f"this is agent {own_id!r}, not {wanted!r:.140}; check its URL")
    return peer


async def answer(request: web.Request, timing: Timing) -> tuple[web.WebSocketResponse, asyncio.Transport]:
    socket = web.WebSocketResponse(
        autoping=False, heartbeat=timing.ping_after, max_msg_size=MAX_MESSAGE_SIZE, compress=False
    )
    transport = request.transport
    if transport is None or not socket.can_prepare(request):
        raise Refusal(400, "this route takes only a WebSocket")
    try:
        await socket.prepare(request)
    except ConnectionError:
        raise Refusal(400, "the caller hung up") from None
    return socket, transport
