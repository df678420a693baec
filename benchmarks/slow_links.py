"""A fit over links that each take 50 ms, through proxies on loopback."""

import asyncio
import contextlib
import random
import socket
import time
from collections.abc import Iterator
from urllib.parse import urlsplit

from benchmarks.measuring import Bench, Result, sampled
from benchmarks.problems import Network, generated
from dsad.launcher import LocalNetwork
from dsad_agent.rest.documents import Status

DELAY = 0.05
JITTER = 0.01  # either way


def delayed_fit(bench: Bench) -> Iterator[Result]:
    problem = generated(8, 500, 18)
    runs = [asyncio.run(_fit_through_proxies(problem)) for _ in range(bench.repeats)]
    depth = runs[0][1]
    yield sampled(f"8 processes, links of 50 ± 10 ms, depth {depth}", (seconds for seconds, _ in runs), " s")
    yield sampled("That time over depth × delay", (seconds / (depth * DELAY) for seconds, _ in runs), "×")


async def _fit_through_proxies(problem: Network) -> tuple[float, int]:
    """Seconds from the moment that all agents are up until the model, and its depth."""
    proxies: dict[socket.socket, int | None] = {}

    def route(url: str) -> str:
        listener = socket.create_server(("127.0.0.1", 0))
        proxies[listener] = urlsplit(url).port
        return f"http://127.0.0.1:{listener.getsockname()[1]}"

    def is_up(network: LocalNetwork) -> bool:
        network.require_alive()
        answers = [agent.ask("/v1/status") for agent in network.agents.values()]
        return all(answer and Status.model_validate_json(answer).rows for answer in answers)

    async with contextlib.AsyncExitStack() as stack:
        network = stack.enter_context(LocalNetwork())
        network.start(problem.tables, problem.edges, problem.config, route=route)
        while not await asyncio.to_thread(is_up, network):  # noqa: ASYNC110  (they are other processes)
            await asyncio.sleep(0.05)
        # The agents' first dials have waited in the backlog, so the clock covers handshakes and discovery.
        start = time.perf_counter()
        for listener, port in proxies.items():
            server = await asyncio.start_server(lambda *ends, port=port: _relay(*ends, port), sock=listener)
            stack.callback(server.close)
        model = await asyncio.to_thread(network.wait_for_model)
        seconds = time.perf_counter() - start
    return seconds, problem.checked(model).message_depth


async def _relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter, port: int | None) -> None:
    with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(writer):
        agent_reader, agent_writer = await asyncio.open_connection("127.0.0.1", port)
        with contextlib.closing(agent_writer):
            await asyncio.gather(_delay(reader, agent_writer), _delay(agent_reader, writer))


async def _delay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    loop, due = asyncio.get_running_loop(), 0.0
    # asyncio sets this only on sockets that name their protocol, and without it TCP adds a delay of its own.
    writer.get_extra_info("socket").setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    while chunk := await reader.read(65536):
        due = max(due + 1e-6, loop.time() + DELAY + random.uniform(-JITTER, JITTER))
        loop.call_at(due, lambda data: writer.is_closing() or writer.write(data), chunk)
    loop.call_at(due + 1e-6, writer.close)
