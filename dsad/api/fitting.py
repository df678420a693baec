"""The one fit behind the command and the Python API: devices' tables and a graph in, a model out."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from dsad.api.arguments import device_name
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
    edges = _edges(graph, list(tables))
    if not processes:
        return simulate(tables, edges, config, on_status=on_status, **simulation)
    from dsad.launcher import LocalNetwork

    with LocalNetwork() as network:
        network.start(tables, edges, config)
        return with_blends(network.wait_for_model(on_status), tables, edges, config)


def shortfall(model: Model) -> list[str]:
    """A warning if the fit stopped before it had converged."""
    gap = max(fit.gap for fit in model.fits)
    text = (
        f"the fit did not converge: the gap is {gap:.1e} after {model.rounds} rounds. Raise max_rounds or tol"
    )
    return [text] if model.is_cut_short else []


def graph_links(graph: Any) -> tuple[list[str], list[Edge]]:
    """The nodes and edges of a networkx graph or of a list of pairs, as device names."""
    try:
        is_networkx = hasattr(graph, "nodes")
        pairs = list(graph.edges() if is_networkx else graph)
        if isinstance(graph, str) or any(isinstance(pair, str) for pair in pairs):
            raise TypeError
        edges = [(device_name(one), device_name(other)) for one, other in pairs]
    except (TypeError, ValueError):
        shapes = ", ".join(map(repr, SHAPES))
        raise InputError(f"graph must be {shapes}, a networkx graph or a list of pairs") from None
    nodes = map(device_name, graph.nodes) if is_networkx else (end for edge in edges for end in edge)
    return list(dict.fromkeys(nodes)), edges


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
