"""A model's quantiles for the rows of a file, as an agent would have given them at the time."""

from typing import NamedTuple

import numpy as np

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.table.cleaning import cleaned
from dsad_data.table.column_check import numbers_of
from dsad_data.table.table import Table
from dsad_data.terms.design import signals_of, term_matrix
from dsad_protocol.model import Model
from dsad_protocol.tracking import Tracker, shifted
from dsad_solver.arrays import Array

_EXCERPT_ROWS = 120


def predicted(model: Model, table: Table, device: str | None, zone: str | None, is_tracked: bool) -> Array:
    """In the order of the table's rows."""
    if not table.rows and not table.header:
        return np.empty((0, len(model.fits)))
    model = model.for_device(device)
    signals, places = signals_of(table, model.columns, zone, is_tracked)
    x = term_matrix(signals, slice(None))
    try:
        quantiles = model.quantiles(x)
    except InputError as error:
        raise InputError(f"{table.source}: {error}") from None
    if is_tracked:
        y = numbers_of(signals.table, model.target)
        expected = np.vstack([quantiles, np.full(len(model.fits), np.nan)])[
            signals.origins(~np.isnan(quantiles[:, 0]))
        ]
        _, before, after = Tracker.new(len(model.fits)).after(model, expected, y, signals.moments)
        # A forecast is made once its own row's reading is in.
        quantiles = shifted(model, quantiles, after if model.horizon else before)
    return quantiles[places]


class Excerpt(NamedTuple):
    """A device's latest readings, each beside what was predicted for it."""

    y: Array
    quantiles: Array
    forecast: list[float]  # with a horizon
    due: float | None


def excerpt(model: Model, table: Table, device: str, config: DataConfig) -> Excerpt | None:
    """None for a device that gave no rows to the fit."""
    own = model.for_device(device)
    try:
        signals, _ = signals_of(cleaned(table, config).table, own.columns, config.zone)
        y = numbers_of(signals.table, model.target)
        predictions = own.quantiles(term_matrix(signals, slice(None)))
    except InputError:
        return None
    is_whole = ~np.isnan(predictions[:, 0])
    origins = signals.origins(is_whole)
    rows = np.flatnonzero(~np.isnan(y) & (origins >= 0) & is_whole[origins])[-_EXCERPT_ROWS:]
    if not len(rows):
        return None
    forecast, due = [], None
    if model.expansion and model.expansion.horizon:
        forecast, moment = predictions[is_whole][-1].tolist(), signals.moments[is_whole][-1]
        due = (
            float(moment + model.expansion.horizon) if model.expansion.step and not np.isnan(moment) else None
        )
    return Excerpt(y[rows], predictions[origins[rows]], forecast, due)
