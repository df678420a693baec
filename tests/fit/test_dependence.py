"""Intervals and selection where readings depend on each other."""

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

from dsad import DSADRegressor, fit_network

TRUTH = np.array([1, -1, 0.5, 0, 0, 0])


def fit(seed, persistence, shared):
    random = np.random.default_rng(seed)
    series = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], random.normal(size=(5, 7, 900)))[
        ..., 100:
    ]
    devices = np.sqrt(shared) * series[0] + np.sqrt(1 - shared) * series[1:]
    xs, ys = [each[:6].T for each in devices], [TRUTH @ each[:6] + each[6] for each in devices]
    return fit_network(xs, ys, "complete", tol=1e-4, history=False).model.fits[0]


@pytest.mark.parametrize("shared", [0, 0.5])
def test_intervals_cover_and_useless_features_stay_out(shared):
    fits = [fit(seed, 0.9, shared) for seed in range(60)]
    hits = [
        each.intervals[f"x{at}"][0] <= TRUTH[at] <= each.intervals[f"x{at}"][1]
        for each in fits
        for at in range(3)
    ]
    assert 0.90 <= np.mean(hits) <= 0.98
    assert np.mean([any(list(each.coefficients.values())[3:]) for each in fits]) <= 0.1
    assert all(each.effective_rows < 3200 / 3 and "blocks of" in each.standard_errors_method for each in fits)


def test_intervals_from_few_blocks_take_students_factor():
    each = fit(0, 0.9, 0.5)
    factor = (each.intervals["x0"][1] - each.coefficients["x0"]) / each.standard_errors["x0"]
    assert factor == pytest.approx(stats.t.ppf(0.975, each.variances.blocks / 2), rel=2e-3)


def test_independent_rows_count_in_full():
    assert {
        (each.standard_errors_method, each.effective_rows) for each in (fit(seed, 0, 0) for seed in range(20))
    } == {("independent rows", 3200)}


def test_weights_that_count_as_repeats_get_a_warning():
    x = np.random.default_rng(0).normal(size=(40, 2))
    with pytest.warns(UserWarning, match="repeated rows"):
        DSADRegressor().fit(x, x[:, 0] + x[:, 1] ** 2, sample_weight=np.full(40, 20))
