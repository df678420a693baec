"""Who is in the network: every device floods a record of its links, and all derive the same view."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from dsad_errors.limits import MAX_DEVICES
from dsad_protocol.lanes.masks import new_secret, public_key
from dsad_protocol.messages import ASLEEP, OTHER_SETTINGS, Gossip, Record, Report
from dsad_protocol.status import DeviceStatus
from dsad_protocol.view import View, digest_records, find_members, reached_from, view_of

_NEWS_INTERVAL, _COUNTS_INTERVAL = 0.2, 2.0  # the least seconds between reports
_FREE_REPORTS = 10
_ENTRIES_PER_FRAME = 50  # so many fit a frame even if each names the most neighbours, by the longest ids


class KnownNetwork(NamedTuple):
    """The records of a whole connected network. Its simulated devices share this one copy."""

    records: dict[str, Record]
    view: View

    @classmethod
    def of(cls, records: Iterable[Record]) -> "KnownNetwork":
        by_id = {record.id: record for record in records}
        return cls(by_id, view_of(frozenset(by_id.values())))


class ReportPacing:
    """Every report floods the network.

    News goes at once; counts that creep go a few times, and then rarely.
    """

    def __init__(self, interval: float) -> None:
        self._interval, self._sent_at, self._paid_until = interval, -math.inf, -math.inf

    def is_due(self, last: Report | None, report: Report, now: float) -> bool:
        """If so, it must be sent."""
        if now < self._sent_at + _NEWS_INTERVAL or (
            last and report == last.model_copy(update={"sequence": 0})
        ):
            return False
        if last and _news_in(report) == _news_in(last):
            if now < max(self._paid_until - _FREE_REPORTS * self._interval, self._sent_at + _COUNTS_INTERVAL):
                return False
            self._paid_until = max(self._paid_until, now) + self._interval
        self._sent_at = now
        return True


def _news_in(report: Report) -> object:
    return report.links, report.refused, report.software, report.health | {"coverage": None}


class Membership:
    def __init__(self, own: Record, secret: bytes, incarnation: str) -> None:
        self._id = own.id
        self.secret = secret  # of the key in its own record
        self._incarnation = incarnation  # tells this process's records from those of an earlier one
        self.records = {own.id: own}
        self.reports: dict[str, Report] = {}
        # What has yet to be passed on, with the neighbour that it came from.
        self._fresh_records: dict[str, str | None] = {}
        self._fresh_reports: dict[str, str | None] = {}
        self._shares_records = False
        self._rival_sequence = -1
        self._digest: str | None = None
        self._settled: tuple[View | None, set[str]] | None = None

    @property
    def own(self) -> Record:
        return self.records[self._id]

    @property
    def digest(self) -> str:
        self._digest = self._digest or digest_records(self.records.values())
        return self._digest

    @property
    def is_contradicted(self) -> bool:
        """Whether the network holds a record of this device from before a restart, with a higher number."""
        return self._rival_sequence >= self.own.sequence

    def view(self) -> View | None:
        return self._settle()[0]

    def awaited(self) -> set[str]:
        return self._settle()[1]

    def announce(self, links: Iterable[str], failure: str | None) -> None:
        """Issue a new record. It starts a new view even if it says nothing new."""
        sequence = max(self.own.sequence, self._rival_sequence) + 1
        self.secret = new_secret()
        record = Record(
            id=self._id,
            incarnation=self._incarnation,
            sequence=sequence,
            links=tuple(links),
            key=public_key(self.secret),
            failure=failure,
        )
        self._keep(record, None)

    @property
    def own_report(self) -> Report | None:
        return self.reports.get(self._id)

    def report(self, report: Report) -> None:
        last = self.own_report
        self.reports[self._id] = report.model_copy(update={"sequence": last.sequence + 1 if last else 0})
        self._fresh_reports[self._id] = None

    def hear(self, gossip: Gossip, source: str) -> None:
        for record in gossip.records:
            if record.id == self._id:
                if record != self.own:
                    self._rival_sequence = max(self._rival_sequence, record.sequence)
            elif self._is_news(record):
                self._keep(record, source)
        for report in gossip.reports:
            known = self.reports.get(report.id)
            if report.id not in self.records or (known and known.sequence > report.sequence):
                continue
            if report.id == self._id:
                # This is our own report from before a restart. Keeping it makes the next one's number higher.
                self.reports[self._id] = report
            elif known is None or known.sequence < report.sequence:
                self.reports[report.id] = report
                self._fresh_reports[report.id] = source

    def preload(self, known: KnownNetwork) -> None:
        self.records, self._shares_records = known.records, True
        self._digest, self._settled = known.view.id, (known.view, set())

    def everything(self, peer_digest: str) -> list[Gossip]:
        """What a neighbour that has just linked may lack."""
        records = [] if peer_digest == self.digest else list(self.records.values())
        return _in_frames(records, list(self.reports.values()))

    @property
    def has_fresh_records(self) -> bool:
        return bool(self._fresh_records)

    def take_news(self, peers: Iterable[str]) -> list[tuple[str, Gossip]]:
        news = []
        for peer in peers:
            records = [self.records[name] for name, source in self._fresh_records.items() if source != peer]
            reports = [self.reports[name] for name, source in self._fresh_reports.items() if source != peer]
            news += [(peer, gossip) for gossip in _in_frames(records, reports)]
        self._fresh_records.clear()
        self._fresh_reports.clear()
        return news

    def devices(self, roster: Iterable[str], own: Report) -> list[DeviceStatus]:
        """Every device that is expected or reachable, given what this one would now report."""
        members = {record.id for record in find_members(self.records, self._id)[0]}
        reports = self.reports | {self._id: own}

        def links_of(name: str) -> dict[str, bool]:
            record, report = self.records.get(name), reports.get(name)
            return report.links if report else dict.fromkeys(record.links if record else (), True)

        # What a device said before it went is stale, so only the word of those in reach counts.
        live_links = ((name, peer) for name in self.records for peer, up in links_of(name).items() if up)
        in_reach = reached_from(self._id, live_links)
        refused = {
            peer: why
            for name in sorted(in_reach & reports.keys())
            for peer, why in reports[name].refused.items()
            if peer not in in_reach
        }
        devices = []
        for name in sorted({*roster, *members}.union(*(links_of(name) for name in members))):
            record, report = self.records.get(name), reports.get(name)
            failure = record.failure if record else None
            software = report.software if report else None
            # A device behind a refused one cannot be heard, and most likely has that one's settings.
            is_behind = name not in in_reach and name not in refused and OTHER_SETTINGS in refused.values()
            has_other_settings = is_behind or refused.get(name) == OTHER_SETTINGS
            is_heard = name in members and name in in_reach
            devices.append(
                DeviceStatus(
                    id=name,
                    member=name in members and failure != ASLEEP,
                    reachable=name in in_reach,
                    asleep=failure == ASLEEP,
                    other_settings=has_other_settings,
                    version=software if has_other_settings else refused.get(name, software),
                    rows=report.rows if report else None,
                    failure=None if failure == ASLEEP else failure,
                    links={peer: up and is_heard for peer, up in links_of(name).items()},
                    health=report.health if report else {},
                )
            )
        return devices

    def _is_news(self, record: Record) -> bool:
        known = self.records.get(record.id)
        if known is None:
            return len(self.records) < MAX_DEVICES
        return (record.sequence, record.incarnation) > (known.sequence, known.incarnation)

    def _keep(self, record: Record, source: str | None) -> None:
        if self._shares_records:
            self.records, self._shares_records = dict(self.records), False
        self.records[record.id] = record
        self._fresh_records[record.id] = source
        self._digest = self._settled = None

    def _settle(self) -> tuple[View | None, set[str]]:
        if self._settled is None:
            members, awaited = find_members(self.records, self._id)
            linked = {peer for record in members for peer in record.links} & self.records.keys()
            absent = frozenset(self.records[peer] for peer in linked).difference(members)
            self._settled = (None if awaited else view_of(frozenset(members), absent), awaited)
        return self._settled


def _in_frames(records: list[Record], reports: list[Report]) -> list[Gossip]:
    """Records go first, because a report of an unknown device is ignored."""
    entries: list[Record | Report] = [*records, *reports]
    parts = (entries[at : at + _ENTRIES_PER_FRAME] for at in range(0, len(entries), _ENTRIES_PER_FRAME))
    return [
        Gossip(
            records=[entry for entry in part if isinstance(entry, Record)],
            reports=[entry for entry in part if isinstance(entry, Report)],
        )
        for part in parts
    ]
