"""All edges of one agent."""

import asyncio
from collections.abc import Mapping

from aiohttp import web

from dsad_agent.links.edge import Edge, LinkEvents
from dsad_agent.links.timing import Timing
from dsad_transport.replies import Refusal
from dsad_transport.security import Security


class Mesh:
    """Dials its neighbours from tasks in `tasks`, and admits nobody else."""

    def __init__(
        self, own_id: str, security: Security, timing: Timing, events: LinkEvents, tasks: asyncio.TaskGroup
    ) -> None:
        self.edges: dict[str, Edge] = {}
        self._own_id = own_id
        self._security = security
        self._timing = timing
        self._events = events
        self._tasks = tasks
        self._diallers: dict[str, asyncio.Task[None]] = {}

    def set_neighbours(self, urls: Mapping[str, str | None]) -> None:
        for peer in self.edges.keys() - urls.keys():
            self._remove(peer, "the two are no longer neighbours")
        for peer, url in urls.items():
            if peer not in self.edges:
                self.edges[peer] = Edge(self._own_id, peer, self._security, self._timing, self._events)
                self._diallers[peer] = self._tasks.create_task(self.edges[peer].keep_linked())
            self.edges[peer].move(url)

    def close(self) -> None:
        for peer in list(self.edges):
            self._remove(peer, "the agent is stopping")

    async def accept(self, peer: str, request: web.Request) -> web.WebSocketResponse:
        if peer not in self.edges:
            raise Refusal(403, f"{peer!r:.140} is not a neighbour of {self._own_id!r}")
        return await self.edges[peer].accept(request)

    def _remove(self, peer: str, reason: str) -> None:
        self.edges.pop(peer).close(reason)
        self._diallers.pop(peer).cancel()
