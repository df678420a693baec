"""The life of an agent: lock, listen, take part, follow changes of its assignment, stop."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, nullcontext
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from dsad_agent.agent import Agent
from dsad_agent.assignments import ConfigFile, Coordinator, Source
from dsad_agent.mqtt.broker import Broker
from dsad_agent.problems import Problems
from dsad_agent.readings.options import LiveOptions
from dsad_agent.rest.app import build_app
from dsad_agent.rest.status import status_of
from dsad_agent.state.directory import StateDirectory
from dsad_agent.supervision import keep_working
from dsad_agent.watch import Watch
from dsad_errors import InputError
from dsad_protocol.errors import RunError
from dsad_service.assignment import Assignment
from dsad_service.listen import Listen
from dsad_service.security import Security
from dsad_service.server import serve

WRITE_RETRY_INTERVAL = 2.0
WIRING = {"url", "neighbours", "roster"}  # the parts of an assignment that can change in mid-fit

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ConfigSource:
    path: Path
    read: Callable[[], Assignment]


@dataclass(frozen=True)
class AgentOptions:
    id: str
    state_dir: Path
    network: ConfigSource | str  # or the coordinator's URL
    live: LiveOptions
    broker: Broker | None = None
    security: Security = field(default_factory=Security)
    listen: Listen | socket.socket | None = None  # None: the agent's own entry, or a free port on loopback
    status_listen: Listen | None = None
    advertise: str | None = None
    value_metrics: bool = True


async def run_agent(options: AgentOptions, reload: asyncio.Event, leave: asyncio.Event | None = None) -> None:
    """Until cancelled. Set `reload` to reread the config, and `leave` to say goodbye and then end.

    Raises `InputError` if the agent cannot start, and `RunError` if it cannot recover from an error.
    """
    problems = Problems()
    with closing(StateDirectory(options.state_dir, options.id, problems)) as state:
        agent = Agent(options.id, options.security, state, problems, options.live, options.broker)
        async with agent.bridge.running() if agent.bridge else nullcontext():
            error = None
            try:
                await _serve(agent, options, reload, leave or asyncio.Event())
            except* (InputError, RunError) as errors:
                error = errors.exceptions[0]
            if error:  # raised inside `except*`, Debian's Python 3.11.2 would wrap it in a group
                agent.alert("failed", {"about": agent.id, "active": True, "reason": str(error)})
                raise error from None


async def _serve(agent: Agent, options: AgentOptions, reload: asyncio.Event, leave: asyncio.Event) -> None:
    source: Source
    if isinstance(options.network, ConfigSource):
        source = ConfigFile(options.network.path, options.network.read, agent.problems)
    else:
        source = Coordinator(options.network, options.id, options.security, agent.state)
    watch = Watch(agent, source)
    # The group is left first, so that the work has stopped before the server does.
    async with AsyncExitStack() as server, asyncio.TaskGroup() as tasks:
        tasks.create_task(agent.state.retry_writes(WRITE_RETRY_INTERVAL))
        tasks.create_task(watch.run())
        if agent.bridge and (broker := options.broker) and (prefix := broker.discovery_prefix):
            from dsad_agent.home_assistant.publisher import HomeAssistantPublisher  # needs the mqtt extra

            status = partial(status_of, agent, source)
            agent.bridge.guest = HomeAssistantPublisher(agent, agent.bridge, prefix, status)
        tasks.create_task(_leave(agent, leave, asyncio.current_task()))
        listen = options.listen or _own_entry(source.known or await source.first(options.advertise), options)
        app = build_app(agent, source, watch, options.value_metrics)
        url = await server.enter_async_context(serve(app, listen, options.status_listen))
        log.info("Agent %s listens on %s", options.id, url)
        await _follow(agent, source, options.advertise or url, reload, tasks)


async def _leave(agent: Agent, leave: asyncio.Event, running: "asyncio.Task[object] | None") -> None:
    await leave.wait()
    if agent.driver:
        await agent.driver.say_goodbye()
    if running:
        running.cancel()


def _own_entry(assignment: Assignment, options: AgentOptions) -> Listen:
    if assignment.url is None:
        return Listen()
    if not assignment.url.startswith(f"{options.security.scheme}://"):
        advice = "write https:// there" if options.security.tls else "give --tls-dir, or write http:// there"
        raise InputError(f"the entry of {options.id!r} in [agents] is {assignment.url}: {advice}")
    return Listen.from_url(assignment.url)


async def _follow(
    agent: Agent, source: Source, own_url: str, reload: asyncio.Event, tasks: asyncio.TaskGroup
) -> None:
    current = await source.first(own_url)

    def start() -> asyncio.Task[None]:
        return tasks.create_task(keep_working(agent, lambda: current))

    part = start()
    while True:
        previous, current = current, await source.latest(own_url, reload)
        if agent.failure or current.model_dump(exclude=WIRING) != previous.model_dump(exclude=WIRING):
            log.info("Starting again with the current settings")
            part.cancel()
            await asyncio.wait([part])
            part = start()
        elif current != previous:
            log.info("Neighbours are now: %s", ", ".join(current.neighbours) or "none")
            agent.rewire(current)
