"""The routes that list the kept models, and pin one."""

from statistics import fmean

from aiohttp import web

from dsad_agent.agent import Agent
from dsad_agent.publication import Publication
from dsad_agent.rest.documents import KeptModel, KeptModels, Ok, Pin
from dsad_agent.rest.endpoint import Endpoint, reply
from dsad_errors.wording import listing
from dsad_service.replies import Refusal, read_model

NOT_KEPT = {404: "No model of that version is kept"}


def kept_model(agent: Agent, version: int) -> Publication:
    if (publication := agent.models.find(version)) is None:
        raise Refusal(
            404,
            f"model {version} is not kept. The versions are "
            f"{listing(map(str, agent.models.versions)) or 'none'}",
        )
    return publication


class HistoryRoutes:
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def endpoints(self) -> list[Endpoint]:
        return [
            Endpoint("GET", "/v1/models", self.models, "The kept models", KeptModels),
            Endpoint(
                "PUT",
                "/v1/model/pin",
                self.pin,
                "Serve this model until it is unpinned",
                Ok,
                Pin,
                errors=NOT_KEPT,
            ),
            Endpoint("DELETE", "/v1/model/pin", self.unpin, "Serve the latest model again", Ok),
        ]

    async def models(self, request: web.Request) -> web.Response:
        store = self._agent.models
        models = [self._summary(each) for each in map(store.find, store.versions) if each]
        return reply(KeptModels(pinned=store.pinned.model.version if store.pinned else None, models=models))

    async def pin(self, request: web.Request) -> web.Response:
        await self._agent.models.pin(kept_model(self._agent, (await read_model(request, Pin)).version))
        return reply({"status": "pinned"})

    async def unpin(self, request: web.Request) -> web.Response:
        await self._agent.models.pin(None)
        return reply({"status": "unpinned"})

    def _summary(self, publication: Publication) -> KeptModel:
        model, served = publication.model, self._agent.publication
        losses = [fit.loss for fit in model.fits if fit.loss is not None]
        return KeptModel(
            version=model.version,
            published_at=publication.published_at,
            rows=model.rows,
            devices=len(model.devices),
            loss=fmean(losses) if losses else None,
            warnings=len(model.warnings),
            outdated=publication.is_outdated(self._agent.config),
            served=served is not None and served.model.version == model.version,
        )
