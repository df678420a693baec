import json

import numpy as np
import pytest

from dsad.experiments.trial import draw_trial, paper_config
from dsad.simulator import simulate
from support.judge import objective, pooled_optimum
from support.outside import shared
from support.samples.hard_data import CASES, even, fit, linear, slopes_of


@pytest.mark.parametrize("penalty", ["mcp", "scad"])
def test_lambda_auto_finds_the_support_of_the_papers_experiment(penalty):
    trial = draw_trial(1, seed=0)
    model = simulate(
        trial.tables(), trial.edges, paper_config(schedule="auto", penalty=penalty, lambda_="auto")
    )
    result = model.fits[0]
    assert np.array_equal(slopes_of(result) != 0, trial.truth[:-1] != 0)
    assert result.lambda_ in [point.lambda_ for point in result.path]
    assert result.path[0].coefficients == {}


def test_the_path_of_the_lasso_is_near_each_exact_optimum():
    x, y = linear(np.random.default_rng(0), 2000)
    for point in fit(x, y, even(2000), tau=0.8, penalty="lasso").fits[0].path[::4]:
        l1 = point.lambda_ * x.std(axis=0)
        slopes = np.array([point.coefficients.get(f"x{at}", 0.0) for at in range(6)])
        assert point.loss + l1 @ np.abs(slopes) == pytest.approx(pooled_optimum(x, y, 0.8, l1)[0], rel=2e-3)


def test_lambda_auto_finds_strong_features_among_more_features_than_rows():
    rng = np.random.default_rng(1)
    x = rng.normal(size=(120, 200))
    y = 2 * x[:, 0] - 2 * x[:, 7] + 1.5 * x[:, 90] + 0.5 * rng.normal(size=120)
    assert np.flatnonzero(slopes_of(fit(x, y, even(120)).fits[0])).tolist() == [0, 7, 90]


def test_lambda_auto_selects_nothing_from_noise():
    rng = np.random.default_rng(2)
    model = fit(rng.normal(size=(3000, 10)), rng.normal(size=3000), even(3000), tau=[0.02, 0.5])
    assert [np.count_nonzero(slopes_of(each)) for each in model.fits] == [0, 0]


def test_several_levels_share_messages_and_give_what_each_gives_alone():
    x, y = linear(np.random.default_rng(3), 4000)
    options = {"penalty": "lasso", "lambda_": 0.01}
    together = fit(x, y, even(4000), tau=[0.2, 0.5, 0.8], **options)
    alone = [fit(x, y, even(4000), tau=tau, **options) for tau in together.tau]
    for joint, single in zip(together.fits, alone, strict=True):
        assert joint.objective == pytest.approx(single.fits[0].objective, rel=1e-9)
    assert together.message_depth <= 1.1 * max(model.message_depth for model in alone)


def test_predicted_quantiles_never_cross():
    rng = np.random.default_rng(4)
    x = rng.uniform(1, 2, (500, 1))
    model = fit(x, x[:, 0] ** 3 * rng.normal(size=500), even(500), tau=[0.1, 0.5, 0.9], penalty="none")
    low, high = model.fits[0], model.fits[-1]
    assert low.intercept - 50 * low.coefficients["x0"] > high.intercept - 50 * high.coefficients["x0"]
    assert np.all(np.diff(model.predict(np.array([[-50.0], [1.5], [50.0]]))) >= 0)


def test_coefficients_and_standard_errors_match_quantreg_on_engel():
    reference = json.loads(shared("reference/quantreg.json").read_text())["datasets"]["engel"]["fits"]
    table = np.genfromtxt(shared("reference/engel.csv"), delimiter=",", names=True)
    levels = [each["tau"] for each in reference]
    model = fit(table["income"][:, None], table["foodexp"], even(235, 3), tau=levels, penalty="none")
    for ours, theirs in zip(model.fits, reference, strict=True):
        assert [ours.intercept, ours.coefficients["x0"]] == pytest.approx(theirs["coef"], rel=1e-6)
        errors = [ours.intercept_standard_error, ours.standard_errors["x0"]]
        assert errors == pytest.approx(theirs["se_ker"], rel=0.03)


@pytest.mark.parametrize("weighted", [False, True])
def test_intervals_are_those_of_the_theory_for_normal_noise(weighted):
    rng = np.random.default_rng(5)
    x, y = linear(rng, 8000, noise=1)
    weights = rng.choice([1.0, 5.0], 8000) if weighted else None
    result = fit(x, y, even(8000), weights=weights, lambda_=0.05).fits[0]
    inflation = np.sqrt(13) / 3 if weighted else 1
    assert result.standard_errors == pytest.approx(
        dict.fromkeys(["x0", "x1", "x2"], inflation * np.sqrt(np.pi / 2 / 8000)), rel=0.12
    )
    half = 1.959964 * result.standard_errors["x0"]
    assert result.intervals["x0"] == pytest.approx(result.coefficients["x0"] + np.array([-half, half]))


@pytest.mark.parametrize(
    ("name", "rows", "reason"),
    [
        ("exact_fit", 300, "exactly on the fit"),
        ("plain", 8, "too few"),
        ("highest_percentile", 100, "fewer than two"),
    ],
)
def test_standard_errors_are_null_with_a_reason(name, rows, reason):
    x, y, sizes, tau = CASES[name](np.random.default_rng(0), rows)
    result = fit(x, y, sizes, tau=tau, penalty="none").fits[0]
    assert reason in result.standard_errors_reason
    assert set(result.standard_errors.values()) == {None}


def test_holdout_scores_the_last_rows_beside_a_model_of_the_device_alone():
    x, y = linear(np.random.default_rng(6), 2025)
    model = fit(x, y, [25, 2000, 0], tau=0.7, penalty="none", holdout=0.2)
    result = model.fits[0]
    assert (model.rows, list(result.holdout)) == (1620, ["d0", "d1"])
    score, held = result.holdout["d0"], slice(20, 25)
    assert score.rows == 5
    assert score.loss == pytest.approx(
        objective(x[held], y[held], 0.7, 0, slopes_of(result), result.intercept)
    )
    assert score.coverage == np.mean(y[held] <= model.predict(x[held])[:, 0])
    _, slopes, intercept = pooled_optimum(x[:20], y[:20], 0.7, 0)
    assert score.local_loss == pytest.approx(objective(x[held], y[held], 0.7, 0, slopes, intercept), rel=1e-5)


def test_a_warm_start_takes_fewer_rounds_to_the_same_optimum():
    x, y = linear(np.random.default_rng(7), 20200)
    options = {"tau": 0.9, "penalty": "mcp", "lambda_": 0.03}
    before = fit(x[:20000], y[:20000], even(20000), **options)
    cold, warm = (fit(x, y, even(20200), warm_start=start, **options) for start in (None, before))
    assert (warm.version, warm.warm_start, cold.warm_start) == (2, True, False)
    assert warm.rounds < cold.rounds
    assert warm.fits[0].objective == pytest.approx(cold.fits[0].objective, rel=1e-5)


def test_a_model_that_lacks_a_level_is_no_warm_start():
    x, y = linear(np.random.default_rng(8), 2000)
    before = fit(x, y, even(2000), tau=0.5, lambda_=0.03)
    model = fit(x, y, even(2000), tau=[0.5, 0.8], lambda_=0.03, warm_start=before)
    assert (model.version, model.warm_start, model.converged) == (2, False, True)


@pytest.mark.parametrize("seed", range(4))
def test_rows_that_all_just_miss_a_loose_fit_give_no_standard_errors(seed):
    """Nights at zero leave the residuals no spread, so the kernel is too narrow to reach any row."""
    random = np.random.default_rng(seed)
    sun = np.maximum(np.sin(np.arange(720) * np.pi / 12) - 0.6, 0)
    y = 1000 * sun * random.uniform(0.2, 1, 720)
    result = fit(sun[:, None], y, [360, 360], tau=0.5, tol=1e-2, **{"lambda": 0.01}).fits[0]
    assert result.standard_errors_reason
    assert set(result.standard_errors.values()) == {None}
