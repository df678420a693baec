"""A device as a member of fits: its rows, its last model, and whether new rows call for another.

This is the `Learner` that the protocol's node is handed.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsad_errors import InputError
from dsad_fit.disclosure import Disclosed, Gate
from dsad_fit.offers import offer_columns
from dsad_fit.participant import Participant, RoundObserver
from dsad_fit.program import FitResult, fit_model
from dsad_fit.refit.acceptance import why_refuse
from dsad_fit.refit.decision import WAITS_FOR_OTHERS
from dsad_fit.refit.memory import Memory
from dsad_fit.refit.review import Review
from dsad_fit.refit.warm_start import WarmStart, warm_start_from
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_protocol import wire
from dsad_protocol.actions import Action, Notice, Publish
from dsad_protocol.collective import Program, Sum, in_lockstep
from dsad_protocol.errors import PeerError
from dsad_protocol.lanes import votes
from dsad_protocol.learner import Finished, FitStart
from dsad_protocol.node import Node
from dsad_protocol.policy import Policy
from dsad_protocol.status import Lag
from dsad_readings.settings import READING_OPTIONS
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table

FitNode = Node[Table, Model]


@dataclass(frozen=True)
class _Earlier:
    """What a fit starts from, beside the rows."""

    memory: Memory | None = None
    warm_start: WarmStart | None = None
    has_erased: bool = False  # rows, which the served model may still rest on


class _Refusal(NamedTuple):
    model: Model
    reason: str


ERASURES = Sum[np.ndarray, bool]("erasures")
_EARLIER = Sum[_Earlier, None]("checkpoint")  # declared as a sum is, so that it is read with the same checks


def _unpacked(data: bytes) -> _Earlier:
    try:
        return _EARLIER.read_contribution(wire.unpack(data))
    except PeerError:  # other software wrote it, so the next fit settles everything anew
        return _Earlier()


class Member:
    def __init__(
        self,
        id: str,
        config: ModelConfig,
        table: Table,
        *,
        model: Model | None = None,
        policy: Policy | None = None,
        on_round: RoundObserver | None = None,
        holds_all_rows: bool = False,
    ) -> None:
        """A process that `holds_all_rows` has nothing to hide from its members, nor reason to doubt them."""
        self.id = id
        self.model = model  # which it serves
        self._refused: _Refusal | None = None
        self._is_insisted_on = False  # the present fit was asked of this device while it refused
        self._has_erased = self._has_erased_in_fit = False  # since the last model, and since this fit began
        self._holds_all_rows = holds_all_rows
        self.policy = policy or Policy()
        self.settings = config.shared() | {"tol": config.tol}  # for an agent, unset is not 1e-6
        self.shares_readings = config.neighbour_readings
        self._config, self._table, self._on_round = config, table, on_round
        self._gate = Gate(config, self.policy, Disclosed())
        self._memory: Memory | None = None  # of the last fit that has ended
        self._fit: Participant | None = None  # the last that has begun
        self._earlier = _Earlier()  # which that one started from
        self._staleness: float | None = None
        self._is_held_back = False
        self._told: set[str] = set()
        self._actions: list[Action] = []

    @property
    def _latest(self) -> Model | None:
        """The network's model, from which the next fit starts."""
        return self._refused.model if self._refused else self.model

    @property
    def model_devices(self) -> list[str]:
        return self.model.devices if self.model else []

    @property
    def row_count(self) -> int:
        return self._table.rows

    def lag(self) -> Lag:
        table, memory, lack = self._table, self._memory, self._gate.lack
        unlearned = table.rows
        if memory is not None:
            # In a full window the count stays the same, and only the times tell.
            later = np.count_nonzero(table.times.instants > memory.latest) if table.times else 0
            unlearned = max(table.rows - memory.rows, int(later))
        reasons = {
            "a refit would pay, but waits for devices that are away": self._is_held_back,
            f"{lack}, so it only relays": lack is not None and memory is not None,
        }
        if self._refused:
            reasons[self._refused.reason] = True
        return Lag(unlearned, self._staleness, tuple(text for text, holds in reasons.items() if holds), lack)

    def set_rows(self, rows: Table, is_erasure: bool) -> None:
        self._table = rows
        if is_erasure:
            self._gate.forget_table()
            self._has_erased = self._has_erased_in_fit = True

    def wants_fit(self) -> bool:
        if self._refused:  # the new rows may show what the others have seen
            self._serve(self._refused.model, is_binding=False)
        table = self._gate.peek(self._table, self._latest)
        if self._gate.is_unchanged(table):
            return False
        if not (self.policy.is_when_needed and self._memory):
            return True
        config, self._staleness = self._config, None
        try:
            table = cleaned(table, config)
            offer = offer_columns(table, config)
            review = Review.of(table, offer, self._memory, config, self.id, self.policy.min_rows)
        except InputError:  # the fit will say so
            return True
        if review.has_same_columns:
            self._warn_once([*review.rows.fitted.warnings, *review.rows.examined.warnings])
        self._staleness = review.gain
        return review.calls_for_poll(self.policy.refit_gain)

    def _warn_once(self, warnings: list[str]) -> None:
        """New rows may start no fit, and so reach no model's warnings. The counts in them keep rising."""
        self._told.update(map(_without_numbers, self.model.warnings if self.model else ()))
        untold = [text for text in warnings if _without_numbers(text) not in self._told]
        self._told.update(map(_without_numbers, untold))
        self._actions += [Notice("warning", text) for text in untold]

    def begin(self, start: FitStart, is_replay: bool) -> Callable[[], Program[Any]]:
        model, memory = self._latest, self._memory
        self._is_insisted_on = start.is_forced and self._refused is not None
        self._has_erased_in_fit = is_replay and self._has_erased and not self._earlier.has_erased
        if not is_replay:
            is_of_model = model and memory and memory.version == model.version
            self._earlier = _Earlier(
                memory if is_of_model else None, warm_start_from(model, self._config), self._has_erased
            )
        self._fit = Participant(
            self.id,
            self._config,
            self._gate.admit(self._table, model),
            start.view,
            start.roster,
            self._earlier.warm_start,
            self._on_round,
            start.progress,
            self.policy,
            self._earlier.memory,
            start.is_forced,
            start.refused,
            self._holds_all_rows,
        )
        return partial(_fit_and_ask, self._fit, self._earlier.has_erased)

    def conclude(self, finished: Finished) -> None:
        result: FitResult
        result, is_after_erasure = finished.result
        self._memory = memory = result.memory
        self._is_held_back = result.decision.why == WAITS_FOR_OTHERS
        self._staleness = float(memory.staleness.poll.gains.max()) if memory.staleness else None
        self._actions += [Notice("warning", text) for text in result.private_warnings]
        if self.policy.is_when_needed:
            self._actions.append(Notice("info", f"{result.decision.kind}: {result.decision.why}"))
        if result.model is not None:
            costs = {"message_depth": finished.message_depth, "bytes_sent": finished.bytes_sent}
            model = _with_paths_of(self._latest, result.model.model_copy(update=costs))
            self._has_erased = self._has_erased_in_fit
            self._serve(model, is_after_erasure or self._is_insisted_on or self._holds_all_rows)

    def _serve(self, model: Model, is_binding: bool) -> None:
        if model == self.model:
            return
        reason = None
        if self.model and not is_binding:
            reason = why_refuse(model, self.model, self._table, self.id, self._config)
        if reason is None:
            self.model = model
            self._actions.append(Publish(model))
        elif self._refused is None:
            self._actions.append(Notice("warning", reason))
        self._refused = _Refusal(model, reason) if reason else None

    def take_actions(self) -> list[Action]:
        actions, self._actions = self._actions, []
        return actions

    def save(self) -> dict[str, Any]:
        return {
            "data": self._premise(self._fit.digest if self._fit else self._table.digest()),
            "admitted": self._gate.disclosed.admitted,
            "withheld": self._gate.disclosed.withheld,
            "memory": wire.pack(_Earlier(self._memory, None, self._has_erased)),
            "start": wire.pack(self._earlier),
        }

    def restore(self, saved: dict[str, Any], is_same_question: bool) -> bool:
        if is_same_question:
            now, self._earlier = _unpacked(saved["memory"]), _unpacked(saved["start"])
            self._memory, self._has_erased = now.memory, now.has_erased
        self._gate.disclosed = Disclosed(saved["admitted"], saved["withheld"])
        return bool(saved["data"] == self._premise(self._gate.peek(self._table, self.model).digest()))

    def _premise(self, digest: str) -> str:
        """The same rows give another fit under other settings of this device's own, such as its zone."""
        own = self._config.model_dump(mode="json", include=set(READING_OPTIONS), exclude_defaults=True)
        return digest + (repr(own) if own else "")


async def _fit_and_ask(device: Participant, has_erased: bool) -> list[Any]:
    """The fit; and in the frames of its first sum, whether any device has erased rows."""
    programs: list[Program[Any]] = [fit_model(device), ERASURES(votes(has_erased), bool)]
    return await in_lockstep(programs)


def _without_numbers(text: str) -> str:
    return re.sub(r"\b\d[\d,.:TZ-]*", "", text)


def _with_paths_of(last: Model | None, model: Model) -> Model:
    """A refit that keeps its λ does not send the path again."""
    if last is None or last.tau != model.tau or not model.warm_start:
        return model
    fits = [
        fit.model_copy(update={"path": old.path}) if fit.path is None and fit.lambda_ == old.lambda_ else fit
        for fit, old in zip(model.fits, last.fits, strict=True)
    ]
    return model.model_copy(update={"fits": fits})
