"""`--terms` and `--horizon` on the command line."""

import io

import numpy as np
import pandas as pd
import pytest

from dsad import load_model
from support.outside import ROOT
from support.samples.tables import load, weather

OPTIONS = ["a.csv", "b.csv", "--target", "y", "--terms", "auto", "--tau", "0.1,0.5,0.9"]


@pytest.fixture(autouse=True)
def stations(tmp_path):
    for seed, name in enumerate("ab"):
        weather(seed, rows=700, offset=3 * seed).to_csv(tmp_path / f"{name}.csv", index=False)


def lines(outcome):
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), skip_blank_lines=False).to_numpy()


def test_people_see_features_bands_and_forecasts_and_no_hinge(dsad, tmp_path):
    outcome = dsad("fit", *OPTIONS, "--horizon", "1h", "--holdout", "0.2", "--report", "report.html")
    for text in (outcome.out, (tmp_path / "report.html").read_text()):
        for part in (
            "y 1h ahead",
            "of a constant",
            "importance",
            "also with",
            "of the held-back rows",
            "2024-03-30T04:00:00Z",
        ):
            assert part in text
        assert "lag(" not in text


def test_predict_uses_the_device_that_the_file_or_the_option_names(dsad, tmp_path):
    dsad("fit", *OPTIONS, "--out", "model.json")
    model, frame = load_model(tmp_path / "model.json"), pd.read_csv(tmp_path / "b.csv")
    frame[::-1].to_csv(tmp_path / "other.csv", index=False)
    predict = ("predict", "--no-track", "model.json")
    np.testing.assert_allclose(lines(dsad(*predict, "b.csv")), model.predict(frame, "b"))
    np.testing.assert_allclose(lines(dsad(*predict, "other.csv"))[::-1], model.predict(frame))
    own = lines(dsad(*predict, "other.csv", "--device", "b"))
    np.testing.assert_allclose(own[::-1], model.predict(frame, "b"))
    assert "knows no device 'bb'. Did you mean" in dsad(*predict, "b.csv", "--device", "bb").err


@pytest.mark.parametrize("terms", [[], ["--terms", "auto"]])
def test_an_unseen_device_among_unequal_ones_gets_the_level_of_its_earlier_rows(dsad, tmp_path, terms):
    for seed, (name, size) in enumerate({"a": 1, "b": 6, "c": 30, "new": 400}.items()):
        rows = weather(seed, rows=700)
        (rows := rows.assign(y=size * (rows.y + 20))).to_csv(tmp_path / f"{name}.csv", index=False)
    dsad("fit", "a.csv", "b.csv", "c.csv", "--target", "y", "--tau", "0.1,0.5,0.9", *terms, "--out", "m.json")
    model = load_model(tmp_path / "m.json")
    found = lines(outcome := dsad("predict", "m.json", "new.csv", "--no-track"))
    assert np.isnan(found).any(axis=1).tolist() == [True] * 24 + [False] * 676
    assert "give 24 earlier readings of 'y'" in outcome.err
    assert 0.7 < np.mean(((found[:, 0] <= rows.y) & (rows.y <= found[:, 2]))[24:]) < 0.9
    assert np.nanmean(np.abs(found[:, 1] - rows.y)) < np.mean(np.abs(rows.y - rows.y.median()))
    np.testing.assert_allclose(model.predict(rows[:300]), found[:300])
    assert set(model.reasons(rows.drop(columns="y"))) == {model.reasons(rows)[0]}
    assert np.isfinite(model.for_device("c").predict(rows.drop(columns="y"))).all()


@pytest.mark.parametrize(("horizon", "unchanged"), [([], 301), (["--horizon", "3h"], 300)])
def test_tracking_reads_only_targets_that_were_known_then(dsad, tmp_path, horizon, unchanged):
    dsad("fit", *OPTIONS, *horizon, "--out", "model.json")
    before = lines(dsad("predict", "model.json", "a.csv", "--track"))
    frame = pd.read_csv(tmp_path / "a.csv")
    frame.loc[300:, "y"] += 9
    frame.to_csv(tmp_path / "a.csv", index=False)
    after = lines(dsad("predict", "model.json", "a.csv", "--track"))
    assert np.isclose(before, after).all(axis=1).argmin() == unchanged


def test_real_agents_give_the_same_bits_with_every_correction(dsad):
    model = dsad("fit", *OPTIONS, "--json").json()
    assert model["corrections"].keys() == {"a", "b"}
    assert dsad("fit", *OPTIONS, "--json", "--processes").json() == model


def test_format_2_stays_readable(dsad):
    predictions = lines(dsad("predict", ROOT / "tests/formats/model-2.json", "b.csv", "--no-track"))
    np.testing.assert_allclose(predictions[50], [4.630611510104622])


def test_format_3_stays_readable(dsad, tmp_path):
    frame = load(3, days=30, size=9, start="2024-03-04")
    frame.loc[620:640, "temp"] = np.nan
    frame.to_csv(tmp_path / "hall.csv", index=False)
    predictions = lines(dsad("predict", ROOT / "tests/formats/model-3.json", "hall.csv", "--no-track"))
    np.testing.assert_allclose(predictions[300], [788.85723233, 908.62355732, 988.23977816, 1130.04364314])
    # Good Friday, with no weather announced.
    np.testing.assert_allclose(predictions[600], [790.54964361, 860.72666420, 668.01448719, 904.84388479])


@pytest.fixture
def buildings(tmp_path):
    for seed, (name, size) in enumerate({"a": 1, "b": 1.2, "c": 0.9, "hall": 9}.items()):
        frame = load(seed, days=30, size=size, start="2024-03-04")
        frame.loc[29 * 24 :, "y"] = np.nan  # the last day has only its weather forecast
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    return ["a.csv", "b.csv", "c.csv", "hall.csv", *OPTIONS[2:]]


def test_many_horizons_with_weather_and_holidays_from_files(dsad, buildings, tmp_path):
    shaping = ["--horizon", "1h,6h,24h", "--ahead", "temp", "--holidays", "GB-ENG", "--holdout", "0.1"]
    outcome = dsad("fit", *buildings, *shaping, "--out", "model.json", "--report", "report.html")
    assert outcome.code == 0, outcome.err
    assert "naive" in outcome.out
    assert "quarantined" not in outcome.out + outcome.err
    printed = dsad("predict", "model.json", "hall.csv")
    assert printed.out.startswith("y_1h_q0.1,y_1h_q0.5,y_1h_q0.9,y_6h_q0.1,")
    truth = load(3, days=30, size=9, start="2024-03-04").y[29 * 24 - 1 + np.array([1, 6, 24])]
    for predicted in (printed, dsad("predict", "model.json", "hall.csv", "--track")):
        np.testing.assert_allclose(lines(predicted)[29 * 24 - 1, 1::3], truth, rtol=0.25)


@pytest.mark.parametrize("options", [[], ["--horizon", "2h"]])
def test_files_of_time_and_the_target_alone(dsad, tmp_path, options):
    for seed, name in enumerate("ab"):
        load(seed, days=30)[["time", "y"]].to_csv(tmp_path / f"{name}.csv", index=False)
    assert dsad("fit", *OPTIONS, *options, "--out", "model.json", "--report", "report.html").code == 0
    medians = lines(dsad("predict", "model.json", "a.csv"))[:, 1]
    assert medians[28 * 24 + 12] > medians[27 * 24 + 12] + 40  # a Monday's noon, and a Sunday's


def test_holidays_need_terms(dsad):
    assert "add --terms auto" in dsad("fit", "a.csv", "--target", "y", "--holidays", "GB").err
