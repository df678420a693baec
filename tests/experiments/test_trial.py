import networkx as nx
import numpy as np
import pytest

from dsad.experiments.trial import draw_trial


@pytest.mark.parametrize("number", range(5))
def test_a_trial_is_the_papers_experiment(number):
    trial = draw_trial(number)
    graph = nx.Graph(trial.edges)
    assert set(graph) == set(trial.tables())
    assert nx.is_connected(graph)
    assert all(2 <= degree <= 10 for _, degree in graph.degree)
    assert trial.x.shape == (30, 500, 18)
    assert sorted(trial.truth[:-1]) == [0] * 15 + [1] * 3

    x = trial.x.reshape(-1, 18)
    noise = trial.y.ravel() - x @ trial.truth[:-1]
    np.testing.assert_allclose(np.cov(x.T)[4, 2:8], [0.25, 0.5, 1, 0.5, 0.25, 0.125], atol=0.04)
    assert noise.std() == pytest.approx(0.2, abs=0.005)
    assert np.mean(noise < trial.truth[-1]) == pytest.approx(0.75, abs=0.015)


def test_the_seed_and_the_number_decide_the_trial():
    np.testing.assert_array_equal(draw_trial(3, seed=7).y, draw_trial(3, seed=7).y)
    assert draw_trial(3, seed=7).links not in (draw_trial(3, seed=8).links, draw_trial(4, seed=7).links)
