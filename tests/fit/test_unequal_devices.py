"""Different is not broken, and broken is not different."""

import numpy as np
import pandas as pd
import pytest

from dsad.simulator import simulate
from dsad_model.settings import ModelConfig
from dsad_readings.frames import frame_table
from dsad_service.topology import shape_edges
from support.life_stories import BASE, Sensor, as_table
from support.outside import shared
from support.samples.tables import load, mean_pinball

ROWS = 42 * 24
SIZES = {"shed": 0.1, "a": 1.0, "b": 1.3, "c": 0.8, "hall": 12.0, "plant": 40.0}
UNLIKE = {"shed": 1.0, "house": 8.0, "hall": 64.0, "plant": 500.0}


def frames_of(sizes):
    return {name: load(seed, days=42, size=size) for seed, (name, size) in enumerate(sizes.items())}


def fit(frames, **options):
    config = ModelConfig.parse({"target": "y", "terms": "auto"} | options)
    tables = {name: frame_table(name, frame, ["temp", "y"], config) for name, frame in frames.items()}
    return simulate(tables, shape_edges("ring", list(tables)), config)


@pytest.mark.parametrize(
    "sizes", [(1, 1.1, 0.9, 12), (1, 10, 100, 1000), (1, 2), (1, 1.5, 2.2, 3.3, 5)], ids=str
)
@pytest.mark.parametrize("terms", [(), "s(temp)"])
def test_where_one_line_cannot_serve_all_each_device_gets_its_own_level(sizes, terms):
    frames = frames_of({f"d{size}": size for size in sizes})
    model = fit(frames, terms=terms)
    assert not model.quarantined
    assert any("its own level and spread" in each for each in model.warnings)
    for name, frame in frames.items():
        assert np.median(model.predict(frame, name)) == pytest.approx(frame.y.median(), rel=0.15)


def test_each_device_of_a_plain_fit_gets_its_own_quantiles_whatever_its_shape():
    frames = frames_of({"skewed": 1.0, "usual": 3.0, "large": 10.0})
    frames["skewed"].y = np.exp(frames["skewed"].y / 40)
    frames["large"].y = frames["large"].y.clip(upper=frames["large"].y.quantile(0.7)) + frames["usual"].y / 9
    model = fit(frames, terms=(), tau=(0.1, 0.5, 0.9))
    for name, frame in frames.items():
        below = np.mean(frame.y.to_numpy()[:, None] <= model.predict(frame, name), axis=0)
        assert below == pytest.approx(model.tau, abs=0.02)


def test_a_plain_fit_of_devices_that_are_alike_is_the_pooled_fit():
    frames = frames_of({"a": 1.0, "b": 1.1, "c": 0.9})
    model, pooled = fit(frames, terms=()), fit({"all": pd.concat(frames.values())}, terms=())
    assert not model.has_unequal_devices
    assert model.fits[0].loss == pytest.approx(pooled.fits[0].loss, rel=1e-4)


@pytest.mark.parametrize("terms", [(), "auto"])
@pytest.mark.parametrize("use", ["nothing", "standby", "seldom"])
def test_a_vacant_flat_does_not_get_its_neighbours_load(use, terms):
    frames = frames_of({"a": 1.0, "b": 1.3, "c": 0.8, "vacant": 1.0})
    chance = np.random.default_rng(0).random(ROWS)
    frames["vacant"].y = {"nothing": 0.0, "standby": 0.5, "seldom": 1.0 * (chance < 0.08)}[use]
    model = fit(frames, terms=terms)
    assert not model.quarantined
    assert np.abs(model.predict(frames["vacant"], "vacant")).max() < 1
    assert np.median(model.predict(frames["a"], "a")) == pytest.approx(frames["a"].y.median(), rel=0.1)


def test_a_flat_that_falls_vacant_and_a_machine_that_rests_each_week_are_not_broken():
    frames = frames_of({"a": 1.0, "b": 1.3, "flat": 1.0, "machine": 1.0})
    frames["flat"].loc[700:, "y"] = 4 + np.random.default_rng(0).normal(0, 0.1, ROWS - 700)
    frames["machine"].loc[frames["machine"].time.dt.day_of_week >= 5, "y"] *= 0.1
    assert not fit(frames, terms=()).quarantined


@pytest.mark.parametrize(
    "folder",
    ["bikes", "buildings", "dust", "grid_load", "homes", "rivers", "rooftop_solar", "servers", "water"],
)
def test_no_device_of_a_real_network_is_quarantined(folder):
    frames = {path.stem: pd.read_csv(path) for path in sorted(shared(f"data/{folder}").iterdir())}
    target = next(iter(frames.values())).columns[1]
    config = ModelConfig.parse({"target": target, "terms": "cycle(day)", "lambda": 0.01, "tol": 0.01})
    tables = {name: frame_table(name, each, list(each)[1:], config) for name, each in frames.items()}
    assert simulate(tables, shape_edges("ring", list(tables)), config).quarantined == {}


def test_a_scale_that_looks_like_another_unit_is_named_but_served():
    frames = frames_of({"a": 1.0, "b": 1.0, "c": 1.0, "watts": 1000.0})
    model = fit(frames)
    assert not model.quarantined
    assert any("'watts'" in each and "another unit" in each for each in model.warnings)
    assert mean_pinball(frames["watts"].y, model.predict(frames["watts"], "watts"), [0.5]) < 2000


@pytest.mark.parametrize("factor", [10, 0.001])
@pytest.mark.parametrize("device", ["a", "hall"])
def test_a_sudden_change_of_scale_within_a_device_is_a_fault(device, factor):
    frames = frames_of(SIZES)
    frames[device].loc[700:, "y"] *= factor
    model = fit(frames)
    assert list(model.in_quarantine) == [device]
    assert model.dropped["quarantined"] == pytest.approx(ROWS - 700, abs=5)


def test_a_season_and_a_small_step_of_a_flat_load_are_no_fault():
    frames = frames_of(SIZES)
    frames["hall"].y *= np.geomspace(1, 30, ROWS)
    frames["shed"].y = 500 + frames["shed"].y - 60 * (np.arange(ROWS) > 850)
    assert not fit(frames).quarantined


@pytest.mark.parametrize("rise", [3.0, -3.0])
def test_a_change_that_all_share_is_no_fault_of_the_largest(rise):
    frames = frames_of({"a": 1.0, "b": 1.0, "c": 1.0, "hall": 8.0})
    for frame in frames.values():
        frame.loc[700:, "y"] += rise * frame.y.mean()
    assert not fit(frames).quarantined


@pytest.mark.parametrize("device", ["shed", "plant"])
def test_a_stuck_value_is_named_as_it_was_read_where_no_two_devices_are_alike(device):
    frames = frames_of(UNLIKE)
    frames[device].loc[800:, "y"] = stuck = 107 * UNLIKE[device]
    model = fit(frames)
    assert list(model.in_quarantine) == [device]
    assert model.in_quarantine[device].startswith(f"y is stuck at {stuck:g} (208 of")


def test_a_small_device_that_a_fault_lifts_to_the_usual_size_keeps_its_sound_rows():
    rows = {name: Sensor([1, at], size=size).read(550) for at, (name, size) in enumerate(UNLIKE.items())}
    for row in rows["shed"][400:500]:
        row["y"] *= 50
    config = ModelConfig.parse(BASE | {"terms": "auto", "tau": 0.5})
    tables = {name: as_table(own, config) for name, own in rows.items()}
    model = simulate(tables, shape_edges("ring", list(tables)), config)
    assert (model.recovered, model.in_quarantine) == (["shed"], {})
    assert model.dropped["quarantined"] == pytest.approx(100, abs=5)


def test_a_large_device_stays_in_when_all_have_quadrupled_for_a_third_of_their_rows():
    config, tables = ModelConfig.parse(BASE | {"terms": "auto", "tau": 0.5}), {}
    for name in "abcd":
        sensor = Sensor([22, ord(name)], size=8.0 if name == "d" else 1.0)
        rows, sensor.shift = sensor.read(300), 6
        tables[name] = as_table(rows + sensor.read(150), config)
    assert simulate(tables, shape_edges("ring", list(tables)), config).quarantined == {}
