"""`--terms` and `--horizon` on the command line."""

import io

import numpy as np
import pandas as pd
import pytest

from dsad import load_model
from support.outside import ROOT
from support.samples.tables import weather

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
    np.testing.assert_allclose(lines(dsad("predict", "model.json", "b.csv")), model.predict(frame, "b"))
    np.testing.assert_allclose(lines(dsad("predict", "model.json", "other.csv"))[::-1], model.predict(frame))
    own = lines(dsad("predict", "model.json", "other.csv", "--device", "b"))
    np.testing.assert_allclose(own[::-1], model.predict(frame, "b"))
    assert "knows no device 'z'" in dsad("predict", "model.json", "b.csv", "--device", "z").err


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
    predictions = lines(dsad("predict", ROOT / "tests/formats/model-2.json", "b.csv"))
    np.testing.assert_allclose(predictions[50], [4.630611510104622])
