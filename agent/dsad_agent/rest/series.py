"""The route that the dashboard's chart reads."""

import asyncio

from aiohttp import web

from dsad_agent.alerts.series import Series, SeriesQuery, series_of
from dsad_agent.readings.intake import Intake
from dsad_agent.rest.endpoint import Endpoint, read_query, reply
from dsad_agent.rest.readings import NOT_OPEN
from dsad_service.guard import is_viewer


def endpoints(intake: Intake) -> list[Endpoint]:
    async def series(request: web.Request) -> web.Response:
        span = read_query(request, SeriesQuery).span
        await intake.catch_up()
        # The read-only token opens no more readings than /v1/readings shows.
        given = intake.monitor, intake.past, intake.host.model, span, is_viewer(request)
        return reply(await asyncio.to_thread(series_of, *given))

    summary = "The target over a span of time, thinned for a chart"
    return [Endpoint("GET", "/v1/series", series, summary, Series, query=SeriesQuery, errors=NOT_OPEN)]
