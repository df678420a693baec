"""The batched networks, held to the agents and to the baselines' equations."""

from itertools import islice

import numpy as np
import pytest

from dsad.experiments.methods import LASSO, MCP, SCAD, diffusion, paper_schedule
from dsad.experiments.trial import DEVICES, ROWS, TAU, draw_trial, paper_config
from dsad.simulator import History, simulate

TRIAL = draw_trial(1)


@pytest.mark.parametrize(("name", "penalty"), [("mcp", MCP), ("scad", SCAD)])
def test_the_batch_follows_the_real_agents_round_by_round(name, penalty):
    history, tables = History(), TRIAL.tables()
    config = paper_config(penalty=name, schedule="paper", max_rounds=40)
    agents = history.arrays(simulate(tables, TRIAL.edges, config, on_round=history), tables)[TAU]
    batched = np.array([*islice(paper_schedule(penalty, TRIAL), 40)])
    np.testing.assert_allclose(batched, agents, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(batched == 0, agents == 0)


@pytest.mark.parametrize("penalty", [MCP, SCAD, LASSO])
def test_the_baselines_take_a_subgradient_step_and_average_with_metropolis_weights(penalty):
    before, after = islice(diffusion(penalty, TRIAL), 7, 9)
    neighbours = [[a + b - me for a, b in TRIAL.links if me in (a, b)] for me in range(DEVICES)]
    stepped = []
    for x, y, w in zip(TRIAL.x, TRIAL.y, before, strict=True):
        x = np.column_stack([x, np.ones(ROWS)])
        penalty_slope = np.append((penalty.value(w + 1e-7) - penalty.value(w - 1e-7))[:-1] / 2e-7, 0)
        subgradient = x.T @ ((y - x @ w < 0) - TAU) / ROWS + penalty_slope
        stepped.append(w - 3.5 / 9**0.51 * subgradient / DEVICES)
    for me, others in enumerate(neighbours):
        pulls = [(stepped[j] - stepped[me]) / (1 + max(len(others), len(neighbours[j]))) for j in others]
        np.testing.assert_allclose(after[me], stepped[me] + sum(pulls), rtol=0, atol=1e-9)
