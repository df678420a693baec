"""`dsad predict --long` and `--latest`."""

import io

import numpy as np
import pandas as pd
import pytest

from dsad import Forecaster
from support.samples.tables import weather

FIT = ["fit", "a.csv", "--target", "y", "--tau", "0.1,0.9", "--out", "model.json"]
PREDICT = ["predict", "model.json", "a.csv"]
LEVELS = ["y_q0.1", "y_q0.9"]


@pytest.fixture
def rows(tmp_path):
    """Its last target is of 8 March, 23:00. Six more hours follow."""
    rows = weather(0, rows=198)
    rows.loc[192:, "y"] = np.nan
    rows.to_csv(tmp_path / "a.csv", index=False)
    return rows


def table(outcome):
    assert outcome.code == 0, outcome.err
    return pd.read_csv(io.StringIO(outcome.out), skip_blank_lines=False)


@pytest.mark.parametrize("track", [[], ["--no-track"]])
def test_the_lines_are_the_wide_ones_up_to_the_last_target(dsad, rows, track):
    dsad(*FIT, "--horizon", "1h,6h", "--ahead", "x")
    wide, long, latest = (table(dsad(*PREDICT, *track, *form)) for form in ([], ["--long"], ["--latest"]))
    assert list(long.columns) == ["origin", "time", *LEVELS]
    np.testing.assert_allclose(long[LEVELS], wide[:192].to_numpy().reshape(-1, 2))
    assert latest[["origin", "time"]].to_numpy().tolist() == [
        ["2024-03-08T23:00:00Z", "2024-03-09T00:00:00Z"],
        ["2024-03-08T23:00:00Z", "2024-03-09T05:00:00Z"],
    ]
    pd.testing.assert_frame_equal(latest, long[-2:].reset_index(drop=True))


def test_python_gives_the_same_forecast_as_a_file_with_its_newest_row_first(dsad, rows):
    rows[::-1].to_csv("a.csv", index=False)
    dsad(*FIT, "--horizon", "1h,6h", "--ahead", "x")
    model = Forecaster(horizon="1h,6h", tau=[0.1, 0.9], terms=(), ahead="x").fit(rows, target_col="y")
    outcome = dsad(*PREDICT, "--latest")
    np.testing.assert_allclose(table(outcome)[LEVELS], model.forecast()[LEVELS])
    assert outcome.err == ""


def test_a_sensor_that_has_stopped_is_told_of(dsad, rows):
    dsad(*FIT, "--horizon", "1h", "--zone", "Asia/Tokyo")
    outcome = dsad(*PREDICT, "--latest")
    assert table(outcome)["time"].tolist() == ["2024-03-08T15:00:00Z"]
    assert "the last 'y' is of 2024-03-08T14:00:00Z" in outcome.err


def test_a_row_without_a_forecast_has_no_line_but_a_reason(dsad, rows):
    dsad(*FIT, "--horizon", "1h", "--penalty", "none")
    rows.loc[191, "z"] = np.nan
    rows.loc[7, "time"] = None
    rows.to_csv("a.csv", index=False)
    outcome = dsad(*PREDICT, "--long")
    assert len(table(outcome).dropna()) == len(table(outcome)) == 190
    assert "line 193: column 'z' has no value" in outcome.err
    assert "line 9: it has no time" in outcome.err
    assert (
        "the latest reading gives no forecast: column 'z' has no value" in dsad(*PREDICT, "--latest").error()
    )


@pytest.mark.parametrize("track", [[], ["--no-track"]])
def test_without_a_horizon_each_line_is_about_its_own_time(dsad, rows, track):
    dsad(*FIT)
    rows.loc[197, "y"] = rows["y"].max()  # this reading must not move its own band
    rows.assign(time=pd.date_range("2024-03-01", periods=198, freq="250ms")).to_csv("a.csv", index=False)
    predict = [*PREDICT, *track]
    long = table(dsad(*predict, "--long"))
    assert long.loc[1, "origin"] == long.loc[1, "time"] == "2024-03-01T00:00:00.250Z"
    np.testing.assert_allclose(long[LEVELS], table(dsad(*predict)))
    pd.testing.assert_frame_equal(table(dsad(*predict, "--latest")), long[-1:].reset_index(drop=True))


@pytest.mark.parametrize(
    ("horizon", "change", "message"),
    [
        ("1h", lambda rows: rows.drop(columns="time"), "no time"),
        ("1h", lambda rows: rows.drop(columns="y"), "no column 'y'"),
        ("1h", lambda rows: rows.assign(y=np.nan), "no row has one"),
        ("1h", lambda rows: rows[:0], "no rows"),
        ("2", None, "fitted to rows without a time"),
    ],
)
def test_rows_that_give_no_timed_forecast_are_refused(dsad, rows, horizon, change, message):
    dsad(*FIT, "--horizon", horizon, *([] if change else ["--time", "none"]))
    (change(rows) if change else rows).to_csv("a.csv", index=False)
    assert message in dsad(*PREDICT, "--latest").error()


def test_a_band_holds_by_default_after_the_noise_has_grown(dsad, tmp_path):
    rows = weather(0, rows=1500)
    rows[:500].to_csv(tmp_path / "a.csv", index=False)
    assert dsad(*FIT, "--terms", "auto").code == 0
    rows.loc[500:, "y"] += np.random.default_rng(1).normal(0, rows["y"].std(), 1000)
    rows.to_csv(tmp_path / "a.csv", index=False)

    def held(*flags):
        band = table(dsad(*PREDICT, *flags))
        return rows["y"].between(band[LEVELS[0]], band[LEVELS[1]])[700:].mean()

    assert held() == held("--track") == pytest.approx(0.8, abs=0.04)
    assert held("--no-track") < 0.6
    fitted = dsad(*PREDICT, "--no-track").out
    rows.drop(columns="y").to_csv(tmp_path / "a.csv", index=False)
    assert dsad(*PREDICT).out == fitted
