"""Checks of a caller's arrays and graph. Every error names the argument at fault."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dsad_errors import InputError
from dsad_service.topology import SHAPES, Edge, check_edges, shape_edges
from dsad_solver.arrays import Array

if TYPE_CHECKING:
    import networkx

Graph: TypeAlias = "str | networkx.Graph[Any] | Iterable[tuple[Any, Any]]"


def finite_array(values: Any, argument: str, dimensions: int) -> Array:
    try:
        given = np.asarray(values)
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        array = given.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{argument} must be an array of real numbers: {error}") from None
    if array.ndim != dimensions:
        axes = "(rows, features)" if dimensions == 2 else "(rows,)"
        raise InputError(f"{argument} must have shape {axes}, not {array.shape}")
    if (faulty := ~np.isfinite(array) | (np.ma.isMaskedArray(values) and values.mask)).any():
        place = ", ".join(map(str, np.argwhere(faulty)[0]))
        raise InputError(f"{argument} holds NaN, infinity or a masked value at [{place}]")
    return array


def row_values(values: Any, argument: str, rows: int) -> Array:
    array = finite_array(values, argument, 1)
    if len(array) != rows:
        raise InputError(f"{argument} has {len(array)} values for {rows} rows of X")
    return array


def row_weights(values: Any, argument: str, rows: int) -> Array:
    weights = row_values(values, argument, rows)
    if (weights < 0).any():
        raise InputError(f"{argument} is negative at [{np.argmax(weights < 0)}]")
    return weights


def device_name(label: Any) -> str:
    """A group label or graph node as a device id. 3 and 3.0 are the same device."""
    return str(int(label) if isinstance(label, float | np.floating) and label.is_integer() else label)


def by_device(values: Any, argument: str) -> dict[str, Any]:
    """One entry per device, from a mapping by name or from a sequence, whose devices are "0", "1", …"""
    if isinstance(values, Mapping):
        named = {device_name(label): entry for label, entry in values.items()}
        if len(named) < len(values):
            raise InputError(f"{argument} has two keys that read as the same device name")
        return named
    if isinstance(values, str) or hasattr(values, "columns") or not np.iterable(values):
        raise InputError(f"{argument} must be a list or dict with one array per device")
    return {str(index): entry for index, entry in enumerate(values)}


def graph_links(graph: Any) -> tuple[list[str], list[Edge]]:
    """The nodes and edges of a networkx graph or of a list of pairs, as device names."""
    try:
        is_networkx = hasattr(graph, "nodes")
        pairs = list(graph.edges() if is_networkx else graph)
        if any(isinstance(pair, str) for pair in pairs):
            raise TypeError
        edges = [(device_name(one), device_name(other)) for one, other in pairs]
    except (TypeError, ValueError):
        shapes = ", ".join(map(repr, SHAPES))
        raise InputError(f"graph must be {shapes}, a networkx graph or a list of pairs") from None
    nodes = map(device_name, graph.nodes) if is_networkx else (end for edge in edges for end in edge)
    return list(dict.fromkeys(nodes)), edges


def resolve_graph(graph: Graph, devices: Sequence[str]) -> tuple[Edge, ...]:
    """Checked edges between `devices`. Nodes are the devices' names, or else their positions from 0."""
    if isinstance(graph, str):
        if graph in SHAPES:
            return shape_edges(graph, devices)
        raise InputError(f"graph must be {', '.join(map(repr, SHAPES))} or a graph, not {graph!r}")
    nodes, edges = graph_links(graph)
    positions = {str(index): device for index, device in enumerate(devices)}
    if set(nodes) != set(devices) and set(nodes) == set(positions):
        nodes, edges = list(devices), [(positions[one], positions[other]) for one, other in edges]
    if strangers := set(nodes).difference(devices):
        raise InputError(f"graph: node {min(strangers)!r} is not one of the {len(devices)} devices")
    try:
        return check_edges(((one, other) for one, other in edges if one != other), devices)
    except InputError as error:
        raise InputError(f"graph: {error}") from None
