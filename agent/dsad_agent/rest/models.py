"""The routes that give the served model and its predictions, and that choose among the kept models."""

import asyncio
import time
from statistics import fmean

from aiohttp import web

from dsad_agent.agent import Agent
from dsad_agent.assignments import Source
from dsad_agent.forecasting.series import effects_on
from dsad_agent.publication import Publication
from dsad_agent.rest import documents
from dsad_agent.rest.documents import Effects, KeptModels, LocalModel, ModelQuery, Ok, Pin, PredictRequest
from dsad_agent.rest.route import DISK_FULL, Route, read_query, reply
from dsad_agent.rest.status import unavailable
from dsad_errors import InputError
from dsad_errors.wording import listing
from dsad_model.document import Model
from dsad_model.terms.agreed_columns import predictable_records
from dsad_service.guard import is_viewer
from dsad_service.replies import Refusal, read_model

_NO_MODEL = {503: "There is no model yet"}
_NOT_KEPT = {404: "No model of that version is kept"}
_UNCHANGED = {304: "If-None-Match names the served model"}
_WITHOUT_PAST = "with the read-only token, lags come only from the rows sent and from /v1/readings"
_UNREAD = "this device's readings are not at hand, so the prediction has neither their past nor tracking"


class ModelRoutes:
    def __init__(self, agent: Agent, source: Source) -> None:
        self._agent, self._source = agent, source

    @Route("GET", "/readyz", Ok, _NO_MODEL)
    async def readiness(self, request: web.Request) -> Ok:
        """The agent has a model."""
        self._served()
        return Ok(status="ready")

    @Route("GET", "/v1/model", Model, _NO_MODEL | _NOT_KEPT | _UNCHANGED, query=ModelQuery)
    async def model(self, request: web.Request) -> web.Response:
        """The served model."""
        version = read_query(request, ModelQuery).version
        publication = self._served() if version is None else self._kept(version)
        if any(tag.value in (publication.etag, "*") for tag in request.if_none_match or ()):
            response = web.Response(status=304)
        else:
            response = web.Response(body=publication.body, content_type="application/json")
        response.etag = publication.etag
        response.headers["Cache-Control"] = "no-cache"
        return self._dated(response, publication)

    @Route("GET", "/v1/model/local", LocalModel, _NO_MODEL)
    async def local(self, request: web.Request) -> web.Response:
        """This device's coefficients."""
        served, device, fits = self._served(), self._agent.id, []
        correction = served.model.corrections.get(device)
        for fit in served.own.fits:
            own = (fit.device_models or {}).get(device)
            fits.append(documents.LocalFit(**{**dict(fit), **dict(own or ())}, own=bool(own or correction)))
        local = LocalModel(
            id=device,
            target=served.model.target,
            model_version=served.model.version,
            fits=fits,
            warnings=served.own.warnings,
            correction=correction,
            blend=self._agent.intake.blend,
        )
        return self._dated(reply(local), served)

    @Route("GET", "/v1/model/effects", Effects, _NO_MODEL)
    async def effects(self, request: web.Request) -> web.Response:
        """Each feature's curve and importance."""
        served, intake, config = self._served(), self._agent.intake, self._agent.config
        past = intake.shown_past() if is_viewer(request) and await intake.opened() else intake.past
        effects = await asyncio.to_thread(effects_on, model := served.own, past, config)
        return self._dated(reply(Effects(target=model.target, tau=model.tau, effects=effects)), served)

    @Route("POST", "/v1/predict", documents.Predictions, _NO_MODEL, body=PredictRequest)
    async def predict(self, request: web.Request) -> web.Response:
        """Quantiles for rows that are written as this device's readings are, which are also their past."""
        rows, served, agent = (await read_model(request, PredictRequest)).rows, self._served(), self._agent
        model, intake, config = served.own, agent.intake, agent.config
        predictor, is_unread = model.predictor(options=config), False
        if predictor.lookback or (config and (config.is_tracked or config.neighbour_readings)):
            is_unread = not (config and await intake.opened())
            await intake.catch_up()
        readings, past, tracker = intake.table, intake.past, intake.tracker_for(model)
        warnings = [*([_UNREAD] if is_unread else intake.assessment.warnings), *model.cautions(agent.id)]
        # Through lags and neighbours, a prediction could give away any reading that it is asked about.
        if not is_viewer(request):
            predictor = predictor.beside(past.surroundings)
        elif predictor.lookback:
            past, warnings = intake.shown_past(), [_WITHOUT_PAST, *warnings]

        def predict() -> documents.Predictions:
            schema, reading, needs_time = predictor.schema, predictor.reading, bool(predictor.surroundings)
            asked = predictable_records("rows", rows, schema, reading, readings, time.time(), needs_time)
            found = predictor.predict(
                asked, past.around(asked, predictor) if predictor.lookback else (), tracker
            )
            for row, reason in enumerate(found.reasons):
                if reason:
                    raise InputError(f"{asked.place(row)}: {reason}")
            return documents.Predictions(
                tau=model.tau,
                horizons=model.horizons if len(model.horizons) > 1 else [],
                predictions=found.quantiles.tolist(),
                warnings=list(dict.fromkeys([*warnings, *found.stand_ins])),
            )

        return self._dated(
            reply((await asyncio.to_thread(predict)).model_dump(exclude_defaults=True)), served
        )

    @Route("GET", "/v1/models", KeptModels)
    async def kept(self, request: web.Request) -> KeptModels:
        """The kept models."""
        store = self._agent.models
        models = [self._summary(each) for each in map(store.find, store.versions) if each]
        return KeptModels(pinned=store.pinned.model.version if store.pinned else None, models=models)

    @Route("PUT", "/v1/model/pin", Ok, _NOT_KEPT | DISK_FULL, body=Pin)
    async def pin(self, request: web.Request) -> Ok:
        """Serve this model until it is unpinned."""
        await self._pin(self._kept((await read_model(request, Pin)).version))
        return Ok(status="pinned")

    @Route("DELETE", "/v1/model/pin", Ok, DISK_FULL)
    async def unpin(self, request: web.Request) -> Ok:
        """Serve the latest model again."""
        await self._pin(None)
        return Ok(status="unpinned")

    async def _pin(self, publication: Publication | None) -> None:
        try:
            await self._agent.models.pin(publication)
        except OSError as error:
            raise Refusal(507, f"cannot store the pin: {error.strerror}") from None

    def _served(self) -> Publication:
        if self._agent.publication is None:
            raise unavailable("there is no model yet", self._agent, self._source)
        return self._agent.publication

    def _kept(self, version: int) -> Publication:
        if (publication := self._agent.models.find(version)) is None:
            versions = listing(map(str, self._agent.models.versions)) or "none"
            raise Refusal(404, f"model {version} is not kept. The versions are {versions}")
        return publication

    def _dated(self, response: web.Response, publication: Publication) -> web.Response:
        response.headers["Dsad-Model-Version"] = str(publication.model.version)
        response.headers["Dsad-Published-At"] = publication.published_at.isoformat().replace("+00:00", "Z")
        if publication.is_outdated(self._agent.config):
            response.headers["Dsad-Model-Outdated"] = "true"
        return response

    def _summary(self, publication: Publication) -> documents.KeptModel:
        model, losses = (
            publication.model,
            [fit.loss for fit in publication.model.fits if fit.loss is not None],
        )
        return documents.KeptModel(
            version=model.version,
            published_at=publication.published_at,
            rows=model.rows,
            devices=len(model.devices),
            loss=fmean(losses) if losses else None,
            warnings=len(model.warnings),
            outdated=publication.is_outdated(self._agent.config),
            served=bool(self._agent.model and self._agent.model.version == model.version),
        )
