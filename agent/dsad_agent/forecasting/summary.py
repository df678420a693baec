"""The summary that an agent serves of its forecast, and the alerts about its limits."""

from collections.abc import Iterator, Sequence

import numpy as np
from pydantic import ConfigDict, Field

from dsad_agent.documents import CurrentForecast, Document
from dsad_agent.forecasting.forecast import Assessment
from dsad_errors import InputError
from dsad_model.prediction import summary
from dsad_model.settings import Direction, Limit
from dsad_readings.times.times import iso_text

_LIKELY, _OVER = 0.5, 0.2  # far apart, so that a chance that wavers raises one alert


class Chance(Document):
    direction: Direction
    limit: float
    chance: float | None = Field(default=None, description="That any of the readings passes it")
    active: bool = Field(description="Its alert has been raised, and is not over")


class Summary(Document):
    """Of the readings that are forecast for a span. `sum`, `max` and `min` have a quantile for each tau."""

    model_config = ConfigDict(populate_by_name=True, serialize_by_alias=True)

    target: str
    unit: str | None = None
    tau: list[float]
    reason: str | None = Field(default=None, description="Why there are no quantiles")
    warnings: list[str] = Field(default=[])
    model_version: int | None = None
    origin: float | None = Field(default=None, description="The time of the reading that it was made at")
    start: float | None = Field(default=None, alias="from", description="Of its first horizon")
    end: float | None = Field(default=None, alias="to", description="Of its last, in Unix seconds")
    readings: int = Field(default=0, description="How many horizons it is about")
    step: float | None = Field(default=None, description="The seconds between them, if those are even")
    sum: list[float] = Field(default=[])
    max: list[float] = Field(default=[])
    min: list[float] = Field(default=[])
    limits: list[Chance] = Field(default=[])


def current_summary(
    assessment: Assessment,
    forecast: CurrentForecast,
    limits: Sequence[Limit],
    start: float | None = None,
    end: float | None = None,
) -> Summary:
    """Of the horizons that the `forecast` still has."""
    chances = [Chance(direction=each[0], limit=each[1], active=each in assessment.likely) for each in limits]
    blank = Summary(**forecast.model_dump(exclude={"horizons"}), limits=chances)
    if forecast.reason:
        return blank
    if assessment.paths is None or assessment.model is None:
        return blank.model_copy(
            update={"reason": "a summary needs a forecast at each horizon, with its time"}
        )
    times = np.array([each.time for each in forecast.horizons], np.float64)
    try:
        chosen = summary.span_of(times, start, end)
    except InputError as error:
        return blank.model_copy(update={"reason": str(error)})
    found = summary.Summary.of(assessment.paths[-len(times) :][chosen], forecast.tau, limits)
    step = assessment.model.columns.expansion.step or 0.0
    warnings = [*forecast.warnings, *summary.cautions_about(times, start, end, step)]
    gaps = np.unique(np.diff(times[chosen]).round(3))
    return blank.model_copy(
        update={
            "warnings": warnings + [summary.CAUTIOUS] * assessment.is_cautious,
            "start": times[chosen[0]].item(),
            "end": times[chosen[-1]].item(),
            "readings": len(chosen),
            "step": gaps.item() if len(gaps) == 1 else None,
            "sum": found.sum.tolist(),
            "max": found.max.tolist(),
            "min": found.min.tolist(),
            "limits": [
                each.model_copy(update={"chance": chance})
                for each, chance in zip(chances, found.chances.tolist(), strict=True)
            ],
        }
    )


def summary_message(found: Summary, device: str) -> dict[str, object]:
    return {"type": "no_summary" if found.reason else "summary", "device": device, **found.model_dump()}


def likely_limits(found: Summary) -> frozenset[Limit]:
    """Those whose alert is active from now on. Without a chance, it stays as it is."""
    return frozenset(
        Limit(each.direction, each.limit)
        for each in found.limits
        if (each.active if each.chance is None else each.chance >= (_OVER if each.active else _LIKELY))
    )


def limit_alerts(before: frozenset[Limit], found: Summary) -> Iterator[dict[str, object]]:
    """For each limit whose alert has begun or ended. One that has left the config has ended."""
    chances = {Limit(each.direction, each.limit): each for each in found.limits}
    for limit in sorted(before ^ {limit for limit, each in chances.items() if each.active}):
        own = chances.get(limit, Chance(direction=limit.direction, limit=limit.value, active=False))
        reason = f"{found.target} is likely to go {limit} {found.unit or ''}".rstrip()
        reason += f" by {iso_text(found.end)}" if found.end else ""
        yield {
            **own.model_dump(),
            "from": found.start,
            "to": found.end,
            "reason": reason if own.active else None,
        }
