"""The one fit behind the command and the Python API: devices' tables and a graph in, a model out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dsad.api.arguments import device_name
from dsad.api.forecast_options import forecast_options
from dsad.blends import with_blends
from dsad.simulator import simulate
from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_readings.table.table import Table
from dsad_service.topology import SHAPES, Edge, check_edges, shape_edges

if TYPE_CHECKING:
    import networkx

Graph: TypeAlias = "str | networkx.Graph[Any] | Iterable[tuple[Any, Any]]"


def fit_model(
    tables: Mapping[str, Table],
    graph: Graph,
    config: ModelConfig,
    *,
    processes: bool = False,
    on_status: Callable[[Any], None] | None = None,
    **simulation: Any,
) -> Model:
    """By real agent `processes`, or by `simulate`, which gets the other arguments. The model is the same."""
    edges, own = _edges(graph, list(tables)), forecast_options(config, tables.values())
    if not processes:
        return simulate(tables, edges, config, on_status=on_status, **simulation).model_copy(update=own)
    from dsad.launcher import LocalNetwork

    with LocalNetwork() as network:
        network.start(tables, edges, config.model_copy(update={"pretrained": None}))
        return with_blends(network.wait_for_model(on_status), tables, edges, config).model_copy(update=own)


def shortfall(model: Model) -> list[str]:
    """A warning if the fit stopped before it had converged."""
    gap = max(fit.gap for fit in model.fits)
    text = (
        f"the fit did not converge: the gap is {gap:.1e} after {model.rounds} rounds. Raise max_rounds or tol"
    )
    return [text] if model.is_cut_short else []


def graph_links(graph: Any) -> tuple[list[str], list[Edge]]:
    """The nodes and edges of a networkx graph or of a list of pairs, as device names."""
    if (is_networkx := hasattr(graph, "nodes")) and graph.is_directed():
        raise InputError("graph is directed, but a link carries messages both ways: use to_undirected()")
    try:
        links = _weighted_links(graph)
    except (TypeError, ValueError):
        shapes = ", ".join(map(repr, SHAPES))
        raise InputError(f"graph must be {shapes}, a networkx graph or a list of pairs") from None
    for one, other, weight in links:
        if not np.array_equal(weight, 1):
            raise InputError(
                f"graph is weighted ({one!r} to {other!r} has {weight!r:.40}), but all links count the same: "
                "give only the pairs"
            )
    edges = [(device_name(one), device_name(other)) for one, other, _ in links]
    nodes = map(device_name, graph.nodes) if is_networkx else (end for edge in edges for end in edge)
    return list(dict.fromkeys(nodes)), edges


def _weighted_links(graph: Any) -> list[tuple[Any, Any, Any]]:
    """Each link's ends and weight. That is a third item, a mapping's value, or a count of parallel edges."""
    if hasattr(graph, "nodes"):
        return [
            (one, other, weight if weight != 1 else graph.number_of_edges(one, other))
            for one, other, weight in graph.edges(data="weight", default=1)
        ]
    links = []
    for link in graph:
        if isinstance(link, str) or (isinstance(graph, np.ndarray) and len(link) != 2):
            raise TypeError
        one, other, *more = link
        (weight,) = [graph[link]] if isinstance(graph, Mapping) else more or [1]
        links.append((one, other, weight.get("weight", 1) if isinstance(weight, Mapping) else weight))
    return links


def _edges(graph: Graph, devices: Sequence[str]) -> tuple[Edge, ...]:
    """Nodes are the devices' names, or else their positions from 0."""
    if isinstance(graph, str) and graph in SHAPES:
        return shape_edges(graph, devices)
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
