"""What a node can say about itself and about the network.

The fields of the three statuses go by name into the REST API, so users rely on those names.
"""

from dataclasses import dataclass
from typing import Literal

State = Literal["waiting", "fitting", "ready", "failed"]
LinkState = Literal["up", "down", "dead", "refused"]
Health = dict[str, bool | int | float | str | None]


@dataclass
class Progress:
    """What a running fit lets others see."""

    stage: str = "setting up"
    round: int = 0
    rows: int | None = None
    history: tuple[tuple[int, float], ...] = ()  # rounds, with the worst gap of any τ
    rounds_are_light: bool = False  # quick enough to run on an event loop

    def note_gap(self, round: int, gap: float) -> None:
        gaps = dict(self.history)
        gaps[round] = max(gap, gaps.get(round, 0.0))
        self.history = tuple(sorted(gaps.items()))


@dataclass(frozen=True, slots=True)
class Lag:
    """How far a device's model is behind its rows."""

    unlearned_rows: int
    staleness: float | None  # the share of the loss that a refit would gain
    reasons: tuple[str, ...]
    lack: str | None  # why the device lets none of its rows into a fit


@dataclass(frozen=True, slots=True)
class NeighbourStatus:
    """`down` becomes `dead` after the peer timeout; `refused` means that its settings differ."""

    id: str
    state: LinkState
    reason: str | None


@dataclass(frozen=True, slots=True)
class NodeStatus:
    id: str
    state: State
    reason: str | None
    stage: str | None
    round: int
    rows: int
    gap: float | None
    history: tuple[tuple[int, float], ...]
    neighbours: tuple[NeighbourStatus, ...]
    members: tuple[str, ...]
    missing_devices: tuple[str, ...]
    unlearned_rows: int = 0
    staleness: float | None = None
    warnings: tuple[str, ...] = ()  # why the model is behind the rows


@dataclass(frozen=True, slots=True)
class DeviceStatus:
    """Any device of the network, as last heard through the neighbours."""

    id: str
    member: bool
    rows: int | None
    failure: str | None
    links: dict[str, bool]
    health: Health
    reachable: bool = True
    asleep: bool = False
    other_settings: bool = False
    version: str | None = None
