"""Held-back rows: does the network's model predict them better than this device's own would?"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_errors import InputError
from dsad_fit.learning import learn
from dsad_fit.pace import Pace, PaceSums
from dsad_fit.participant import Participant
from dsad_fit.refit.memory import Agreement
from dsad_model.document import HoldoutScore
from dsad_model.prediction.naive import Series, naive_loss
from dsad_model.prediction.predictor import Predictor
from dsad_model.settings import ModelConfig
from dsad_model.terms.design import Design
from dsad_protocol.collective import run_alone
from dsad_protocol.status import Progress
from dsad_protocol.view import View
from dsad_readings.table.column_check import numbers_of
from dsad_solver.arrays import Array
from dsad_solver.rows import pinball

_ROUNDS_ALONE = 2_000  # they send nothing, so the user's limit on rounds need not hold for them


def predict_alone(device: Participant, design: Design, held: Design, agreed: Agreement) -> Array | None:
    """What this device would predict with no neighbour, and terms of its own choice. No message is sent."""
    if not (len(design.y) and len(held.y)):
        return None
    config = device.config.model_copy(update={"schedule": "auto", "max_rounds": _ROUNDS_ALONE})
    alone = replace(device, config=config, view=View("", {device.id: ()}), on_round=None, progress=Progress())
    schema = agreed.schema.without_terms()
    own = Pace.of(PaceSums.of(design.signals.table))
    pace = own if own.step == agreed.pace.step else agreed.pace
    try:
        learned = run_alone(learn(alone, design.under(schema), Agreement(schema, pace)))
    except InputError:  # such as a model of nothing but `device`
        return None
    return _at(learned.predictor(learned.correction(pace)), held)


def _at(predictor: Predictor, held: Design) -> Array:
    return predictor.at(held.under(predictor.schema).signals, held.rows, held.leads)


def _naive_losses(fitted: Design, held: Design, config: ModelConfig) -> list[float]:
    """For each τ. Each horizon has its own best guess."""
    signals, total = held.signals, np.zeros(len(config.tau))
    moments, targets = signals.moments, numbers_of(signals.table, config.target)
    series = Series(*(each[~np.isnan(moments + targets)] for each in (moments, targets)))
    start = np.nanmax(moments[fitted.rows], initial=-np.inf)
    leads = np.full(len(held.rows), signals.expansion.horizon) if held.leads is None else held.leads
    weights = np.ones(len(leads)) if held.weights is None else held.weights
    for lead in np.unique(leads).tolist():
        rows = leads == lead
        tested = Series(moments[held.rows[rows]] + lead, held.readings[rows])
        total += naive_loss(series, start, tested, lead, signals.expansion.step, config.tau, weights[rows])
    return list(total / weights.sum())


def score(
    fitted: Design, held: Design, config: ModelConfig, predictor: Predictor, alone: Array | None
) -> list[HoldoutScore]:
    """For each τ. `alone` is what `predict_alone` gave."""
    columns = figures(held, _at(predictor, held), config.tau)
    if alone is not None:
        own = figures(held, alone, config.tau)
        columns |= {"local_loss": own["loss"], "local_coverage": own["coverage"]}
    if np.isfinite(naive := _naive_losses(fitted, held, config)).all():
        columns["naive_loss"] = naive
    return [
        HoldoutScore(rows=held.count, **{name: each[at] for name, each in columns.items()})
        for at in range(len(config.tau))
    ]


def figures(held: Design, quantiles: Array, tau: Sequence[float]) -> dict[str, list[float]]:
    """Fields of a `HoldoutScore`, for each τ."""
    y = held.readings[:, None]

    def mean(values: np.ndarray) -> Any:
        return np.average(values, 0, held.weights).tolist()

    columns = {"loss": mean(pinball(y - quantiles, np.array(tau))), "coverage": mean(y <= quantiles)}
    if len(tau) > 1:
        columns["band_coverage"] = mean((quantiles[:, :1] <= y) & (y <= quantiles[:, -1:])) * len(tau)
    return columns
