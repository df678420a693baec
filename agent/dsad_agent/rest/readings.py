"""The routes that take readings in, and that give what follows from them."""

import asyncio
from typing import Any

from aiohttp import web
from pydantic import ConfigDict, Field, RootModel

from dsad_agent.documents import (
    Alerts,
    CurrentEstimate,
    CurrentForecast,
    Document,
    Episodes,
    RecentQuery,
    RecentReadings,
)
from dsad_agent.forecasting.forecast import nearest
from dsad_agent.forecasting.series import Series, SeriesQuery, series_of
from dsad_agent.readings.documents import (
    MAX_KEY_LENGTH,
    Announced,
    Delivery,
    KeyConflict,
    Readings,
    ReadingsHeaders,
    Receipt,
    parse_message,
)
from dsad_agent.readings.intake import Intake
from dsad_agent.rest.route import DISK_FULL, Route, read_query, reply
from dsad_errors import InputError
from dsad_readings.times.zones import parse_instant
from dsad_service.guard import is_viewer
from dsad_service.replies import Refusal, read_body

_NOT_OPEN = {503: "The agent has no config yet, is still reading its data, or has failed"}
_FULL = _NOT_OPEN | DISK_FULL
_REUSED = {409: "The idempotency key has been used for other rows"}


class ReadingsBody(RootModel[Readings | list[dict[str, Any]] | dict[str, Any]]):
    """Rows with an optional key, a bare list of rows, or one row."""

    model_config = ConfigDict(defer_build=True)


class SpanQuery(Document):
    start: str = Field(alias="from", description="ISO 8601, in UTC unless it says otherwise; or Unix seconds")
    end: str = Field(alias="to", description="The same. Both ends are included")


class Deletion(Document):
    deleted: int = Field(description="Rows that have been deleted since the last undo")


class DeletedSpans(Document):
    spans: list[list[float]] = Field(description="From and to, in Unix seconds")


class ReadingRoutes:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake

    @Route("PUT", "/v1/ahead", Announced, _FULL, body=ReadingsBody)
    async def announce(self, request: web.Request) -> web.Response:
        """Store what is known of later times. A newer value for a time replaces the older."""
        return await self._store(request, is_ahead=True)

    @Route("POST", "/v1/readings", Receipt, _FULL | _REUSED, body=ReadingsBody, headers=ReadingsHeaders)
    async def add_readings(self, request: web.Request) -> web.Response:
        """Store readings, all or none, before the reply."""
        return await self._store(request, is_ahead=False)

    async def _store(self, request: web.Request, is_ahead: bool) -> web.Response:
        try:
            batch = _with_key(parse_message(await read_body(request)), request)
            [outcome] = await self._intake.add("http", [Delivery(batch, is_ahead=is_ahead)])
            if isinstance(outcome, InputError):
                raise outcome
            return reply(outcome.model_dump(exclude_defaults=True))
        except InputError as error:
            self._intake.counts["refused"] += 1
            raise Refusal(409 if isinstance(error, KeyConflict) else 400, str(error)) from None

    @Route("DELETE", "/v1/readings", Deletion, _FULL, query=SpanQuery)
    async def delete(self, request: web.Request) -> Deletion:
        """Delete the readings that this device holds of a span."""
        query = read_query(request, SpanQuery)
        start, end = parse_instant(query.start, "from"), parse_instant(query.end, "to")
        if start > end:
            raise InputError("from lies after to")
        return Deletion(deleted=await self._intake.erase((start, end)))

    @Route("DELETE", "/v1/readings/deleted", Deletion, _FULL)
    async def restore(self, request: web.Request) -> Deletion:
        """Bring all deleted readings back."""
        return Deletion(deleted=await self._intake.erase(None))

    @Route("GET", "/v1/readings/deleted", DeletedSpans, _NOT_OPEN)
    async def deleted(self, request: web.Request) -> DeletedSpans:
        """The deleted spans."""
        return DeletedSpans(spans=await self._intake.erased_spans())

    @Route("GET", "/v1/readings", RecentReadings, _NOT_OPEN, query=RecentQuery)
    async def recent_readings(self, request: web.Request) -> RecentReadings:
        """Recent readings, each with its predicted band."""
        limit = read_query(request, RecentQuery).limit
        await self._intake.catch_up()
        monitor, forecast = self._intake.monitor, nearest(self._intake.forecast())
        return RecentReadings(
            target=monitor.target, forecast=forecast, readings=list(monitor.recent[-limit:])
        )

    @Route("GET", "/v1/forecast", CurrentForecast, _NOT_OPEN)
    async def forecast(self, request: web.Request) -> CurrentForecast:
        """The current forecast, or why there is none."""
        await self._intake.settle()
        return self._intake.forecast()

    @Route("GET", "/v1/estimate", CurrentEstimate, _NOT_OPEN)
    async def estimate(self, request: web.Request) -> CurrentEstimate:
        """What a silent or faulty sensor would have read, or why there is no estimate."""
        await self._intake.catch_up()
        return self._intake.estimate()

    @Route("GET", "/v1/alerts", Alerts, _NOT_OPEN)
    async def alerts(self, request: web.Request) -> Alerts:
        """Coverage, drift and outliers."""
        await self._intake.catch_up()
        return self._intake.monitor.alerts(self._intake.host.id, self._intake.host.model)

    @Route("GET", "/v1/episodes", Episodes, _NOT_OPEN)
    async def episodes(self, request: web.Request) -> Episodes:
        """The open episode, and the latest ones."""
        await self._intake.catch_up()
        return self._intake.episodes()

    @Route("GET", "/v1/series", Series, _NOT_OPEN, query=SeriesQuery)
    async def series(self, request: web.Request) -> Series:
        """The target over a span of time, thinned for a chart."""
        span, intake = read_query(request, SeriesQuery).span, self._intake
        await intake.catch_up()
        # The read-only token opens no more readings than /v1/readings shows.
        given = intake.monitor, intake.past, intake.host.model, span, is_viewer(request)
        return await asyncio.to_thread(series_of, *given)


def _with_key(batch: Readings, request: web.Request) -> Readings:
    keys = {*request.headers.getall("Idempotency-Key", ()), *filter(None, [batch.idempotency_key])}
    if len(keys) > 1:
        raise InputError("the request gives two different idempotency keys")
    key = keys.pop() if keys else None
    if key is not None and not 0 < len(key) <= MAX_KEY_LENGTH:
        raise InputError(f"Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
    return batch.model_copy(update={"idempotency_key": key})
