"""Takes in rows from all sources: checks them, stores them, and keeps them within the window."""

import hashlib
import logging
import math
import operator
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsad_agent.alerts.assessment import Assessment, assess
from dsad_agent.alerts.calibration import Calibration, Quarantine
from dsad_agent.alerts.monitor import DriftFlag, Findings, Monitor
from dsad_agent.alerts.past import Past
from dsad_agent.alerts.vicinity import Vicinity
from dsad_agent.follow.changes import Appended, Replaced, Reread, Rotated
from dsad_agent.follow.data_file import DataFile
from dsad_agent.follow.log_reader import Position
from dsad_agent.readings.announcements import checked_announcement, load_announced, store_announced
from dsad_agent.readings.batches import (
    SOURCE,
    Delivery,
    DeliveryOutcome,
    KeyConflict,
    canonical_json,
    checked_batch,
    required_columns,
    warn_once,
)
from dsad_agent.readings.clock import AgeClock, Uptime
from dsad_agent.readings.documents import Announced, Receipt
from dsad_agent.readings.erasure import DELETED, MOST_SPANS, ErasedSpan, is_erased_in, without_erased
from dsad_agent.readings.holdings import Holdings
from dsad_agent.readings.new_rows import new_rows
from dsad_agent.readings.options import LiveOptions
from dsad_agent.readings.sql_schema import DamagedStore, with_times
from dsad_agent.readings.store import ORIGINS, Origin, ReceiptKind, Store, StoreError
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.announced import as_announced
from dsad_protocol.copies import Copy
from dsad_readings.table.joins.named_values import Unpacker
from dsad_readings.table.row_check import without_impossible
from dsad_readings.table.table import Table
from dsad_readings.table.thinning import thinned
from dsad_readings.times.zones import in_zone

FILE_NAME = "readings.sqlite"
CLOCK_SAVES = 100  # in each span of the window: a power loss keeps rows at most one such step longer
LEAST_CLOCK_INTERVAL = 60.0  # seconds, to spare the flash
VICINITY_INTERVAL = 3_600.0  # seconds between saves of the neighbours' readings, who send again what is lost

log = logging.getLogger(__name__)


class Ledger:
    """Blocking, and for one thread. A method that raises has changed nothing."""

    def __init__(
        self, options: LiveOptions, state_dir: Path, config: ModelConfig, model: Model | None = None
    ) -> None:
        self.findings: list[Findings] = []  # for the caller to take
        self.store_problem: str | None = None
        self.quarantine = Quarantine()  # for the caller to keep current
        self.assessment = Assessment()
        self.past = Past(config.zone, time.time())  # the last table, and the rows that have come since
        self._model = model  # that the tracker has followed
        self._assessed: tuple[object, ...] = ()
        self._config = config
        self._unpacker = Unpacker((), config.rename)
        self._window, self._follows = options.window, options.follow
        self._store = Store(state_dir / FILE_NAME)
        try:
            self._open_store()
            self.file = self._open_file(options, model)
        except (InputError, StoreError) as error:
            self._store.close()
            raise InputError(str(error)) from None
        self._tabled: Holdings | None = None

    def _open_file(self, options: LiveOptions, model: Model | None) -> DataFile:
        """Settings that name a column which the file lacks must not stop a working agent's readings."""
        try:
            return DataFile(options.data, options.follow, self._config, self._position)
        except InputError as error:
            if model is None:
                raise
            unnamed = {"target": model.target, "features": None, "weight": None, "terms": (), "derive": ()}
            with suppress(InputError):
                file = DataFile(
                    options.data, options.follow, self._config.model_copy(update=unnamed), self._position
                )
                log.warning("%s", error)
                return file
            raise

    def _open_store(self) -> None:
        try:
            self._store.open()
            self._load()
        except (DamagedStore, ValueError, TypeError, KeyError) as error:
            if isinstance(error, InputError):
                raise
            self._store.set_aside(error)
            self._load()

    def _load(self) -> None:
        store = self._store
        self.holdings = Holdings(store.counts(), ahead=load_announced(store, self._config.zone))
        for origin in ("rotated", "sent"):
            kept = self.holdings.kept[origin]
            blocks = [without_impossible(block, self._config) for block in store.rows(origin, kept)]
            if origin == "sent" and any(block.times is None for block in blocks):
                blocks = with_times(blocks, store.arrival_times(origin))
            self.holdings = self.holdings.holding(origin, blocks, kept)
        self._oldest, self._clock_saved_at = store.oldest_time(), -math.inf
        if saved := store.get("clock"):
            self._clock, self._clock_saved_at = AgeClock(saved[0], Uptime(*saved[1])), saved[0]
        else:  # any arrivals are stamped by the device's date, which may have been wrong then, or be now
            self._clock = AgeClock(min(time.time(), store.newest_time() or math.inf))
        self.erased = [ErasedSpan(*span) for span in store.get("erased") or ()]
        position = store.get("position")
        self._position = Position(**position) if position else None
        blank = Monitor.for_config(self._config)
        restored = blank.restored(store.get("monitor"), store.checks())
        self.monitor, self._has_foreign_checks = restored or blank, restored is None
        stored = store.get("vicinity")
        self.vicinity = Vicinity(self._config, stored)
        is_obsolete = stored and not self._config.neighbour_readings
        self._saved_vicinity = -1 if is_obsolete else 0, self.vicinity.heard, self._clock.now()

    def close(self) -> None:
        self._save_vicinity(0)
        self._store.close()
        self.file.close()

    def first_table(self, model: Model | None) -> Table:
        """With all that has happened to the file while the agent was down."""
        self.file.poll()
        return self.refresh(model) or self._preview()

    def refresh(self, model: Model | None) -> Table | None:
        """Look at the file and the window. Gives the table if any rows have come or gone."""
        if self._follows and not self.file.changes:
            self.file.poll()
        with suppress(StoreError):  # it is in `store_problem`, and the next look tries again
            self._add_file_changes(model)
            self._expire()
        table = None
        if not (self.file.changes or self.holdings is self._tabled):
            table, self.holdings = self.holdings.joined(self.file.name or SOURCE, self._config)
            table, self._tabled = self._without_erased(table), self.holdings
            self.past = self._past_of([table])
        self._reassess(model)
        return table

    def _past_of(self, tables: Sequence[Table]) -> Past:
        return replace(self.past, parts=(), ahead=self.holdings.ahead).plus(tables, time.time())

    def hear(self, heard: Mapping[str, Copy]) -> None:
        """All that the device now holds of its neighbours' readings."""
        if heard is not self.vicinity.heard:
            self.vicinity.hear(heard, time.time())
            self.past = replace(self.past, now=time.time(), surroundings=self.vicinity.surroundings)

    def _follow_vicinity(self, model: Model | None) -> None:
        vicinity = self.vicinity
        if vicinity.follow(self.past, model, self.quarantine):
            found, since = vicinity.judgement, vicinity.drift_since
            self.monitor = replace(self.monitor, judged=found and DriftFlag(found.kind, since, found.against))
            self.past = replace(self.past, surroundings=vicinity.surroundings)
        self._save_vicinity(VICINITY_INTERVAL)

    def _save_vicinity(self, interval: float) -> None:
        vicinity, (revision, heard, saved_at) = self.vicinity, self._saved_vicinity
        if vicinity.revision != revision or (
            vicinity.heard is not heard and self._clock.now() >= saved_at + interval
        ):
            with suppress(StoreError), self._store.transaction():
                self._store.put("vicinity", vicinity.saved())
                self._saved_vicinity = vicinity.revision, vicinity.heard, self._clock.now()

    def _reassess(self, model: Model | None) -> None:
        self._follow_model(model)
        self._follow_vicinity(model)
        basis = self.past, model, self.monitor.calibration
        if any(map(operator.is_not, basis, self._assessed)) or not self._assessed:
            self._calibrate(self.monitor.calibration.unless_outlived(self.past, model))
            calibration = self.monitor.calibration
            tracker = calibration.tracker_for(model) if model else None
            self.assessment = assess(self.past, model, self._config, tracker, calibration.skill)
            self._assessed = self.past, model, calibration

    def _follow_model(self, model: Model | None) -> None:
        calibration = self.monitor.calibration
        if self.quarantine.periods != self.past.set_aside:
            self.past = replace(self.past, set_aside=self.quarantine.periods)
        if self.quarantine != calibration.quarantine:
            calibration = calibration.under(self.quarantine)
        if self._model and model and model is not self._model:
            calibration = calibration.after_new_model(self.past, self._model, model)
        self._model = model
        self._calibrate(calibration)

    def _calibrate(self, calibration: Calibration) -> None:
        if calibration is not self.monitor.calibration:
            self.monitor = replace(self.monitor, calibration=calibration)
            with suppress(StoreError), self._writing():
                self._save_monitor()

    def _save_monitor(self) -> None:
        if self._has_foreign_checks:
            self._store.forget_checks()
            self._has_foreign_checks = False
        self._store.put("monitor", self.monitor.saved())

    def _without_erased(self, table: Table) -> Table:
        if not self.erased:
            return table
        arrivals = np.empty(0)
        with suppress(StoreError):
            arrivals = np.concatenate([self._store.arrival_times(origin) for origin in ORIGINS])
        return without_erased(table, self.erased, self._config.zone, arrivals)

    def erase(self, span: tuple[float, float] | None, model: Model | None) -> tuple[Table, int]:
        """With None, all that was deleted comes back. Gives the table, and the rows that it goes without."""
        table = self.refresh(model) or self.holdings.joined(self.file.name or SOURCE, self._config)[0]
        spans: list[ErasedSpan] = []
        if span and len(self.erased) >= MOST_SPANS:
            raise InputError(f"an agent keeps at most {MOST_SPANS:,} deleted spans")
        if span:  # readings that are yet to be taken stay
            latest = (
                np.nanmax(in_zone(table.times, self._config.zone).instants, initial=0.0)
                if table.times
                else 0.0
            )
            now = self._clock.now()
            lead = time.time() - now
            # Reckoned as an arrival is, so that a row of this very moment lies within the span.
            end = min(span[1], max(now + lead, float(latest)))
            spans = [*self.erased, ErasedSpan(span[0], end, lead)]
        with self._writing():
            self._store.put("erased", spans)
        self.erased, self._tabled = spans, None
        self.vicinity.start_afresh()
        table = self.refresh(model) or self._preview()
        self._calibrate(self.monitor.calibration.after_deletion(self.past, model))
        self._reassess(model)
        return table, table.dropped.get(DELETED, 0)

    @contextmanager
    def _writing(self) -> Iterator[float]:
        """One transaction, which ends by applying the window. It gives the time by the `AgeClock`."""
        before, found = (self.holdings, self.monitor, self._has_foreign_checks, self.past), len(self.findings)
        now = self._clock.now()
        try:
            with self._store.transaction():
                if self._clock_saved_at == -math.inf:
                    self._store.bring_back_arrivals(now)
                yield now
                self._apply_window(now)
                if has_written := self.holdings is not before[0] or self._clock_is_due(now):
                    self._store.put("clock", self._clock.saved())
                oldest = self._store.oldest_time()
        except BaseException as error:
            if isinstance(error, StoreError):
                self.store_problem = str(error)
            self.holdings, self.monitor, self._has_foreign_checks, self.past = before
            del self.findings[found:]
            raise
        if has_written:
            self._oldest, self._clock_saved_at, self.store_problem = oldest, now, None

    def _clock_is_due(self, now: float) -> bool:
        interval = max((self._window.age or math.inf) / CLOCK_SAVES, LEAST_CLOCK_INTERVAL)
        return now - self._clock_saved_at > interval

    def _apply_window(self, now: float) -> None:
        gone = self._store.expire(self._window, self.holdings.rows, now)
        if gone:
            self.holdings = self.holdings.minus(gone)
        for origin in gone:
            self._store.release_rows(origin, self.holdings.kept[origin])

    def _expire(self) -> None:
        """Let go of the rows that have grown too old."""
        if self._window.age and self._oldest is not None:
            now = self._clock.now()
            if self._oldest < now - self._window.age or self._clock_is_due(now):
                with self._writing():
                    pass

    def add_sent(self, deliveries: Sequence[Delivery], model: Model | None) -> list[DeliveryOutcome]:
        """Each is stored whole or refused whole. They share one wait for the disk."""
        self._follow_model(model)
        self._add_file_changes(model)
        with self._writing() as now:
            added: list[Table] = []
            earlier = self.holdings
            outcomes = [
                self._announce(each, model) if each.is_ahead else self._add_batch(each, model, now, added)
                for each in deliveries
            ]
            outside = self._check(Table.concat(SOURCE, added), earlier, model) if added else np.empty(0)
            return list(_with_outliers(outcomes, outside))

    def _announce(self, delivery: Delivery, model: Model | None) -> DeliveryOutcome:
        try:
            table = checked_announcement(delivery.batch.rows, self._config, model, self.holdings)
            if table.rows:
                ahead = store_announced(self._store, table, self.holdings.ahead, self.past)
                self.holdings = replace(self.holdings, ahead=ahead)
        except InputError as refusal:
            return refusal
        return Announced(stored=table.rows)

    def _add_batch(
        self, delivery: Delivery, model: Model | None, now: float, added: list[Table]
    ) -> DeliveryOutcome:
        rows = delivery.batch.rows
        given: dict[ReceiptKind, object] = {
            "key": delivery.batch.idempotency_key,
            "packet": delivery.packet_id,
        }
        keys = {kind: ascii(key) for kind, key in given.items() if key}
        digest = hashlib.sha256(canonical_json(rows)).digest() if keys else b""
        known = {kind: self._store.receipt(kind, key) for kind, key in keys.items()}
        if known.get("key") == digest or (delivery.repeated and known.get("packet") == digest):
            return Receipt(stored=0, duplicate=True, outliers=0)
        if known.get("key"):
            return KeyConflict(f"the idempotency key {keys['key']:.80} has been used for other rows")
        if not rows:
            return Receipt(stored=0, duplicate=False, outliers=0)
        self._unpacker.wanted = required_columns(self._config, model)
        try:
            rows = self._unpacker.rows(rows, time.time())
            kinds, held = self.holdings.kinds, self.holdings.tables
            table, missing, warnings = checked_batch(rows, self._config, model, kinds, held, time.time())
        except InputError as refusal:
            return refusal
        self._store.add_rows("sent", table)
        self._take_in("sent", table, now)
        added.append(table)
        for kind, key in keys.items():
            self._store.add_receipt(kind, key, digest)
        for warning in warnings:
            warn_once(warning)
        return Receipt(stored=table.rows, duplicate=False, outliers=0, missing=missing, warnings=warnings)

    def _take_in(self, origin: Origin, table: Table, now: float) -> None:
        self.holdings = self.holdings.plus(origin, table)
        self._store.note_arrival(origin, table.rows, now)

    def _check(
        self, lines: Table, earlier: Holdings, model: Model | None, from_file: int = 0
    ) -> NDArray[np.bool_]:
        """Hold new rows against the model's band. Gives the lines whose rows lie outside it."""
        config, now = self._config, time.time()
        measured = [name for name in required_columns(config, model) if name not in config.ahead_columns]
        table, places = new_rows(lines, lambda: earlier.latest(config), measured, config)
        table = as_announced(table, self.holdings.ahead, config)
        is_kept = ~is_erased_in(table, self.erased, config.zone, np.empty(0))
        self.monitor, findings = self.monitor.check(table, is_kept, self.past, model, now)
        self.past = self.past.plus([table.take(is_kept)], now)
        self._save_monitor()
        self._store.add_checks(findings.checks)
        self.findings.append(replace(findings, from_file=from_file))
        return np.isin(np.arange(lines.rows), places[np.flatnonzero(findings.outside)])

    def _add_file_changes(self, model: Model | None) -> None:
        if not self.file.changes:
            return
        self._follow_model(model)
        with self._writing() as now:
            for change in self.file.changes:
                match change:
                    case Appended(table):
                        self._check(table, self.holdings, model, table.rows)
                        self._take_in("file", table, now)
                    case Reread(table, known):
                        self._reread(table, min(known, table.rows), model, now)
                    case Replaced(table):
                        self._store.forget_file()
                        self._store.note_arrival("file", table.rows, now)
                        self.holdings = self.holdings.holding("file", [table], table.rows)
                    case Rotated():
                        self._rotate()
            self._store.put("position", self.file.position and asdict(self.file.position))
            self._store.put("window", asdict(self._window))
        self.file.changes.clear()

    def _reread(self, table: Table, known: int, model: Model | None, now: float) -> None:
        kept = self.holdings.kept["file"]
        if kept > known:  # the last line turned out to be unfinished, or is read in another way now
            self._store.forget_file()
            self._store.note_arrival("file", known, now)
            kept = known
        elif kept < known and self._store.get("window") != asdict(self._window):
            self._store.readmit_file_rows(known - kept, now)
            kept = known
        earlier = self.holdings.holding("file", [table.take(slice(known))], kept)
        self.past = self._past_of([self._without_erased(earlier.joined(SOURCE, self._config)[0])])
        self._check(table.take(slice(known, None)), earlier, model, table.rows - known)
        self.holdings = self.holdings.holding("file", [table], kept + table.rows - known)
        self._store.note_arrival("file", table.rows - known, now)

    def _rotate(self) -> None:
        pieces = [thinned(piece, self._config) for piece in self.holdings.current("file")]
        self._store.rotate_file(pieces)
        self.holdings = self.holdings.holding("file", [], 0)
        for piece in pieces:
            self.holdings = self.holdings.plus(
                "rotated", Table(piece.source, piece.columns, piece.rows, times=piece.times)
            )

    def _preview(self) -> Table:
        """The table with the first reading of the file, when a full disk keeps that from being noted."""
        pieces = [change.table for change in self.file.changes if not isinstance(change, Rotated)]
        rows = sum(piece.rows for piece in pieces)
        holdings = self.holdings.holding("file", pieces, min(rows, self._window.rows or rows))
        table = self._without_erased(holdings.joined(self.file.name or SOURCE, self._config)[0])
        self.past = self._past_of([table])
        return table


def _with_outliers(outcomes: Iterable[DeliveryOutcome], outside: NDArray[Any]) -> Iterator[DeliveryOutcome]:
    """`outside` marks the stored rows of all the deliveries, one after another."""
    start = 0
    for outcome in outcomes:
        if isinstance(outcome, Receipt):
            own, start = outside[start : start + outcome.stored], start + outcome.stored
            outcome = outcome.model_copy(update={"outliers": int(np.count_nonzero(own))})
        yield outcome
