"""Fits through the public API, judged by solvers that share no code with it."""

import numpy as np
import pytest
from scipy.optimize import linprog
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

from dsad import DSADRegressor


@pytest.mark.parametrize("weighted", [False, True], ids=["plain", "weighted"])
@pytest.mark.parametrize(("tau", "alpha"), [(0.5, 0.05), (0.9, 0.01), (0.2, 0.0)])
def test_the_lasso_equals_scikit_learns_on_the_pooled_rows(data, tau, alpha, weighted):
    weights = np.random.default_rng(1).uniform(0, 5, len(data.y)) if weighted else None
    ours = DSADRegressor(tau=tau, penalty="lasso", alpha=alpha, standardize=False)
    ours.fit(data.x, data.y, sample_weight=weights, groups=data.groups)
    theirs = QuantileRegressor(quantile=tau, alpha=alpha).fit(data.x, data.y, sample_weight=weights)

    def objective(model):
        loss = mean_pinball_loss(data.y, model.predict(data.x), alpha=tau, sample_weight=weights)
        return loss + alpha * np.abs(model.coef_).sum()

    assert objective(ours) == pytest.approx(objective(theirs), rel=1e-5)
    np.testing.assert_array_equal(ours.coef_ == 0, theirs.coef_ == 0)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=5e-3)


def weighted_lasso_minimum(x, y, tau, strengths):
    rows = len(y)
    costs = np.concatenate([strengths, strengths, [0, 0], np.repeat([tau, 1 - tau], rows) / rows])
    ones = np.ones((rows, 1))
    return linprog(costs, A_eq=np.hstack([x, -x, ones, -ones, np.eye(rows), -np.eye(rows)]), b_eq=y).fun


@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("alpha", [0.02, 0.15])
@pytest.mark.parametrize(("penalty", "gamma"), [("mcp", 2.4), ("scad", 3.7), ("mcp", 10.0), ("scad", 10.0)])
def test_mcp_and_scad_fits_are_stationary(data, penalty, gamma, alpha, standardize):
    """A stationary point minimises the lasso whose strengths are the penalty's slopes at that point."""
    model = DSADRegressor(tau=0.7, penalty=penalty, gamma=gamma, alpha=alpha, standardize=standardize)
    model.fit(data.x, data.y, groups=data.groups)
    scales = data.x.std(axis=0) if standardize else 1.0
    size = np.abs(model.coef_) * scales / model.model_.fits[0].response_scale
    slopes = alpha - size / gamma if penalty == "mcp" else (gamma * alpha - size) / (gamma - 1)
    strengths = np.clip(slopes, 0, alpha) * scales

    reached = mean_pinball_loss(data.y, model.predict(data.x), alpha=0.7) + strengths @ np.abs(model.coef_)
    assert reached == pytest.approx(weighted_lasso_minimum(data.x, data.y, 0.7, strengths), rel=1e-5)
    assert model.coef_[0] > 1
