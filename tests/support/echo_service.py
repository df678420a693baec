"""A small guarded service, with one route of each kind that agents have."""

import aiohttp
from aiohttp import web

from dsad_service.guard import create_app, require_agent
from dsad_service.replies import read_json


def echo_app(security, **options):
    async def hello(_):
        return web.json_response("hello")

    async def echo(request):
        return web.json_response(await read_json(request))

    async def broken(_):
        raise RuntimeError("a private detail")

    async def link(request):
        require_agent(request, request.query["id"])
        socket = web.WebSocketResponse()
        await socket.prepare(request)
        async for message in socket:
            await socket.send_bytes(message.data)
        return socket

    app = create_app(security, public={"/", "/static/{name}"}, **options)
    app.add_routes([web.get(path, hello) for path in ("/", "/healthz", "/static/{name}", "/v1/status")])
    app.add_routes([web.post("/v1/echo", echo), web.get("/v1/broken", broken), web.get("/v1/link", link)])
    return app


async def ask(url, method="GET", **options):
    async with aiohttp.request(method, url, **options) as response:
        return response.status, await response.json()


async def link_status(url, device="b", **options):
    """101 if a link as `device` carries a frame, or else the status that refused it."""
    async with aiohttp.ClientSession() as session:
        try:
            async with session.ws_connect(f"{url}/v1/link", params={"id": device}, **options) as socket:
                await socket.send_bytes(b"frame")
                assert await socket.receive_bytes() == b"frame"
                return 101
        except aiohttp.WSServerHandshakeError as error:
            return error.status
