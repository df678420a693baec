"""The estimate for large graphs, against all their eigenvalues."""

import networkx as nx
import numpy as np
import pytest

from dsad_solver.admm import laplacian_spectrum

GRAPHS = [
    nx.cycle_graph(400),
    nx.grid_2d_graph(20, 25),
    nx.star_graph(400),
    nx.random_regular_graph(3, 400, seed=0),
]


@pytest.mark.parametrize("graph", GRAPHS)
def test_it_is_right_to_within_a_fifth(graph):
    eigenvalues = nx.laplacian_spectrum(graph)
    found = laplacian_spectrum(nx.to_dict_of_lists(graph))
    assert found == laplacian_spectrum(nx.to_dict_of_lists(graph))  # to the last bit, for a replay
    assert found == pytest.approx(np.sqrt(eigenvalues[1] * eigenvalues[-1]), rel=0.2)
