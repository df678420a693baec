import numpy as np
import pytest

from dsad.experiments.methods import pooled, recorded_rounds, score
from dsad.experiments.trial import PAPER, draw_trial
from support.judge import pooled_optimum


def test_the_metrics_of_two_devices_worked_by_hand():
    w = np.array([[1.0, 0.0, 0.0], [2.0, 1.0, 0.5]])
    mse, recognition, network_mse = score(w, truth=np.array([1.0, 0.0, 0.5]))
    assert mse == (0.25 + 2) / 2
    assert recognition == 3 / 4  # the intercept does not count
    assert network_mse == 0.25 + 0.25 + 0.0625


def test_the_last_round_is_always_recorded():
    assert recorded_rounds(1) == [1]
    assert recorded_rounds(123)[-4:] == [100, 110, 120, 123]


def test_the_pooled_fit_is_the_linear_programs_unpenalised_fit_of_the_true_features():
    trial = draw_trial(0)
    x, active = trial.x.reshape(-1, 18), np.flatnonzero(trial.truth[:-1])
    _, slopes, intercept = pooled_optimum(x[:, active], trial.y.ravel(), PAPER.tau, 0)
    [[w]] = pooled(trial)
    assert w[w != 0] == pytest.approx([*slopes, intercept])
