"""Opens and closes episodes, one day of readings at a time.

It keeps nothing but the episodes and how far it has read. All else follows from the readings and the model
as they are now, so a restart, a refit or a late reading needs no care.

Each neighbour gives another account of the readings. Weather moves the neighbours too, and a neighbour's
fault misleads only one account, so it takes most of them to open an episode.
"""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from dsad_model.prediction.episodes.evidence import TIE, Evidence
from dsad_model.prediction.episodes.signs import Kind, Sign, Witness
from dsad_model.prediction.episodes.slots import Slots
from dsad_model.prediction.episodes.usual import Usual, median
from dsad_solver.arrays import Array

Direction = Literal["high", "low"]
DriftKind = Literal["high", "low", "noisy", "quiet"]
Against = Literal["neighbours", "model"]
Outcome = Literal["over", "new_normal", "withdrawn"]  # the last, if its readings have changed

TOO_FEW = "there are too few earlier readings to tell what is usual"
FALSE_ALARMS = 0.5  # a month, about, that a score of 1 gives on real meters
_STEEPNESS = 0.3  # half as many take a score that is 2 to this power times as high
# After so many periods an episode is the new normal: days, or else 24 slots of counted readings.
NEW_NORMAL, _NEW_NORMAL_BY_COUNT = 14, 42
_BRIEF, _RECENT = 3, 10  # periods: medians withstand a brief episode, once it is no longer recent
_LATELY, _HABITUAL = 28, 3  # in so many periods, so many episodes of a kind count as usual
_SPIKE_SLOTS = 3  # a spike is no longer than this, and over after as many
_SURE = 5.0  # the log odds at which an episode is over
_FADED = 0.4  # of the limit
_LEAST_HEIGHT = 0.1  # spreads
_USUAL_IN_DEVIATIONS = 1.28


@dataclass(frozen=True)
class Episode:
    """Its times are those of readings."""

    start: float
    raised: float
    last: float  # that is known to belong to it
    kind: Kind
    direction: Direction
    size: float  # the mean departure, in the target's unit
    against: Against
    outcome: Outcome | None = None

    @property
    def drift(self) -> DriftKind | None:
        """A spike is none."""
        return None if self.kind == "spike" else self.direction if self.kind == "shift" else self.kind

    @property
    def end(self) -> float | None:
        return self.last if self.outcome else None


@dataclass(frozen=True)
class Detector:
    episodes: tuple[Episode, ...] = ()  # oldest first. Only the last can be open
    judged: float = 0.0  # the moment of the last reading of the last whole slot
    outvoted: tuple[str, ...] = ()  # neighbours that have parted from this device, though it is sound
    knows_usual: bool = False  # whether there was enough history to judge the latest readings

    @property
    def open(self) -> Episode | None:
        return next((each for each in self.episodes[-1:] if not each.outcome), None)

    @property
    def drift(self) -> Episode | None:
        return self.open if self.open and self.open.drift else None

    def after(self, evidence: Evidence, false_alarms: float = FALSE_ALARMS) -> "Detector":
        """The result does not depend on how the readings are batched. `false_alarms` are for a month."""
        detector, limit = self, (FALSE_ALARMS / false_alarms) ** _STEEPNESS
        while len(evidence.moments) and evidence.moments[-1] > detector.judged:
            slots = Slots.around(evidence, int(np.searchsorted(evidence.moments, detector.judged, "right")))
            before, detector = detector, _Day(slots, detector, limit).judged()
            if detector.judged == before.judged and (detector.open or not before.open):
                break
        return detector

    def before(self, moment: float) -> "Detector":
        """As it was before the readings from then on, and before any episode that they may belong to."""
        kept = tuple(each for each in self.episodes if each.outcome and max(each.last, each.raised) < moment)
        starts = (each.start for each in self.episodes[len(kept) :])
        return replace(self, episodes=kept, judged=min(min([moment, *starts]) - TIE / 2, self.judged))


class _Day:
    """The day of the first reading that has not been judged. An episode opens at a score of `limit`."""

    def __init__(self, slots: Slots, detector: Detector, limit: float) -> None:
        self._slots, self._detector, self._limit = slots, detector, limit
        self._first = slots.at(detector.judged + TIE / 2)
        self._last = int(slots.of_row[-1]) - (not slots.is_last_whole)  # that is whole
        is_sound, is_told, renewals = np.ones(slots.count, np.bool_), np.zeros(slots.count, np.bool_), []
        lately = slots.evidence.moments[np.searchsorted(slots.of_row, slots.count - _LATELY * slots.period)]
        self._repeats = Counter[str | None](
            each.drift for each in detector.episodes if each.end and each.end >= lately
        )
        for episode in detector.episodes:
            if episode.outcome and episode.last < slots.evidence.moments[0]:
                continue
            is_within = slots.during(episode.start, episode.end or math.inf)
            is_told |= is_within & bool(episode.outcome)
            is_brief = (
                is_within.sum() <= _BRIEF * slots.period and not is_within[-_RECENT * slots.period :].any()
            )
            is_usual = episode.kind == "spike" or is_brief or self._repeats[episode.drift] >= _HABITUAL
            if episode.outcome == "new_normal":
                renewals.append(slots.at(episode.start))
            elif not (episode.outcome and is_usual):
                is_sound &= ~is_within
        self._usual = usual = Usual(slots, is_sound, renewals)
        accounts = {name: usual.departures(name) for name in (None, *slots.evidence.neighbours)}
        self._witnesses = {
            name: Witness(slots, each, usual.is_past, is_told) for name, each in accounts.items() if each
        }

    def judged(self) -> Detector:
        """Up to the end of the day, or to where an episode opens or closes."""
        own, slot = self._witnesses.get(None), self._last
        detector = replace(self._detector, knows_usual=own is not None and own.usual_day < math.inf)
        if (episode := detector.open) and episode.start < self._slots.evidence.moments[0]:
            # Nothing is left of what was usual before it.
            return replace(
                detector, episodes=(*detector.episodes[:-1], replace(episode, outcome="new_normal"))
            )
        if own and episode:
            episode, slot = self._followed(episode)
            detector = replace(detector, episodes=(*detector.episodes[:-1], episode), outvoted=())
        elif own and (found := self._opened()):
            episode, slot = found
            detector = replace(detector, episodes=(*detector.episodes, episode))
        elif own:
            detector = replace(detector, outvoted=self._outvoted())
        return replace(detector, judged=self._slots.last_moment(slot)) if slot >= self._first else detector

    @cached_property
    def _signs(self) -> dict[str | None, list[Sign]]:
        return {name: witness.signs() for name, witness in self._witnesses.items()}

    def _outvoted(self) -> tuple[str, ...]:
        """The one whose account is the only one of three or more to show a shift, until that has faded."""
        scores = {
            name: np.nan_to_num(
                [abs(each.scores[self._last]) for each in signs if each.kind == "shift"]
            ).max()
            for name, signs in self._signs.items()
        }
        shown = [name for name, score in scores.items() if score >= self._limit]
        if len(shown) == 1 and shown[0] and len(scores) > 2:
            return (shown[0],)
        return tuple(name for name in self._detector.outvoted if scores.get(name, 0) >= _FADED * self._limit)

    def _opened(self) -> tuple[Episode, int] | None:
        slots, moments, found = self._slots, self._slots.evidence.moments, []
        spikes = [each.spikes(self._usual.values) for each in self._witnesses.values()]
        amounts, scores = (_agreed(list(each)) for each in zip(*spikes, strict=True))
        is_new = moments > max([self._detector.judged, *(each.last for each in self._detector.episodes[-1:])])
        for row in np.flatnonzero(is_new & (np.abs(scores) >= self._limit_for(None)))[:1]:
            at, slot, size = float(moments[row]), int(slots.of_row[row]), float(amounts[row])
            episode = Episode(at, at, at, "spike", _direction(size), size, self._against(slot))
            found.append((episode, min(slot, self._last)))
        for accounts in zip(*self._signs.values(), strict=True):
            sign = accounts[0]._replace(scores=_agreed([each.scores for each in accounts]))
            up, down = map(self._limit_for, ("high", "low") if sign.kind == "shift" else ("noisy", "quiet"))
            is_due = ((sign.scores >= up) | (sign.scores <= -down)) & ~np.isnan(self._usual.values)
            for slot in self._first + np.flatnonzero(is_due[self._first : self._last + 1])[:1]:
                found.append((self._begun(sign, int(slot)), int(slot)))
        return min(found, key=lambda each: each[0].raised, default=None)

    def _limit_for(self, drift: str | None) -> float:
        """A device that has cried wolf of late must show more, so that its rate stays near the aim."""
        return float(self._limit * max(self._repeats[drift], 1) ** _STEEPNESS)

    def _against(self, slot: int) -> Against:
        heard = (
            each.amounts[: slot + 1][-self._slots.period :] for name, each in self._witnesses.items() if name
        )
        return "neighbours" if any(not np.isnan(each).all() for each in heard) else "model"

    def _signal(self, kind: Kind, direction: Direction) -> Array:
        """What is above zero while such an episode lasts."""
        is_noise, witnesses = kind in ("noisy", "quiet"), self._witnesses.values()
        signal = _agreed([each.unrest if is_noise else each.shifts for each in witnesses])
        return -signal if kind == "quiet" or (direction == "low" and not is_noise) else signal

    def _begun(self, sign: Sign, slot: int) -> Episode:
        """It most likely began where the signal's excess over half its present mean starts to add up."""
        slots, direction = self._slots, _direction(sign.scores[slot])
        kind = "quiet" if (sign.kind, direction) == ("noisy", "low") else sign.kind
        earliest = [slots.at(each.last + TIE / 2) for each in self._detector.episodes[-1:]]
        first = min(max(slot + 1 - 3 * sign.window, 0, *earliest), slot)
        backwards, length = np.nan_to_num(self._signal(kind, direction)[first : slot + 1][::-1]), sign.window
        for _ in range(2):  # at first the mean is that of a window which may reach back too far
            length = 1 + int(np.cumsum(backwards - backwards[:length].mean() / 2).argmax())
        start, now = slot + 1 - length, slots.last_moment(slot)
        episode = Episode(slots.first_moment(start), now, now, kind, direction, 0.0, self._against(slot))
        return self._measured(episode, start, slot)

    def _measured(self, episode: Episode, start: int, last: int) -> Episode:
        amounts = median(np.array([each.amounts[start : last + 1] for each in self._witnesses.values()]), 0)
        size = float(known.mean()) if len(known := amounts[~np.isnan(amounts)]) else episode.size
        direction = _direction(size) if episode.kind in ("noisy", "quiet") else episode.direction
        return replace(
            episode, last=max(self._slots.last_moment(last), episode.start), size=size, direction=direction
        )

    def _followed(self, episode: Episode) -> tuple[Episode, int]:
        """It is over once the excess has fallen from its peak for a day, and by enough (Page's CUSUM)."""
        slots, period = self._slots, self._slots.period
        start, signal = slots.at(episode.start), self._signal(episode.kind, episode.direction)
        longest = period * (_NEW_NORMAL_BY_COUNT if slots.weekdays is None else NEW_NORMAL)
        scatter = min(each.usual_day for each in self._witnesses.values()) / _USUAL_IN_DEVIATIONS
        known, raised = (
            start + np.flatnonzero(~np.isnan(signal[start : self._last + 1])),
            slots.at(episode.raised),
        )
        for count in range(int(np.searchsorted(known, self._first)) + 1, len(known) + 1):
            own, slot, is_spike = signal[known[:count]], int(known[count - 1]), episode.kind == "spike"
            early = max(int(np.searchsorted(known, raised, "right")), 1)
            early = early if is_spike else math.ceil(early / period) * period  # a habit has its calm hours
            height = max(float(own[:early].mean()), _LEAST_HEIGHT)
            totals = np.cumsum(own - height / 2)
            peak = int(totals.argmax())
            if not is_spike or peak >= _SPIKE_SLOTS:
                episode = replace(episode, kind="shift") if is_spike else episode
                episode = self._measured(episode, start, int(known[peak]))
            calm, odds = count - 1 - peak, (totals[peak] - totals[-1]) * height / (scatter**2 * period)
            needed = _SPIKE_SLOTS if is_spike else period * (1 if odds >= _SURE else _BRIEF)
            if calm >= needed:
                return replace(episode, outcome="over"), slot
            if count >= longest and calm < period:
                return replace(self._measured(episode, start, slot), outcome="new_normal"), slot
        return episode, self._last


def _agreed(accounts: list[Array]) -> Array:
    """The furthest from zero that most of the accounts reach, of those that have a value."""
    ordered = np.sort(accounts, axis=0)
    counts = (~np.isnan(ordered)).sum(axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, each, 0)[0] for each in ((counts - 1) // 2, counts // 2))
    return np.asarray(low.clip(0) + high.clip(None, 0))


def _direction(size: float) -> Direction:
    return "high" if size >= 0 else "low"
