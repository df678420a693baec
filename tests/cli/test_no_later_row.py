"""No prediction depends on a later row: cutting a file changes nothing before the cut."""

import io
import json

import numpy as np
import pandas as pd
import pytest

from dsad import Model

TERMS = "x,z,lag(x,1h),mean(z,3h),cycle(day)"
AUTUMN = pd.Timestamp("2024-10-26 19:00", tz="UTC")  # six hours before the clocks go back


def readings(moments, seed=0):
    """As a logger in Oslo writes them."""
    rng = np.random.default_rng(seed)
    clock = moments.tz_convert("Europe/Oslo").tz_localize(None)
    x, z = rng.uniform(0, 1, (2, len(clock))).round(3)
    y = 2 * x - z + np.roll(x + z, 2) + np.sin(clock.hour / 24 * 2 * np.pi) + rng.normal(0, 0.05, len(clock))
    return pd.DataFrame({"time": clock, "x": x, "z": z, "y": np.round(y, 3)})


@pytest.fixture(params=[[], ["--zone", "Europe/Oslo"]], ids=["no zone", "zone"])
def model(request, dsad, tmp_path):
    readings(pd.date_range("2024-01-01", periods=300, freq="h", tz="UTC")).to_csv("a.csv", index=False)
    options = ("--target", "y", "--terms", TERMS, "--horizon", "1h", "--penalty", "lasso", "--lambda", "1e-4")
    return Model.from_json(
        json.dumps(dsad("fit", "a.csv", *options, *request.param, "--json", "--out", "model.json").json())
    )


@pytest.fixture
def predict(dsad, model):
    def predict(lines, *options):
        lines.to_csv("new.csv", index=False)
        outcome = dsad("predict", "model.json", "new.csv", "--no-screen", *options)
        assert outcome.code == 0, outcome.err
        return pd.read_csv(io.StringIO(outcome.out), skip_blank_lines=False).to_numpy(float)

    return predict


def test_july_is_predicted_alike_in_summer_time_alone_and_in_its_year(model):
    year = readings(pd.date_range("2024-01-01", "2024-12-31", freq="h", tz="UTC"))
    is_july = (year.time.dt.month == 7).to_numpy()
    is_summer = year.time.dt.month.isin([5, 6, 7]).to_numpy()  # a forecast reads weeks of its past
    alone = model.predict(year[is_summer])[is_july[is_summer]]
    np.testing.assert_allclose(alone, model.predict(year)[is_july], atol=1e-9)


@pytest.mark.parametrize("way", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("steps", [[60] * 12, [30] * 14 + [120] * 16], ids=["hourly", "slowing"])
def test_a_cut_in_a_wide_file_changes_no_earlier_prediction(model, predict, way, steps):
    rows = readings(AUTUMN + pd.to_timedelta(np.cumsum(steps), "min"))
    whole, tracked = predict(rows[::way], "--no-track")[::way], predict(rows[::way])[::way]
    assert np.isfinite(whole).all()
    for cut in range(1, len(rows) + 1):
        np.testing.assert_allclose(model.predict(rows[:cut][::way])[::way], whole[:cut], atol=1e-9)
    half = len(rows) // 2 - 1
    np.testing.assert_allclose(predict(rows[:half][::way])[::way], tracked[:half], atol=1e-9)


@pytest.mark.parametrize("options", [[], ["--join-within", "45m"]], ids=["default", "tolerance"])
@pytest.mark.parametrize(
    ("start", "paces", "lost"),
    [(AUTUMN - pd.Timedelta(days=90), [600, 2400], 0.1), (AUTUMN, [1200], 0)],
    ids=["ragged", "clocks go back"],
)
def test_a_cut_in_a_long_file_changes_no_earlier_prediction(predict, options, start, paces, lost):
    """`x` is of the target's scan, and `z` keeps its own pace."""
    rng = np.random.default_rng(0)
    scans = 1800 * np.arange(16)
    seconds = {"y": scans, "x": scans + rng.integers(-3, 4, 16), "z": np.cumsum(rng.choice(paces, 22))}
    parts = []
    for name, at in seconds.items():
        rows = readings(start + pd.to_timedelta(at, "s"))
        parts.append(rows.assign(name=name, value=rows[name], at=at)[rng.random(len(at)) >= lost])
    lines = pd.concat(parts).sort_values("at", kind="stable", ignore_index=True)
    at, lines = lines["at"].to_numpy(), lines[["time", "name", "value"]]
    whole = predict(lines, *options)
    assert np.isfinite(whole).sum() >= 5
    for cut in rng.permutation(range(lines.drop_duplicates("name").index[-1] + 1, len(lines)))[:12]:
        # A row counts as before the cut once its scan is complete.
        complete = np.count_nonzero(at[lines.name == "y"] + 3 < at[cut])
        np.testing.assert_allclose(predict(lines[:cut], *options)[:complete], whole[:complete], atol=1e-9)
