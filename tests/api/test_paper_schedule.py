"""Theorem 1's report, and models per device."""

import math

import numpy as np
import pytest

from dsad import DSADRegressor, fit_network

PAPER = {"schedule": "paper", "standardize": False, "lambda_": 0.05, "tau": 0.75}


def test_the_default_omega_is_reported_to_miss_the_theorem(data):
    theorem = fit_network(data.xs, data.ys, max_rounds=5, **PAPER).model.fits[0].theorem
    sizes = np.abs(np.column_stack([data.x, np.ones(240)])).reshape(4, 60, 6)
    assert theorem.omega == pytest.approx(0.75 * sizes.sum(axis=2).max() + 60 * 0.05 + 1)
    assert theorem.omega_bound == pytest.approx(0.75 * sizes.sum(axis=1).max() + 60 * 0.05)
    assert not theorem.satisfied
    assert [name for name, holds in theorem.conditions.items() if not holds] == ["omega > omega_bound"]


def test_constants_that_meet_the_theorem_are_reported_and_the_kkt_residuals_fall(data):
    constants = {"omega": 130.0, "c": 2.0, "d": 130 * math.sqrt(20), "beta": 1.0}
    early, late = (
        fit_network(data.xs, data.ys, max_rounds=rounds, history=False, **PAPER, **constants).model.fits[0]
        for rounds in (20, 1000)
    )
    assert late.theorem.satisfied
    assert late.theorem.model_dump(include=set(constants)) == constants
    for (name, before), (_, after) in zip(early.kkt, late.kkt, strict=True):
        assert 0 < after < before, name


def test_the_auto_schedule_makes_no_claim_on_the_theorem(data):
    fit = fit_network(data.xs, data.ys, lambda_=0.05).model.fits[0]
    assert fit.theorem is fit.kkt is fit.device_models is None


@pytest.mark.parametrize("standardize", [False, True])
def test_a_small_omega_brings_each_group_closer_to_its_own_slopes(standardize):
    random = np.random.default_rng(0)
    device = np.repeat(np.arange(6), 100)
    truth = np.repeat([[1.0, 2.0, 0.0], [1.0, -1.0, 0.0]], 3, axis=0)
    x = random.normal(3, 1, size=(600, 3))
    y = 5 + np.sum(x * truth[device], axis=1) + random.normal(0, 0.2, 600)
    x -= 3 * (not standardize)
    common = {"alpha": 0.03, "graph": "path", "standardize": standardize}

    consensus = DSADRegressor(**common).fit(x, y, groups=device)
    own = DSADRegressor(schedule="paper", omega=1.0, max_rounds=300, **common).fit(x, y, groups=device)

    own_errors = np.linalg.norm(own.device_coef_ - truth, axis=1)
    assert np.all(own_errors < 0.1)
    assert np.all(own_errors < np.linalg.norm(consensus.coef_ - truth, axis=1) / 3)
    residuals = y - np.sum(x * own.device_coef_[device], axis=1) - own.device_intercept_[device]
    assert np.abs(residuals).mean() < 0.2
