"""Held-back rows: does the network's model predict them better than this device's own would?"""

from dataclasses import replace

import numpy as np

from dsad_errors import InputError
from dsad_fit.learning import learn
from dsad_fit.own_rows import OwnRows
from dsad_fit.pace import Cadence, Pace
from dsad_fit.participant import Participant, Progress
from dsad_fit.refit.memory import Agreement
from dsad_fit.terms.naive import naive_models, own_catalogue
from dsad_model.document import HoldoutScore
from dsad_model.prediction.predictor import Predictor
from dsad_model.settings import ModelConfig
from dsad_model.terms.design import Design
from dsad_protocol.collective import run_alone
from dsad_protocol.view import View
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
    own = Pace.of(Cadence.of(design.signals.table))
    pace = own if own.step == agreed.pace.step else agreed.pace
    try:
        learned = run_alone(learn(alone, design.under(schema), Agreement(schema, pace)))
    except InputError:  # such as a model of nothing but `device`
        return None
    design, held = design.under(learned.schema), held.under(learned.schema)
    return _at(learned.predictor(learned.correction(design, pace)), held)


def _at(predictor: Predictor, held: Design) -> Array:
    return predictor.at(held.under(predictor.schema).sample())


def _naive_losses(fitted: Design, held: Design, config: ModelConfig, pace: Pace) -> Array:
    """For each τ, of whichever simple model does best on the held rows."""
    tau, own = np.array(config.tau), held.signals.expansion.scale
    rivals = [np.broadcast_to(np.quantile(fitted.y, tau), (len(held.y), len(tau)))]
    if held.signals.schema.expansion:
        signals = fitted.under(fitted.signals.schema).signals
        catalogue, sample = own_catalogue(fitted, signals, pace.duration, config.target), held.sample()
        models = naive_models(catalogue, fitted, config.target, config.tau)
        rivals += [sample.matrix(each.terms) @ each.w.T for each in models]
    losses = [np.average(pinball(held.y[:, None] - each, tau), 0, held.weights) for each in rivals]
    return np.asarray(min(losses, key=sum) * (own.factor if own else 1.0))


def score(
    rows: OwnRows, config: ModelConfig, predictor: Predictor, own: Array | None, pace: Pace
) -> list[HoldoutScore]:
    """Its `own` predictions are rows × τ."""
    held, levels = rows.held, config.tau
    network, y = _at(predictor, held), held.readings
    naive = _naive_losses(rows.fitted, held, config, pace).tolist() if len(rows.fitted.y) else None

    def measures(quantiles: Array, at: int) -> tuple[float, float]:
        residuals = y - quantiles[:, at]
        loss, coverage = (
            np.average(each, weights=held.weights)
            for each in (pinball(residuals, levels[at]), residuals <= 0)
        )
        return float(loss), float(coverage)

    inside = float(np.average((network[:, 0] <= y) & (y <= network[:, -1]), weights=held.weights))
    scores = []
    for at in range(len(levels)):
        (loss, coverage), local = measures(network, at), (None, None) if own is None else measures(own, at)
        scores.append(
            HoldoutScore(
                rows=held.count,
                loss=loss,
                coverage=coverage,
                local_loss=local[0],
                local_coverage=local[1],
                naive_loss=naive and naive[at],
                band_coverage=inside if len(levels) > 1 else None,
            )
        )
    return scores
