"""The parts of an agent that its readings reach. Use them on the event loop, where none of them blocks."""

from collections.abc import Mapping
from typing import Literal, Protocol

from dsad_agent.driver import Driver
from dsad_agent.monitoring.calibration import Quarantine
from dsad_agent.problems import Problems
from dsad_agent.publication import Publication
from dsad_agent.state.directory import StateDirectory
from dsad_agent.state.model_store import ModelStore
from dsad_model.document import Model

StateName = Literal["coverage", "forecast", "summary", "estimate", "episodes"]


class Outbox(Protocol):
    """The way out over MQTT, which is an optional extra."""

    def alert(self, kind: str, details: Mapping[str, object]) -> None: ...

    def stream(self, kind: str, details: Mapping[str, object]) -> None: ...

    def show_state(self, name: StateName, document: Mapping[str, object]) -> None: ...


class Host:
    def __init__(self, own_id: str, state: StateDirectory, problems: Problems) -> None:
        self.id, self.state, self.problems = own_id, state, problems
        self.models = ModelStore(state, own_id)
        self.driver: Driver | None = None  # while the agent takes part in a network
        self.outbox: Outbox | None = None

    @property
    def publication(self) -> Publication | None:
        """The model that is served."""
        return self.models.served

    @property
    def model(self) -> Model | None:
        """The same, with this device's correction."""
        return self.publication.own if self.publication else None

    @property
    def quarantine(self) -> Quarantine:
        """This device's, by the latest model, whichever is served."""
        return Quarantine.of(self.models.latest.model if self.models.latest else None, self.id)

    def alert(self, kind: str, details: Mapping[str, object]) -> None:
        if self.outbox:
            self.outbox.alert(kind, details)
