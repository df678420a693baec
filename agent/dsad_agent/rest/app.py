"""An agent's web application, and the routes about the agent itself."""

from importlib.resources import files
from pathlib import PurePath
from typing import Any

from aiohttp import web

from dsad_agent.agent import Agent
from dsad_agent.assignments import Source
from dsad_agent.links.handshake import LINK_PATH, identify
from dsad_agent.rest.documents import Network, Ok, Status
from dsad_agent.rest.models import ModelRoutes
from dsad_agent.rest.readings import ReadingRoutes
from dsad_agent.rest.route import Route, openapi, routes_of
from dsad_agent.rest.status import network_of, status_of, unavailable
from dsad_agent.rest.summaries import SummaryRoutes
from dsad_agent.watch import Watch
from dsad_service.guard import create_app

_NO_NETWORK = {503: "The agent takes no part in a network"}
_STATIC = files("dsad_agent.dashboard") / "static"
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_STATIC_HEADERS = {
    # Trusted Types make the browser refuse markup built from strings, so a name can only ever be text.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


def build_app(agent: Agent, source: Source, watch: Watch, value_metrics: bool) -> web.Application:
    own = _AgentRoutes(agent, source, watch, value_metrics)
    public = {route.path for route in own.routes if route.public}
    app = create_app(agent.security, public=public, harmless={"/v1/predict"})
    app.add_routes(route.served_by(handler) for route, handler in own.routes.items())
    app.router.add_get(LINK_PATH, own.link, allow_head=False)
    return app


class _AgentRoutes:
    def __init__(self, agent: Agent, source: Source, watch: Watch, value_metrics: bool) -> None:
        self._agent, self._source, self._watch, self._value_metrics = agent, source, watch, value_metrics
        self._static = {file.name: file.read_bytes() for file in _STATIC.iterdir()}
        self._openapi: dict[str, Any] | None = None
        self.routes = routes_of(
            self, ModelRoutes(agent, source), ReadingRoutes(agent.intake), SummaryRoutes(agent.intake)
        )

    @Route("GET", "/healthz", Ok, public=True)
    async def health(self, request: web.Request) -> Ok:
        """The process is alive."""
        return Ok(status="alive")

    @Route("GET", "/v1/status", Status)
    async def status(self, request: web.Request) -> Status:
        """This agent's state."""
        return status_of(self._agent, self._source)

    @Route("GET", "/v1/network", Network)
    async def network(self, request: web.Request) -> Network:
        """Every device and link."""
        return network_of(self._agent, self._source)

    @Route("POST", "/v1/refit", Ok, _NO_NETWORK, status=202)
    async def refit(self, request: web.Request) -> Ok:
        """Ask the network to fit again."""
        if self._agent.driver is None:
            raise unavailable("cannot refit", self._agent, self._source)
        self._agent.driver.request_refit()
        return Ok(status="requested")

    @Route("PUT", "/v1/sleep", Ok, _NO_NETWORK)
    async def sleep(self, request: web.Request, is_asleep: bool = True) -> Ok:
        """Let the network go on without this device."""
        if self._agent.driver is None:
            raise unavailable("cannot sleep or wake", self._agent, self._source)
        await self._agent.driver.set_asleep(is_asleep)
        return Ok(status="asleep" if is_asleep else "awake")

    @Route("DELETE", "/v1/sleep", Ok, _NO_NETWORK)
    async def wake(self, request: web.Request) -> Ok:
        """Take part again."""
        return await self.sleep(request, is_asleep=False)

    @Route("GET", "/metrics", media_type="text/plain")
    async def metrics(self, request: web.Request) -> web.Response:
        """Prometheus metrics."""
        from dsad_agent.rest.metrics import render  # only an agent that is scraped pays for the library

        text = render(self._agent, await self.status(request), self._watch.fit_seconds, self._value_metrics)
        return web.Response(body=text, headers={"Content-Type": "text/plain; version=0.0.4; charset=utf-8"})

    @Route("GET", "/openapi.json")
    async def description(self, request: web.Request) -> dict[str, Any]:
        """This document."""
        self._openapi = self._openapi or openapi(self.routes, self._agent.security.token is not None)
        return self._openapi

    @Route("GET", "/", media_type="text/html", public=True)
    async def dashboard(self, request: web.Request) -> web.Response:
        """The dashboard."""
        return await self.static(request)

    @Route("GET", "/static/{name}", None, {404: "There is no such file"}, media_type="*/*", public=True)
    async def static(self, request: web.Request) -> web.Response:
        """Part of the dashboard."""
        if (name := request.match_info.get("name", "index.html")) not in self._static:
            raise web.HTTPNotFound
        kind = _MEDIA_TYPES[PurePath(name).suffix]
        return web.Response(
            body=self._static[name], content_type=kind, charset="utf-8", headers=_STATIC_HEADERS
        )

    async def link(self, request: web.Request) -> web.WebSocketResponse:
        peer = identify(request, self._agent.id)
        if self._agent.mesh is None:
            raise unavailable("cannot link", self._agent, self._source)
        return await self._agent.mesh.accept(peer, request)
