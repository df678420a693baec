"""What a node asks of whoever drives it. Actions are carried out in order."""

from dataclasses import dataclass
from typing import Any, Literal


@dataclass(frozen=True, slots=True)
class Send:
    peer: str
    frame: bytes


@dataclass(frozen=True, slots=True)
class Close:
    """Flush earlier sends, then close the link. The node already counts it as down."""

    peer: str
    reason: str


@dataclass(frozen=True, slots=True)
class SaveCheckpoint:
    data: bytes


@dataclass(frozen=True, slots=True)
class Publish:
    model: Any  # of the kind that the node's learner makes


@dataclass(frozen=True, slots=True)
class Notice:
    level: Literal["info", "warning", "error"]
    text: str


@dataclass(frozen=True, slots=True)
class Crash:
    """The fit raised an error that nobody foresaw. Send the other actions, then replace the node."""

    error: Exception


Action = Send | Close | SaveCheckpoint | Publish | Notice | Crash
