"""The REST routes of readings and alerts."""

import re
from datetime import UTC, datetime
from typing import Any

from aiohttp import web
from pydantic import ConfigDict, Field, RootModel

from dsad_agent.alerts.documents import Alerts, CurrentEstimate, CurrentForecast, RecentQuery, RecentReadings
from dsad_agent.alerts.forecast import nearest
from dsad_agent.document import Document
from dsad_agent.readings.batches import Delivery, KeyConflict
from dsad_agent.readings.documents import (
    MAX_KEY_LENGTH,
    Announced,
    Readings,
    ReadingsHeaders,
    Receipt,
    parse_message,
)
from dsad_agent.readings.intake import Intake
from dsad_agent.readings.store import StoreError
from dsad_agent.rest.endpoint import Endpoint, read_query, reply
from dsad_errors import InputError
from dsad_service.replies import Refusal, read_body

NOT_OPEN = {503: "The agent has no config yet, is still reading its data, or has failed"}


class ReadingsBody(RootModel[Readings | list[dict[str, Any]] | dict[str, Any]]):
    """Rows with an optional key, a bare list of rows, or one row."""

    model_config = ConfigDict(defer_build=True)


class SpanQuery(Document):
    start: str = Field(alias="from", description="ISO 8601, in UTC unless it says otherwise; or Unix seconds")
    end: str = Field(alias="to", description="The same. Both ends are included")


class Deletion(Document):
    deleted: int = Field(description="Rows that this device now goes without")


class DeletedSpans(Document):
    spans: list[list[float]] = Field(description="From and to, in Unix seconds")


class ReadingRoutes:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake

    def endpoints(self) -> list[Endpoint]:
        errors = {409: "The idempotency key has been used for other rows", 507: "The disk is full"}
        return [
            Endpoint(
                "POST",
                "/v1/readings",
                self.add_readings,
                "Store readings, all or none, before the reply",
                Receipt,
                body=ReadingsBody,
                headers=ReadingsHeaders,
                errors=errors | NOT_OPEN,
            ),
            Endpoint(
                "GET",
                "/v1/readings",
                self.recent_readings,
                "Recent readings, each with its predicted band",
                RecentReadings,
                query=RecentQuery,
                errors=NOT_OPEN,
            ),
            Endpoint(
                "DELETE",
                "/v1/readings",
                self.delete,
                "Take a span out of this device's fits",
                Deletion,
                query=SpanQuery,
                errors=NOT_OPEN,
            ),
            Endpoint(
                "GET",
                "/v1/readings/deleted",
                self.deleted,
                "The deleted spans",
                DeletedSpans,
                errors=NOT_OPEN,
            ),
            Endpoint(
                "DELETE",
                "/v1/readings/deleted",
                self.restore,
                "Bring them all back",
                Deletion,
                errors=NOT_OPEN,
            ),
            Endpoint(
                "PUT",
                "/v1/ahead",
                self.announce,
                "Store what is known of later times. A newer value for a time replaces the older",
                Announced,
                body=ReadingsBody,
                errors={507: errors[507]} | NOT_OPEN,
            ),
            Endpoint(
                "GET",
                "/v1/forecast",
                self.forecast,
                "The current forecast, or why there is none",
                CurrentForecast,
                errors=NOT_OPEN,
            ),
            Endpoint(
                "GET",
                "/v1/estimate",
                self.estimate,
                "What a silent or faulty sensor would have read, or why there is no estimate",
                CurrentEstimate,
                errors=NOT_OPEN,
            ),
            Endpoint(
                "GET", "/v1/alerts", self.alerts, "Coverage, drift and outliers", Alerts, errors=NOT_OPEN
            ),
        ]

    async def announce(self, request: web.Request) -> web.Response:
        return await self._store(request, is_ahead=True)

    async def add_readings(self, request: web.Request) -> web.Response:
        return await self._store(request, is_ahead=False)

    async def _store(self, request: web.Request, is_ahead: bool) -> web.Response:
        try:
            batch = _with_key(parse_message(await read_body(request)), request)
            [outcome] = await self._intake.add("http", [Delivery(batch, is_ahead=is_ahead)])
            if isinstance(outcome, InputError):
                raise outcome
            return reply(outcome.model_dump(exclude_defaults=True))
        except StoreError as error:
            raise Refusal(507, str(error)) from None
        except InputError as error:
            self._intake.counts["refused"] += 1
            raise Refusal(409 if isinstance(error, KeyConflict) else 400, str(error)) from None

    async def delete(self, request: web.Request) -> web.Response:
        query = read_query(request, SpanQuery)
        start, end = _instant(query.start, "from"), _instant(query.end, "to")
        if start > end:
            raise InputError("from lies after to")
        return await self._erase((start, end))

    async def restore(self, request: web.Request) -> web.Response:
        return await self._erase(None)

    async def _erase(self, span: tuple[float, float] | None) -> web.Response:
        try:
            return reply(Deletion(deleted=await self._intake.erase(span)))
        except StoreError as error:
            raise Refusal(507, str(error)) from None

    async def deleted(self, request: web.Request) -> web.Response:
        return reply(DeletedSpans(spans=await self._intake.erased_spans()))

    async def recent_readings(self, request: web.Request) -> web.Response:
        limit = read_query(request, RecentQuery).limit
        await self._intake.catch_up()
        monitor, forecast = self._intake.monitor, nearest(self._intake.forecast())
        return reply(
            RecentReadings(target=monitor.target, forecast=forecast, readings=list(monitor.recent[-limit:]))
        )

    async def forecast(self, request: web.Request) -> web.Response:
        await self._intake.catch_up()
        return reply(self._intake.forecast())

    async def estimate(self, request: web.Request) -> web.Response:
        await self._intake.catch_up()
        return reply(self._intake.estimate())

    async def alerts(self, request: web.Request) -> web.Response:
        return reply(self._intake.monitor.alerts(self._intake.host.id, self._intake.host.model))


def _with_key(batch: Readings, request: web.Request) -> Readings:
    keys = {*request.headers.getall("Idempotency-Key", ()), *filter(None, [batch.idempotency_key])}
    if len(keys) > 1:
        raise InputError("the request gives two different idempotency keys")
    key = keys.pop() if keys else None
    if key is not None and not 0 < len(key) <= MAX_KEY_LENGTH:
        raise InputError(f"Idempotency-Key must have 1 to {MAX_KEY_LENGTH} characters")
    return batch.model_copy(update={"idempotency_key": key})


def _instant(text: str, name: str) -> float:
    if re.fullmatch(r"\d{1,11}(\.\d+)?", text):
        return float(text)
    try:
        # A plus that was not escaped arrives as a space.
        moment = datetime.fromisoformat(re.sub(r"(:\d\d(?:\.\d+)?) (\d\d:?\d\d)$", r"\1+\2", text))
    except ValueError:
        raise InputError(
            f"{name} must be like 2024-01-31T12:00:00Z, or Unix seconds, not {text!r:.40}"
        ) from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
