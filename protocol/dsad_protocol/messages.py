"""Control messages between neighbours."""

from typing import Annotated, Any, Literal, NamedTuple

from pydantic import BaseModel, ConfigDict, Field, NonNegativeInt

from dsad_errors.limits import MAX_DEVICES, MAX_ID_LENGTH
from dsad_protocol.status import Health

ASLEEP = "asleep"  # as a record's failure
OTHER_SETTINGS = "other settings"

PeerId = Annotated[str, Field(min_length=1, max_length=MAX_ID_LENGTH)]
PeerIds = Annotated[tuple[PeerId, ...], Field(max_length=MAX_DEVICES)]
Counter = Annotated[NonNegativeInt, Field(lt=2**62)]
Digest = Annotated[str, Field(max_length=64)]


class _Message(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)


class Record(_Message):
    """What a device says of its place in the network. Views are made of these, so they change rarely."""

    id: PeerId
    incarnation: Digest
    sequence: Counter
    links: PeerIds
    key: str = Field(pattern="^[A-Za-z0-9+/]{43}=$")  # public, for the masks; each record has a new one
    failure: str | None = Field(default=None, max_length=1000)


class Report(_Message):
    """What a device says for people to read. No fit depends on it."""

    id: PeerId
    sequence: Counter
    rows: Counter
    links: dict[PeerId, bool] = Field(max_length=MAX_DEVICES)
    health: Health = Field(max_length=32)
    software: Digest | None = None
    refused: dict[PeerId, Digest] = Field({}, max_length=MAX_DEVICES)  # other settings, or which version


class Hello(_Message):
    """The first message on a link, in both directions."""

    type: Literal["hello"] = "hello"
    id: PeerId
    settings: dict[str, Any]
    records: Digest


class Gossip(_Message):
    type: Literal["gossip"] = "gossip"
    records: list[Record] = Field([], max_length=MAX_DEVICES)
    reports: list[Report] = Field([], max_length=MAX_DEVICES)


class Held(NamedTuple):
    frames: Counter
    checksum: Counter  # of the last


class Sync(_Message):
    """The fit that the sender is in, and which of the receiver's frames of it it already holds."""

    type: Literal["sync"] = "sync"
    serial: Counter  # rises, so that a late copy of an earlier one cannot stop the frames
    view: Digest
    epoch: Counter
    rounds: Held
    sums: Held


class Goodbye(_Message):
    """The sender is being stopped."""

    type: Literal["goodbye"] = "goodbye"


Control = Hello | Gossip | Sync | Goodbye
