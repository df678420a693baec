"""Different is not broken, and broken is not different."""

import numpy as np
import pytest

from dsad.simulator import simulate
from dsad_model.settings import ModelConfig
from dsad_readings.frames import frame_table
from dsad_service.topology import shape_edges
from support.life_stories import BASE, Sensor, as_table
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


def test_a_plain_fit_sets_the_odd_one_aside_advises_terms_and_warns_when_asked_for_it():
    frames = frames_of({"a": 1.0, "b": 1.1, "c": 0.9, "hall": 12.0})
    model = fit(frames, terms=())
    assert list(model.quarantined) == ["hall"]
    assert any("'hall'" in each and "--terms auto" in each for each in model.warnings)
    with pytest.warns(UserWarning, match="'hall' is quarantined"):
        model.predict(frames["hall"], "hall")
    assert not fit(frames).quarantined


def test_a_plain_fit_of_devices_that_all_differ_advises_terms():
    model = fit(frames_of({"a": 1.0, "b": 10.0, "c": 100.0, "d": 1000.0}), terms=())
    assert any("differ widely" in each and "--terms auto" in each for each in model.warnings)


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
