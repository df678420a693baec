"""What a node can say about itself and about the network."""

from dataclasses import dataclass
from typing import Literal

State = Literal["waiting", "fitting", "ready", "failed"]
LinkState = Literal["up", "down", "dead", "refused"]
Health = dict[str, bool | int | float | str | None]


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
