"""When this device wants a fit, and what it brings to one."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dsad_errors import InputError
from dsad_fit.disclosure import Disclosed, Gate
from dsad_fit.offers import offer_columns
from dsad_fit.participant import Participant, RoundObserver
from dsad_fit.program import FitResult
from dsad_fit.refit.decision import WAITS_FOR_OTHERS
from dsad_fit.refit.memory import Memory
from dsad_fit.refit.review import Review
from dsad_fit.refit.warm_start import warm_start_from
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_protocol.checkpoint import SavedRun, unpacked_memory
from dsad_protocol.policy import Policy
from dsad_protocol.view import View
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.table import Table


class Refits:
    def __init__(
        self, device: str, config: ModelConfig, policy: Policy, table: Table, disclosed: Disclosed
    ) -> None:
        self._device, self._config, self.policy = device, config, policy
        self.table = table
        self.gate = Gate(device, config, policy, disclosed)
        self.memory: Memory | None = None
        self.staleness: float | None = None
        self.is_requested = self.has_new_rows = False  # since the last fit began
        self.is_owed = False  # a fit was asked for, and none has given a model since
        self.looked_at = -math.inf  # the end of the last fit, or the last look at new rows
        self._is_held_back = False
        self._warnings: tuple[str, ...] = ()
        self._told: set[str] = set()

    @property
    def unlearned_rows(self) -> int:
        """Those that have come since the last fit."""
        if self.memory is None:
            return self.table.rows
        later = np.count_nonzero(self.table.times.instants > self.memory.latest) if self.table.times else 0
        return max(self.table.rows - self.memory.rows, int(later))

    def reasons_to_lag(self, is_asleep: bool) -> tuple[str, ...]:
        reasons = {
            "a fit that was asked for has yet to give a model": self.is_owed,
            "the model learns nothing while this device sleeps": is_asleep and self.unlearned_rows > 0,
            "a refit would pay, but waits for devices that are away": self._is_held_back,
            f"{self.gate.lack}, so it only relays": self.gate.lack is not None and self.memory is not None,
        }
        return tuple(reason for reason, holds in reasons.items() if holds)

    def request(self) -> None:
        self.is_requested = self.is_owed = True

    def rows_call_for_a_fit(self, model: Model | None, now: float) -> bool:
        """It looks at the new rows once, which may take as long as a pass over all."""
        self.has_new_rows, self.looked_at = False, now
        table = self.gate.peek(self.table, model)
        if self.gate.is_unchanged(table):
            return False
        if not (self.policy.is_when_needed and self.memory):
            return True
        config, self.staleness, self._warnings = self._config, None, ()
        try:
            table = cleaned(table, config)
            offer = offer_columns(table, config)
            review = Review.of(table, offer, self.memory, config, self._device, self.policy.min_rows)
        except InputError:  # the fit will say so
            return True
        if review.has_same_columns:
            self._warnings = (*review.rows.fitted.warnings, *review.rows.examined.warnings)
        self.staleness = review.gain
        return review.calls_for_poll(self.policy.refit_gain)

    def untold_warnings(self, model: Model | None) -> list[str]:
        """About new rows, which may start no fit. Each is told once, though its counts go on rising."""
        self._told.update(map(_without_numbers, model.warnings if model else ()))
        untold = [text for text in self._warnings if _without_numbers(text) not in self._told]
        self._told.update(map(_without_numbers, untold))
        return untold

    def participant(
        self,
        view: View,
        roster: Sequence[str],
        refused: Sequence[str],
        model: Model | None,
        saved: SavedRun | None,
        on_round: RoundObserver | None,
    ) -> Participant:
        """To begin a fit; or to replay a `saved` one."""
        if saved is None:
            self.has_new_rows = self.is_requested = False
        memory = self.memory if model and self.memory and self.memory.version == model.version else None
        return Participant(
            self._device,
            self._config,
            self.gate.admit(self.table, model),
            view,
            tuple(saved.roster if saved else roster),
            saved.warm_start if saved else warm_start_from(model, self._config),
            on_round,
            policy=self.policy,
            memory=unpacked_memory(saved.memory) if saved else memory,
            is_forced=saved.is_forced if saved else self.is_owed,
            refused=tuple(saved.refused if saved else refused),
        )

    def remember(self, result: FitResult, was_forced: bool) -> None:
        self.memory = memory = result.memory
        self._is_held_back = result.decision.why == WAITS_FOR_OTHERS
        self.is_owed &= self.is_requested or not was_forced
        self.staleness = float(memory.staleness.poll.gains.max()) if memory.staleness else None


def _without_numbers(text: str) -> str:
    return re.sub(r"\b\d[\d,.:TZ-]*", "", text)


def with_paths_of(last: Model | None, model: Model) -> Model:
    """A refit that keeps its λ does not send the path again."""
    if last is None or last.tau != model.tau or not model.warm_start:
        return model
    fits = [
        fit.model_copy(update={"path": old.path}) if fit.path is None and fit.lambda_ == old.lambda_ else fit
        for fit, old in zip(model.fits, last.fits, strict=True)
    ]
    return model.model_copy(update={"fits": fits})
