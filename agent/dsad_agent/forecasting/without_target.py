"""What a device with no reading of the target, such as a sensor with no reference beside it, gets."""

import numpy as np

from dsad_agent.documents import CurrentEstimate
from dsad_agent.forecasting.estimate import PendingEstimate
from dsad_agent.monitoring.past import RECENT_ROWS, Past
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_readings.table.column_check import may_lack_target
from dsad_readings.table.table import Table
from dsad_readings.times.times import usual_step


def from_features(past: Past, model: Model | None, config: ModelConfig) -> PendingEstimate | None:
    """The model's quantiles for the latest row, if that lacks the target."""
    if not (may_lack_target(config) and past.parts) or _has_target(
        past.parts[-1].table, config, slice(-1, None)
    ):
        return None
    has_none = not any(_has_target(part.table, config) for part in past.parts)
    document = CurrentEstimate(target=config.target, tau=list(config.tau), reason="there is no model yet")
    if model and not model.horizon:
        try:
            document = _latest(past, model, config)
        except InputError as error:
            document = document.model_copy(update={"reason": str(error)})
    moments = past.instants[-RECENT_ROWS:]
    step = usual_step(moments[np.isfinite(moments)]) or 0.0
    return PendingEstimate(document, step=step, heard_at=past.now, lacks_target=has_none)


def _has_target(table: Table, config: ModelConfig, rows: slice = slice(None)) -> bool:
    return any(not each.missing[rows].all() for each in selected(table, [config.target]).columns.values())


def _latest(past: Past, model: Model, config: ModelConfig) -> CurrentEstimate:
    predictor = model.predictor(options=config)
    row, earlier = past.latest(predictor.schema.inputs, predictor, 1)
    found = predictor.predict(row, earlier)
    if reason := found.reasons[0] if row.rows else "this device has no readings":
        raise InputError(reason)
    time = past.instants[~past.future_stamps.rows].max()
    return CurrentEstimate(
        target=model.target,
        unit=model.units.get(model.target),
        tau=model.tau,
        time=time if np.isfinite(time) else None,
        quantiles=found.quantiles[0].tolist(),
        warnings=list(found.stand_ins),
    )
