"""Predictions for rows that are sent to an agent."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_agent.agent import Agent
from dsad_data.table.column_names import fold
from dsad_data.terms.design import feature_matrix
from dsad_data.terms.requests import predictable_records
from dsad_protocol.model import Model


def predict_rows(agent: Agent, model: Model, rows: Sequence[Any]) -> NDArray[np.float64]:
    """The rows are named, marked and measured as this device's readings are."""
    config = agent.config or model.reading
    markers = [f"{name}={value!r}" for name, found in model.markers.items() for value in found]
    config = config.model_copy(update={"na_values": (*model.na_values, *config.na_values, *markers)})
    table = predictable_records("rows", rows, model.columns, config)
    units = agent.intake.units
    stated = {name: replace(column, unit=units.get(fold(name))) for name, column in table.columns.items()}
    return model.predict(feature_matrix(table.with_columns(stated), model.columns))
