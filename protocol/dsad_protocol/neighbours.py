"""The state of each link to a neighbour, and the timeout after which a silent one counts as gone."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from dsad_errors.wording import listing
from dsad_protocol.messages import Sync
from dsad_protocol.status import LinkState, NeighbourStatus

_REFUSAL_TIMEOUTS = 4  # of `peer_timeout`, for which a refusal stands without a new one


class Standing(Enum):
    UP = auto()  # it has said hello on the present link, with the same settings
    DOWN = auto()  # it still counts as a member
    REFUSED = auto()  # the same, and its last hello had other settings
    DEAD = auto()  # the network goes on without it
    REFUSED_AND_DEAD = auto()


class LinkEvent(Enum):
    AGREED = auto()  # a hello with the same settings
    DISAGREED = auto()
    LOST = auto()
    TIMED_OUT = auto()
    FELL_SILENT = auto()  # one that was refused no longer even tries


# An event that a row does not list changes nothing.
TRANSITIONS: dict[Standing, dict[LinkEvent, Standing]] = {
    Standing.UP: {LinkEvent.LOST: Standing.DOWN},
    Standing.DOWN: {
        LinkEvent.AGREED: Standing.UP,
        LinkEvent.DISAGREED: Standing.REFUSED,
        LinkEvent.TIMED_OUT: Standing.DEAD,
    },
    Standing.REFUSED: {LinkEvent.AGREED: Standing.UP, LinkEvent.TIMED_OUT: Standing.REFUSED_AND_DEAD},
    Standing.DEAD: {LinkEvent.AGREED: Standing.UP, LinkEvent.DISAGREED: Standing.REFUSED_AND_DEAD},
    Standing.REFUSED_AND_DEAD: {LinkEvent.AGREED: Standing.UP, LinkEvent.FELL_SILENT: Standing.DEAD},
}
_SHOWN_AS: dict[Standing, LinkState] = {
    Standing.UP: "up",
    Standing.DOWN: "down",
    Standing.REFUSED: "refused",
    Standing.DEAD: "dead",
    Standing.REFUSED_AND_DEAD: "refused",
}


@dataclass
class Peer:
    id: str
    silent_since: float
    standing: Standing = Standing.DOWN
    has_socket: bool = False  # a hello may arrive
    reason: str | None = None
    sync: Sync | None = None
    leaves_at: float | None = None  # if it has said goodbye
    difference: str = ""  # for which it was last refused
    refused_at: float = 0.0

    def note(self, event: LinkEvent) -> bool:
        """Whether it changed the standing."""
        before, self.standing = self.standing, TRANSITIONS[self.standing].get(event, self.standing)
        return self.standing is not before

    @property
    def is_up(self) -> bool:
        return self.standing is Standing.UP

    @property
    def is_dead(self) -> bool:
        return self.standing in (Standing.DEAD, Standing.REFUSED_AND_DEAD)

    def refuse(self, difference: str, now: float) -> None:
        self.note(LinkEvent.DISAGREED)
        self.difference, self.refused_at = difference, now

    def disconnect(self, last_heard: float) -> None:
        if self.note(LinkEvent.LOST):
            self.silent_since = last_heard
        self.has_socket, self.sync = False, None

    def status(self) -> NeighbourStatus:
        return NeighbourStatus(self.id, _SHOWN_AS[self.standing], None if self.is_up else self.reason)


class Peers(dict[str, Peer]):
    def configure(self, names: Iterable[str], now: float) -> list[Peer]:
        """Have exactly these neighbours. Returns the removed ones."""
        wanted = {name: self.pop(name, Peer(name, now)) for name in sorted(names)}
        removed = list(self.values())
        self.clear()
        self.update(wanted)
        return removed

    def expire(self, now: float, timeout: float) -> list[Peer]:
        """Give up on those silent for too long. Returns the newly dead."""
        for peer in self.values():
            if now > peer.refused_at + _REFUSAL_TIMEOUTS * timeout:
                peer.note(LinkEvent.FELL_SILENT)
        silent = (
            peer
            for peer in self.values()
            if now >= min(peer.silent_since + timeout, peer.leaves_at or math.inf)
        )
        return [peer for peer in silent if peer.note(LinkEvent.TIMED_OUT)]

    def refused(self) -> dict[str, str]:
        return {name: peer.difference for name, peer in self.items() if _SHOWN_AS[peer.standing] == "refused"}

    def living(self) -> tuple[str, ...]:
        return tuple(name for name, peer in self.items() if not peer.is_dead)

    def linked(self) -> list[str]:
        return [name for name, peer in self.items() if peer.is_up]

    def waiting_for(self, devices: Iterable[str]) -> str | None:
        """Words for the wait on these devices, with what is known of why their links are down."""
        reasons = {name: self[name].reason if name in self else None for name in sorted(devices)}
        named = [f"{name} ({reason})" if reason else name for name, reason in reasons.items()]
        return f"waiting for {listing(named, most=5)}" if named else None

    def isolating_refusal(self) -> str | None:
        """Why this device is alone, if that is because its neighbours' settings differ from its own."""
        shown = [peer.status() for peer in self.values()]
        if all(each.state in ("refused", "dead") for each in shown):
            return next((each.reason for each in shown if each.state == "refused"), None)
        return None


def settings_conflict(own_id: str, own: dict[str, Any], peer_id: str, theirs: dict[str, Any]) -> str | None:
    """The first shared setting on which two devices differ, in words."""
    for name in own | theirs:
        if theirs.get(name) != own.get(name):
            there, here = (
                f"{each[name]!r:.200}" if name in each else "the default" for each in (theirs, own)
            )
            return f"{name:.80} is {there} on {peer_id!r}, but {here} on {own_id!r}"
    return None
