"""One process of a ring that trades a vector with both neighbours each round, and computes nothing."""

import asyncio
import socket
import sys
import time

import aiohttp
from aiohttp import web


async def main(rounds: int, width: int, descriptor: int, next_port: int) -> None:
    accepted: asyncio.Future[web.WebSocketResponse] = asyncio.Future()
    finished = asyncio.Event()

    async def accept(request: web.Request) -> web.WebSocketResponse:
        link = web.WebSocketResponse(compress=False)
        await link.prepare(request)
        accepted.set_result(link)
        await finished.wait()
        return link

    app = web.Application()
    app.router.add_get("/", accept)
    runner = web.AppRunner(app)
    await runner.setup()
    await web.SockSite(runner, socket.socket(fileno=descriptor)).start()
    async with aiohttp.ClientSession() as session:
        links = [await session.ws_connect(f"http://127.0.0.1:{next_port}/"), await accepted]
        frame, warm_up = bytes(8 * width), rounds // 10
        for round in range(warm_up + rounds):
            if round == warm_up:
                start = time.perf_counter()
            for link in links:
                await link.send_bytes(frame)
            for link in links:
                await link.receive_bytes()
        print(rounds / (time.perf_counter() - start), flush=True)
        finished.set()


if __name__ == "__main__":
    asyncio.run(main(*map(int, sys.argv[1:])))
