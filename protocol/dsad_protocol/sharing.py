"""Keeps each neighbour's copy of this device's readings of the target current, and this device's of theirs.

Each direction of a link goes through three messages. Nothing that is heard is ever sent on.

    offer     the time of the sender's oldest reading; the receiver lets go of earlier ones
    holding   what the receiver has left: how many, their checksum and their resolution
    edit      what it lacks, or everything if the checksum differs; and from then on each change
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum

from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_protocol import wire
from dsad_protocol.copies import Copy, Edit, Resolution
from dsad_protocol.errors import PeerError
from dsad_readings.series import TargetSeries


class _Says(IntEnum):
    OFFER = 0
    HOLDING = 1
    EDIT = 2


@dataclass
class _Outlet:
    offered: TargetSeries | None = None  # while the answer is awaited
    held: Copy | None = None  # by the neighbour, once it has answered
    shown: TargetSeries | None = None  # that `held` was made from
    sent_at: float = -math.inf


class Sharing:
    def __init__(self, interval: float, heard: Mapping[str, Copy]) -> None:
        """New readings wait until `interval` has passed since the last were sent."""
        self.heard = dict(heard)  # replaced at each change, and never altered
        self._interval = interval
        self._own: TargetSeries | None = None
        self._outlets: dict[str, _Outlet] = {}
        self._has_changed = False

    def set_own(self, series: TargetSeries) -> None:
        self._own, self._has_changed = series.take(slice(-MAX_SHARED_READINGS, None)), True

    def hurry(self) -> None:
        """The next change goes out at once."""
        for outlet in self._outlets.values():
            outlet.sent_at = -math.inf

    def link_up(self, peer: str) -> None:
        self._outlets[peer] = _Outlet()

    def link_down(self, peer: str) -> None:
        self._outlets.pop(peer, None)

    def keep_only(self, neighbours: Iterable[str]) -> None:
        names = set(neighbours)
        self._outlets = {peer: each for peer, each in self._outlets.items() if peer in names}
        if self.heard.keys() - names:
            self.heard = {peer: each for peer, each in self.heard.items() if peer in names}

    def receive(self, peer: str, frame: bytes) -> bytes | None:
        """Gives the answer, if there is one."""
        copy, outlet = self.heard.get(peer, Copy()), self._outlets[peer]
        match wire.decode_readings(frame):
            case [_Says.OFFER, float(oldest)]:
                if len(left := copy.since(oldest)) < len(copy):
                    self.heard = self.heard | {peer: left}
                return wire.encode_readings([_Says.HOLDING.value, len(left), left.checksum, *left.resolution])
            case [_Says.HOLDING, int(count), int(checksum), tick, exponent] if outlet.offered is not None:
                resolution = Resolution.read(tick, exponent)
                held = Copy.of(outlet.offered, resolution).take(slice(max(count, 0)))
                is_same = (held.resolution, len(held), held.checksum) == (resolution, count, checksum)
                outlet.offered, outlet.held = None, held if is_same else None
                if not is_same:
                    outlet.held = Copy.of(self._own or TargetSeries())
                    return _edit_frame(Copy().edit_to(outlet.held))
            case [_Says.EDIT, *numbers]:
                self.heard = self.heard | {peer: copy.edited(Edit.read(numbers))}
            case _:
                raise PeerError("malformed readings: unknown or untimely message")
        return None

    def take_frames(self, now: float) -> Iterator[tuple[str, bytes]]:
        has_changed, self._has_changed = self._has_changed, False
        if (own := self._own) is None:
            return
        for peer, outlet in self._outlets.items():
            is_due = now >= outlet.sent_at + self._interval
            if outlet.held is None and outlet.offered is None:
                outlet.offered = own
                yield peer, wire.encode_readings([_Says.OFFER.value, float(own.times[:1].sum())])
            elif outlet.held is not None and outlet.shown is not own and (is_due or has_changed):
                edit = outlet.held.edit_to(copy := Copy.of(own, outlet.held.resolution))
                if outlet.held.withdraws(edit) or (is_due and (edit.steps or edit.drop)):
                    outlet.held, outlet.sent_at = copy, now
                    yield peer, _edit_frame(edit)
                if is_due or outlet.held is copy:
                    outlet.shown = own


def _edit_frame(edit: Edit) -> bytes:
    return wire.encode_readings([_Says.EDIT.value, *edit.listed()])
