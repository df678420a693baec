"""Takes in rows from all sources, stores them, and keeps current all that follows from them."""

import hashlib
import json
import logging
import operator
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import asdict, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from dsad_agent.follow.follower import Follower, Position
from dsad_agent.follow.matching import HALF, FileRows
from dsad_agent.forecasting.estimate import PendingEstimate
from dsad_agent.forecasting.forecast import Assessment
from dsad_agent.forecasting.neighbours import NeighbourReadings
from dsad_agent.forecasting.outlook import Outlook
from dsad_agent.forecasting.without_target import from_features
from dsad_agent.monitoring.calibration import Calibration, Quarantine
from dsad_agent.monitoring.episodes import News, Watch
from dsad_agent.monitoring.monitor import Findings, KeptCheck, Monitor
from dsad_agent.monitoring.past import Past
from dsad_agent.readings.announcements import Announcements, checked_announcement
from dsad_agent.readings.clock import AgeClock, Uptime
from dsad_agent.readings.documents import Announced, Delivery, DeliveryOutcome, KeyConflict, Receipt
from dsad_agent.readings.file_intake import Taken, take_in
from dsad_agent.readings.holdings import FUTURE, Holdings
from dsad_agent.readings.options import LiveOptions
from dsad_agent.readings.records import EXPIRED, SOURCE, WITHDRAWN, Entries, Groups, new_entries
from dsad_agent.readings.store import ReceiptKind, Store, StoreError
from dsad_agent.readings.trash import Trash
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_model.terms.announced import as_announced
from dsad_protocol.copies import Copy
from dsad_readings.messages import read_readings, wanted_kinds
from dsad_readings.records import Unpacker
from dsad_readings.table.column_builder import Expected
from dsad_readings.table.joins.joining import new_rows
from dsad_readings.table.table import Table
from dsad_readings.times.durations import DAY
from dsad_solver.arrays import Mask

CLOCK_SAVES = 100  # in each span of the window: a power loss keeps rows at most one such step longer
LEAST_CLOCK_INTERVAL = 60.0  # seconds, to spare the flash
NEIGHBOURS_INTERVAL = 3_600.0  # seconds between saves of their readings: they send again what is lost
LISTED_SPANS = 1_000

Ids = NDArray[np.int64]
Added = tuple[Receipt, Ids, Table]
log = logging.getLogger(__name__)


class Ledger:
    """Blocking, and for one thread.

    A request that cannot be stored changes nothing. The file's rows are used at once, and if the disk is
    full they are stored later.
    """

    def __init__(
        self, options: LiveOptions, state_dir: Path, config: ModelConfig, model: Model | None = None
    ) -> None:
        if not options.follow and options.data and options.data.is_file() and not options.data.stat().st_size:
            raise InputError(
                f"{options.data}: the file is empty, and with --no-follow it will never give a row"
            )
        self._from_features: PendingEstimate | None = None
        self.findings: list[Findings] = []  # for the caller to take
        self.news: list[News] = []  # likewise
        self.quarantine = Quarantine()  # for the caller to keep current
        self.assessment = Assessment()
        self.past = Past(config.zone, time.time())  # the last table, and the rows that have come since
        self.file: Follower | None = None
        self.store_problem: str | None = None
        self._options, self._config, self._model = options, config, model
        self._unpacker = Unpacker((), config.rename)
        self._assessed: tuple[object, ...] = ()
        self._tabled: tuple[object, ...] = ()  # what the last table was made from
        self._store, self._trash = Store(state_dir / "readings.sqlite"), Trash(state_dir / "deleted.sqlite")
        try:
            self._store.open(self._load)
            self._damage = self._store.damage
            for entries in self._trash.entries() if self._damage else ():
                self.holdings.remember(entries)
        except StoreError as error:
            self._store.close()
            raise InputError(str(error)) from None

    def _load(self) -> None:
        store, config = self._store, self._config
        self.holdings, self.announcements = Holdings(store, config), Announcements.load(store, config)
        arrivals, clock = self.holdings.index["arrival"], store.get("clock")
        start = float(arrivals.max()) if len(arrivals) else time.time()
        self._clock = AgeClock(clock[0], Uptime(*clock[1])) if clock else AgeClock(start)
        self._clock_saved_at = clock[0] if clock else -np.inf
        self._position = Position(**saved) if (saved := store.get("position")) else None
        self._has_other_window = store.get("window") != asdict(self._options.window)
        self._backlog = store.get("backlog") or {}  # what a migration has left to do
        spans, rows = store.get("deleted") or [(), 0]
        self.deleted_spans, self._deleted_rows = list[list[float]](spans), int(rows)
        blank = Monitor.for_config(config)
        restored = blank.restored(store.get("monitor"), store.checks())
        self.monitor = replace(restored or blank, watch=Watch.restored(store.get("episodes")))
        if restored is None and store.get("monitor"):  # it was about another target or band
            self._save_monitor((), alone=True)
        self.neighbours = NeighbourReadings(config, stored := store.get("vicinity"))
        self.outlook = Outlook(config, store.get("limits"))
        is_obsolete = stored and not config.neighbour_readings
        self._saved_neighbours = -1 if is_obsolete else 0, self.neighbours.heard, self._clock.now()

    def close(self) -> None:
        self.outlook.close()
        self._save_neighbours(0)
        with suppress(StoreError):
            self._save()
        self._store.close()
        if self.file:
            self.file.close()

    @property
    def problems(self) -> dict[str, str | None]:
        self._damage = self._damage and self._store.damage
        return {
            "data file": self.file.problem if self.file else None,
            "readings": self.store_problem,
            "damaged readings": self._damage,
            "neighbours": self.neighbours.problem,
            "pretrained": self.outlook.problem,
        }

    def first_table(self, model: Model | None) -> Table:
        """With all that has happened to the file while the agent was down."""
        self._model = model
        if is_upgrade := self._backlog.pop("is_new", False):
            self._backlog.setdefault("zone", self._config.zone)
            self._doubt(self.holdings.index["id"])
            self._delete_backlog(self.holdings.is_held, self._store.rows())
        if self._options.data:
            self._open_file(self._options.data, model)
        if is_upgrade:  # what is measured from now on has not been deleted
            spans = [[start, min(end, time.time()), lead] for start, end, lead in self._backlog["spans"]]
            self._backlog["spans"] = spans
            self._store.put("backlog", self._backlog)
        if self._has_other_window and self.file:
            self._store.put("window", asdict(self._options.window))
        self._has_other_window = False
        return self.refresh(model) or self._table()

    def _open_file(self, path: Path, model: Model | None) -> None:
        """Once the agent has read the file, no trouble with it may stop the agent's other readings."""
        self.file = Follower(path, self._config, self._position, self._take_file_rows)
        try:
            self.file.start()
        except InputError as error:
            if self._position is None:
                raise
            self.file.note(error)
            if model:  # new settings may name a column that the file lacks
                self._open_under_model(path, model.target, self.file)

    def _open_under_model(self, path: Path, target: str, failed: Follower) -> None:
        unnamed = {"target": target, "features": None, "weight": None, "terms": (), "derive": ()}
        other = Follower(path, self._config.model_copy(update=unnamed), failed.position, self._take_file_rows)
        with suppress(InputError):
            other.start()
            log.warning("%s", failed.problem)
            self.file, other = other, failed
        other.close()

    def refresh(self, model: Model | None) -> Table | None:
        """Look at the file and the window. Gives the table if any rows have come or gone."""
        self._follow_model(model)
        if self.file and self._options.follow:
            self.file.poll()
        with suppress(StoreError):  # it is in `store_problem`, and the next look tries again
            self._save()
        table = None if _are_same(self._sources(), self._tabled) else self._table()
        self._tabled = self._sources()
        self._reassess(model)
        return table

    def _sources(self) -> tuple[object, ...]:
        return self.holdings.index, self.announcements, self.file and self.file.remarks, self.deleted_spans

    def _table(self) -> Table:
        """The rows to fit. The same become the past of predictions."""
        table = self.holdings.table(self.file.remarks if self.file else Table.empty(SOURCE))
        table, ahead = as_announced(table, self.announcements.table, self._config), self.announcements.table
        if self._deleted_rows:
            table = replace(table, dropped={**table.dropped, "deleted": self._deleted_rows})
        past = replace(self.past, parts=(), ahead=ahead, doubted=table.dropped.get(FUTURE, 0))
        self.past = past.plus([table], time.time())
        return table.dropping(self.past.future_stamps.rows, FUTURE)

    def _save(self) -> None:
        """Apply the window, and put all that is pending on the disk."""
        now, window, store = self._clock.now(), self._options.window, self._store
        self.holdings.apply(window, now, time.time() - now)
        if self.file and self.file.position != self._position:
            store.put("position", self.file.position and asdict(self.file.position))
        interval = max((window.age or np.inf) / CLOCK_SAVES, LEAST_CLOCK_INTERVAL)
        if store.pending or now - self._clock_saved_at > interval:
            store.put("clock", self._clock.saved())
            try:
                store.commit()
            except StoreError as error:
                self.store_problem = str(error)
                raise
            self._clock_saved_at, self.store_problem = now, None
            self._position = self.file.position if self.file else self._position

    @contextmanager
    def _request(self) -> Iterator[None]:
        """All that is done within is on the disk at the end, or else undone."""
        before, pending = vars(self) | {"holdings": copy(self.holdings)}, dict(self._store.pending)
        found = len(self.findings)
        try:
            yield
            self._save()
        except BaseException:
            vars(self).update(before, store_problem=self.store_problem)
            self._store.pending = pending
            del self.findings[found:]
            raise

    def add_sent(self, deliveries: Sequence[Delivery], model: Model | None) -> list[DeliveryOutcome]:
        """Each is stored whole or refused whole. They share one check, and one wait for the disk."""
        self._follow_model(model)
        earlier, outcomes, added = copy(self.holdings), list[DeliveryOutcome](), list[Added]()
        with self._request():
            for each in deliveries:
                try:
                    outcomes.append(self._announce(each) if each.is_ahead else self._add(each, added))
                except InputError as refusal:
                    outcomes.append(refusal)
            if added:
                receipts, ids_of_each, tables = zip(*added, strict=True)
                ids = np.concatenate(ids_of_each)
                stays = np.isin(ids, self.holdings.index["id"][-len(ids) :])  # a later one may replace it
                outside = self._check(ids[stays], Table.concat(SOURCE, tables).take(stays), earlier)
                for receipt, own in zip(receipts, ids_of_each, strict=True):
                    receipt.outliers = int(np.isin(own, outside).sum())
        return outcomes

    def _announce(self, delivery: Delivery) -> Announced:
        held, rows, config = self.announcements, delivery.batch.rows, self._config
        table, nulls = checked_announcement(rows, config, self._wanted(), self.holdings, held.table)
        self.announcements = held.plus(table, nulls, self._store, self.past, config) if table.rows else held
        return Announced(stored=table.rows)

    def _add(self, delivery: Delivery, added: list[Added]) -> Receipt:
        batch, rows, holdings, config = delivery.batch, delivery.batch.rows, self.holdings, self._config
        given: dict[ReceiptKind, object] = {"key": batch.idempotency_key, "packet": delivery.packet_id}
        keys = {kind: ascii(key) for kind, key in given.items() if key}
        digest = hashlib.sha256(json.dumps(rows, sort_keys=True).encode()).digest() if keys else b""
        known = {kind: self._store.receipt(kind, key) for kind, key in keys.items()}
        is_duplicate = known.get("key") == digest or (delivery.repeated and known.get("packet") == digest)
        if known.get("key") and not is_duplicate:
            raise KeyConflict(f"the idempotency key {keys['key']:.80} has been used for other rows")
        if is_duplicate or not rows:
            return Receipt(stored=0, duplicate=is_duplicate, outliers=0)
        table, missing, warnings = read_readings(
            SOURCE, rows, self._unpacker, self._wanted(), config, holdings.pieces, holdings.kinds, time.time()
        )
        is_replaced, table = holdings.replaced_by(table, holdings.is_held)
        self._forget_checks(holdings.index.take(is_replaced))
        holdings.change(is_replaced, state=WITHDRAWN)
        ids = holdings.put(new_entries(table.rows, self._clock.now()), table)
        self._doubt(ids)
        for kind, key in keys.items():
            self._store.add_receipt(kind, key, digest)
        for warning in warnings:
            warn_once(warning)
        receipt = Receipt(stored=table.rows, duplicate=False, outliers=0, missing=missing, warnings=warnings)
        added.append((receipt, ids, table))
        return receipt

    def _take_file_rows(self, rows: FileRows) -> bool:
        if not (self._tabled or rows.is_history):  # at a start, the new rows' predictions need their past
            self._table()
        earlier, now = copy(self.holdings), self._clock.now()
        if (taken := take_in(rows, self.holdings, now, self._has_other_window)) is None:
            return False
        self._forget_checks(taken.replaced)
        self._doubt(taken.ids)
        has_deleted = bool(self._backlog) and self._work_off(rows, taken, earlier)
        if (count := int(taken.is_news.sum())) and not has_deleted:
            self._check(taken.ids[taken.is_news], taken.table.take(taken.is_news), earlier, count)
        return True

    def _work_off(self, rows: FileRows, taken: Taken, earlier: Holdings) -> bool:
        """Apply the backlog to the file's rows, whenever they turn up. Gives whether that deleted any."""
        holdings, backlog = self.holdings, self._backlog
        entries = holdings.index.take(places := np.searchsorted(holdings.index["id"], taken.ids))
        if runs := backlog.pop("arrivals", None):
            self._store.put("backlog", backlog)
        if runs and rows.is_history and not rows.is_new_file:  # the lines that the earlier release had read
            arrivals = np.array([at for at, count in runs for _ in range(count)][: len(places)], np.float64)
            known = places[: len(arrivals)]
            holdings.change(known, arrival=np.fmin(arrivals, self._clock.now()))
            holdings.change(known[np.isnan(arrivals) & (not self._has_other_window)], state=EXPIRED)
        first = -np.inf if rows.is_history else np.fmin.reduce(entries["moment"], initial=np.inf)
        if not any(first < end + DAY for _, end, _ in backlog["spans"]):
            return False
        # A row of a time that has been deleted already is a correction.
        index, deleted = holdings.index, earlier.index["key"][earlier.index["state"] == WITHDRAWN]
        is_new = (index["id"] > earlier.last_id) & ~np.isin(index["key"] >> HALF, deleted >> HALF)
        return self._delete_backlog(is_new, [(entries, taken.table)])

    def _delete_backlog(self, among: Mask, groups: Groups) -> bool:
        spans = self._backlog["spans"] if among.any() else []
        if not (spans and (is_deleted := among & self.holdings.within(spans, self._backlog["zone"])).any()):
            return False
        with suppress(StoreError):  # better that an undo should miss them than that they come back
            self._trash.add(groups, self.holdings.index["id"][is_deleted], self._deleted_rows)
        self._withdraw(is_deleted, spans)
        return True

    def _wanted(self) -> dict[str, Expected]:
        model = self._model
        served: dict[str, Expected] = {model.target: "number", **model.columns.kinds} if model else {}
        return wanted_kinds(self._config, served, self.holdings.kinds)

    def _doubt(self, ids: Ids) -> None:
        self.holdings.doubt(ids, time.time(), time.time() - self._clock.now())

    def _check(self, ids: Ids, lines: Table, earlier: Holdings, from_file: int = 0) -> Ids:
        """Hold new rows against the model's band. Gives the ids of those that lie outside it."""
        config, now = self._config, time.time()
        measured = [name for name in self._wanted() if name not in config.ahead_columns]
        table, places = new_rows(lines, earlier.latest, measured, config)
        table = as_announced(table, self.announcements.table, config)
        self.monitor, findings = self.monitor.check(table, ids[places], self.past, self._model, now)
        self.past = self.past.plus([table], now)
        self._save_monitor(findings.checks)
        self._set_watch(self.monitor.watch.expecting(table, findings.checks, self.past))
        self.findings.append(replace(findings, from_file=from_file))
        return ids[places[np.flatnonzero(findings.outside)]]

    def _forget_checks(self, entries: Entries, spans: Sequence[Sequence[float]] = ()) -> None:
        """Those of rows that have been replaced or deleted."""
        if len(entries) or spans:
            self.monitor = self.monitor.without(entries["id"], entries["moment"], spans)
            self._save_monitor(self.monitor.checks, alone=True)
            self._judge_again([*np.fmin(entries["moment"], entries["arrival"]), *(each[0] for each in spans)])

    def erase(self, span: tuple[float, float] | None, model: Model | None) -> tuple[Table, int]:
        """Delete the rows of a span; None undoes all deletions. Gives the table, and the rows deleted."""
        self.refresh(model)
        self._tabled = ()
        if span:
            self._save()
            # An arrival is reckoned in the same way, so a row of this very moment lies within the span.
            is_deleted = self.holdings.within([(*span, time.time() - self._clock.now())], self._config.zone)
            self._trash.add(self._store.rows(), self.holdings.index["id"][is_deleted], self._deleted_rows)
            with self._request():
                self.deleted_spans = [*self.deleted_spans, [*span]][-LISTED_SPANS:]
                self._withdraw(is_deleted, [span])
        else:
            with self._request():
                self._trash.restore(self.holdings)
                self._judge_again([start for start, _ in self.deleted_spans])
                self.deleted_spans, self._deleted_rows, self._backlog = [], 0, {}
                self._store.write("DELETE FROM state WHERE name IN ('deleted', 'backlog')", ())
            self._trash.empty()
        self.neighbours.start_afresh()
        self.outlook.start_afresh()
        table = self.refresh(model) or self._table()
        self._calibrate(self.monitor.calibration.after_deletion(self.past, model))
        self._reassess(model)
        return table, self._deleted_rows

    def _withdraw(self, is_deleted: Mask, spans: Sequence[Sequence[float]]) -> None:
        before = self._table()
        self._forget_checks(self.holdings.index.take(is_deleted), spans)
        self.holdings.change(is_deleted, state=WITHDRAWN)
        self._deleted_rows += max(_readings_in(before) - _readings_in(self._table()), 0)
        self._store.put("deleted", (self.deleted_spans, self._deleted_rows))

    def hear(self, heard: Mapping[str, Copy]) -> None:
        """All that the device now holds of its neighbours' readings."""
        if heard is not self.neighbours.heard:
            self.neighbours.hear(heard, time.time())
            self.past = replace(self.past, now=time.time(), surroundings=self.neighbours.surroundings)

    def _save_neighbours(self, interval: float) -> None:
        neighbours, now = self.neighbours, self._clock.now()
        revision, heard, saved_at = self._saved_neighbours
        if neighbours.revision != revision or (neighbours.heard is not heard and now >= saved_at + interval):
            self._store.put("vicinity", neighbours.saved())
            self._saved_neighbours = neighbours.revision, neighbours.heard, now

    @property
    def stand_in(self) -> PendingEstimate:
        """The neighbours' estimate counts the features in, so it comes first."""
        theirs = self.neighbours.stand_in
        return theirs if theirs.document.quantiles else self._from_features or theirs

    def _reassess(self, model: Model | None) -> None:
        neighbours = self.neighbours
        self._watch_episodes(model)
        if neighbours.follow(self.past, model, self.quarantine, self.monitor.watch.detector):
            self.past = replace(self.past, surroundings=neighbours.surroundings)
        self._save_neighbours(NEIGHBOURS_INTERVAL)
        if self.outlook.has_news or not _are_same(
            (self.past, model, self.monitor.calibration), self._assessed
        ):
            self._calibrate(self.monitor.calibration.unless_outlived(self.past, model))
            likely = self.outlook.likely
            self.assessment, calibration = self.outlook.assess(self.past, model, self.monitor)
            self.monitor = replace(self.monitor, calibration=calibration)
            if self.outlook.likely != likely:
                self._store.put("limits", sorted(self.outlook.likely))
            self._from_features = from_features(self.past, model, self._config)
            self._assessed = self.past, model, calibration
        if self._store.pending and not self.store_problem:
            with suppress(StoreError):
                self._save()

    def _watch_episodes(self, model: Model | None) -> None:
        watch, config = self.monitor.watch, self._config
        if model and model.target == config.target and watch.is_due(model, self.neighbours.heard):
            arrivals = self.holdings.index["arrival"][self.holdings.is_held]
            watch, news = watch.after(self.past, arrivals, model, config, self.neighbours)
            self.news += news
            before, self.monitor = self.monitor.watch, replace(self.monitor, watch=watch)
            # How far it has read can wait for the next reading's write.
            if news or (watch.subject, watch.detector.episodes) != (before.subject, before.detector.episodes):
                self._set_watch(watch)

    def _judge_again(self, moments: Sequence[float]) -> None:
        """From the earliest of some readings that have changed."""
        self._set_watch(self.monitor.watch.before(float(min(moments, default=np.inf))))

    def _set_watch(self, watch: Watch) -> None:
        self._store.put("episodes", watch.saved())
        self.monitor = replace(self.monitor, watch=watch)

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
        if (
            self._tabled and self.monitor.watch.history == np.inf
        ):  # or the next readings would pass for history
            self._watch_episodes(model)

    def _calibrate(self, calibration: Calibration) -> None:
        if calibration is not self.monitor.calibration:
            self.monitor = replace(self.monitor, calibration=calibration)
            self._save_monitor()

    def _save_monitor(self, checks: Sequence[KeptCheck] = (), alone: bool = False) -> None:
        self._store.add_checks(checks, alone=alone)
        self._store.put("monitor", self.monitor.saved())


@lru_cache(maxsize=64)
def warn_once(text: str) -> None:
    log.warning("%s", text)


def _readings_in(table: Table) -> int:
    return table.rows + table.dropped.get(FUTURE, 0)


def _are_same(these: tuple[object, ...], those: tuple[object, ...]) -> bool:
    return bool(those) and all(map(operator.is_, these, those))
