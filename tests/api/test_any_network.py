"""`terms="auto"` on unequal devices, rhythms, gaps and known weather, judged on later rows."""

import numpy as np
import pandas as pd
import pytest

from dsad import InputError, Model, fit_network
from dsad_model.effects import effects_of
from support.life_stories import Sensor
from support.samples.tables import load, mean_pinball, weather

TAU = [0.1, 0.5, 0.9]
pytestmark = pytest.mark.filterwarnings("ignore:'temp' is not known")

BEST_LOSS = 3 * 0.25  # of the true quantiles of a load of size 1
CUT = 56 * 24
SIZES = {"shed": 0.1, "a": 1.0, "b": 1.3, "c": 0.8, "hall": 12.0}


def fit(frames, **options):
    xs = {name: frame[:CUT].drop(columns="y") for name, frame in frames.items()}
    ys = {name: frame.y[:CUT] for name, frame in frames.items()}
    return fit_network(xs, ys, **{"tau": TAU, "terms": "auto", "history": False} | options).model


def later_loss(model, frame, device, hours=0, columns=slice(3)):
    quantiles, y = model.predict(frame, device)[CUT:, columns], frame.y.shift(-hours)[CUT:].to_numpy()
    return mean_pinball(y[: len(y) - hours], quantiles[: len(y) - hours], TAU)


@pytest.fixture(scope="module")
def campus():
    return {name: load(seed, size=size, peak=10 + seed) for seed, (name, size) in enumerate(SIZES.items())}


@pytest.fixture(scope="module")
def ahead(campus):
    return fit(campus, horizon="24h", ahead="temp")


def test_devices_of_any_size_and_rhythm_stay_in_and_are_served(campus):
    model = fit(campus)
    assert (model.quarantined, model.fits[0].finishing_steps) == ({}, 0)
    for name, size in SIZES.items():
        assert later_loss(model, campus[name], name) < 1.8 * size * BEST_LOSS
    with pytest.warns(UserWarning, match="differ in size.*name the device"):
        assert np.isnan(model.predict(campus["hall"].drop(columns="y"))).all()
    low, middle, high = model.predict(campus["hall"])[48:].T
    assert middle.mean() == pytest.approx(campus["hall"].y[48:].mean(), rel=0.1)
    assert np.mean((low <= campus["hall"].y[48:]) & (campus["hall"].y[48:] <= high)) > 0.5


@pytest.mark.parametrize("horizon", [None, "24h", "5h"])
def test_time_and_the_target_alone_give_the_weeks_rhythm(horizon):
    frames = {name: load(seed, peak=9 + 4 * seed) for seed, name in enumerate("ab")}
    frames = {name: each.assign(y=each.y + 3 * each.temp)[["time", "y"]] for name, each in frames.items()}
    model, hours = fit(frames, horizon=horizon), int(horizon[:-1]) if horizon else 0
    for name, frame in frames.items():
        assert later_loss(model, frame, name, hours) < 1.35 * BEST_LOSS


def test_a_devices_own_rhythm_is_among_its_effects():
    slots = np.random.default_rng(0).uniform(60, 160, 168)
    frame = load(0).assign(y=np.tile(slots, 10) + np.random.default_rng(1).normal(size=1680))
    leading = effects_of(fit({"a": frame, "b": load(1)}).for_device("a"))[0]
    assert leading.axis == "days since Monday"
    assert np.corrcoef(leading.curves[1], slots)[0, 1] > 0.95


def test_known_weather_helps_and_its_absence_widens_the_band_and_is_told(campus, ahead):
    frame = campus["a"]
    assert later_loss(fit(campus, horizon="24h"), frame, "a", 24) > 2 * later_loss(ahead, frame, "a", 24)
    origins = range(CUT, 68 * 24, 7)
    with pytest.warns(UserWarning, match="'temp' is not known for the time that is forecast"):
        blind = np.array([ahead.predict(frame[: row + 1], "a")[-1] for row in origins])
    y = frame.y.shift(-24)[origins].to_numpy()
    assert 0.65 < np.mean((blind[:, 0] <= y) & (y <= blind[:, 2])) < 0.95


def test_a_forecast_reads_nothing_of_a_later_row_but_what_is_known_ahead(campus, ahead):
    frame = campus["hall"]
    unknown = frame.assign(y=frame.y.where(frame.index <= CUT))[: CUT + 25]
    np.testing.assert_allclose(ahead.predict(unknown, "hall")[CUT], ahead.predict(frame, "hall")[CUT])


def test_holidays_are_forecast_as_days_off_with_no_calendar_at_hand():
    days = ["2024-01-01", "2024-03-29", "2024-04-01", "2024-05-06", "2024-05-27"]
    frames = {name: load(seed, start="2024-03-25", holidays=days) for seed, name in enumerate("ab")}
    frame, noon = frames["a"], 62 * 24 + 13  # a day before the last of them
    medians = [
        Model.from_json(fit(frames, horizon="24h", ahead="temp", holidays=code).to_json()).predict(
            frame[: noon + 30], "a"
        )[noon, 1]
        for code in ("GB-ENG", None)
    ]
    assert abs(medians[0] - frame.y[noon + 24]) < 15 < 50 < medians[1] - frame.y[noon + 24]


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"holidays": "XX"}, "'XX' is no known country"),
        ({"ahead": "temp"}, "add --horizon"),
        ({"ahead": "y", "horizon": "1h"}, "'y' is the target"),
        ({"ahead": "tmep", "horizon": "1h"}, "Did you mean 'temp'"),
        ({"horizon": "24h..1h"}, "from the nearest to the furthest"),
        ({"horizon": "1h..900h"}, "the limit is 400"),
    ],
)
def test_a_wrong_option_is_named(options, complaint):
    with pytest.raises(InputError, match=complaint):
        fit({"a": load(0, days=9)}, **options)


def test_a_missing_input_or_an_unseen_level_costs_no_row_and_the_band_still_holds():
    def site(seed):
        frame, random = weather(seed, rows=3000 if seed == 9 else CUT), np.random.default_rng(seed)
        mode = random.choice(["low", "high"], len(frame))
        return frame.assign(
            mode=mode, y=frame.y + 2 * (mode == "high"), x=frame.x.mask(random.random(len(frame)) < 0.03)
        )

    model, later = fit({name: site(seed) for seed, name in enumerate("abc")}), site(9)
    assert model.rows == 3 * CUT
    for gappy in (
        later.assign(z=np.nan),
        later.assign(z=later.z.mask(later.index % 5 == 0)),
        later.assign(mode="new"),
    ):
        with pytest.warns(UserWarning, match="is estimated, and the band is wider"):
            low, _, high = model.predict(gappy, "a").T
        assert not np.isnan(low).any()
        rows = gappy.z.isna() | (gappy["mode"] == "new")
        assert 0.65 < ((low <= later.y) & (later.y <= high))[rows].mean() < 0.92


def test_one_model_serves_many_horizons_nearly_as_well_as_one_for_each():
    frames = {name: load(seed) for seed, name in enumerate("abc")}
    model = fit(frames, horizon="1h..24h")
    assert model.horizons[::23] == ["1h", "24h"]
    for hours in (1, 6, 24):
        single = fit(frames, horizon=f"{hours}h")
        losses = [
            [
                later_loss(model, frame, name, hours, slice(3 * hours - 3, 3 * hours)),
                later_loss(single, frame, name, hours),
            ]
            for name, frame in frames.items()
        ]
        assert np.divide(*np.sum(losses, axis=0)) < 1.08
        assert model.bytes_sent < 5 * single.bytes_sent


def test_a_device_leans_on_its_own_rhythm_where_the_shared_model_fails_it():
    frames = {name: load(seed) for seed, name in enumerate("abc")}
    slots = np.random.default_rng(0).uniform(60, 160, 168)
    odd = load(3).assign(y=np.tile(slots, 10) + 3 * np.random.default_rng(1).normal(size=1680))
    model = fit(frames | {"odd": odd}, holdout=0.2)
    assert later_loss(model, odd, "odd") < 1.6 * BEST_LOSS
    scores = model.fits[1].holdout
    assert scores["odd"].loss < 1.1 * scores["odd"].naive_loss
    assert scores["a"].loss < 0.5 * scores["a"].naive_loss


@pytest.mark.parametrize("step", ["15min", "3h", "1D"])
def test_other_steps_than_an_hour(step):
    frames = {
        name: load(seed, days=300 if step == "1D" else 42, peak=0, step=step)
        for seed, name in enumerate("ab")
    }
    cut, day = int(0.8 * len(frames["a"])), pd.Timedelta("1D") // pd.Timedelta(step)
    xs, ys = (
        {name: each[:cut][columns] for name, each in frames.items()} for columns in (["time", "temp"], "y")
    )
    model = fit_network(xs, ys, tau=TAU, terms="auto", horizon="1d", ahead="temp").model
    quantiles = model.predict(frames["a"], "a")[cut:-day]
    assert mean_pinball(frames["a"].y[cut + day :], quantiles, TAU) < 2 * BEST_LOSS


def test_a_forecast_goes_on_through_an_outage_of_its_target_with_a_band_that_holds():
    frames = {name: load(seed, days=120) for seed, name in enumerate("abc")}
    model, frame = fit(frames, horizon="1h"), frames["a"]
    is_out = (frame.index > CUT) & (frame.index % 100 < 40)
    is_stale = is_out & (frame.index % 100 > 3)
    with pytest.warns(UserWarning, match="'y' has had no usable value for long in .* the band is wider"):
        quantiles = model.predict(frame.assign(y=frame.y.mask(is_out)), "a")[is_stale]
    y = frame.y.shift(-1)[is_stale]
    assert 0.65 < np.mean((quantiles[:, 0] <= y) & (y <= quantiles[:, 2])) < 0.92
    constant = np.broadcast_to(frame.y.quantile(TAU), quantiles.shape)
    assert mean_pinball(y, quantiles, TAU) < 0.8 * mean_pinball(y, constant, TAU)


@pytest.mark.parametrize("days", [4, 5])
def test_a_young_forecast_is_no_worse_than_the_same_as_yesterday(days):
    ours = naive = 0.0
    for seed in range(4):
        frame = load(seed, days=days + 7, start=f"2024-01-0{seed + 1}")
        noise = np.random.default_rng(seed).normal(size=(3, len(frame)))
        frames = {name: frame.assign(y=frame.y + noise[at]) for at, name in enumerate("abc")}
        cut, y = 24 * days, frames["a"].y.to_numpy()
        xs, ys = (
            {name: each[:cut][part] for name, each in frames.items()} for part in (["time", "temp"], "y")
        )
        model = fit_network(xs, ys, tau=TAU, terms="auto", horizon="24h", history=False).model
        ours += mean_pinball(y[cut + 24 :], model.predict(frames["a"], "a")[cut:-24], TAU)
        yesterday = y[cut:-24, None] + np.quantile(y[24:cut] - y[: cut - 24], TAU)
        naive += mean_pinball(y[cut + 24 :], yesterday, TAU)
    assert ours < 1.05 * naive


def test_the_furthest_horizon_follows_the_season_as_a_fit_of_its_own_would():
    def roof(seed):
        """The clouds clear up as the days go by."""
        frame, random = load(seed, days=84)[["time"]], np.random.default_rng(seed)
        sun = np.maximum(np.sin((frame.time.dt.hour - 6) * np.pi / 12), 0)
        clouds = random.uniform(size=84).repeat(24) * np.interp(frame.index, [CUT - 48, CUT], [0.9, 0.0])
        return frame.assign(y=(100 * sun * (1 - clouds) * random.uniform(0.98, 1, len(frame))).round(3))

    frames = {name: roof(seed) for seed, name in enumerate("abc")}
    many, single = fit(frames, horizon="1h..24h"), fit(frames, horizon="24h")
    losses = [
        [later_loss(many, frame, name, 24, slice(-3, None)), later_loss(single, frame, name, 24)]
        for name, frame in frames.items()
    ]
    assert np.divide(*np.sum(losses, axis=0)) < 1.08


def test_a_shift_in_data_without_a_rhythm_is_not_put_down_to_one():
    def shifted(seed):
        sensor = Sensor(seed)
        rows, sensor.shift, sensor.floor = sensor.read(300), -6, -np.inf
        return pd.DataFrame(rows + sensor.read(90))

    seasonal = 0
    for seed in range(6):
        frames = {name: shifted([seed, ord(name)]) for name in "abcd"}
        seasonal += any("d," in name for name in fit(frames, horizon="1h").terms)
    assert seasonal <= 1
