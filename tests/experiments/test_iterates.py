"""The batched networks, held to the agents and to the baselines' equations."""

from itertools import islice

import numpy as np
import pytest

from dsad.experiments.methods import diffusion, paper_schedule
from dsad.experiments.trial import PAPER, ROWS, Setup, draw_trial, paper_config
from dsad.simulator import History, simulate
from dsad_solver.penalties import make_penalty

OTHER = Setup(tau=0.3, lambda_=0.02, devices=7, radio_range=1.3)


@pytest.mark.parametrize(("name", "setup"), [("mcp", PAPER), ("scad", PAPER), ("mcp", OTHER)])
def test_the_batch_follows_the_real_agents_round_by_round(name, setup):
    trial = draw_trial(1, setup=setup)
    history, tables = History(), trial.tables()
    config = paper_config(setup, penalty=name, schedule="paper", max_rounds=40)
    agents = history.arrays(simulate(tables, trial.edges, config, on_round=history), tables)[setup.tau]
    batched = np.array([*islice(paper_schedule(name, trial), 40)])
    np.testing.assert_allclose(batched, agents, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(batched == 0, agents == 0)


@pytest.mark.parametrize(("name", "setup"), [("mcp", PAPER), ("scad", PAPER), ("lasso", OTHER)])
def test_the_baselines_take_a_subgradient_step_and_average_with_metropolis_weights(name, setup):
    trial, penalty = draw_trial(1, setup=setup), make_penalty(name, setup.lambda_)
    before, after = islice(diffusion(name, trial), 7, 9)
    neighbours = [[a + b - me for a, b in trial.links if me in (a, b)] for me in range(setup.devices)]
    stepped = []
    for x, y, w in zip(trial.x, trial.y, before, strict=True):
        x = np.column_stack([x, np.ones(ROWS)])
        penalty_slope = np.append((penalty.value(w + 1e-7) - penalty.value(w - 1e-7))[:-1] / 2e-7, 0)
        subgradient = x.T @ ((y - x @ w < 0) - setup.tau) / ROWS + penalty_slope
        stepped.append(w - 3.5 / 9**0.51 * subgradient / setup.devices)
    for me, others in enumerate(neighbours):
        pulls = [(stepped[j] - stepped[me]) / (1 + max(len(others), len(neighbours[j]))) for j in others]
        np.testing.assert_allclose(after[me], stepped[me] + sum(pulls), rtol=0, atol=1e-9)
