"""All links of one agent."""

import asyncio
from collections.abc import Mapping

from aiohttp import web

from dsad_agent.links.keeper import LinkEvents, LinkKeeper
from dsad_agent.links.timing import Timing
from dsad_service.replies import Refusal
from dsad_service.security import Security


class Mesh:
    """Dials its neighbours from tasks in `tasks`, and admits nobody else."""

    def __init__(
        self, own_id: str, security: Security, timing: Timing, events: LinkEvents, tasks: asyncio.TaskGroup
    ) -> None:
        self.keepers: dict[str, LinkKeeper] = {}
        self._own_id = own_id
        self._security = security
        self._timing = timing
        self._events = events
        self._tasks = tasks
        self._diallers: dict[str, asyncio.Task[None]] = {}

    def set_neighbours(self, urls: Mapping[str, str | None]) -> None:
        for peer in self.keepers.keys() - urls.keys():
            self._remove(peer, "the two are no longer neighbours")
        for peer, url in urls.items():
            if peer not in self.keepers:
                self.keepers[peer] = LinkKeeper(
                    self._own_id, peer, self._security, self._timing, self._events
                )
                self._diallers[peer] = self._tasks.create_task(self.keepers[peer].keep_linked())
            self.keepers[peer].move(url)

    def close(self) -> None:
        for peer in list(self.keepers):
            self._remove(peer, "the agent is stopping")

    async def accept(self, peer: str, request: web.Request) -> web.WebSocketResponse:
        if peer not in self.keepers:
            raise Refusal(403, f"{peer!r:.140} is not a neighbour of {self._own_id!r}")
        return await self.keepers[peer].accept(request)

    def _remove(self, peer: str, reason: str) -> None:
        self.keepers.pop(peer).close(reason)
        self._diallers.pop(peer).cancel()
