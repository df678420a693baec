"""An agent's episodes: when to look for them, and which are news.

what has happened                          the episodes
the agent starts from history              are listed. An open one is told with the next reading
a batch spans over a week                  the same
a batch spans over a day                   are told, but for those that were over before its last day
readings are deleted, restored or mended   are found anew from there on, and nothing is told twice
"""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from dsad_agent.documents import Check, Episodes, ShownEpisode
from dsad_agent.monitoring.past import RECENT_ROWS, Past
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.prediction.episodes.detector import TOO_FEW, Detector, Episode
from dsad_model.prediction.episodes.evidence import TIE, Evidence, witnesses
from dsad_model.prediction.episodes.slots import MOST_ROWS, Slots, memory
from dsad_model.prediction.episodes.words import described
from dsad_model.prediction.neighbours.blend import BlendPredictor
from dsad_model.prediction.predictor import Predictor
from dsad_model.settings import ModelConfig
from dsad_model.terms.agreed_columns import selected
from dsad_protocol.copies import Copy
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY, HOUR, WEEK
from dsad_readings.times.times import Times, usual_step
from dsad_readings.times.zones import in_zone
from dsad_solver.arrays import Array

KEPT_EPISODES = 50
_LOOKS_A_SLOT = 4
_UNTIMED_HISTORY = 1_000  # rows without a time, in one batch
_PATIENCE, _MOST_LAG = 6 * HOUR, 4 * WEEK  # for lagging neighbours: since one was heard, and behind


class Neighbours(Protocol):
    heard: Mapping[str, Copy]
    heard_at: float  # when one last sent a new reading

    def around(self) -> BlendPredictor | None: ...


class News(NamedTuple):
    """That an episode has begun, or with an `outcome` that it has ended."""

    episode: Episode
    subject: "Subject"
    is_silent: bool = False  # a spike has lasted, and only the drift flag changes

    def message(self) -> dict[str, Any]:
        about = {"active": not self.episode.outcome, "target": self.subject.target, "unit": self.subject.unit}
        return about | _shown(self.episode, self.subject).model_dump()


class Subject(NamedTuple):
    target: str = ""
    unit: str | None = None
    zone: str | None = None  # of the times in texts


@lru_cache(maxsize=2 * KEPT_EPISODES)
def _shown(episode: Episode, subject: Subject) -> ShownEpisode:
    return ShownEpisode(**vars(episode), end=episode.end, text=described(episode, *subject))


@dataclass(frozen=True)
class Watch:
    subject: Subject = field(default_factory=Subject)
    detector: Detector = field(default_factory=Detector)
    told: Episode | None = None  # that it has begun, and not yet that it has ended
    history: float = math.inf  # what has no reading after this moment is no news
    # The rest only spares a fast sensor a look at weeks of readings for each new one.
    awaited: int = 0  # readings until the next look
    lagging: object = None  # the neighbours' readings, while the latest own ones wait for theirs

    def saved(self) -> dict[str, Any]:
        episodes = [vars(each) for each in self.detector.episodes]
        return {
            "subject": self.subject,
            "detector": vars(self.detector) | {"episodes": episodes},
            "told": self.told and vars(self.told),
            "history": None if self.history == math.inf else self.history,
        }

    @classmethod
    def restored(cls, saved: dict[str, Any] | None) -> "Watch":
        if not saved:
            return cls()
        own, told, history = saved["detector"], saved["told"], saved["history"]
        episodes = tuple(Episode(**each) for each in own["episodes"])
        detector = Detector(episodes, own["judged"], tuple(own["outvoted"]), own["knows_usual"])
        return cls(
            Subject(*saved["subject"]),
            detector,
            told and Episode(**told),
            math.inf if history is None else history,
        )

    def document(self, target: str) -> Episodes:
        """`target` is the one that is asked for now."""
        if target != self.subject.target:
            return Episodes(target=target, unit=None, reason="there is no model yet", open=None, episodes=[])
        shown = [_shown(each, self.subject) for each in reversed(self.detector.episodes)]
        return Episodes(
            target=target,
            unit=self.subject.unit,
            reason=None if self.detector.knows_usual else TOO_FEW,
            open=shown[0] if self.detector.open else None,
            episodes=shown,
        )

    def expecting(self, batch: Table, checks: Sequence[Check], past: Past) -> "Watch":
        """Once these readings have come. One that lies far outside its band may be a spike."""
        times = in_zone(batch.times, past.zone).instants[batch.times.is_own] if batch.times else np.empty(0)
        history, span = self.history, float(np.ptp(times)) if len(times) else 0.0
        if batch.rows - len(times) > _UNTIMED_HISTORY:
            history = max(history, past.now + TIE * batch.rows)
        elif span > DAY:
            history = max(history, float(times.max()) - DAY * (span <= WEEK))
        is_far = any(
            abs(2 * each.value - each.lower - each.upper) > 3 * (each.upper - each.lower)
            for each in checks
            if each.lower is not None and each.upper is not None
        )
        return replace(self, history=history, awaited=0 if is_far else self.awaited - batch.rows)

    def before(self, moment: float) -> "Watch":
        return replace(self, detector=self.detector.before(moment), awaited=0)

    def is_due(self, model: Model, heard: object) -> bool:
        is_heard = self.lagging is not None and self.lagging is not heard
        return self.awaited <= 0 or is_heard or self.subject[:2] != _subject(model)

    def after(
        self, past: Past, arrivals: Array, model: Model, config: ModelConfig, neighbours: Neighbours
    ) -> tuple["Watch", list[News]]:
        """`arrivals` are those of the held readings, for the ones that have no time."""
        watch, news = self, []
        if self.subject[:2] != _subject(model):
            watch, news = Watch(Subject(*_subject(model))), self._news(Detector(), math.inf)[1]
        watch = replace(watch, awaited=1, lagging=None)
        predictor = model.predictor(options=config).beside(neighbours.around())
        evidence = None
        with suppress(InputError):  # the rows lack a column of this model, and the status says so
            rows, first = _latest(past, arrivals, predictor, watch.detector.judged)
            evidence = Evidence.of(predictor, rows) if rows.rows else None
        if evidence is None or not len(evidence.moments):
            told, more = watch._news(watch.detector, 0.0)
            history = 0.0 if watch.history == math.inf else watch.history
            return replace(watch, told=told, history=history), news + more
        watch = replace(watch, subject=watch.subject._replace(zone=evidence.zone))
        newest = float(evidence.moments[-1])
        heard = max((each.times[-1] for each in witnesses(predictor).values()), default=-math.inf)
        is_lagging = past.now - neighbours.heard_at < _PATIENCE and newest - _MOST_LAG < heard < newest
        if is_lagging:  # or weather that they are about to report would be an episode
            evidence = evidence.take(evidence.moments < heard + usual_step(evidence.moments[-RECENT_ROWS:]))
        detector = replace(watch.detector, judged=max(watch.detector.judged, first))
        detector = detector.after(evidence, config.false_alarms)
        read = float(evidence.moments.max(initial=0.0))
        told, more = watch._news(detector, read)
        slots = Slots.around(evidence, len(evidence.moments) - 1)
        return replace(
            watch,
            detector=replace(detector, episodes=detector.episodes[-KEPT_EPISODES:]),
            told=told,
            history=newest if watch.history == math.inf else max(watch.history, read),
            awaited=max(len(slots.of_row) // (slots.count * _LOOKS_A_SLOT), 1),
            lagging=neighbours.heard if is_lagging else None,
        ), news + more

    def _news(self, detector: Detector, newest: float) -> tuple[Episode | None, list[News]]:
        """And the episode whose end is yet to be told."""
        subject, told, news, later = self.subject, self.told, [], detector.episodes
        if told:
            later = tuple(each for each in later if (each.end or math.inf) >= told.start)
            if later and _is_same(later[0], told):
                found, later = later[0], later[1:]
            else:
                found = replace(told, outcome="withdrawn")
            if found.outcome or found.drift != told.drift:
                news.append(News(found, subject, is_silent=not found.outcome))
            told = None if found.outcome else found
        for each in later:
            if (max(each.last, each.raised) if each.outcome else newest) > self.history:
                news.append(News(replace(each, outcome=None), subject))
                news += [News(each, subject)] if each.outcome else []
                told = None if each.outcome else each
        return told, news


def _is_same(found: Episode, told: Episode) -> bool:
    """One that has been found anew may begin a little earlier or later."""
    is_like = found.drift == told.drift or found.direction == told.direction
    return is_like and found.start <= max(told.last, told.raised)


def _subject(model: Model) -> tuple[str, str | None]:
    return model.target, model.units.get(model.target)


def _latest(past: Past, arrivals: Array, predictor: Predictor, judged: float) -> tuple[Table, float]:
    """The rows to judge after those that tell what was usual; and the moment at which to begin."""
    instants = past.instants[~past.future_stamps.rows]
    span = memory(usual_step(instants[-RECENT_ROWS:]))
    first = max(judged, instants.max(initial=-np.inf) - span)
    count = int(np.count_nonzero((instants >= first - span - predictor.lookback) | np.isinf(instants)))
    parts = replace(past, set_aside=()).newest(min(max(count, 1), 2 * MOST_ROWS))
    names = [*predictor.schema.inputs, predictor.reading.target]
    rows = Table.concat("readings", (selected(part, names) for part in parts))
    if not (rows.times and rows.times.is_own.any()) and 0 < rows.rows <= len(arrivals):
        arrived = Times.of_arrival(rows.rows, arrivals[-rows.rows :])
        rows = replace(rows, times=rows.times.filled_from(arrived) if rows.times else arrived)
    return rows, first
