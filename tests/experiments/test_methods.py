import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor

from dsad.experiments.methods import MCP, recorded_rounds, score
from dsad.experiments.pooled import pooled_fit
from dsad.experiments.trial import TAU, draw_trial
from dsad_solver.penalties import make_penalty


def test_the_metrics_of_two_devices_worked_by_hand():
    w = np.array([[1.0, 0.0, 0.0], [2.0, 1.0, 0.5]])
    mse, recognition, network_mse = score(w, truth=np.array([1.0, 0.0, 0.5]))
    assert mse == (0.25 + 2) / 2
    assert recognition == 3 / 4  # the intercept does not count
    assert network_mse == 0.25 + 0.25 + 0.0625


def test_the_last_round_is_always_recorded():
    assert recorded_rounds(1) == [1]
    assert recorded_rounds(123)[-4:] == [100, 110, 120, 123]


def test_the_pooled_fit_is_the_lasso_optimum_and_with_mcp_the_unpenalised_fit_of_the_true_features():
    trial = draw_trial(0)
    x, y, active = trial.x[0], trial.y[0], np.flatnonzero(trial.truth[:-1])
    lasso = QuantileRegressor(quantile=TAU, alpha=0.01).fit(x, y)
    assert pooled_fit(x, y, TAU, make_penalty("lasso", 0.01)) == pytest.approx(
        [*lasso.coef_, lasso.intercept_]
    )

    oracle = QuantileRegressor(quantile=TAU, alpha=0).fit(x[:, active], y)
    w = pooled_fit(x, y, TAU, MCP)
    assert w[w != 0] == pytest.approx([*oracle.coef_, oracle.intercept_])
