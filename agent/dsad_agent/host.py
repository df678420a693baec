"""What the agent offers to the part of it that supplies the data."""

from collections.abc import Mapping
from pathlib import Path
from typing import Literal, Protocol

from dsad_agent.alerts.calibration import Quarantine
from dsad_model.document import Model
from dsad_protocol.status import Health
from dsad_readings.series import TargetSeries
from dsad_readings.table.table import Table

StateName = Literal["coverage", "forecast", "estimate"]


class Host(Protocol):
    """Call these on the event loop, at any time. None of them blocks."""

    @property
    def id(self) -> str: ...

    @property
    def state_dir(self) -> Path:
        """It exists, and this process holds its lock."""

    @property
    def model(self) -> Model | None:
        """The last published model, with this device's correction."""

    @property
    def quarantine(self) -> Quarantine:
        """This device's, by the latest model, whichever is served."""

    def set_table(self, table: Table, is_erasure: bool = False) -> None:
        """Replace this device's rows. The network refits when it is next idle."""

    def set_readings(self, series: TargetSeries) -> None:
        """Replace the readings of the target that this device's neighbours may hold."""

    def set_health(self, health: Health) -> None:
        """Share a few JSON scalars with the whole network."""

    def set_problem(self, topic: str, text: str | None) -> None:
        """Show a lasting problem in the status and log it once; None says that it is over."""

    def alert(self, kind: str, details: Mapping[str, object]) -> None:
        """Tell whoever listens, if there is a way to."""

    def show_state(self, name: StateName, document: Mapping[str, object]) -> None:
        """Replace the latest state of this name. Later listeners get it too, with just these keys."""

    def stream(self, topic: str, details: Mapping[str, object]) -> None:
        """Like an alert, for what comes with each reading."""
