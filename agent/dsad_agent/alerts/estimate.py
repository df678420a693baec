"""The band for a sensor that is silent or faulty. It is served only while it is current."""

from dataclasses import dataclass

import numpy as np

from dsad_agent.alerts.documents import CurrentEstimate
from dsad_agent.alerts.past import Past
from dsad_model.document import Model
from dsad_model.prediction.predictor import Predictor
from dsad_readings.table.table import Table
from dsad_readings.times.times import iso_text

OFF = "neighbour_readings is off"
_LIVE = "this device's own sensor is reporting"
# In steps. A reading is overdue after the first, and an estimate old after the second.
_OVERDUE, _OLD = 1.5, 3.0
_LEAST_SECONDS = 10.0  # a shorter silence of the neighbours is a hiccup


@dataclass(frozen=True)
class PendingEstimate:
    """An estimate, with what it takes to tell at any later moment whether to serve it."""

    document: CurrentEstimate
    needed_from: float = -np.inf  # before that, the sensor's own reading may be on its way
    step: float = 0.0  # of the neighbours
    heard_at: float = 0.0  # when their latest reading came

    def at(self, now: float, batching: float) -> CurrentEstimate:
        """Neighbours may hold readings back for `batching` seconds."""
        document, patience = self.document, max(_OLD * self.step, _LEAST_SECONDS)
        if document.time is None:
            return document
        if max(document.time, now) < self.needed_from:
            return _without(document, _LIVE)
        if now - document.time <= patience:
            return document
        # Rows of long ago that keep coming are a replay, not a silence.
        if now - self.heard_at > patience + batching:
            return _without(
                document, f"no neighbour has sent a reading since that of {iso_text(document.time)}"
            )
        warning = f"by this device's clock its time, {iso_text(document.time)}, has passed"
        return document.model_copy(update={"warnings": [*document.warnings, warning]})


def _without(document: CurrentEstimate, reason: str) -> CurrentEstimate:
    return CurrentEstimate(target=document.target, unit=document.unit, tau=document.tau, reason=reason)


def stand_in(
    predictor: Predictor, model: Model, past: Past, last_reading: float, fault: str | None, heard_at: float
) -> PendingEstimate:
    """For the time of the neighbours' latest reading. With a `fault`, the sensor's own do not count."""
    assert predictor.surroundings is not None
    blend, heard = predictor.surroundings.blend, predictor.surroundings.heard
    blank = CurrentEstimate(target=model.target, unit=model.units.get(model.target), tau=model.tau)
    if not blend.likeness:
        return PendingEstimate(
            _without(blank, "no neighbour is known to help: their readings are too few, or too unlike")
        )
    horizon = past.now + past.future_stamps.lead  # a neighbour's clock may be wrong
    times = [heard[name].times for name in blend.likeness if name in heard]
    newest = [float(sound[-1]) for each in times if len(sound := each[each <= horizon])]
    if not newest:
        return PendingEstimate(_without(blank, "no neighbour that helps has readings to offer"))
    if not fault and max(newest) < last_reading + blend.step / 2:
        return PendingEstimate(_without(blank, _LIVE))
    time, row = max(newest), None
    earlier: list[Table] = []
    is_blank = np.abs(past.instants - time).min(initial=np.inf) < blend.step / 2
    if is_blank and not fault:  # its features may still be measured
        row, earlier = past.latest(predictor.schema.inputs, predictor, 1)
        row = row if row.times and abs(row.times.instants[0] - time) < blend.step / 2 else None
    quantiles, used = predictor.estimate(time, row, earlier)
    if not used:
        return PendingEstimate(
            _without(blank, "the neighbours' latest readings contradict each other, or tell too little")
        )
    found = {
        "time": time,
        "quantiles": quantiles.tolist(),
        "neighbours": used,
        "warnings": [fault] if fault else [],
    }
    needed_from = -np.inf if fault or is_blank else last_reading + _OVERDUE * blend.step
    step = max(blend.likeness[name].step for name in used)
    return PendingEstimate(blank.model_copy(update=found), needed_from, step, heard_at)


def estimate_message(estimate: CurrentEstimate, device: str) -> dict[str, object]:
    return {
        "type": "estimate" if estimate.quantiles else "no_estimate",
        "device": device,
        **estimate.model_dump(),
    }
