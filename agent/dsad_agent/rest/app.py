"""The routes of an agent."""

from functools import cached_property
from importlib.metadata import version
from typing import Any

from aiohttp import web

from dsad_agent.agent import Agent
from dsad_agent.assignments import Source
from dsad_agent.links.handshake import LINK_PATH, identify
from dsad_agent.publication import Publication
from dsad_agent.rest import dashboard, series
from dsad_agent.rest.documents import (
    Effects,
    LocalModel,
    ModelQuery,
    Network,
    Ok,
    Predictions,
    PredictRequest,
    Status,
)
from dsad_agent.rest.endpoint import Endpoint, read_query, reply
from dsad_agent.rest.history import NOT_KEPT, HistoryRoutes, kept_model
from dsad_agent.rest.openapi import describe_api
from dsad_agent.rest.predictions import predict_rows
from dsad_agent.rest.readings import ReadingRoutes
from dsad_agent.rest.views import local_model, network_of, status_of
from dsad_agent.watch import Watch
from dsad_model.document import Model
from dsad_model.effects import effects_of
from dsad_service.guard import create_app, is_viewer
from dsad_service.replies import Refusal, read_model

NO_MODEL = {503: "There is no model yet"}
NO_NETWORK = {503: "The agent takes no part in a network"}
PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8"


def build_app(agent: Agent, source: Source, watch: Watch, value_metrics: bool) -> web.Application:
    routes = _Routes(agent, source, watch, value_metrics)
    app = create_app(
        agent.security,
        public={each.path for each in routes.endpoints if each.public},
        harmless={"/v1/predict"},
    )
    app.add_routes(web.route(each.method, each.path, each.handler) for each in routes.endpoints)
    app.router.add_get(LINK_PATH, routes.link, allow_head=False)
    return app


class _Routes:
    def __init__(self, agent: Agent, source: Source, watch: Watch, value_metrics: bool) -> None:
        self._value_metrics = value_metrics
        self._agent = agent
        self._watch = watch
        self._source = source
        self.endpoints = [
            *self._core_endpoints(),
            *ReadingRoutes(agent.intake).endpoints(),
            *series.endpoints(agent.intake),
            *HistoryRoutes(agent).endpoints(),
            *dashboard.endpoints(),
        ]

    def _core_endpoints(self) -> list[Endpoint]:
        unchanged = {304: "If-None-Match names the served model"}
        return [
            Endpoint("GET", "/healthz", self.health, "The process is alive", Ok, public=True),
            Endpoint("GET", "/readyz", self.readiness, "The agent has a model", Ok, errors=NO_MODEL),
            Endpoint("GET", "/v1/status", self.status, "This agent's state", Status),
            Endpoint("GET", "/v1/network", self.network, "Every device and link", Network),
            Endpoint(
                "GET",
                "/v1/model",
                self.model,
                "The served model",
                Model,
                query=ModelQuery,
                errors=NO_MODEL | NOT_KEPT | unchanged,
            ),
            Endpoint(
                "GET",
                "/v1/model/local",
                self.local,
                "This device's coefficients",
                LocalModel,
                errors=NO_MODEL,
            ),
            Endpoint(
                "GET",
                "/v1/model/effects",
                self.effects,
                "Each feature's curve and importance",
                Effects,
                errors=NO_MODEL,
            ),
            Endpoint(
                "POST", "/v1/predict", self.predict, "Quantiles", Predictions, PredictRequest, errors=NO_MODEL
            ),
            Endpoint(
                "POST",
                "/v1/refit",
                self.refit,
                "Ask the network to fit again",
                Ok,
                status=202,
                errors=NO_NETWORK,
            ),
            Endpoint(
                "PUT",
                "/v1/sleep",
                self.sleep,
                "Let the network go on without this device",
                Ok,
                errors=NO_NETWORK,
            ),
            Endpoint("DELETE", "/v1/sleep", self.sleep, "Take part again", Ok, errors=NO_NETWORK),
            Endpoint("GET", "/metrics", self.metrics, "Prometheus metrics", media_type="text/plain"),
            Endpoint("GET", "/openapi.json", self.openapi, "This document"),
        ]

    async def health(self, request: web.Request) -> web.Response:
        return reply({"status": "alive"})

    async def readiness(self, request: web.Request) -> web.Response:
        self._publication()
        return reply({"status": "ready"})

    async def status(self, request: web.Request) -> web.Response:
        return reply(status_of(self._agent, self._source))

    async def network(self, request: web.Request) -> web.Response:
        return reply(network_of(self._agent, self._source))

    async def model(self, request: web.Request) -> web.Response:
        # Other keys have always been ignored here, and callers use them to get past caches.
        version = read_query(request, ModelQuery, only_known=True).version
        publication = self._publication() if version is None else kept_model(self._agent, version)
        if any(tag.value in (publication.etag, "*") for tag in request.if_none_match or ()):
            response = web.Response(status=304)
        else:
            response = web.Response(body=publication.body, content_type="application/json")
        response.etag = publication.etag
        response.headers["Cache-Control"] = "no-cache"
        return self._dated(response, publication)

    async def local(self, request: web.Request) -> web.Response:
        publication = self._publication()
        return self._dated(reply(local_model(publication, self._agent.intake.blend)), publication)

    async def effects(self, request: web.Request) -> web.Response:
        publication = self._publication()
        model = publication.own
        return self._dated(
            reply(Effects(target=model.target, tau=model.tau, effects=effects_of(model))), publication
        )

    async def predict(self, request: web.Request) -> web.Response:
        body = await read_model(request, PredictRequest)
        publication = self._publication()
        found = await predict_rows(self._agent, publication.own, body.rows, is_viewer(request))
        return self._dated(reply(found.model_dump(exclude_defaults=True)), publication)

    async def refit(self, request: web.Request) -> web.Response:
        if self._agent.driver is None:
            raise self._unavailable("cannot refit")
        self._agent.driver.request_refit()
        return reply({"status": "requested"}, 202)

    async def sleep(self, request: web.Request) -> web.Response:
        if self._agent.driver is None:
            raise self._unavailable("cannot sleep or wake")
        await self._agent.driver.set_asleep(request.method == "PUT")
        return reply({"status": "asleep" if request.method == "PUT" else "awake"})

    async def metrics(self, request: web.Request) -> web.Response:
        from dsad_agent.rest.metrics import render  # only an agent that is scraped pays for the library

        status = status_of(self._agent, self._source)
        text = render(self._agent, status, self._watch.fit_seconds, self._value_metrics)
        return web.Response(body=text, headers={"Content-Type": PROMETHEUS_TEXT})

    async def openapi(self, request: web.Request) -> web.Response:
        return reply(self._description)

    async def link(self, request: web.Request) -> web.WebSocketResponse:
        peer = identify(request, self._agent.id)
        if self._agent.mesh is None:
            raise self._unavailable("cannot link")
        return await self._agent.mesh.accept(peer, request)

    @cached_property
    def _description(self) -> dict[str, Any]:
        return describe_api(
            self.endpoints, version("dsad"), needs_token=self._agent.security.token is not None
        )

    def _publication(self) -> Publication:
        if self._agent.publication is None:
            raise self._unavailable("there is no model yet")
        return self._agent.publication

    def _unavailable(self, what: str) -> Refusal:
        status = status_of(self._agent, self._source)
        why = f"{status.state}: {status.reason}" if status.reason else status.state
        return Refusal(503, f"{what} ({why})", {"Retry-After": "1"})

    def _dated(self, response: web.Response, publication: Publication) -> web.Response:
        response.headers["Dsad-Model-Version"] = str(publication.model.version)
        response.headers["Dsad-Published-At"] = publication.published_at.isoformat().replace("+00:00", "Z")
        if publication.is_outdated(self._agent.config):
            response.headers["Dsad-Model-Outdated"] = "true"
        return response
