"""One agent's state machine. Events go in, actions come out; the caller owns sockets, clock and disk.

Events are cheap, and all arithmetic happens in `step`. After any event, the caller must *drive* the node:

    while node.runnable:
        node.step()
    for action in node.take_actions():
        ...  # carry it out, in order

No method may be called while another runs.
"""

from collections.abc import Iterable, Mapping
from typing import Generic, TypeVar

from dsad_errors import InputError
from dsad_protocol import wire
from dsad_protocol.actions import Action, Close, Crash, Notice, SaveCheckpoint, Send
from dsad_protocol.checkpoint import ARITHMETIC, Checkpoint, SavedRun
from dsad_protocol.copies import Copy
from dsad_protocol.epochs import Epochs
from dsad_protocol.errors import LimitError, NoRowsError, PeerError, unexpected
from dsad_protocol.journal import DivergedError
from dsad_protocol.lanes.masks import new_secret, public_key
from dsad_protocol.learner import Finished, FitStart, Learner
from dsad_protocol.membership import KnownNetwork, Membership, ReportPacing
from dsad_protocol.messages import (
    ASLEEP,
    OTHER_SETTINGS,
    Control,
    Goodbye,
    Gossip,
    Hello,
    Record,
    Report,
    Sync,
)
from dsad_protocol.neighbours import LinkEvent, Peer, Peers, settings_conflict
from dsad_protocol.policy import KEPT_HERE
from dsad_protocol.run import BadFrameError, Run
from dsad_protocol.sharing import Sharing
from dsad_protocol.status import DeviceStatus, Health, NodeStatus, Progress, State
from dsad_protocol.view import View
from dsad_readings.series import TargetSeries

STOP_GRACE = 15.0  # seconds for a device that was stopped to come back, however long `peer_timeout` is
_JOURNAL_BYTES_PER_SECOND = 100_000  # spaces out the checkpoints of a long fit, to spare the flash

Rows = TypeVar("Rows")
Model = TypeVar("Model")


class Node(Generic[Rows, Model]):
    def __init__(
        self,
        learner: Learner[Rows, Model],
        neighbours: Iterable[str],
        *,
        incarnation: str,
        roster: Iterable[str] = (),
        peer_timeout: float = 30.0,
        refit_interval: float = 2.0,
        checkpoint_interval: float | None = 5.0,
        now: float = 0.0,
        checkpoint: bytes | None = None,
        software: str | None = None,
        heard: Mapping[str, Copy] | None = None,
    ) -> None:
        """`incarnation` is unique to this start. A `checkpoint` that cannot be read raises `InputError`."""
        self.id = learner.id
        saved = None if checkpoint is None else Checkpoint.from_bytes(checkpoint)
        if saved is not None and saved.record.id != self.id:
            raise InputError(f"the checkpoint is that of device {saved.record.id!r}, not {self.id!r}")
        self.learner = learner
        self.peer_timeout = peer_timeout
        self.refit_interval = refit_interval
        self.checkpoint_interval = checkpoint_interval
        self._software = software
        self._is_requested = self._has_new_rows = False  # since the last fit began
        self._is_owed = False  # a fit was asked for, and none has given a model since
        self._roster = tuple(roster)
        self._now = self._saved_at = now
        self._looked_at = now  # the end of the last fit, or the last look at new rows
        self._pacing = ReportPacing(self.learner.policy.report_interval)
        self._saved_bytes = 0
        self._failure: str | None = None  # in full, which the record may not be
        self._complaint: Notice | None = None  # the last, since a fit succeeded
        self._health: Health = {}
        self._actions: list[Action] = []
        self._epochs = Epochs()
        self._resumable: SavedRun | None = None
        self._neighbours = Peers()
        self._neighbours.configure(neighbours, now)
        self._sharing = Sharing(self.learner.policy.readings_interval, heard or {})
        self._sharing.keep_only(self._neighbours)
        secret, links = saved.secret if saved else new_secret(), self._neighbours.living()
        first = Record(id=self.id, incarnation=incarnation, sequence=0, links=links, key=public_key(secret))
        self._membership = Membership(saved.record if saved else first, secret, incarnation)
        if saved is not None:
            self._restore(saved)
        self._unsettled = True  # whether an event may have changed which fit should run

    @property
    def model(self) -> Model | None:
        return self.learner.model

    @property
    def record(self) -> Record:
        """What this device says of its place in the network."""
        return self._membership.own

    @property
    def heard(self) -> Mapping[str, Copy]:
        """The neighbours' readings of the target. It is another object after each change."""
        return self._sharing.heard

    def set_readings(self, series: TargetSeries) -> None:
        """Those of the target that the neighbours may hold, if the settings allow it. Then drive the node."""
        if self.learner.shares_readings:
            self._sharing.set_own(series)

    def preload(self, known: KnownNetwork) -> None:
        """Skip discovery, for a caller that holds every device's record. Call it before `link_up`."""
        self._membership.preload(known)

    def link_up(self, peer: str) -> None:
        """A connection to `peer` has opened, and replaces any earlier one. Then drive the node."""
        if peer not in self._neighbours:
            self._actions.append(Close(peer, f"{peer!r} is not a neighbour of {self.id!r}"))
            return
        self.link_down(peer, self._now)
        self.set_asleep(False)
        self._neighbours[peer].has_socket = True
        self._send(peer, Hello(id=self.id, settings=self.learner.settings, records=self._membership.digest))

    def link_down(self, peer: str, last_heard: float) -> None:
        """The connection has ended, and `peer_timeout` runs from `last_heard`. Dial again."""
        if peer in self._neighbours:
            self._neighbours[peer].disconnect(last_heard)
        self._epochs.pause(peer)
        self._sharing.link_down(peer)

    def receive(self, peer: str, frame: bytes) -> None:
        """Pass on each link's frames in order, then drive the node. A bad frame gives a `Close` action."""
        neighbour = self._neighbours.get(peer)
        if neighbour is None or not neighbour.has_socket:
            return
        try:
            kind = wire.kind_of(frame)
            if kind == wire.FrameKind.CONTROL:
                self._on_control(neighbour, wire.decode_control(frame))
            elif not neighbour.is_up:
                raise PeerError("frame before the hello")
            elif kind == wire.FrameKind.READINGS:
                self._on_readings(peer, frame)
            elif self._epochs.run is not None:
                self._epochs.run.receive(peer, kind, frame)
        except PeerError as error:
            if isinstance(error, wire.OtherVersionError):
                neighbour.refuse(error.software, self._now)
            self._close(peer, str(error))
        except LimitError as error:
            self._fail(str(error))
        except DivergedError:
            self._start_over(peer)

    def tick(self, now: float) -> None:
        """Call it a few times a second with a monotonic clock, then drive the node."""
        self._now = now
        for peer in self._neighbours.expire(now, self.peer_timeout):
            self._unsettled = True
            why = (
                f"{peer.id!r} has stopped"
                if peer.leaves_at
                else f"no word from {peer.id!r} for {self.peer_timeout:g} s"
            )
            self._actions.append(Notice("warning", f"{why}: going on without it"))
        run = self._epochs.run
        is_short_of_rows = run and isinstance(run.outcome, NoRowsError)
        if run and is_short_of_rows and set(run.start.refused) - set(self._neighbours.refused()):
            self.request_refit()  # the refused neighbour whose rows it waited for may have gone for good
        # Two devices with one id would answer each other for ever. Only a tick does so, to limit the rate.
        if self._membership.is_contradicted:
            self._announce(self.record.failure)
        if self._pacing.is_due(self._membership.own_report, report := self._own_report(), now):
            self._membership.report(report)
        self._gossip()
        if run and run.outcome is None and run.journal.received_bytes != self._saved_bytes:
            interval = max(self.checkpoint_interval or 0, self._saved_bytes / _JOURNAL_BYTES_PER_SECOND)
            if now >= self._saved_at + interval:
                self._save()
        self._unsettled |= self._rows_are_due()

    def set_table(self, table: Rows, is_erasure: bool = False) -> None:
        """Replace this device's rows, then drive the node. A running fit keeps the old ones.

        After an erasure the network refits, however little that changes.
        """
        self.learner.set_rows(table, is_erasure)
        self._has_new_rows = self._unsettled = True
        if self.record.failure not in (None, ASLEEP) or self._resumable is not None:
            self._announce(None)
        if is_erasure:
            self._sharing.hurry()
            self.request_refit()

    def request_refit(self) -> None:
        """Ask for a fit once the running one has ended, then drive the node."""
        self._is_requested = self._is_owed = self._unsettled = True
        if self.record.failure not in (None, ASLEEP):
            self._announce(None)
        if self._resumable is None:  # or a restart would forget it
            self._save()

    def set_asleep(self, is_asleep: bool) -> None:
        """The others go on at once without a device that sleeps. A new link wakes it. Then drive the node."""
        if is_asleep:
            self._epochs.stop()
            self._sharing.hurry()
        if is_asleep != (self.record.failure == ASLEEP):
            self._announce(ASLEEP if is_asleep else None)

    def say_goodbye(self) -> None:
        """Before a clean stop. Carry out the actions."""
        for peer in self._neighbours.linked():
            self._send(peer, Goodbye())

    def set_neighbours(self, neighbours: Iterable[str], roster: Iterable[str]) -> None:
        """Dial the new ones and drive the node, which closes the links to those that are gone."""
        for removed in self._neighbours.configure(neighbours, self._now):
            self._epochs.pause(removed.id)
            if removed.has_socket:
                self._actions.append(Close(removed.id, f"no longer a neighbour of {self.id!r}"))
        self._roster = tuple(roster)
        self._sharing.keep_only(self._neighbours)
        self._unsettled = True

    def set_health(self, health: Health) -> None:
        """It goes to every device with a later tick, so it must quote no reading."""
        self._health = health

    @property
    def runnable(self) -> bool:
        """Whether `step` has work to do."""
        return self._unsettled or (self._epochs.run is not None and self._epochs.run.runnable)

    @property
    def step_is_heavy(self) -> bool:
        """Whether the next step may take long enough to hold up an event loop. Run it on a thread if so."""
        run = self._epochs.run
        if self._unsettled:
            return run is None or run.outcome is not None or self._membership.view() is not run.view
        return not (run and run.is_in_rounds and run.start.progress.rounds_are_light)

    def step(self) -> None:
        """Do one piece of work. A failed fit raises nothing: it shows in the actions and the status."""
        run = self._epochs.run
        if self._unsettled or run is None:
            self._settle()
            return
        try:
            run.step()
            run.journal.check()
        except DivergedError as error:
            self._start_over(str(error))
        except BadFrameError as error:
            self._close(error.peer, str(error))
        except InputError as error:
            self._fail(str(error))
        except Exception as error:  # the others must go on without this device, whatever went wrong
            self._fail(unexpected(error))
            self._actions.append(Crash(error))
        else:
            if run.outcome is not None:
                self._conclude(run.outcome, run.start.is_forced)

    def take_actions(self) -> list[Action]:
        """Carry them all out, in order: a checkpoint must be saved before the frames after it are sent."""
        if self._membership.has_fresh_records:
            self._gossip()
        actions, self._actions = self._actions, []
        actions += [Send(peer, frame) for peer, frame in self._epochs.take_unsent()]
        actions += [Send(peer, frame) for peer, frame in self._sharing.take_frames(self._now)]
        return actions

    def status(self) -> NodeStatus:
        """This device's state. It changes nothing."""
        state, reason = self._state()
        run, lag = self._epochs.run, self.learner.lag()
        progress = run.start.progress if run else Progress()
        is_asleep = self.record.failure == ASLEEP
        delays = {
            "a fit that was asked for has yet to give a model": self._is_owed,
            "the model learns nothing while this device sleeps": is_asleep and lag.unlearned_rows > 0,
        }
        members = tuple(run.view.links) if run else ()
        expected = {*self._roster, *self._neighbours} if run else set()
        return NodeStatus(
            id=self.id,
            state=state,
            reason=reason,
            stage=progress.stage if state == "fitting" else None,
            round=progress.round,
            rows=self.learner.row_count if progress.rows is None else progress.rows,
            unlearned_rows=lag.unlearned_rows,
            staleness=lag.staleness,
            warnings=(*(text for text, holds in delays.items() if holds), *lag.reasons),
            gap=progress.history[-1][1] if progress.history else None,
            history=progress.history,
            neighbours=tuple(neighbour.status() for neighbour in self._neighbours.values()),
            members=members,
            missing_devices=tuple(sorted(expected.difference(members))),
        )

    def network(self) -> list[DeviceStatus]:
        """Every device, as last heard of. It changes nothing."""
        return self._membership.devices(self._roster, self._own_report())

    def _state(self) -> tuple[State, str | None]:
        if self.record.failure == ASLEEP:
            return "waiting", ASLEEP
        if self.record.failure:
            return "failed", self._failure or self.record.failure
        if refusal := self._neighbours.isolating_refusal():
            return "waiting" if self.model else "failed", refusal
        run = self._epochs.run
        if run is not None and run.outcome is None:
            down = [peer for peer in run.journal.rounds_in if peer not in self._neighbours.linked()]
            return "fitting", self._neighbours.waiting_for(down)
        if run is None:
            return "waiting", self._neighbours.waiting_for(self._membership.awaited())
        if isinstance(run.outcome, NoRowsError):
            return "waiting", "; ".join(filter(None, [str(run.outcome), self.learner.lag().lack]))
        if isinstance(run.outcome, InputError):
            return "failed", str(run.outcome)
        return "ready", None

    def _own_report(self) -> Report:
        return Report(
            id=self.id,
            sequence=0,
            rows=self.learner.row_count,
            links={name: peer.is_up for name, peer in self._neighbours.items()},
            health=self._health,
            software=self._software,
            refused=self._neighbours.refused(),
        )

    def _restore(self, saved: Checkpoint) -> None:
        for peer in self._neighbours.keys() & set(saved.neighbours) - set(saved.record.links):
            self._neighbours[peer].note(LinkEvent.TIMED_OUT)
        self._is_requested, self._is_owed = saved.is_requested, saved.is_owed
        settings = self.learner.settings
        is_same_question = (saved.settings, saved.arithmetic) == (settings, ARITHMETIC)
        is_same_data = self.learner.restore(saved.learner, is_same_question)
        if change := saved.change_from(settings, self.learner.policy, is_same_data):
            self._actions.append(Notice("info", f"{change} changed since the checkpoint: fitting afresh"))
        self._resumable = saved.run
        if change or saved.record.failure:
            self._announce(None)

    def _on_control(self, neighbour: Peer, message: Control) -> None:
        self._unsettled = True
        if isinstance(message, Hello):
            self._on_hello(neighbour, message)
        elif not neighbour.is_up:
            raise PeerError("message before the hello")
        elif isinstance(message, Goodbye):
            neighbour.leaves_at = self._now + STOP_GRACE
        elif isinstance(message, Gossip):
            self._membership.hear(message, neighbour.id)
        elif neighbour.sync is None or message.serial > neighbour.sync.serial:
            neighbour.sync = message
            self._epochs.serve(neighbour.id, message)

    def _on_readings(self, peer: str, frame: bytes) -> None:
        if not self.learner.shares_readings:
            raise PeerError("readings, though neighbour_readings is off")
        if answer := self._sharing.receive(peer, frame):
            self._actions.append(Send(peer, answer))

    def _on_hello(self, neighbour: Peer, hello: Hello) -> None:
        if neighbour.is_up:
            return
        if hello.id != neighbour.id:
            raise PeerError(f"the device at {neighbour.id!r}'s address calls itself {hello.id!r}")
        conflict = settings_conflict(self.id, self.learner.settings, neighbour.id, hello.settings)
        if conflict is not None:
            neighbour.refuse(OTHER_SETTINGS, self._now)
            raise PeerError(conflict)
        if neighbour.is_dead:
            self._actions.append(Notice("info", f"{neighbour.id!r} is back"))
        neighbour.note(LinkEvent.AGREED)
        neighbour.reason = neighbour.leaves_at = None
        self._sharing.link_up(neighbour.id)
        for gossip in self._membership.everything(hello.records):
            self._send(neighbour.id, gossip)
        self._send(neighbour.id, self._epochs.sync_for(neighbour.id))

    def _settle(self) -> None:
        """Start whichever fit is now due."""
        self._unsettled = False
        if self.record.links != self._neighbours.living():
            self._announce(self.record.failure)
        view, run = self._membership.view(), self._epochs.run
        if self.record.failure or self._neighbours.isolating_refusal():
            return
        if view is not None and self._resumable and self._resumable.view != view.id:
            self._announce(None)  # it may be a view from before the checkpoint, whose masks have been used
        elif view is not None and (run is None or run.view.id != view.id):
            self._start(view, self._resumable.epoch if self._resumable else 0, self._resumable)
        elif run is not None and run.outcome is not None and self._refit_is_due(run):
            self._start(run.view, run.epoch + 1, None)

    def _refit_is_due(self, run: Run) -> bool:
        if self._is_requested or self._epochs.wanted > run.epoch or self._has_dropped_a_device(run):
            return True
        if not self._rows_are_due():
            return False
        self._has_new_rows, self._looked_at = False, self._now
        is_due = self.learner.wants_fit()
        self._actions += self.learner.take_actions()
        return is_due

    def _has_dropped_a_device(self, run: Run) -> bool:
        """Whether one of the model's has since left the roster. If it was away, no view shows that."""
        dropped = set(run.start.roster).difference(self._roster, self._neighbours)
        return not dropped.isdisjoint(self.learner.model_devices)

    def _rows_are_due(self) -> bool:
        return self._has_new_rows and self._now >= self._looked_at + self.refit_interval

    def _start(self, view: View, epoch: int, saved: SavedRun | None) -> None:
        if saved is None:
            roster = tuple(sorted({*self._roster, *self._neighbours}))
            start = FitStart(view, roster, tuple(self._neighbours.refused()), self._is_owed)
            self._has_new_rows = self._is_requested = False
        else:
            start = FitStart(view, saved.roster, saved.refused, saved.is_forced)
        fit = self.learner.begin(start, saved is not None)
        self._epochs.start(self.id, self._membership.secret, start, fit, epoch, saved)
        self._resumable = None
        if saved is None:
            self._save()  # before any frame goes out, or a restart could not retrace them
        else:
            self._actions.append(Notice("info", "resuming from the checkpoint"))
        for peer, neighbour in self._neighbours.items():
            if neighbour.is_up:
                self._send(peer, self._epochs.sync_for(peer))
                if not self._epochs.is_of_previous(neighbour.sync):
                    self._serve(peer, neighbour.sync)

    def _serve(self, peer: str, sync: Sync | None) -> None:
        try:
            if sync is not None:
                self._epochs.serve(peer, sync)
        except DivergedError:
            self._start_over(peer)

    def _start_over(self, peer: str) -> None:
        self._actions.append(
            Notice("info", f"out of step with {peer!r} after a restart: starting the fit anew")
        )
        self._epochs.stop()
        self._announce(self.record.failure)

    def _conclude(self, outcome: Finished | InputError, was_forced: bool) -> None:
        self._looked_at, self._unsettled = self._now, True
        if isinstance(outcome, InputError):
            self._complain(Notice("info" if isinstance(outcome, NoRowsError) else "error", str(outcome)))
            return
        self.learner.conclude(outcome)
        self._actions += self.learner.take_actions()
        self._is_owed &= self._is_requested or not was_forced
        self._complaint = None
        if self.learner.policy.is_when_needed:
            self._save()  # so that a restart with new rows still knows whether they matter

    def _complain(self, notice: Notice) -> None:
        """Every new reading tries the fit again, and must not repeat why it fails."""
        if notice != self._complaint:
            self._actions.append(notice)
        self._complaint = notice

    def _fail(self, reason: str) -> None:
        self._complain(Notice("error", reason))
        self._epochs.stop()
        self._announce(f"it has failed; {KEPT_HERE}")  # the reason may quote a reading
        self._failure = reason[:1000]
        self._save()  # so that a restart does not replay the fit into the same failure

    def _announce(self, failure: str | None) -> None:
        self._membership.announce(self._neighbours.living(), failure)
        self._resumable = None
        self._unsettled = True

    def _save(self) -> None:
        run = self._epochs.run
        if self.checkpoint_interval is None:
            return
        checkpoint = Checkpoint(
            record=self.record,
            secret=self._membership.secret,
            neighbours=list(self._neighbours),
            settings=self.learner.settings,
            is_requested=self._is_requested,
            is_owed=self._is_owed,
            policy=self.learner.policy,
            arithmetic=ARITHMETIC,
            run=self._epochs.saved(),
            learner=self.learner.save(),
        )
        self._actions.append(SaveCheckpoint(checkpoint.to_bytes()))
        self._saved_at, self._saved_bytes = self._now, run.journal.received_bytes if run else 0

    def _close(self, peer: str, reason: str) -> None:
        neighbour = self._neighbours.get(peer)
        if neighbour is not None and neighbour.reason != reason:
            neighbour.reason = reason
            self._actions.append(Notice("warning", f"closed the link to {peer!r}: {reason}"))
        self.link_down(peer, self._now)
        self._actions.append(Close(peer, reason))

    def _gossip(self) -> None:
        for peer, gossip in self._membership.take_news(self._neighbours.linked()):
            self._send(peer, gossip)

    def _send(self, peer: str, message: Control | None) -> None:
        if message is not None:
            self._actions.append(Send(peer, wire.encode_control(message)))
