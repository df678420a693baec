"""The state of each link to a neighbour, and the timeout after which a silent one counts as gone."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dsad_protocol.messages import Sync
from dsad_protocol.status import NeighbourStatus


@dataclass
class Neighbour:
    id: str
    silent_since: float
    connected: bool = False
    greeted: bool = False  # connected, and its settings agree
    dead: bool = False
    refused: bool = False
    reason: str | None = None
    sync: Sync | None = None

    def disconnect(self, last_heard: float) -> None:
        if self.greeted:
            self.silent_since = last_heard
        self.connected = self.greeted = False
        self.sync = None

    def status(self) -> NeighbourStatus:
        if self.greeted:
            return NeighbourStatus(self.id, "up", None)
        if self.refused:
            return NeighbourStatus(self.id, "refused", self.reason)
        return NeighbourStatus(self.id, "dead" if self.dead else "down", self.reason)


class Neighbours(dict[str, Neighbour]):
    def configure(self, names: Iterable[str], now: float) -> list[Neighbour]:
        """Have exactly these neighbours. Returns the removed ones."""
        wanted = {name: self.pop(name, Neighbour(name, now)) for name in sorted(names)}
        removed = list(self.values())
        self.clear()
        self.update(wanted)
        return removed

    def expire(self, silent_before: float) -> list[str]:
        """Give up on those silent for too long. Returns the newly dead."""
        expired = [
            name
            for name, peer in self.items()
            if not (peer.greeted or peer.dead) and peer.silent_since <= silent_before
        ]
        for name in expired:
            self[name].dead = True
        return expired

    def living(self) -> tuple[str, ...]:
        return tuple(name for name, peer in self.items() if not peer.dead)

    def greeted(self) -> list[str]:
        return [name for name, peer in self.items() if peer.greeted]

    def waiting_for(self, devices: Iterable[str]) -> str | None:
        """Words for the wait on these devices, with what is known of why their links are down."""
        reasons = {name: self[name].reason if name in self else None for name in sorted(devices)}
        named = [f"{name} ({reason})" if reason else name for name, reason in reasons.items()]
        more = f" and {len(named) - 5} more" if len(named) > 5 else ""
        return f"waiting for {', '.join(named[:5])}{more}" if named else None

    def isolating_refusal(self) -> str | None:
        """Why this device is alone, if that is because its neighbours' settings differ from its own."""
        if all(peer.refused or peer.dead for peer in self.values()):
            return next((peer.reason for peer in self.values() if peer.refused), None)
        return None


def settings_conflict(own_id: str, own: dict[str, Any], peer_id: str, theirs: dict[str, Any]) -> str | None:
    """The first shared setting on which two devices differ, in words."""
    for name, value in own.items():
        if theirs.get(name) != value:
            return f"{name} is {theirs.get(name)!r:.200} on {peer_id!r}, but {value!r:.200} on {own_id!r}"
    return None
