"""Curves, lags, forecasts and corrections, judged on rows that the fit has not seen."""

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import r2_score

from dsad import DSADRegressor, InputError, Model, fit_network
from dsad_model.effects import effects_of
from dsad_model.prediction.band import Band
from dsad_model.prediction.tracking import Tracker
from support.samples.tables import mean_pinball, weather

TAU = [0.1, 0.5, 0.9]
BEST_LOSS = 0.3 * 0.25  # of the true quantiles


def fit(frames, **options):
    xs, ys = (
        {name: part(frame) for name, frame in frames.items()}
        for part in (lambda f: f.drop(columns="y"), lambda f: f.y)
    )
    return fit_network(xs, ys, **{"tau": TAU, "terms": "auto", "history": False} | options).model


@pytest.fixture(scope="module")
def frames():
    return {"a": weather(0), "b": weather(1), "c": weather(2, offset=4), "empty": weather(3)[:0]}


@pytest.fixture(scope="module")
def model(frames):
    return fit(frames)


def test_auto_finds_the_bend_the_product_the_lag_and_the_cycle_but_not_the_noise():
    model, later = fit({name: weather(seed) for seed, name in enumerate("abc")}), weather(9)
    assert model.converged
    assert mean_pinball(later.y, model.predict(later), TAU) < 1.1 * BEST_LOSS
    effects = {effect.name: effect for effect in effects_of(model)}
    assert effects.keys() == {"x", "z", "cycle(day)"}
    errors = effects["x"].curves[1] - 3 * np.abs(np.subtract(effects["x"].x, 10))
    assert errors.std() < 0.15
    assert effects["cycle(day)"].importance[1] == pytest.approx(0.5**0.5, rel=0.05)


def test_a_device_adds_what_its_own_rows_justify_and_one_without_rows_has_the_shared_model(model):
    later = weather(9, offset=4)
    assert mean_pinball(later.y, model.predict(later, "c"), TAU) < 1.35 * BEST_LOSS
    assert mean_pinball(later.y, model.predict(later), TAU) > 4 * BEST_LOSS
    np.testing.assert_array_equal(model.predict(later, "empty"), model.predict(later))
    copy = Model.from_json(model.to_json())
    assert (copy, copy.format) == (model, 4)


def test_a_newcomer_keeps_a_steady_offset_but_not_one_weeks_weather(frames):
    def share_kept(errors):
        week, later = weather(5, rows=168), weather(9)
        model = fit({"a": frames["a"], "b": frames["b"], "new": week.assign(y=week.y + errors)})
        return np.mean(model.predict(later, "new")[:, 1] - model.predict(later)[:, 1]) / np.mean(errors)

    assert share_kept(2.0) == pytest.approx(1, abs=0.25)
    # If it is gone next week as often as not, keeping half of it is the break-even.
    assert 0 <= share_kept(1 + np.sin(np.arange(168) / 7)) < 0.5


def test_a_device_finds_terms_of_its_own_that_cancel_in_the_network():
    def site(seed, sign):
        frame = weather(seed)
        return frame.assign(y=frame.y + sign * 2 * frame.noise * frame.z)

    model, later = fit({"a": site(0, 1), "b": site(1, -1), "c": weather(2), "d": weather(3)}), site(9, 1)
    assert any("noise" in name and ":" in name for name in model.corrections["a"].terms)
    own, shared = (mean_pinball(later.y, model.predict(later, device), TAU) for device in ("a", None))
    assert own < 0.75 * shared


def test_the_order_of_rows_and_the_zone_of_their_times_do_not_matter(model):
    later = weather(9, rows=100)
    shuffled = later.sample(frac=1, random_state=0)
    shuffled["time"] = shuffled.time.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo")
    np.testing.assert_allclose(
        model.predict(shuffled.set_index("time")), model.predict(later)[shuffled.index]
    )
    with pytest.raises(InputError, match="needs the time of each row"):
        model.predict(later.drop(columns="time"))


def test_no_prediction_reads_a_later_row_or_the_target_and_a_missing_lag_costs_none(model):
    later = weather(9, rows=100)
    np.testing.assert_allclose(model.predict(later[:50].drop(columns="y")), model.predict(later)[:50])
    later.loc[20:29, "z"] = np.nan
    spelled_out = fit({"a": weather(0, rows=300)}, terms="lag(z,3h)")
    assert np.flatnonzero(np.isnan(spelled_out.predict(later)[:, 0])).tolist() == list(range(20, 30))


def test_curves_level_off_far_beyond_the_data(model):
    def at(x):
        return model.predict(weather(9, rows=1).assign(x=x, z=0.0))[0, 1]

    assert at(15.0) > at(13.0) + 4
    assert at(1e9) == at(100.0) < 50


def test_spelled_out_terms_reach_the_optimum_of_the_same_columns():
    frames = {name: weather(seed, rows=300) for seed, name in enumerate("ab")}
    options = {"terms": "x:z, lag(z,3h), mean(noise,2), cycle(day), device", "tau": 0.5, "penalty": "none"}
    model, [rough] = fit(frames, tol=1e-6, **options), fit(frames, **options).fits
    columns = []
    for at, frame in enumerate(frames.values()):
        waves = [
            wave(2 * np.pi * k * frame.time.dt.hour / 24) for k in (1, 2, 3) for wave in (np.sin, np.cos)
        ]
        lag, mean = frame.z.shift(3).fillna(frame.z[0]), frame.noise.rolling(2, min_periods=1).mean()
        columns.append(
            np.column_stack([frame[["x", "z", "noise"]], frame.x * frame.z, lag, mean, *waves, [at] * 300])
        )
    x, y = np.vstack(columns), pd.concat(frames.values()).y
    best = mean_pinball(y, QuantileRegressor(alpha=0).fit(x, y).predict(x)[:, None], [0.5])
    assert model.fits[0].loss == pytest.approx(best, rel=1e-4)
    assert (model.fits[0].tolerance, rough.converged, rough.finishing_steps) == (None, True, 0)
    # Sampling alone costs about a part in the rows for each term.
    assert rough.loss / best - 1 <= rough.tolerance <= x.shape[1] / len(x) / 2
    assert model.fits[0].constant_loss == pytest.approx(np.abs(y - y.median()).mean() / 2, rel=1e-3)


def test_angles_categories_and_formulas():
    random = np.random.default_rng(0)
    u, v, direction, mode = (
        *random.normal(size=(2, 900)),
        random.uniform(0, 360, 900),
        random.integers(1, 4, 900),
    )
    y = np.hypot(u, v) + np.cos(np.radians(direction)) + 2.0 * (mode == 2) + 0.01 * random.normal(size=900)
    frame = pd.DataFrame({"u": u, "v": v, "direction": direction, "mode": mode, "y": y})
    options = {"terms": "angle(direction),category(mode)", "derive": "speed=hypot(u,v)", "tau": 0.5}
    model = fit({"a": frame[:400], "b": frame[400:800]}, **options)
    np.testing.assert_allclose(model.predict(frame[800:])[:, 0], y[800:], atol=0.05)
    assert np.isnan(model.predict(frame[:1].assign(mode=7))).all()


@pytest.mark.parametrize(("horizon", "columns"), [("2h", ["time", "noise", "y"]), (2, ["noise", "y"])])
@pytest.mark.parametrize("terms", ["auto", ()])
def test_a_forecast_is_of_the_target_so_much_later(horizon, columns, terms):
    frame = weather(0, rows=4000)
    frame = frame.assign(y=frame.x)[columns]  # an AR(1) series with a factor of 0.8
    model = fit({"a": frame[:1500], "b": frame[1500:3000]}, horizon=horizon, terms=terms, tau=0.5)
    later = frame[3000:]
    assert np.abs(model.predict(later)[:, 0] - (10 + 0.64 * (later.y - 10))).mean() < 0.08


def test_predictions_stay_on_the_right_side_of_a_pile_or_within_a_range():
    frames = {name: weather(seed, rows=500) for seed, name in enumerate("ab")}
    piled = fit({name: frame.assign(y=frame.y.clip(0.5, 6)) for name, frame in frames.items()}, terms="s(x)")
    assert piled.bounds.ends == (0.5, 6)
    assert fit(frames, terms="s(x)").bounds is None
    assert fit(frames, terms="s(x)", range="y=-30..3").predict(weather(9)).max() == 3


@pytest.mark.parametrize("options", [{"terms": "lag(z,1h)"}, {"terms": "cycle(day)"}, {"horizon": "1h"}])
def test_what_needs_time_says_so(options):
    with pytest.raises(InputError, match="--time"):
        fit({"a": weather(0, rows=50).drop(columns="time")}, **options)


@pytest.mark.parametrize("rows", [1, 3, 20])
@pytest.mark.parametrize("y", [None, 5.0])
def test_few_rows_or_a_constant_target_still_give_a_model(rows, y):
    frames = {name: weather(seed, rows=rows) for seed, name in enumerate("ab")}
    frames = {name: frame.assign(y=y or frame.y) for name, frame in frames.items()}
    assert np.isfinite(fit(frames).predict(weather(9, rows=5))).all()


def test_the_estimator_takes_a_frame_with_groups(frames, model):
    rows = pd.concat([frame.assign(device=name) for name, frame in frames.items()])
    x = rows.drop(columns=["y", "device"])
    estimator = DSADRegressor(tau=TAU, terms="auto").fit(x, rows.y, groups=rows.device)
    predicted = estimator.predict(x, groups=rows.device)
    assert mean_pinball(rows.y, predicted, TAU) < 1.4 * BEST_LOSS
    assert estimator.score(x, rows.y, groups=rows.device) == pytest.approx(r2_score(rows.y, predicted[:, 1]))
    for call in (estimator.predict, lambda x: estimator.score(x, rows.y)):
        with pytest.warns(UserWarning, match="fitted with groups"):
            call(x)
    with pytest.warns(UserWarning, match="knows no device 'aa'.*Did you mean 'a'"):
        estimator.predict(x, groups=rows.device.replace("a", "aa"))


def test_the_score_of_a_forecast_is_against_the_later_target():
    rows = pd.concat([weather(seed, rows=400).assign(device=seed) for seed in range(2)], ignore_index=True)
    x = rows[["time", "x", "y"]]
    estimator = DSADRegressor(horizon="3h").fit(x, rows.y, groups=rows.device)
    later, predicted = rows.groupby("device").y.shift(-3), estimator.predict(x, groups=rows.device)
    assert estimator.score(x, rows.y, groups=rows.device) == pytest.approx(
        r2_score(later.dropna(), predicted[later.notna()])
    )


def test_tracking_does_not_wind_up_while_the_target_rests_on_a_bound():
    hours, random = np.arange(2400), np.random.default_rng(0)
    sun = np.sin(2 * np.pi * hours / 24).clip(0)
    quantiles, y = sun[:, None] * (1 + 0.2 * np.array([-1.28, 0, 1.28])), sun * random.normal(1, 0.2, 2400)
    band = Band(tuple(TAU), (0.0, np.inf), 0.2)
    tracked = band.shifted(quantiles, Tracker.new(3).learned(band, quantiles[None], y, hours, [0.0])[1][:, 0])
    assert mean_pinball(y, tracked[:, [1]], [0.5]) < 1.1 * mean_pinball(y, quantiles[:, [1]], [0.5])


def test_tracking_restores_the_coverage_of_a_band_that_is_off(model):
    later = weather(9, rows=3000, offset=6)
    quantiles, y, band = model.predict(later, "a"), later.y.to_numpy(), model.predictor("a").band
    _, shifts, _ = Tracker.new(3).learned(band, quantiles[None], y, np.arange(3000.0), [0.0])
    lower, _, upper = band.shifted(quantiles, shifts[:, 0]).T
    assert (y <= quantiles[:, 2]).mean() < 0.01
    assert ((lower <= y) & (y <= upper))[500:].mean() == pytest.approx(0.8, abs=0.03)


@pytest.mark.parametrize(("horizon", "lasts"), [("1h", 3), ("5h", 5)])
def test_a_missing_target_is_stood_in_for_only_so_long(horizon, lasts):
    model = fit({"a": weather(0, rows=300)}, horizon=horizon, terms=(), penalty="none")
    later = weather(9, rows=20)
    later.loc[10:, "y"] = np.nan
    assert model.reasons(later) == [None] * (10 + lasts) + ["a forecast needs a recent 'y'"] * (10 - lasts)


def test_the_tracker_judges_a_forecast_by_the_shift_that_it_was_issued_with():
    band, moments = Band((0.1, 0.9)), np.arange(60.0)
    quantiles, y = np.tile([-1.0, 1.0], (60, 1)), np.random.default_rng(0).normal(2, 1, 60)
    whole, before, after = Tracker.new(2).learned(band, quantiles[None], y, moments, [5.0])
    np.testing.assert_array_equal(before[5:], after[:-5])
    assert not np.array_equal(before[5:], after[4:-1])
    halfway = Tracker.new(2).learned(band, quantiles[:30][None], y[:30], moments[:30], [5.0])[0]
    assert (
        halfway.learned(band, quantiles[30:][None], y[30:], moments[30:], [5.0])[0].saved() == whole.saved()
    )
