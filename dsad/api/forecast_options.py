"""The options that only forecasts depend on. An agent has them from its config, not from the model."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from dsad_agent.forecasting.chronos import Adviser, require_library
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import FORECAST_OPTIONS, ModelConfig
from dsad_readings.table.table import Table


def forecast_options(config: ModelConfig, tables: Iterable[Table]) -> dict[str, Any]:
    """As fields of the model. What would keep them from working is found before the fit."""
    given = [name for name in FORECAST_OPTIONS if getattr(config, name)]
    if given and (untimed := next((each for each in tables if each.rows and not each.times), None)):
        raise InputError(untimed.time_fault or f"{untimed.source}: {given[0]} needs rows with a time")
    if name := config.pretrained:
        require_library()
        name = str(Path(name).resolve()) if Path(name).is_dir() else name
    return {"pretrained": name, "above": list(config.above), "below": list(config.below)}


def adviser_of(model: Model, device: str | None) -> Adviser | None:
    """None for a quarantined device too, whose latest readings are not sound."""
    return Adviser(model.pretrained) if model.pretrained and device not in model.in_quarantine else None
