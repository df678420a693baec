"""A view: the devices that fit together, their links, and the spanning tree that carries their sums."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache

from dsad_protocol.messages import Record

Adjacency = Mapping[str, tuple[str, ...]]
_CENTRE_TRIES = 6


@dataclass(frozen=True)
class View:
    id: str
    links: Adjacency  # by member, everything in id order

    @cached_property
    def levels(self) -> dict[str, int]:
        """Hops from the root, which is a member at or near the graph's centre."""
        # A member's distance to any other bounds its eccentricity from below, so a few searches from
        # the fringe single out the centre without one search per member.
        bound = dict.fromkeys(self.links, 0)
        tried = []
        for _ in range(_CENTRE_TRIES):
            levels = self._hops_from(min(bound, key=bound.__getitem__))
            tried.append(levels)
            if max(levels.values()) == min(bound.values()):
                break
            for name, hops in self._hops_from(max(levels, key=levels.__getitem__)).items():
                bound[name] = max(bound[name], hops, levels[name])
        return min(tried, key=lambda levels: max(levels.values()))

    @cached_property
    def height(self) -> int:
        return max(self.levels.values())

    def parent(self, member: str) -> str | None:
        level = self.levels[member]
        return next((peer for peer in self.links[member] if self.levels[peer] < level), None)

    def children(self, member: str) -> tuple[str, ...]:
        return tuple(peer for peer in self.links[member] if self.parent(peer) == member)

    def _hops_from(self, start: str) -> dict[str, int]:
        hops = {start: 0}
        queue = [start]
        for name in queue:
            for peer in self.links[name]:
                if peer not in hops:
                    hops[peer] = hops[name] + 1
                    queue.append(peer)
        return hops


@lru_cache(maxsize=1)  # the agents of a simulation all derive the same view
def view_of(records: frozenset[Record]) -> View:
    members = {record.id: record for record in sorted(records, key=lambda record: record.id)}
    links = {name: tuple(sorted(members.keys() & record.links)) for name, record in members.items()}
    return View(digest_records(records), links)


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
