"""The route that sums up the current forecast."""

from aiohttp import web
from pydantic import Field

from dsad_agent.documents import Document
from dsad_agent.forecasting.summary import Summary, current_summary
from dsad_agent.readings.intake import Intake
from dsad_agent.rest.route import Route, read_query
from dsad_errors import InputError
from dsad_model.settings import Limits
from dsad_readings.times.zones import parse_instant

_NOT_OPEN = {503: "The agent has no config yet, is still reading its data, or has failed"}


class SummaryQuery(Document):
    start: str | None = Field(
        None, alias="from", description="ISO 8601, in UTC unless it says otherwise; or Unix seconds"
    )
    end: str | None = Field(None, alias="to", description="The same. Both ends are included")
    above: str | None = Field(None, description="Limits, with commas. Default: those of the config")
    below: str | None = Field(None, description="The same")


class SummaryRoutes:
    def __init__(self, intake: Intake) -> None:
        self._intake = intake

    @Route("GET", "/v1/forecast/summary", Summary, _NOT_OPEN, query=SummaryQuery)
    async def summary(self, request: web.Request) -> Summary:
        """The sum, the peak and the trough of the current forecast, and its chance of passing limits."""
        query, intake = read_query(request, SummaryQuery, lists=("above", "below")), self._intake
        start = parse_instant(query.start, "from") if query.start else None
        end = parse_instant(query.end, "to") if query.end else None
        if start is not None and end is not None and start > end:
            raise InputError("from lies after to")
        asked = Limits.parse({"above": query.above or (), "below": query.below or ()}).limits
        await intake.settle()
        limits = asked or intake.monitor.config.limits
        return current_summary(intake.assessment, intake.forecast(), limits, start, end)
