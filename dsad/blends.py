"""What each device of a fit on this machine learns from its neighbours' readings, as its agent would."""

from collections.abc import Iterable, Mapping

import numpy as np

from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_fit.holdout import figures
from dsad_model.document import Model
from dsad_model.prediction.neighbours.blend import Blend, BlendPredictor
from dsad_model.prediction.neighbours.learning import learn_blend
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import conformed
from dsad_model.terms.design import build_design
from dsad_protocol.copies import Copy
from dsad_readings.series import TargetSeries
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table
from dsad_service.topology import check_edges, neighbours_of


def offered_readings(
    model: Model, tables: Mapping[str, Table], config: ModelConfig
) -> dict[str, TargetSeries]:
    """Neither those that the fit has set aside, nor those that the `config` holds out."""
    offered = {}
    for name, table in tables.items():
        series = model.predictor(name, config).targets(table) if table.rows else TargetSeries()
        series = series.take(slice(len(series) - int(len(series) * config.holdout)))
        offered[name] = series.take(series.times > model.sound_since(name))
    return offered


def with_blends(
    model: Model, tables: Mapping[str, Table], edges: Iterable[tuple[str, str]], config: ModelConfig
) -> Model:
    if not config.neighbour_readings:
        return model
    names, offered, blends = list(tables), offered_readings(model, tables, config), {}
    copies = {name: Copy.of(series).series for name, series in offered.items()}
    for name, neighbours in sorted(neighbours_of(check_edges(edges, names), names).items()):
        blends[name] = Blend(step=0, likeness={}, ignored=sorted(neighbours))
        if len(times := offered[name].times[-MAX_SHARED_READINGS:]):
            own = model.predictor(name, config).experience(tables[name])
            own = own.take((times[0] <= own.model.times) & (own.model.times <= times[-1]))
            blends[name] = learn_blend(own, {each: copies[each] for each in neighbours})
    model = model.model_copy(update={"blends": blends})
    return _scored_with_neighbours(model, tables, config) if config.holdout else model


def _scored_with_neighbours(model: Model, tables: Mapping[str, Table], config: ModelConfig) -> Model:
    """The fit has scored its held-back rows before any device knew what to make of its neighbours."""
    heard = offered_readings(model, tables, config.model_copy(update={"holdout": 0.0}))
    scores = [dict(fit.holdout or {}) for fit in model.fits]
    for name in (
        name for name in scores[0] if model.blends[name].with_model and name not in model.in_quarantine
    ):
        predictor = model.predictor(name, config).beside(BlendPredictor(model.blends[name], heard))
        table = conformed(cleaned(tables[name], config), model.columns, config)
        design = build_design(table, model.columns, config, name)
        design = design.take(design.rows >= np.unique(design.rows)[-scores[0][name].rows :].min())
        quantiles = predictor.predict(table).quantiles.reshape(table.rows, -1, len(model.tau))
        turns = 0 if design.leads is None else np.searchsorted(predictor.horizons, design.leads)
        found = quantiles[design.rows, turns]
        is_made = ~np.isnan(found).any(axis=1)
        columns = figures(design.take(is_made), found[is_made], model.tau)
        for at, own in enumerate(scores):
            own[name] = own[name].model_copy(update={key: each[at] for key, each in columns.items()})
    fits = [fit.model_copy(update={"holdout": own}) for fit, own in zip(model.fits, scores, strict=True)]
    return model.model_copy(update={"fits": fits})
