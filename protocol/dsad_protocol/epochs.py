"""A node's successive fits, and which of their frames each neighbour is owed.

Within a view, fits are numbered by epoch. Any member that has finished one may start the next, and the
others follow once they have finished too, so a steady stream of readings cannot starve a fit.
"""

from collections.abc import Callable
from itertools import count
from typing import Any

from dsad_protocol.checkpoint import SavedRun
from dsad_protocol.collective import Program
from dsad_protocol.journal import DivergedError
from dsad_protocol.learner import FitStart
from dsad_protocol.messages import Sync
from dsad_protocol.run import Run
from dsad_protocol.wire import FrameKind


class Epochs:
    def __init__(self) -> None:
        self.run: Run | None = None
        # Kept because a slower neighbour may still need its frames. No neighbour can be two epochs behind.
        self._previous: Run | None = None
        self._is_replay = False
        self._serials = count()
        self.wanted = 0  # the latest epoch of this view that a neighbour is in

    def start(
        self,
        member: str,
        secret: bytes,
        start: FitStart,
        fit: Callable[[], Program[Any]],
        epoch: int,
        saved: SavedRun | None,
    ) -> None:
        same_view = self.run is not None and self.run.view.id == start.view.id
        self._previous = self.run if same_view else None
        if not same_view:
            self.stop()
        self.run = Run(member, secret, start, epoch, fit)
        self.wanted = max(self.wanted, epoch)
        self._is_replay = saved is not None
        if saved is not None:
            for kind, streams in ((FrameKind.ROUND, saved.rounds), (FrameKind.SUM, saved.sums)):
                for peer, frames in streams.items():
                    for position, frame in enumerate(frames):
                        self.run.journal.record(peer, kind, position, frame)

    def stop(self) -> None:
        self.run = self._previous = None
        self.wanted = 0

    def saved(self) -> SavedRun | None:
        if self.run is None:
            return None
        return SavedRun(
            view=self.run.view.id,
            epoch=self.run.epoch,
            roster=self.run.start.roster,
            refused=self.run.start.refused,
            is_forced=self.run.start.is_forced,
            rounds=self.run.journal.rounds_in,
            sums=self.run.journal.sums_in,
        )

    def sync_for(self, peer: str) -> Sync | None:
        if self.run is None or peer not in self.run.journal.rounds_in:
            return None
        rounds, sums = self.run.journal.held_from(peer)
        return Sync(
            serial=next(self._serials), view=self.run.view.id, epoch=self.run.epoch, rounds=rounds, sums=sums
        )

    def is_of_previous(self, sync: Sync | None) -> bool:
        """Such a sync has been served. Serving it again would resend the whole of that fit."""
        previous = self._previous
        return bool(sync and previous and (sync.view, sync.epoch) == (previous.view.id, previous.epoch))

    def serve(self, peer: str, sync: Sync) -> None:
        """Send a neighbour what it lacks from here on. Raises `DivergedError` if that is lost."""
        self.pause(peer)
        if self.run is None or sync.view != self.run.view.id:
            return
        if sync.epoch == self.run.epoch:
            rounds, sums = self.run.journal.sent_to(peer)
            if not self._is_replay and (sync.rounds.frames > rounds or sync.sums.frames > sums):
                raise DivergedError
            self.run.journal.resume(peer, sync)
        elif sync.epoch == self.run.epoch + 1:
            self.wanted = sync.epoch
        elif self._previous is not None and sync.epoch == self._previous.epoch:
            self._previous.journal.resume(peer, sync)
        else:
            raise DivergedError

    def pause(self, peer: str) -> None:
        for run in (self._previous, self.run):
            if run is not None:
                run.journal.pause(peer)

    def take_unsent(self) -> list[tuple[str, bytes]]:
        unsent = self._previous.journal.take_unsent() if self._previous else []
        return unsent + self.run.journal.take_unsent() if self.run else unsent
