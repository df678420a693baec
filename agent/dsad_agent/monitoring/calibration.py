"""A live agent's tracker, which shifts the band by its recent errors, and when that must start again.

what has happened                         the tracker
the device's rows are set aside           starts anew, and learns nothing until they are sound again
readings are deleted or brought back      learns again from the latest readings that it had seen
a model's predictions have moved far      the same, or it would add what the model has since learned
a far shift harms the latest readings     starts anew, as an outer quantile is slow to come back
"""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from dsad_agent.monitoring.past import Past
from dsad_agent.monitoring.skill import Skill
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.tracking import Tracker
from dsad_model.settings import ModelConfig
from dsad_readings.times.times import Period
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.rows import pinball

_FAR = 0.25  # of the band's width: a smaller move is tracked away within a few readings
_FAR_SHIFT, _HARM = 0.5, 1.5  # in widths, and times the untracked loss. Sound readings hardly ever reach both
_VERY_LATEST = 6  # readings, which tell a shift that has just begun from one that is over


class Quarantine(NamedTuple):
    """This device's, by the network's latest model."""

    is_ongoing: bool = False
    until: float = 0.0  # the time of its last row that is set aside
    periods: tuple[Period, ...] = ()  # of such rows, that have ended

    @classmethod
    def of(cls, model: Model | None, device: str) -> "Quarantine":
        if model is None:
            return cls()
        until, periods = model.quarantined_until.get(device, 0.0), model.quarantined_periods.get(device, ())
        return cls(device in model.in_quarantine, until, tuple(periods))


@dataclass(frozen=True)
class Calibration:
    config: ModelConfig
    tracker: Tracker | None
    skill: Skill
    seen: int = 0  # readings since it started
    quarantine: Quarantine = field(default_factory=Quarantine)

    @classmethod
    def new(cls, config: ModelConfig) -> "Calibration":
        return cls(config, Tracker.new(len(config.tau)) if config.is_tracked else None, Skill())

    def saved(self) -> dict[str, Any]:
        return {
            "tracker": self.tracker and self.tracker.saved(),
            "skill": vars(self.skill),
            "seen": self.seen,
            "quarantine": [self.quarantine.is_ongoing, self.quarantine.until],
        }

    def restored(self, saved: dict[str, Any]) -> "Calibration":
        return Calibration(
            self.config,
            self.tracker and self.tracker.restored(saved["tracker"]),
            Skill(**saved["skill"]),
            saved["seen"],
            Quarantine(*saved["quarantine"]),
        )

    def tracker_for(self, model: Model) -> Tracker | None:
        is_same = (model.target, tuple(model.tau)) == (self.config.target, self.config.tau)
        return self.tracker if is_same else None

    def under(self, quarantine: Quarantine) -> "Calibration":
        has_changed = (
            quarantine.is_ongoing != self.quarantine.is_ongoing or quarantine.until > self.quarantine.until
        )
        return replace(self.new(self.config) if has_changed else self, quarantine=quarantine)

    def after_deletion(self, past: Past, model: Model | None) -> "Calibration":
        return replace(self._relearned(past, model), skill=Skill())

    def after_new_model(self, past: Past, old: Model, new: Model) -> "Calibration":
        if _subject(old) != _subject(new):
            return self.after_deletion(past, new)
        if not (self.seen and self.tracker_for(new)):
            return self
        with suppress(InputError):
            found = []
            for predictor in (each.predictor(options=self.config) for each in (old, new)):
                rows, earlier = past.latest(predictor.schema.inputs, predictor)
                found.append(
                    predictor.predict(rows, earlier).quantiles[-FEWEST_ROWS:, : len(predictor.band.tau)]
                )
            moves = np.abs(found[1].mean(axis=1) - found[0].mean(axis=1)) / predictor.band.widths(found[1])
            if len(moves := moves[~np.isnan(moves)]) and moves.mean() < _FAR:
                return self
        return self._relearned(past, new)

    def unless_outlived(self, past: Past, model: Model | None) -> "Calibration":
        if not (model and (tracker := self.tracker_for(model))):
            return self
        shifts = tracker.shifts(len(model.horizons) or 1)[0]
        if np.abs(shifts).max() <= _FAR_SHIFT:
            return self
        predictor = model.predictor(options=self.config).beside(past.surroundings)
        with suppress(InputError):
            names = [*predictor.schema.inputs, model.target]
            replay = predictor.replay(*past.latest(names, predictor, FEWEST_ROWS))
            both = np.array([predictor.band.shifted(replay.expected, shifts), replay.expected])
            tracked, plain = pinball(replay.values[:, None] - both, np.array(model.tau)).sum(axis=2)
            harm = (tracked - _HARM * plain)[~np.isnan(plain)]
            if len(harm) > _VERY_LATEST and min(harm.sum(), harm[-_VERY_LATEST:].sum()) > 0:
                return replace(self, tracker=self.new(self.config).tracker, seen=0)
        return self

    def _relearned(self, past: Past, model: Model | None) -> "Calibration":
        fresh = replace(self, tracker=self.new(self.config).tracker)
        if model and self.seen and (tracker := fresh.tracker_for(model)):
            predictor = model.predictor(options=self.config).beside(past.surroundings)
            with suppress(InputError):  # the rows lack a column of this model, and the next fit will say so
                rows, earlier = past.latest([*predictor.schema.inputs, model.target], predictor)
                was_seen = np.arange(rows.rows) >= rows.rows - self.seen
                return replace(self, tracker=predictor.replay(rows, earlier, tracker, was_seen).tracker)
        return fresh


def _subject(model: Model) -> tuple[object, ...]:
    return model.target, model.units.get(model.target), model.horizons
