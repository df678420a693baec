import numpy as np
import pytest

from dsad_solver import admm
from dsad_solver.admm import AutoAgent, edge_metric, laplacian_spectrum, stiffness_at
from support.samples.problems import Problem

PATH = [[1], [0, 2], [1]]


def run(problem, rounds):
    share = problem.rows.count // 3
    metric = edge_metric(problem.pooled.gram, share, laplacian_spectrum(dict(enumerate(PATH))))
    agents = [
        AutoAgent(
            problem.rows[at * share : (at + 1) * share], problem.tau, np.zeros(6), 20.0, metric, len(peers)
        )
        for at, peers in enumerate(PATH)
    ]
    for round in range(rounds):
        for agent in agents if round % 6 == 0 else ():
            agent.retune(stiffness_at(round, 1.5))
        sent = [agent.local_step(problem.penalty.slopes(agent.w)) for agent in agents]
        for agent, peers in zip(agents, PATH, strict=True):
            agent.absorb([sent[peer] for peer in peers])
    return agents


def test_every_agent_reaches_the_pooled_optimum_and_its_zeros():
    problem = Problem(3000)
    for agent in run(problem, 300):
        assert problem.true_gap(agent.w) < 1e-5
        assert list(agent.w == 0) == list(np.abs(problem.optimum()) < 1e-9)
        assert problem.tau - 1 - 1e-12 <= agent.scores.min() < agent.scores.max() <= problem.tau + 1e-12


def test_leaving_out_the_far_rows_changes_no_result(monkeypatch):
    problem = Problem(30_000)
    screened = run(problem, 60)
    assert screened[0]._near.count < 2000
    monkeypatch.setattr(admm, "CELLS_WORTH_SCREENING", np.inf)
    np.testing.assert_allclose(screened[0].w, run(problem, 60)[0].w, atol=1e-5)


@pytest.mark.parametrize(("links", "expected"), [([[]], 1), (PATH, 3**0.5), ([[1, 2], [0, 2], [0, 1]], 3)])
def test_the_spectrum_of_known_graphs(links, expected):
    assert laplacian_spectrum(dict(enumerate(links))) == pytest.approx(expected)
