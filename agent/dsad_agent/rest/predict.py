"""Predictions for rows given as JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsad_protocol.errors import InputError
from dsad_protocol.model import Model
from dsad_protocol.schema import feature_matrix
from dsad_protocol.table import Table


def predict_rows(model: Model, rows: Sequence[Mapping[str, Any]]) -> list[list[float]]:
    """One quantile per τ for each row. A row that cannot be predicted refuses them all."""
    if not rows:
        return []
    table = Table.from_records("rows", rows, model.na_values)
    x = feature_matrix(table, model.columns)
    if (unusable := np.isnan(x).any(axis=1)).any():
        row = int(unusable.argmax())
        raise InputError(f"{table.place(row)}: {_what_lacks(model, table, row)}")
    quantiles: list[list[float]] = model.predict(x).tolist()
    return quantiles


def _what_lacks(model: Model, table: Table, row: int) -> str:
    for name in model.features:
        if table.column(name).missing[row]:
            return f"{name!r} has no value"
    name = next(name for name, levels in model.levels.items() if table.column(name).codes(levels)[row] < 0)
    return f"{name!r} must be one of {', '.join(model.levels[name]):.200}"
