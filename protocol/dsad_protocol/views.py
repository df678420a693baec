"""How every device derives the same view from the records that it has heard."""

import hashlib
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from dsad_protocol.messages import Record
from dsad_protocol.view import View


@lru_cache(maxsize=1)  # the agents of a simulation all derive the same view
def view_of(records: frozenset[Record]) -> View:
    members = {record.id: record for record in sorted(records, key=lambda record: record.id)}
    links = {name: tuple(sorted(members.keys() & record.links)) for name, record in members.items()}
    return View(digest_records(records), links)


class KnownNetwork(NamedTuple):
    """The records of a whole connected network. Its simulated devices share this one copy."""

    records: dict[str, Record]
    view: View

    @classmethod
    def of(cls, records: Iterable[Record]) -> "KnownNetwork":
        by_id = {record.id: record for record in records}
        return cls(by_id, view_of(frozenset(by_id.values())))


def digest_records(records: Iterable[Record]) -> str:
    versions = sorted(f"{record.id}\0{record.incarnation}\0{record.sequence}" for record in records)
    return hashlib.blake2b("\0".join(versions).encode(), digest_size=12).hexdigest()


def find_members(records: Mapping[str, Record], start: str) -> tuple[list[Record], set[str]]:
    """The devices that `start` reaches, and those whose word is still awaited.

    A device is awaited when a member counts on a link to it, but it is unknown or does not count on
    that link itself. It will either say so or time out; until then there is no view.
    """
    members = [records[start]]
    seen = {start}
    awaited = set()
    for member in members:
        for peer in member.links:
            record = records.get(peer)
            if record is not None and record.failure is not None:
                continue
            if record is None or member.id not in record.links:
                awaited.add(peer)
            elif peer not in seen:
                seen.add(peer)
                members.append(record)
    return members, awaited
