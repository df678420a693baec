"""What a silent or faulty sensor would have read, by its neighbours' readings."""

from dataclasses import dataclass

import numpy as np

from dsad_agent.documents import CurrentEstimate
from dsad_agent.monitoring.past import Past
from dsad_model.document import Model
from dsad_model.prediction.predictor import Predictor
from dsad_readings.table.table import Table
from dsad_readings.times.times import iso_text

OFF = "neighbour_readings is off"
_LIVE = "this device's own sensor is reporting"
_OVERDUE = 1.5  # steps, after which the sensor's own reading counts as missing
_OLD = 3.0  # steps, after which an estimate is no longer current
_LEAST_SECONDS = 10.0  # a shorter silence of the neighbours is a hiccup


@dataclass(frozen=True)
class PendingEstimate:
    """An estimate, with what it takes to tell at any later moment whether to serve it."""

    document: CurrentEstimate
    needed_from: float = -np.inf  # before that, the sensor's own reading may be on its way
    step: float = 0.0  # of the neighbours
    heard_at: float = 0.0  # when their latest reading came
    lacks_target: bool = False  # the device has never had a reading of it, so its silence is no fault

    def at(self, now: float, batching: float) -> CurrentEstimate:
        """Neighbours may hold readings back for `batching` seconds."""
        document, patience = self.document, max(_OLD * self.step, _LEAST_SECONDS)
        if document.time is None:
            return document
        if max(document.time, now) < self.needed_from:
            return _without(document, _LIVE)
        if now - document.time <= patience:
            return document
        if now - self.heard_at > patience + batching:
            nobody = "no neighbour has sent a reading" if document.neighbours else "no reading has come"
            return _without(document, f"{nobody} since that of {iso_text(document.time)}")
        # Old readings that keep coming are being replayed.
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

    def lacking(reason: str) -> PendingEstimate:
        return PendingEstimate(_without(blank, reason))

    if not blend.likeness:
        return lacking("no neighbour is known to help: their readings are too few, or too unlike")
    times = np.concatenate([np.empty(0), *(heard[name].times for name in blend.likeness if name in heard)])
    if not len(
        times := times[times <= past.now + past.future_stamps.lead]
    ):  # a neighbour's clock may be wrong
        return lacking("no neighbour that helps has readings to offer")
    time, row = float(times.max()), None
    if not fault and time < last_reading + blend.step / 2:
        return lacking(_LIVE)
    earlier: list[Table] = []
    is_blank = (
        np.abs(past.instants - time).min(initial=np.inf) < blend.step / 2
    )  # a row came without the target
    if is_blank and not fault:  # its features may still be measured
        row, earlier = past.latest(predictor.schema.inputs, predictor, 1)
        row = row if row.times and abs(row.times.instants[0] - time) < blend.step / 2 else None
    quantiles, used = predictor.estimate(time, row, earlier)
    if not used:
        return lacking("the neighbours' latest readings contradict each other, or tell too little")
    found = {
        "time": time,
        "quantiles": quantiles.tolist(),
        "neighbours": used,
        "warnings": [fault] * bool(fault),
    }
    needed_from = -np.inf if fault or is_blank else last_reading + _OVERDUE * blend.step
    step = max(blend.likeness[name].step for name in used)
    return PendingEstimate(blank.model_copy(update=found), needed_from, step, heard_at)


def estimate_message(estimate: CurrentEstimate, device: str) -> dict[str, object]:
    kind = "estimate" if estimate.quantiles else "no_estimate"
    return {"type": kind, "device": device, **estimate.model_dump()}
