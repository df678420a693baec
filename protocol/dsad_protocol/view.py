"""A view: the devices that fit together, their links, and the spanning tree that carries their sums.

Every device derives it from the records that it has heard, and all derive the same.
"""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import networkx as nx

from dsad_protocol.messages import Record

_CENTRE_TRIES = 6


@dataclass(frozen=True)
class View:
    id: str
    links: Mapping[str, tuple[str, ...]]  # by member, everything in id order
    keys: Mapping[str, str] = field(default_factory=dict)  # likewise

    @cached_property
    def levels(self) -> dict[str, int]:
        """Hops from the root, which is a member at or near the graph's centre."""
        # nx.center can take one search per member, as on a ring. A member's distance to any other bounds
        # its eccentricity from below, so a few searches from the fringe come near enough.
        graph = nx.from_dict_of_lists(dict(self.links))
        bound = dict.fromkeys(self.links, 0)
        tried = []
        for _ in range(_CENTRE_TRIES):
            levels = nx.single_source_shortest_path_length(graph, min(bound, key=bound.__getitem__))
            tried.append(levels)
            if max(levels.values()) == min(bound.values()):
                break
            farthest = max(self.links, key=levels.__getitem__)
            for name, hops in nx.single_source_shortest_path_length(graph, farthest).items():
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


@lru_cache(maxsize=1)  # the agents of a simulation all derive the same view
def view_of(records: frozenset[Record], absent: frozenset[Record] = frozenset()) -> View:
    """`absent` are the members' neighbours that have failed or sleep.

    They count for the id, or it would come back after each of their visits, and its masks with it.
    """
    members = {record.id: record for record in sorted(records, key=lambda record: record.id)}
    links = {name: tuple(sorted(members.keys() & record.links)) for name, record in members.items()}
    return View(digest_records(records | absent), links, {name: each.key for name, each in members.items()})


def digest_records(records: Iterable[Record]) -> str:
    versions = sorted(f"{record.id}\0{record.incarnation}\0{record.sequence}" for record in records)
    return hashlib.blake2b("\0".join(versions).encode(), digest_size=12).hexdigest()


def reached_from(start: str, links: Iterable[tuple[str, str]]) -> set[str]:
    """Itself, and every device that a chain of these one-way links leads to."""
    graph: nx.DiGraph[str] = nx.DiGraph([(start, start), *links])
    return {start, *nx.descendants(graph, start)}


def find_members(records: Mapping[str, Record], start: str) -> tuple[list[Record], set[str]]:
    """The devices that `start` reaches, and those whose word is still awaited.

    A device is awaited when a member counts on a link to it, but it is unknown or does not count on
    that link itself. It will either say so or time out; until then there is no view.
    """
    failed = {name for name, record in records.items() if record.failure is not None}
    links = {(name, peer) for name, record in records.items() for peer in record.links}
    usable = {(name, peer) for name, peer in links if peer not in failed}
    members = reached_from(start, ((name, peer) for name, peer in usable if (peer, name) in links))
    awaited = {peer for name, peer in usable if name in members and (peer, name) not in links}
    return [records[name] for name in sorted(members)], awaited
