import re

import networkx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsad_errors import InputError
from dsad_errors.limits import MAX_DEVICES
from dsad_service.topology import check_edges, neighbours_of, radius_edges, shape_edges

JUDGES = {
    "ring": networkx.cycle_graph,
    "path": networkx.path_graph,
    "star": networkx.star_graph,
    "complete": networkx.complete_graph,
}


def edges_of(graph):
    return tuple(sorted(tuple(sorted(edge)) for edge in graph.edges if edge[0] != edge[1]))


@pytest.mark.parametrize("shape", JUDGES)
@pytest.mark.parametrize("count", [1, 2, 3, 7])
def test_named_shapes_are_those_of_networkx(shape, count):
    devices = list("dbgacfe")[:count]
    assert shape_edges(shape, devices) == edges_of(JUDGES[shape](devices))


def test_edges_are_sorted_and_counted_once():
    edges = check_edges([("c", "b"), ("b", "a"), ("a", "b")], ["c", "b", "a"])
    assert edges == (("a", "b"), ("b", "c"))
    assert neighbours_of(edges, "abc") == {"a": ("b",), "b": ("a", "c"), "c": ("b",)}


@pytest.mark.parametrize(
    ("pairs", "devices", "message"),
    [
        (["ab", "cd"], "abcde", "disconnected: no edge joins its 3 parts ('a', 'b' | 'c', 'd' | 'e')"),
        (["aa"], "a", "links 'a' to itself"),
        ([("north", "suoth")], ["north", "south"], "'suoth', which is not a device. Did you mean 'south'?"),
        ([], "aa", "two devices are named 'a'"),
        ([], "", "devices, not 0"),
    ],
)
def test_bad_graphs_are_named(pairs, devices, message):
    with pytest.raises(InputError, match=re.escape(message)):
        check_edges(pairs, devices)


def test_a_graph_too_dense_is_refused_before_it_is_built():
    with pytest.raises(InputError, match="over 1,000 neighbours"):
        shape_edges("complete", [str(number) for number in range(MAX_DEVICES)])


@given(
    st.lists(st.tuples(st.integers(0, 20), st.integers(0, 20)), min_size=1, max_size=8), st.integers(1, 15)
)
def test_a_radius_gives_the_geometric_graph_or_a_radius_that_connects(places, whole):
    points, radius = {f"d{index}": place for index, place in enumerate(places)}, whole + 0.01
    judge = networkx.random_geometric_graph(list(points), radius, pos=points)
    if networkx.is_connected(judge):
        assert radius_edges(points, radius) == edges_of(judge)
        return
    with pytest.raises(InputError, match="disconnected") as refusal:
        radius_edges(points, radius)
    advised = float(re.search(r"A radius of (\S+) would", str(refusal.value))[1])
    assert radius_edges(points, advised)
    with pytest.raises(InputError):
        radius_edges(points, advised * 0.98)


def test_coordinates_are_measured_in_km_on_the_globe():
    # At 60 degrees north a degree of longitude is 55.6 km, also across the date line.
    points = {"east": (60, 179.5), "west": (60, -179.5)}
    assert radius_edges(points, 55.7, geographic=True) == (("east", "west"),)
    with pytest.raises(InputError, match=r"A radius of 55\.6 would"):
        radius_edges(points, 55.5, geographic=True)
