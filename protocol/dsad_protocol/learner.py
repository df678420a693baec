"""What a node is handed: the part of a device that holds its rows and knows how to fit them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeVar

from dsad_protocol.actions import Action
from dsad_protocol.collective import Program
from dsad_protocol.policy import Policy
from dsad_protocol.status import Lag, Progress
from dsad_protocol.view import View

Rows_contra = TypeVar("Rows_contra", contravariant=True)
Model_co = TypeVar("Model_co", covariant=True)


@dataclass(frozen=True)
class FitStart:
    """What the node tells a fit that begins."""

    view: View
    roster: tuple[str, ...]  # every device that should be there
    refused: tuple[str, ...]  # neighbours with other settings, or another version
    is_forced: bool  # someone asked for it, so it must not just keep the last model
    progress: Progress = field(default_factory=Progress)  # the fit keeps it current


@dataclass(frozen=True)
class Finished:
    """What a fit returned, and what it cost the whole network."""

    result: Any
    message_depth: int
    bytes_sent: int


class Learner(Protocol[Rows_contra, Model_co]):
    id: str
    policy: Policy
    settings: dict[str, Any]  # on which neighbours must agree, as JSON values
    shares_readings: bool

    @property
    def model(self) -> Model_co | None: ...

    @property
    def model_devices(self) -> list[str]:
        """Those whose rows the model has learned from."""

    @property
    def row_count(self) -> int: ...

    def lag(self) -> Lag:
        """How far the model is behind the rows."""

    def set_rows(self, rows: Rows_contra, is_erasure: bool) -> None: ...

    def wants_fit(self) -> bool:
        """Whether the new rows call for one. It may take as long as a pass over all rows."""

    def begin(self, start: FitStart, is_replay: bool) -> Callable[[], Program[Any]]:
        """Set a fit up. A replay begins from what `restore` was given, and must retrace the saved fit."""

    def conclude(self, finished: Finished) -> None: ...

    def take_actions(self) -> list[Action]:
        """Its notices, and the model to publish."""

    def save(self) -> dict[str, Any]:
        """Its part of a checkpoint, as MessagePack values."""

    def restore(self, saved: dict[str, Any], is_same_question: bool) -> bool:
        """Gives whether the rows are as they were. What fits found is of use only for the same question."""
