import networkx as nx
import pytest

from dsad_protocol.lanes.masks import new_secret, public_key
from dsad_protocol.messages import Record
from dsad_protocol.view import find_members, view_of


def record(name, links, failure=None):
    return Record(
        id=name, incarnation="", sequence=0, key=public_key(new_secret()), links=tuple(links), failure=failure
    )


@pytest.mark.parametrize(
    "graph",
    [
        nx.path_graph(9),
        nx.cycle_graph(12),
        nx.star_graph(5),
        nx.grid_2d_graph(5, 7),
        nx.random_labeled_tree(40, seed=1),
    ],
    ids=str,
)
def test_the_tree_spans_the_graph_from_its_centre(graph):
    graph = nx.relabel_nodes(graph, str)
    view = view_of(frozenset(record(name, graph[name]) for name in graph))
    tree = nx.Graph((name, child) for name in graph for child in view.children(name))
    assert nx.is_tree(tree)
    assert set(tree) == set(graph)
    assert all(graph.has_edge(*edge) for edge in tree.edges)
    assert view.height == nx.radius(graph)


@pytest.mark.parametrize(
    ("others", "members", "awaited"),
    [
        ([], ["a"], {"b"}),
        ([record("b", "c")], ["a"], {"b"}),
        ([record("b", "ac")], ["a", "b"], {"c"}),
        ([record("b", "a"), record("c", "b")], ["a", "b"], set()),
        ([record("b", "a", failure="broken")], ["a"], set()),
    ],
)
def test_a_view_waits_for_both_ends_of_every_link(others, members, awaited):
    records = {each.id: each for each in [record("a", "b"), *others]}
    found, waiting = find_members(records, "a")
    assert ([each.id for each in found], waiting) == (members, awaited)
