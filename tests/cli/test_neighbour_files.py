"""`--neighbour-readings` and `dsad predict --neighbour`."""

import io
import tomllib

import numpy as np
import pandas as pd
import pytest

from support.samples.valley import coverage, station, write_csv

CUT = 1_200
FIT = ["--target", "y", "--terms", "auto", "--tau", "0.1,0.5,0.9", "--neighbour-readings"]


@pytest.fixture
def early(tmp_path):
    """Files of nothing but the time and the target. In the whole one of `a`, its sensor dies."""
    stations = {name: {key: station(name)[key] for key in ("time", "y")} for name in "abc"}
    stations["a"]["y"][CUT:] = np.nan
    for name, columns in stations.items():
        write_csv(tmp_path / f"{name}.csv", columns)
    return [write_csv(tmp_path / "fit" / f"{name}.csv", each, slice(CUT)) for name, each in stations.items()]


def test_the_gaps_of_a_file_are_filled_with_no_features(dsad, early):
    assert "Neighbours that help a: b, c" in dsad("fit", *early, *FIT, "--out", "m.json").err
    outcome = dsad("predict", "m.json", "a.csv", "--neighbour", "b.csv", "--neighbour", "c.csv")
    assert (outcome.code, outcome.err) == (0, "")
    found, truth = (
        np.loadtxt(io.StringIO(outcome.out), delimiter=",", skiprows=1)[CUT:],
        station("a")["y"][CUT:],
    )
    mean = (station("b")["y"] + station("c")["y"])[CUT:] / 2
    assert np.abs(truth - found[:, 1]).mean() < 1.02 * np.abs(truth - mean).mean()
    assert coverage(truth, found) == pytest.approx(0.8, abs=0.05)
    assert "--neighbour would add the readings of b, c" in dsad("predict", "m.json", "a.csv").err
    tracked = dsad("predict", "m.json", "a.csv", "--track", "--neighbour", "b.csv", "--neighbour", "c.csv")
    assert coverage(truth, np.loadtxt(io.StringIO(tracked.out), delimiter=",", skiprows=1)[CUT:]) > 0.7


def test_faults(dsad, early, tmp_path):
    dsad("fit", *early, *FIT[:-1], "--out", "off.json")
    assert (
        "fit it with --neighbour-readings"
        in dsad("predict", "off.json", "a.csv", "--neighbour=b.csv").error()
    )
    dsad("fit", *early, *FIT, "--out", "m.json")
    assert "twice" in dsad("predict", "m.json", "a.csv", "--neighbour=b.csv", "--neighbour=fit/b.csv").error()
    for text, cause in (("y\n1\n2\n", "matched by time"), ("time,z\n2024-01-01 10:00,2\n", "'y'")):
        (tmp_path / "b.csv").write_text(text)
        assert cause in dsad("predict", "m.json", "a.csv", "--neighbour=b.csv").error()


def test_files_without_a_time_are_refused(dsad, files):
    assert "matched by time" in dsad("fit", *files, "--target", "y", "--neighbour-readings").error()


def test_init_says_that_readings_are_sent(dsad, early, tmp_path):
    assert "sends its readings of 'y'" in dsad("init", *early, *FIT).err
    assert tomllib.loads((tmp_path / "dsad-network/network.toml").read_text())["model"]["neighbour_readings"]
    assert "sends its readings" not in dsad("init", *early, *FIT[:-1], "--out", "other").err


@pytest.mark.parametrize("horizon", [[], ["--horizon=1h..3h"]])
def test_fill_gives_each_time_also_those_that_the_file_lacks(dsad, early, tmp_path, horizon):
    dsad("fit", *early, *FIT, *horizon, "--out", "m.json")
    own, rows = {key: station("a")[key] for key in ("time", "y")}, np.r_[:1300, 1400:2300]
    truth, own["y"][1500:1600] = own["y"].copy(), np.nan
    write_csv(tmp_path / "a.csv", own, rows)
    outcome = dsad("predict", "m.json", "a.csv", "--fill", "--neighbour=b.csv", "--neighbour=c.csv")
    found = pd.read_csv(io.StringIO(outcome.out))
    assert list(found) == ["time", "y", "estimated", "y_q0.1", "y_q0.5", "y_q0.9"]
    assert found.time.tolist() == [f"{each}Z" for each in own["time"].astype("M8[s]")]
    np.testing.assert_array_equal(
        np.flatnonzero(found.estimated), gaps := np.r_[1300:1400, 1500:1600, 2300:2400]
    )
    np.testing.assert_allclose(found.y.drop(gaps), np.delete(truth, gaps), atol=1e-3)
    mean = (station("b")["y"] + station("c")["y"]) / 2
    assert np.abs(found.y - truth)[gaps].mean() < 1.1 * np.abs(mean - truth)[gaps].mean()
    assert coverage(truth[gaps], found.iloc[gaps, 3:].to_numpy(float)) == pytest.approx(0.8, abs=0.08)
    assert len(pd.read_csv(io.StringIO(dsad("predict", "m.json", "a.csv", "--fill").out))) == 2300


def test_the_holdout_is_scored_with_the_neighbours(dsad, early, tmp_path):
    off, on = (
        dsad("fit", *early, *flags, "--holdout=0.25", "--json", "--out=m.json").json()["fits"][1]["holdout"][
            "a"
        ]
        for flags in (FIT[:-1], FIT)
    )
    outcome = dsad("predict", "m.json", "fit/a.csv", "--no-track", "--neighbour=b.csv", "--neighbour=c.csv")
    errors = station("a")["y"][900:CUT] - pd.read_csv(io.StringIO(outcome.out))["y_q0.5"][900:]
    assert on["loss"] == pytest.approx(errors.abs().mean() / 2, rel=1e-3)
    assert on["loss"] < 0.6 * off["loss"]
    assert (on["rows"], on["local_loss"]) == (300, off["local_loss"])


def test_fill_estimates_the_median_and_adds_nothing_to_a_log_of_changes(dsad, early, tmp_path):
    dsad("fit", *early, *FIT[:4], "--tau=0.1,0.9", "--out", "m.json")
    found = pd.read_csv(io.StringIO(dsad("predict", "m.json", "a.csv", "--fill").out))[CUT:]
    np.testing.assert_allclose(found.y, (found["y_q0.1"] + found["y_q0.9"]) / 2)
    log = pd.read_csv("b.csv").rename(columns={"time": "last_changed"}).round(-1)
    (log := log[log.y.diff() != 0]).to_csv(tmp_path / "b.csv", index=False)
    found = pd.read_csv(io.StringIO(dsad("predict", "m.json", "b.csv", "--fill").out))
    assert found.y.tolist() == log.y.tolist()
