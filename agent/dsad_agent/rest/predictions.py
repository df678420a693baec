"""Predictions for rows that are sent to an agent."""

import asyncio
import time
from collections.abc import Sequence
from typing import Any

from dsad_agent.agent import Agent
from dsad_agent.rest.documents import Predictions
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.terms.requests import predictable_records

_WITHOUT_PAST = "with the read-only token, lags come only from the rows sent and from /v1/readings"
_UNREAD = "this device's readings are not at hand, so the prediction has neither their past nor tracking"


async def predict_rows(agent: Agent, model: Model, rows: Sequence[Any], is_viewer: bool) -> Predictions:
    """The rows are named, marked and measured as this device's readings are, which are also their past."""
    intake, predictor = agent.intake, model.predictor(options=agent.config)
    needs_readings = predictor.lookback or (
        agent.config and (agent.config.is_tracked or agent.config.neighbour_readings)
    )
    lacks_readings = needs_readings and not (agent.config and await intake.opened())
    if needs_readings:
        await intake.catch_up()
    readings, past, tracker = intake.table, intake.past, intake.tracker_for(model)
    warnings = [_UNREAD] if lacks_readings else [*intake.assessment.warnings]
    warnings += model.cautions(agent.id)
    if is_viewer and predictor.lookback:  # or lags would give away any reading that it asks about
        past, warnings = intake.shown_past(), [_WITHOUT_PAST, *warnings]
    if not is_viewer:  # or it could ask for any of the neighbours' readings
        predictor = predictor.beside(past.surroundings)

    def predict() -> Predictions:
        asked = predictable_records(
            "rows",
            rows,
            predictor.schema,
            predictor.reading,
            readings,
            time.time(),
            bool(predictor.surroundings),
        )
        predicted = predictor.predict(
            asked, past.around(asked, predictor) if predictor.lookback else (), tracker
        )
        for row, reason in enumerate(predicted.reasons):
            if reason:
                raise InputError(f"{asked.place(row)}: {reason}")
        return Predictions(
            tau=model.tau,
            horizons=model.horizons if len(model.horizons) > 1 else [],
            predictions=predicted.quantiles.tolist(),
            warnings=list(dict.fromkeys([*warnings, *predicted.stand_ins])),
        )

    return await asyncio.to_thread(predict)
