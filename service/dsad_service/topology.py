"""Who talks to whom: named shapes, edge lists, and positions with a radius, as checked edges."""

import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal, get_args

import networkx as nx
import numpy as np
from numpy.typing import NDArray

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_errors.wording import listing, suggest

Shape = Literal["ring", "path", "star", "complete"]
Edge = tuple[str, str]
Point = tuple[float, float]

SHAPES: tuple[str, ...] = get_args(Shape)
MAX_NEIGHBOURS = 1_000
EARTH_RADIUS_KM = 6371.0088


def shape_edges(shape: str, devices: Sequence[str]) -> tuple[Edge, ...]:
    """Lay `devices` out in their order; the first is a star's hub.

    Appending a device keeps every edge but the one that closed a ring.
    """
    pairs: Iterable[Edge]
    if shape == "ring":
        pairs = itertools.pairwise([*devices, *devices[:1]] if len(devices) > 2 else devices)
    elif shape == "path":
        pairs = itertools.pairwise(devices)
    elif shape == "star":
        pairs = ((devices[0], spoke) for spoke in devices[1:])
    elif shape == "complete":
        pairs = itertools.combinations(devices, 2)
    else:
        raise InputError(f"topology must be {', '.join(SHAPES)}, not {shape!r}.{suggest(shape, SHAPES)}")
    return check_edges(pairs, devices)


def check_edges(pairs: Iterable[Edge], devices: Sequence[str]) -> tuple[Edge, ...]:
    """Each edge once, lower id first, sorted. Refuses strangers, loops and a graph in several parts."""
    edges = _distinct_edges(pairs, devices)
    _require_connected(edges, devices)
    return edges


def radius_edges(points: Mapping[str, Point], radius: float, *, geographic: bool = False) -> tuple[Edge, ...]:
    """Link devices at most `radius` apart. Geographic points are (latitude, longitude), with km."""
    devices = list(points)
    places = np.array([points[device] for device in devices], dtype=float)
    pairs = (
        (device, devices[other])
        for index, device in enumerate(devices)
        for other in np.flatnonzero(_distances(places[index], places[:index], geographic) <= radius)
    )
    edges = _distinct_edges(pairs, devices)
    try:
        _require_connected(edges, devices)
    except InputError as error:
        if len(devices) > MAX_NEIGHBOURS:
            raise
        needed = _connecting_radius(places, geographic)
        raise InputError(f"{error} A radius of {needed:g} would connect them.") from None
    return edges


def neighbours_of(edges: Iterable[Edge], devices: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Each device's neighbours, in id order."""
    linked: dict[str, list[str]] = {device: [] for device in devices}
    for a, b in edges:
        linked[a].append(b)
        linked[b].append(a)
    return {device: tuple(sorted(others)) for device, others in linked.items()}


def _distinct_edges(pairs: Iterable[Edge], devices: Sequence[str]) -> tuple[Edge, ...]:
    if not 1 <= len(devices) <= MAX_DEVICES:
        raise InputError(f"a network has 1 to {MAX_DEVICES:,} devices, not {len(devices):,}")
    if repeated := [device for device, count in Counter(devices).items() if count > 1]:
        raise InputError(f"two devices are named {repeated[0]!r}")
    degree = dict.fromkeys(devices, 0)
    edges: set[Edge] = set()
    for a, b in pairs:
        if a == b:
            raise InputError(f"an edge links {a!r} to itself")
        edge = (a, b) if a < b else (b, a)
        if edge in edges:
            continue
        edges.add(edge)
        for end in edge:
            if end not in degree:
                raise InputError(f"an edge names {end!r}, which is not a device.{suggest(end, devices)}")
            degree[end] += 1
            if degree[end] > MAX_NEIGHBOURS:
                raise InputError(f"{end!r} has over {MAX_NEIGHBOURS:,} neighbours: choose a sparser topology")
    return tuple(sorted(edges))


def _require_connected(edges: Iterable[Edge], devices: Sequence[str]) -> None:
    graph: nx.Graph[str] = nx.empty_graph(devices)
    graph.add_edges_from(edges)
    parts = [listing(map(repr, sorted(part)), most=6) for part in nx.connected_components(graph)]
    if len(parts) > 1:
        shown = " | ".join(parts[:5]) + (" | ..." if len(parts) > 5 else "")
        raise InputError(f"the graph is disconnected: no edge joins its {len(parts)} parts ({shown}).")


def _distances(place: NDArray[np.float64], others: NDArray[np.float64], geographic: bool) -> Any:
    if not geographic:
        return np.hypot(*(others - place).T)
    north, east = np.radians(others - place).T
    narrowing = np.cos(np.radians(place[0])) * np.cos(np.radians(others[:, 0]))
    haversine = np.sin(north / 2) ** 2 + narrowing * np.sin(east / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def _connecting_radius(places: NDArray[np.float64], geographic: bool) -> float:
    """The longest edge of a minimum spanning tree, rounded up to three digits."""
    graph: nx.Graph[int] = nx.Graph()
    for index, place in enumerate(places):
        distances = _distances(place, places[:index], geographic).tolist()
        graph.add_weighted_edges_from((index, other, far) for other, far in enumerate(distances))
    longest: float = max(data["weight"] for *_, data in nx.minimum_spanning_edges(graph))
    if math.isinf(longest):
        return longest
    unit = 10.0 ** (math.floor(math.log10(longest)) - 2)
    return math.ceil(longest / unit) * unit
