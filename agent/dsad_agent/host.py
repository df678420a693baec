"""What the agent offers to the part of it that supplies the data."""

from collections.abc import Callable
from pathlib import Path
from typing import Protocol

from dsad_protocol.model import Model
from dsad_protocol.status import Health
from dsad_protocol.table import Table


class Host(Protocol):
    """Call these on the event loop, at any time. None of them blocks."""

    @property
    def id(self) -> str: ...

    @property
    def state_dir(self) -> Path:
        """It exists, and this process holds its lock."""

    @property
    def model(self) -> Model | None:
        """The last published model."""

    def set_table(self, table: Table) -> None:
        """Replace this device's rows. The network refits when it is next idle."""

    def set_health(self, health: Health) -> None:
        """Share a few JSON scalars with the whole network."""

    def set_problem(self, topic: str, text: str | None) -> None:
        """Show a lasting problem in the status and log it once; None says that it is over."""

    def on_model(self, callback: Callable[[Model], None]) -> None:
        """Call `callback` with every model published from now on."""
