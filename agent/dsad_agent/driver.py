"""Drives the state machine: feeds it events, runs its steps and carries out its actions.

One task does all three, so the node is never entered twice, and an action always meets the link that
the node meant. Everyone else only queues events. The exception is a round frame that finds that task
asleep: its reader plays the round itself, without ever waiting, which saves two turns of the event loop.
"""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial

from dsad_agent.links.link import Link
from dsad_errors.limits import MAX_FRAME_BYTES
from dsad_fit.member import FitNode
from dsad_model.document import Model
from dsad_protocol.actions import Close, Crash, Notice, Publish, SaveCheckpoint, Send
from dsad_protocol.copies import Copy
from dsad_protocol.messages import ASLEEP
from dsad_protocol.status import DeviceStatus, Health, NodeStatus
from dsad_protocol.wire import is_round
from dsad_readings.series import TargetSeries
from dsad_readings.table.table import Table

TICK = 0.25
LONGEST_FAREWELL = 1.0
TIME_SLICE = 0.003  # of light steps, before sockets and requests get a turn
MAX_INBOX_BYTES = MAX_FRAME_BYTES  # beyond this, links are not read
FRAME_OVERHEAD = 256  # what a queued frame costs beside its bytes

log = logging.getLogger(__name__)


class Driver:
    def __init__(
        self,
        save: Callable[[bytes], Awaitable[None]],
        publish: Callable[[Model], Awaitable[None]],
        hear: Callable[[Mapping[str, Copy]], None] = lambda heard: None,
    ) -> None:
        self._hear = hear
        self._save = save
        self._publish = publish
        self._node: FitNode | None = None
        self._links: dict[str, Link] = {}  # those that the node counts as up
        self._events: deque[Callable[[FitNode], None]] = deque()
        self._latest: dict[str, Callable[[FitNode], None]] = {}  # events of which only the last counts
        self._inbox_bytes = 0
        self._has_room = asyncio.Event()
        self._has_work = asyncio.Event()
        self._is_asleep = False
        self._shown: tuple[NodeStatus, list[DeviceStatus]] | None = None  # while the node may not be asked
        self._ticker: asyncio.TimerHandle | None = None
        self._crash: Exception | None = None

    def status(self) -> NodeStatus | None:
        if self._shown:
            return self._shown[0]
        return self._node.status() if self._node else None

    def network(self) -> list[DeviceStatus]:
        if self._shown:
            return self._shown[1]
        return self._node.network() if self._node else []

    def set_table(self, table: Table, is_erasure: bool = False) -> None:
        if is_erasure:  # a later table must not take its place
            self._latest.pop("table", None)
            self._post(lambda node: node.set_table(table, is_erasure=True))
        else:
            self._post_latest("table", lambda node: node.set_table(table))

    async def set_asleep(self, is_asleep: bool) -> None:
        await self._tell(lambda node: node.set_asleep(is_asleep))

    async def say_goodbye(self) -> None:
        await self._tell(lambda node: node.say_goodbye())

    async def _tell(self, event: Callable[[FitNode], None]) -> None:
        """Returns once the neighbours have been sent what follows, or when a long step holds that up."""
        is_done = asyncio.Event()
        self._post(event)
        self._post(lambda _: is_done.set())
        with suppress(TimeoutError):
            async with asyncio.timeout(LONGEST_FAREWELL):
                await is_done.wait()

    def set_readings(self, series: TargetSeries) -> None:
        self._post_latest("readings", lambda node: node.set_readings(series))

    def set_health(self, health: Health) -> None:
        self._post_latest("health", lambda node: node.set_health(health))

    def request_refit(self) -> None:
        self._post_latest("refit", lambda node: node.request_refit())

    def set_neighbours(self, neighbours: Iterable[str], roster: Sequence[str]) -> None:
        self._post(partial(self._rewire, tuple(neighbours), roster))

    def link_up(self, link: Link) -> None:
        self._post(partial(self._attach, link))

    def link_down(self, link: Link) -> None:
        self._post(partial(self._detach, link, link.last_alive))

    def is_waiting(self) -> bool:
        """Whether a fit is running, or cannot start before other devices are heard."""
        if (now := self.status()) is None or now.reason == ASLEEP:
            return False
        return now.state == "fitting" or (now.state == "waiting" and not now.members)

    async def receive(self, link: Link, frame: bytes) -> None:
        if self._is_asleep and not self._has_work.is_set() and self._node and is_round(frame):
            try:
                await self._play_round(link, frame, self._node)
            except Exception as error:  # raised here, it would end only this link
                self._stop_with(error)
            return
        self._inbox_bytes += len(frame) + FRAME_OVERHEAD
        self._post(partial(self._deliver, link, frame))
        if self._inbox_bytes > MAX_INBOX_BYTES:
            self._has_room.clear()
            await self._has_room.wait()

    async def run(self, node: FitNode) -> None:
        """Until cancelled, or until it raises an error that nobody foresaw."""
        self._node = node
        worker = ThreadPoolExecutor(1, "step")
        self._tick()
        try:
            while self._crash is None:
                self._is_asleep = True
                await self._has_work.wait()
                self._is_asleep = False
                self._has_work.clear()
                await self._take_events(node)
                await self._take_steps(node, worker)
                if self._has_work.is_set():
                    await asyncio.sleep(0)
            raise self._crash
        finally:
            self._node = None
            self._has_room.set()
            worker.shutdown(wait=False)
            if self._ticker:
                self._ticker.cancel()

    def _stop_with(self, error: Exception) -> None:
        self._crash = self._crash or error
        self._has_work.set()

    def _post(self, event: Callable[[FitNode], None]) -> None:
        self._events.append(event)
        self._has_work.set()

    def _post_latest(self, kind: str, event: Callable[[FitNode], None]) -> None:
        self._latest[kind] = event
        self._has_work.set()

    def _tick(self) -> None:
        self._post_latest("tick", lambda node: node.tick(time.monotonic()))
        self._ticker = asyncio.get_running_loop().call_later(TICK, self._tick)

    async def _play_round(self, link: Link, frame: bytes, node: FitNode) -> None:
        if self._links.get(link.peer) is link:
            node.receive(link.peer, frame)
        if node.runnable and not node.step_is_heavy:  # a light step neither saves nor publishes
            node.step()
        if node.runnable:
            self._has_work.set()
        await self._carry_out(node)

    async def _take_events(self, node: FitNode) -> None:
        """Ticks come last, so that a link that came back during a long step is not declared dead."""
        self._events.extend(self._latest.values())
        self._latest.clear()
        turn_ends = time.monotonic() + TIME_SLICE
        for _ in range(len(self._events)):
            self._events.popleft()(node)
            await self._carry_out(node)
            if time.monotonic() > turn_ends:
                await asyncio.sleep(0)
                turn_ends = time.monotonic() + TIME_SLICE
        self._hear(node.heard)
        if self._inbox_bytes <= MAX_INBOX_BYTES:
            self._has_room.set()

    async def _take_steps(self, node: FitNode, worker: ThreadPoolExecutor) -> None:
        turn_ends = time.monotonic() + TIME_SLICE
        while node.runnable:
            if node.step_is_heavy:
                self._shown = node.status(), node.network()
                await asyncio.get_running_loop().run_in_executor(worker, node.step)
                self._shown = None
            else:
                node.step()
            await self._carry_out(node)
            if time.monotonic() > turn_ends:
                self._has_work.set()
                return

    async def _carry_out(self, node: FitNode) -> None:
        actions = node.take_actions()
        for action in actions:
            match action:
                case Send(peer=peer, frame=frame):
                    if link := self._links.get(peer):
                        await link.send(frame)
                case Close(peer=peer, reason=reason):
                    if link := self._links.pop(peer, None):
                        link.close(reason)
                case Notice(level=level, text=text):
                    log.log(logging.getLevelNamesMapping()[level.upper()], "%s", text)
                case SaveCheckpoint(data=data):
                    self._hold_back_ready(node, actions)
                    await self._save(data)
                case Publish(model=model):
                    self._hold_back_ready(node, actions)
                    await self._publish(model)
                case Crash(error=error):
                    self._stop_with(error)
        self._shown = None

    def _hold_back_ready(self, node: FitNode, actions: Sequence[object]) -> None:
        """Whoever reads `ready` must find the new model served, also after a power loss."""
        if any(isinstance(action, Publish) for action in actions) and (now := node.status()).state == "ready":
            self._shown = replace(now, state="fitting"), node.network()

    def _attach(self, link: Link, node: FitNode) -> None:
        self._links[link.peer] = link
        node.link_up(link.peer)

    def _detach(self, link: Link, last_alive: float, node: FitNode) -> None:
        if self._links.get(link.peer) is link:
            del self._links[link.peer]
            node.link_down(link.peer, last_alive)

    def _deliver(self, link: Link, frame: bytes, node: FitNode) -> None:
        self._inbox_bytes -= len(frame) + FRAME_OVERHEAD
        if self._links.get(link.peer) is link:
            node.receive(link.peer, frame)

    def _rewire(self, neighbours: Sequence[str], roster: Sequence[str], node: FitNode) -> None:
        self._links = {peer: link for peer, link in self._links.items() if peer in neighbours}
        node.set_neighbours(neighbours, roster)
