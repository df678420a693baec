"""All that a live agent makes of its neighbours' readings, and which of its own it offers them.

what has happened                              the blend
readings beside a neighbour's grow by 5%       is learned again, unless an episode is open
the model has other terms                      the same
readings are deleted or rewritten, anywhere    is learned again at once
the device is quarantined, or drifts           stays as it is, to stand in for the sensor

Readings under suspicion are neither learned from nor offered, and neighbours give back those that they hold.
"""

import base64
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsad_agent.documents import CurrentEstimate
from dsad_agent.forecasting.estimate import OFF, PendingEstimate, stand_in
from dsad_agent.monitoring.calibration import Quarantine
from dsad_agent.monitoring.past import Past
from dsad_errors import InputError
from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_model.document import Model
from dsad_model.prediction.episodes.detector import Detector, Episode
from dsad_model.prediction.neighbours.blend import Blend, BlendPredictor
from dsad_model.prediction.neighbours.history import DeviceHistory
from dsad_model.prediction.neighbours.learning import FEWEST_PAIRS, learn_blend
from dsad_model.prediction.predictor import Predictor
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_protocol import wire
from dsad_protocol.copies import Copy, Edit
from dsad_protocol.errors import PeerError
from dsad_readings.series import TargetSeries, readings_at
from dsad_readings.table.table import Table
from dsad_solver.arrays import Array, Mask

STORED_FORMAT = 1
# The blend is learned again when its pairs of readings have grown by this share; while this device or a
# neighbour has parted from the others, only by the second.
_GROWTH, _MUCH_GROWTH = 0.05, 1.0
_ROUNDING = 0.005  # of the readings' range, at most, on a link

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Basis:
    """What the blend was learned from."""

    until: float = 0.0  # the time of the last reading
    pairs: dict[str, int] = field(default_factory=dict)  # with each neighbour
    terms: list[str] = field(default_factory=list)


class NeighbourReadings:
    """For the ledger's thread. What `saved` leaves out follows from the readings."""

    def __init__(self, config: ModelConfig, saved: Any = None) -> None:
        self._config = config
        self.heard: Mapping[str, Copy] = {}
        self.blend: Blend | None = None
        self.offered: TargetSeries | None = None  # until there is a model to screen the readings by
        self.stand_in = self._lacking("there is no model yet" if config.neighbour_readings else OFF)
        self.problem: str | None = None
        self.revision = 0  # counts the changes that a restart must not undo
        self.heard_at = 0.0  # when a neighbour last sent a new reading
        self._basis, self._detector = _Basis(), Detector()
        self._is_voided = False  # the blend rests on readings that have been taken back
        self._followed: tuple[object, ...] = ()
        self._own: tuple[tuple[object, ...], TargetSeries] | None = None
        if saved and config.neighbour_readings:
            self._restore(saved)

    def _lacking(self, reason: str) -> PendingEstimate:
        return PendingEstimate(
            CurrentEstimate(target=self._config.target, tau=list(self._config.tau), reason=reason)
        )

    def saved(self) -> dict[str, Any] | None:
        if not self._config.neighbour_readings:
            return None
        edits = {name: wire.pack(Copy().edit_to(copy).listed()) for name, copy in self.heard.items()}
        return {
            "format": STORED_FORMAT,
            "subject": self._subject,
            "heard": {name: base64.b64encode(edit).decode() for name, edit in edits.items()},
            "heard_at": self.heard_at,
            "blend": self.blend and self.blend.model_dump(mode="json"),
            "basis": vars(self._basis),
            "is_voided": self._is_voided,
        }

    @property
    def _subject(self) -> list[Any]:
        return [self._config.target, list(self._config.tau), self._config.horizon]

    def _restore(self, saved: Any) -> None:
        """All of it can be had again, so a damaged record must not cost the readings beside it."""
        try:
            if saved["format"] != STORED_FORMAT or saved["subject"] != self._subject:
                return
            edits = {name: wire.unpack(base64.b64decode(text)) for name, text in saved["heard"].items()}
            heard = {name: Copy().edited(Edit.read(numbers)) for name, numbers in edits.items()}
            blend, basis = saved["blend"] and Blend.model_validate(saved["blend"]), _Basis(**saved["basis"])
            rest = float(saved["heard_at"]), bool(saved["is_voided"])
        except (ValueError, TypeError, KeyError, AttributeError, PeerError) as error:
            log.warning(
                "The stored readings of the neighbours are unusable, and will be sent again: %s", error
            )
            return
        self.heard, self.blend, self._basis = heard, blend, basis
        self.heard_at, self._is_voided = rest

    @property
    def surroundings(self) -> BlendPredictor | None:
        """Without the neighbours that have been outvoted."""
        return self.around(self._detector.outvoted)

    def around(self, left_out: tuple[str, ...] = ()) -> BlendPredictor | None:
        if self.blend is None or self.problem:
            return None
        names = (name for name in self.blend.likeness if name in self.heard and name not in left_out)
        return BlendPredictor(self.blend, {name: self.heard[name].series for name in names})

    def hear(self, heard: Mapping[str, Copy], now: float) -> None:
        for name, before in self.heard.items():
            old, new = before.series, heard.get(name, Copy()).series
            if new is not old and (_takes_back(old, new) or _rewrites(old, new)):
                self._is_voided, self.revision = True, self.revision + 1
            elif len(old) and len(new) != len(old) and new.times[0] > old.times[0]:
                self.revision += 1  # the oldest may have been deleted: a full window would keep its length
        for name, copy in heard.items():
            newest = self.heard.get(name, Copy()).series.times.max(initial=-np.inf)
            if len(copy) and copy.series.times[-1] > newest:
                self.heard_at = now
        self.heard = heard

    def start_afresh(self) -> None:
        """After readings are deleted or rewritten."""
        self._is_voided, self._followed = True, ()
        self._basis, self.revision = _Basis(), self.revision + 1

    def follow(self, past: Past, model: Model | None, quarantine: Quarantine, detector: Detector) -> bool:
        """Whether anything had changed since the last call."""
        inputs = past.parts, model, quarantine, self.heard, detector
        if not (self._config.neighbour_readings and model) or inputs == self._followed:
            return False
        self._followed, self._detector, self.problem = inputs, detector, None
        try:
            if [model.target, model.tau, model.horizon] != self._subject:
                raise InputError("the served model has another target, other levels or another horizon")
            self._follow(past, model, quarantine)
        except InputError as error:
            self.problem = f"the neighbours' readings are not used: {error}"
            self.stand_in, self.offered = self._lacking(str(error)), TargetSeries()
        return True

    def _follow(self, past: Past, model: Model, quarantine: Quarantine) -> None:
        if not past.parts:
            self.offered, self.stand_in = TargetSeries(), self._lacking("this device has no readings")
            self.blend = None if self._is_voided else self.blend
            return
        predictor = model.predictor(options=self._config)
        if self._own is None or self._own[0] != (past.parts, model):
            parts = (selected(part, [model.target]) for part in past.newest(MAX_SHARED_READINGS))
            series = predictor.targets(Table.concat("readings", parts))
            if self._own and _rewrites(self._own[1], series):
                self.start_afresh()
                self.blend = None
            self._own = (past.parts, model), series
        series = self._own[1]
        sound = series.take(self._is_sound(series.times, quarantine))
        if self._should_learn(sound, model, quarantine):
            own = _experience(predictor, past, MAX_SHARED_READINGS)
            self._learn(own.take(self._is_sound(own.model.times, quarantine)), sound, model)
        self.offered = sound
        if (around := self.surroundings) is None:
            self.stand_in = self._lacking(
                f"this device has not had {FEWEST_PAIRS} sound readings beside a neighbour's"
            )
            return
        fault = "this device's sensor drifts" if self._is_drifting else None
        fault = "this device is quarantined" if quarantine.is_ongoing else fault
        last = float(series.times.max(initial=-np.inf))
        self.stand_in = stand_in(predictor.beside(around), model, past, last, fault, self.heard_at)

    @property
    def _is_drifting(self) -> bool:
        return bool(self._detector.open and _is_suspect(self._detector.open))

    def _is_sound(self, times: Array, quarantine: Quarantine) -> Mask:
        is_sound = times > (math.inf if quarantine.is_ongoing else quarantine.until or -math.inf)
        for episode in filter(_is_suspect, self._detector.episodes):
            first = episode.start - (episode.raised - episode.start)  # a slow drift began before it showed
            is_sound &= (times < first) | (times > (episode.end or math.inf))
        return is_sound

    def _pairs(self, own: TargetSeries) -> dict[str, Array]:
        """The times of the readings that each neighbour has one beside."""
        each = {name: copy.series for name, copy in self.heard.items()}
        return {
            name: own.times[~np.isnan(readings_at(series, own.times, own.step, series.step))]
            for name, series in each.items()
        }

    def _should_learn(self, own: TargetSeries, model: Model, quarantine: Quarantine) -> bool:
        if quarantine.is_ongoing or self._is_drifting:
            return False
        pairs, basis, growth = self._pairs(own), self._basis, 0.0
        has_enough = False
        for name, times in pairs.items():
            if len(times) >= FEWEST_PAIRS:
                # The oldest pairs leave with the window. That must not cost a dead sensor its blend.
                then, later = basis.pairs.get(name, 0), int(np.count_nonzero(times > basis.until))
                growth, has_enough = max(growth, max(later, len(times) - then) / max(then, 1)), True
        if self._is_voided:
            return has_enough or self.blend is not None
        is_calm = not (self._detector.open or self._detector.outvoted)
        is_due = growth >= _GROWTH or model.terms != basis.terms
        return has_enough and (is_due if is_calm else growth >= _MUCH_GROWTH)

    def _learn(self, own: DeviceHistory, series: TargetSeries, model: Model) -> None:
        self.blend = learn_blend(own, {name: copy.series for name, copy in self.heard.items()})
        pairs = {name: len(times) for name, times in self._pairs(series).items()}
        self._basis = _Basis(float(series.times.max(initial=0.0)), pairs, model.terms)
        self._is_voided, self.revision = False, self.revision + 1


def _is_suspect(episode: Episode) -> bool:
    return bool(episode.drift) and episode.against == "neighbours" and episode.outcome != "new_normal"


def _experience(predictor: Predictor, past: Past, rows: int) -> DeviceHistory:
    return predictor.experience(
        *past.latest([*predictor.schema.inputs, predictor.reading.target], predictor, rows)
    )


def _takes_back(before: TargetSeries, after: TargetSeries) -> bool:
    """Whether more have gone than a window lets go of from one look to the next."""
    if not len(after) or len(after) < (1 - _GROWTH) * len(before):
        return bool(len(before))
    start, end = after.times[0], before.times.max(initial=-np.inf)
    return bool(np.count_nonzero(after.times <= end) < np.count_nonzero(before.times >= start))


def _rewrites(before: TargetSeries, after: TargetSeries) -> bool:
    """Whether many have another value now, beyond rounding: in another unit, or from a mended file."""
    _, old, new = np.intersect1d(before.times, after.times, assume_unique=True, return_indices=True)
    changes = np.abs(before.values[old] - after.values[new])
    return bool(len(old)) and bool(np.mean(changes > _ROUNDING * np.ptp(before.values)) > _GROWTH)
