"""The batched networks, held to the agents and to the baselines' equations."""

from itertools import islice

import numpy as np
import pytest

from dsad.experiments.batched import paper_rounds, subgradient_rounds
from dsad.experiments.methods import PAPER_METHODS, SUBGRADIENT_METHODS
from dsad.experiments.trial import DEVICES, ROWS, TAU, draw_trial, paper_config
from dsad.history import simulate_with_history

TRIALS = [draw_trial(0), draw_trial(1)]


def first_rounds(iterates, rounds):
    return np.array([w.copy() for w in islice(iterates, rounds)])


@pytest.mark.parametrize("index", [0, 1], ids=list(PAPER_METHODS))
def test_batched_trials_follow_the_real_agents_round_by_round(index):
    penalties, trial = list(PAPER_METHODS.values()), TRIALS[index]
    config = paper_config(penalty=["mcp", "scad"][index], schedule="paper", max_rounds=40)
    agents = simulate_with_history(trial.tables(), trial.edges, config)[1][TAU]
    batched = first_rounds(paper_rounds(TRIALS, penalties), 40)[:, index, :, index]
    np.testing.assert_allclose(batched, agents, rtol=0, atol=1e-11)
    np.testing.assert_array_equal(batched == 0, agents == 0)


@pytest.mark.parametrize("method", [paper_rounds, subgradient_rounds])
def test_a_trial_does_not_depend_on_its_batch(method):
    penalties = list(PAPER_METHODS.values())
    together, alone = (first_rounds(method(trials, penalties), 20)[:, -1] for trials in (TRIALS, TRIALS[1:]))
    np.testing.assert_array_equal(together, alone)


def test_the_baselines_take_a_subgradient_step_and_average_with_metropolis_weights():
    trial, penalties = TRIALS[1], list(SUBGRADIENT_METHODS.values())
    before, after = first_rounds(subgradient_rounds(TRIALS, penalties), 9)[-2:, 1]
    neighbours = [[a + b - me for a, b in trial.links if me in (a, b)] for me in range(DEVICES)]
    for index, penalty in enumerate(penalties):
        stepped = []
        for x, y, w in zip(trial.x, trial.y, before[:, index], strict=True):
            x = np.column_stack([x, np.ones(ROWS)])
            penalty_slope = np.append((penalty.value(w + 1e-7) - penalty.value(w - 1e-7))[:-1] / 2e-7, 0)
            subgradient = x.T @ ((y - x @ w < 0) - TAU) / ROWS + penalty_slope
            stepped.append(w - 3.5 / 9**0.51 * subgradient / DEVICES)
        for me, others in enumerate(neighbours):
            pulls = [(stepped[j] - stepped[me]) / (1 + max(len(others), len(neighbours[j]))) for j in others]
            np.testing.assert_allclose(after[me, index], stepped[me] + sum(pulls), rtol=0, atol=1e-9)
