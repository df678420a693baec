"""The auto schedule against an exact LP on the pooled rows."""

import numpy as np
import pytest

from dsad_errors import InputError
from support.judge import true_gap
from support.samples.hard_data import CASES, even, fit, linear, slopes_of, unequal_noise


def hard_case(name, rows, seed=0):
    x, y, sizes, tau = CASES[name](np.random.default_rng(seed), rows)
    return x, y, sizes, float(tau)


@pytest.mark.parametrize(
    ("rows", "penalty", "strength"),
    [(150, "none", 0), (3000, "lasso", 0.01), (1200, "mcp", "auto"), (400, "scad", 0.05)],
)
@pytest.mark.parametrize("name", CASES)
def test_the_fit_is_the_pooled_optimum(name, rows, penalty, strength):
    x, y, sizes, tau = hard_case(name, rows)
    result = fit(x, y, sizes, tau=tau, penalty=penalty, lambda_=strength).fits[0]
    assert result.converged
    assert true_gap(x, y, result) < 1e-5


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("factor", "tau"), [(21, 0.5), (200, 0.8)])
@pytest.mark.parametrize("family", ["indicator", "amount", "copy that departs"])
def test_a_flat_direction_is_not_taken_for_convergence(family, factor, tau, seed):
    x, y = unequal_noise(np.random.default_rng(seed), 3000, family, factor)
    result = fit(x, y, even(3000), tau=tau, penalty="lasso", lambda_=1e-4).fits[0]
    assert result.converged
    assert true_gap(x, y, result) < 1e-5


@pytest.mark.parametrize(
    "name", ["saturating_target", "all_integers", "mostly_zero_target", "highest_percentile"]
)
@pytest.mark.parametrize("max_rounds", [1, 4, 20, 45])
def test_a_run_cut_short_never_claims_more_than_it_has(name, max_rounds):
    x, y, sizes, tau = hard_case(name, 2000, seed=1)
    model = fit(x, y, sizes, tau=tau, penalty="lasso", lambda_=0.002, max_rounds=max_rounds)
    assert model.rounds <= max_rounds
    assert not model.converged or true_gap(x, y, model.fits[0]) < 1e-5
    assert max_rounds > 1 or not model.converged


@pytest.mark.parametrize(("penalty", "strength"), [("lasso", 0.02), ("mcp", 0.05), ("scad", "auto")])
def test_a_change_of_unit_changes_only_the_coefficients_units(penalty, strength):
    x, y, sizes, tau = hard_case("plain", 3000)
    factors = np.array([1e-6, 1e6, 1.8, 1, -3, 1e3])
    first = fit(x, y, sizes, tau=tau, penalty=penalty, lambda_=strength).fits[0]
    second = fit(x * factors + 32, 1e3 * y - 273, sizes, tau=tau, penalty=penalty, lambda_=strength).fits[0]
    np.testing.assert_allclose(slopes_of(second) * factors / 1e3, slopes_of(first), rtol=1e-6, atol=0)
    assert second.objective == pytest.approx(first.objective, rel=1e-7)


def test_the_response_scale_does_not_depend_on_how_rows_are_split():
    x, y, _, _ = hard_case("unlike_devices", 800)
    scales = [fit(x, y, sizes, lambda_=0.1).fits[0].response_scale for sizes in ([800], [3, 500, 297])]
    assert scales[0] == pytest.approx(scales[1], rel=1e-12)
    assert scales[0] == pytest.approx(np.subtract(*np.percentile(y, [75, 25])) / 1.349, rel=0.05)


@pytest.mark.parametrize("size", [1e9, 9.9e37])
@pytest.mark.parametrize("rows", [300, 4000])
def test_spikes_count_by_their_sign_alone(size, rows):
    x, y, sizes, _ = hard_case("plain", rows)
    spiky, tame = y.copy(), y.copy()
    spiky[[5, 250]], tame[[5, 250]] = [size, -size / 7], [30, -30]
    result = fit(x, spiky, sizes, penalty="lasso", lambda_=0.01).fits[0]
    assert true_gap(x, tame, result) < 1e-5
    assert np.flatnonzero(slopes_of(fit(x, spiky, sizes).fits[0])).tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("duplicate_columns", "'x6' is collinear with 'x0', so it gets no coefficient"),
        ("collinear_columns", "'x6' is collinear with 'x0', 'x1'"),
        ("full_indicators", "'x6' is collinear with 'x3', 'x4', 'x5'"),
        ("stuck_sensors", "'x0' is constant on 'd0'"),
        ("stuck_sensors", "'x4' is constant on every device"),
        ("more_features_than_rows", "60 features but only 40 rows"),
    ],
)
def test_columns_that_say_nothing_new_are_named(name, words):
    x, y, sizes, _ = hard_case(name, 200)
    assert any(words in warning for warning in fit(x, y, sizes, lambda_=0.1).warnings)


def test_ordinary_columns_raise_no_warning():
    assert fit(*hard_case("plain", 200)[:3]).warnings == []


@pytest.mark.parametrize("rows", [200, 4000])
@pytest.mark.parametrize("standardize", [True, False])
def test_weights_and_unpenalised_features(rows, standardize):
    rng = np.random.default_rng(3)
    x, y = linear(rng, rows)
    x *= [1, 10, 0.1, 1, 1, 5]
    weights = rng.lognormal(size=rows) * 1e4
    options = {"penalty": "mcp", "lambda_": 0.08, "keep": "x4", "standardize": standardize}
    result = fit(x, y, [rows // 4] * 4, weights=weights, tau=0.3, **options).fits[0]
    assert result.coefficients["x4"] != 0
    assert result.coefficients["x3"] == 0
    assert true_gap(x, y, result, weights, standardize, kept=[4]) < 1e-5


@pytest.mark.parametrize("shape", ["path", "star", "complete"])
def test_every_shape_reaches_the_optimum(shape):
    x, y = linear(np.random.default_rng(4), 4000)
    result = fit(x, y, [500] * 8, shape=shape, penalty="lasso", lambda_=0.02).fits[0]
    assert (result.converged, result.finishing_steps) == (True, 0)
    assert true_gap(x, y, result) < 1e-5


def test_a_ring_too_long_to_check_goes_straight_to_the_exact_finish():
    x, y = linear(np.random.default_rng(5), 600)
    model = fit(x, y, [10] * 60, penalty="lasso", lambda_=0.02, max_rounds=200)
    assert model.rounds == model.fits[0].finishing_steps
    assert true_gap(x, y, model.fits[0]) < 1e-5


@pytest.mark.parametrize("rows", [1, 2, 3])
@pytest.mark.parametrize("strength", ["auto", 0])
def test_next_to_no_rows_still_give_a_model(rows, strength):
    x, y = linear(np.random.default_rng(6), rows)
    result = fit(x, y, [rows, 0], lambda_=strength).fits[0]
    assert result.converged
    assert true_gap(x, y, result) < 1e-5


def test_a_value_too_large_to_square_is_named():
    x, y, sizes, _ = hard_case("plain", 100)
    x[3, 2] = 1e300
    with pytest.raises(InputError, match=r"column 'x2' holds 1e.*past the limit"):
        fit(x, y, sizes)
