"""Predictions for rows that are sent to an agent."""

import asyncio
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_agent.agent import Agent
from dsad_agent.readings.holdings import context_rows, screened_together
from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.syntax.names import fold
from dsad_data.table.cleaning import in_order
from dsad_data.table.table import Table
from dsad_data.terms.design import signals_of, term_matrix
from dsad_data.terms.requests import predictable_records
from dsad_data.times.zones import in_zone
from dsad_protocol.model import Model


async def predict_rows(agent: Agent, model: Model, rows: Sequence[Any]) -> NDArray[np.float64]:
    """The rows are named, marked and measured as this device's readings are, which are also their past."""
    intake, looks_back = agent.intake, model.expansion and (model.expansion.reach or model.expansion.horizon)
    readings = await intake.current_table() if looks_back else intake.table
    config = agent.config or model.reading
    quantiles = await asyncio.to_thread(_predict, model, config, rows, readings, bool(looks_back))
    tracker = intake.tracker
    return tracker.adjusted(model, quantiles) if tracker and tracker.suits(model) else quantiles


def _predict(
    model: Model, config: DataConfig, rows: Sequence[Any], readings: Table, looks_back: bool
) -> NDArray[np.float64]:
    markers = [f"{name}={value!r}" for name, found in model.markers.items() for value in found]
    config = config.model_copy(update={"na_values": (*model.na_values, *config.na_values, *markers)})
    asked = predictable_records("rows", rows, model.columns, config, time.time())
    units = {fold(name): column.unit for name, column in readings.columns.items()}
    asked = asked.with_columns(
        {name: replace(column, unit=units.get(fold(name))) for name, column in asked.columns.items()}
    )
    table = asked
    if looks_back and readings.rows and asked.rows:
        past = screened_together([_past_of(asked, readings, model, config.zone)], config, model)
        table = Table.concat("rows", [past, asked])
    signals, places = signals_of(table, model.columns, config.zone)
    quantiles = model.quantiles(
        term_matrix(signals, np.arange(table.rows)[places][table.rows - asked.rows :])
    )
    if (blank := np.isnan(quantiles[:, 0])).any():
        lacking = f"a recent {model.target!r}, in the row or the readings, or " if model.horizon else ""
        raise InputError(
            f"{asked.place(int(blank.argmax()))}: a prediction needs {lacking}a value for each formula"
        )
    return quantiles


def _past_of(asked: Table, readings: Table, model: Model, zone: str | None) -> Table:
    readings = in_order(readings, zone)[0]
    first = last = readings.rows
    if readings.times and asked.times and model.expansion and model.expansion.step:
        instants, wanted = (
            np.nan_to_num(readings.times.instants, nan=-np.inf),
            in_zone(asked.times, zone).instants,
        )
        first, last = np.searchsorted(instants, [wanted.min(), wanted.max()], "right")
    return readings.take(slice(max(first - context_rows(model), 0), last))
