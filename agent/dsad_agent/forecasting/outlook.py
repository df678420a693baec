"""Works out an agent's forecast and what to beware of, whenever the model or the readings change.

Only the limits that have been alerted on are stored, so nothing else can outlive its readings.
"""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np

from dsad_agent.documents import RecentLoss
from dsad_agent.forecasting.chronos import PretrainedError, without
from dsad_agent.forecasting.consultant import Consultant
from dsad_agent.forecasting.forecast import Assessment, current_forecast
from dsad_agent.forecasting.summary import current_summary, likely_limits
from dsad_agent.monitoring.calibration import Calibration
from dsad_agent.monitoring.monitor import Monitor
from dsad_agent.monitoring.past import Past
from dsad_agent.monitoring.skill import Skill
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.forecast import central_level, latest_forecast
from dsad_model.prediction.predictor import Predictor
from dsad_model.prediction.pretrained import CONTEXT, Answer, Consultation
from dsad_model.prediction.summary import PastErrors
from dsad_model.settings import Limit, ModelConfig
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array
from dsad_solver.faults.streams import MissingValues

PATIENCE = 2.0  # seconds for which a forecast is held back, so that the pretrained one can be mixed in
_FEW_ROWS = 1_000  # for each device
_RENEWAL = 0.1  # of the readings that past errors were found in, may change before they are found again


class Outlook:
    """For the ledger's thread."""

    def __init__(self, config: ModelConfig, saved: Sequence[Sequence[Any]] | None = None) -> None:
        self.likely = frozenset(Limit(*each) for each in saved or ())
        self.problem: str | None = None
        self._config, self._consultant = config, Consultant(config.pretrained) if config.pretrained else None
        self._awaited: Future[Answer] | None = None
        self._patient_until: float | None = None
        self._is_waiting = False
        self._premises: tuple[Model, object] | None = None  # of the next two
        self._predictor: Predictor
        self._errors: PastErrors | None = None
        self._read: Array = np.empty(0)  # the times of the readings that they were found in

    def close(self) -> None:
        if self._consultant:
            self._consultant.close()

    def start_afresh(self) -> None:
        """After a deletion."""
        self._errors = None

    @property
    def has_news(self) -> bool:
        """Whether the pretrained forecaster has answered, or has been waited for long enough."""
        return bool(self._awaited and self._awaited.done()) or (self._is_waiting and not self._is_patient)

    @property
    def _is_patient(self) -> bool:
        return time.monotonic() < (self._patient_until or 0.0)

    def assess(self, past: Past, model: Model | None, monitor: Monitor) -> tuple[Assessment, Calibration]:
        """The calibration gains the pretrained forecaster's advice, to be judged once the readings come."""
        self._awaited, calibration = None, monitor.calibration
        count = past.doubted + np.count_nonzero(past.future_stamps.rows)
        stamps = "1 reading is" if count == 1 else f"{count:,} readings are"
        warnings = [f"{stamps} stamped in the future, and left out of fits and forecasts"] if count else []
        found = Assessment()
        if model:
            if not (self._premises and self._premises[0] is model and self._premises[1] == past.set_aside):
                self._premises, self._errors = (model, past.set_aside), None
                self._predictor = model.predictor(options=self._config)
            calibration, lack = self._advised(past, model, calibration)
            found = self._forecast(past, model, calibration)
            warnings += [lack] if lack else []
        self._is_waiting = self._awaited is not None and self._is_patient
        found = found._replace(
            warnings=(*warnings, *found.warnings), likely=self.likely, is_waiting=self._is_waiting
        )
        limits = self._config.limits
        if (limits or self.likely) and not (self._is_waiting or calibration.quarantine.is_ongoing):
            served = current_forecast(found, monitor, monitor.heard_at or 0.0, time.time())
            self.likely = likely_limits(current_summary(found, served, limits))
        return found._replace(likely=self.likely), calibration

    def _forecast(self, past: Past, model: Model, calibration: Calibration) -> Assessment:
        predictor, recent = self._predictor.beside(past.surroundings), calibration.skill.document(True)
        found, warnings = Assessment("this device has no readings", model), list[str]()
        try:
            rows, earlier = past.latest([*model.columns.inputs, model.target], predictor)
            if rows.rows:
                warnings += _dead_columns(predictor.screened(rows), model, self._config)
            if rows.rows and not recent:  # until enough readings are new, fitted ones stand in
                recent = Skill().after(predictor.replay(rows, earlier), predictor.band.tau).document(False)
            if rows.rows and model.horizon:
                others, tracker = [*earlier, *past.announced(predictor)], calibration.tracker_for(model)
                lines, made = latest_forecast(predictor, rows, others, tracker)
                found, origin = found._replace(forecast=lines), float(lines.origins[0])
                warnings += made.stand_ins
                if not np.isnan(origin + lines.quantiles.sum()):
                    paths, is_cautious = self._past_errors(past, origin).paths(origin, lines.quantiles)
                    found = found._replace(paths=paths, is_cautious=is_cautious)
        except InputError as error:
            found = found._replace(forecast=str(error))
        warnings += _poor_loss(recent, model) if recent else ()
        forecast = found.forecast if model.horizon else "the model has no horizon"
        return found._replace(forecast=forecast, recent_loss=recent, warnings=tuple(warnings))

    def _past_errors(self, past: Past, origin: float) -> PastErrors:
        predictor, start = self._predictor, origin - PastErrors.window(self._predictor)
        held = past.instants[(start <= past.instants) & (past.instants <= origin)]
        known = np.count_nonzero(self._read >= start)
        newer = np.count_nonzero(held > self._read.max(initial=-np.inf))
        if self._errors is None or newer + abs(len(held) - newer - known) > _RENEWAL * known:
            names = [*predictor.schema.inputs, predictor.reading.target]
            self._errors, self._read = (
                PastErrors.of(predictor, *past.latest(names, predictor, len(held))),
                held,
            )
        return self._errors

    def _advised(self, past: Past, model: Model, calibration: Calibration) -> tuple[Calibration, str | None]:
        """And why the forecast goes without the pretrained one, if it does."""
        if not (self._consultant and (tracker := calibration.tracker_for(model))):
            return calibration, None
        advice: dict[float, Array] = {}
        reason, name = None, str(self._config.pretrained)
        if calibration.quarantine.is_ongoing or not (asked := self._consultation(past)):
            reason = "too few of the latest readings are sound"
        elif not (answer := self._consultant.ask(asked.question)).done():
            self._awaited, self._patient_until = answer, self._patient_until or time.monotonic() + PATIENCE
            reason = "it has not answered yet"
        else:
            self._patient_until = None
            try:
                advice[asked.moment], self.problem = asked.advice(answer.result()), None
            except PretrainedError as error:
                reason, self.problem = str(error), without(name, str(error))
        return replace(calibration, tracker=tracker.advised(advice)), reason and without(name, reason)

    def _consultation(self, past: Past) -> Consultation | None:
        predictor = self._predictor.beside(past.surroundings)
        names = (*predictor.schema.inputs, predictor.reading.target)
        try:
            rows, earlier = past.latest(names, predictor, CONTEXT)
            line = predictor.timeline(rows, [*earlier, *past.announced(predictor)], names, is_ordered=True)
        except InputError:  # there is no forecast either, and that says why
            return None
        whole = line.places[line.is_whole[line.places]]
        return Consultation.at(predictor, line, int(whole.max())) if predictor.step and len(whole) else None


def _dead_columns(rows: Table, model: Model, config: ModelConfig) -> Iterator[str]:
    outcome = "estimates stand in" if config.fills_gaps else "no fit learns from them"
    for name in (name for name in model.columns.inputs if name != model.target):
        missing = rows.columns[name].missing if name in rows.columns else np.ones(rows.rows, np.bool_)
        if fault := MissingValues(name).after(missing).find():
            yield f"{fault.cause}, so {outcome}"


def _poor_loss(recent: RecentLoss, model: Model) -> Iterator[str]:
    # Without a horizon a model never reads the target, so it may lose to the last value and still be of use.
    if recent.loss > recent.naive_loss and (
        model.horizon or model.rows < _FEW_ROWS * max(len(model.devices), 1)
    ):
        yield "the model has of late been worse than repeating the last value"
    fit = model.fits[central_level(model.tau)]
    if fit.loss and recent.loss > 2 * fit.loss + 1e-9 * fit.response_scale:
        yield "the model's recent loss is over twice that on the rows that it was fitted to"
