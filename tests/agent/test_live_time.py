"""A real agent's forecast goes by its device's own time."""

import numpy as np
import pandas as pd
import pytest

from support.cluster import Cluster

MODEL = {"features": None, "penalty": None, "lambda": None, "terms": "auto", "tau": [0.5]}


def live_forecast(tmp_path, times, y, horizon):
    with Cluster(tmp_path, "a", model=MODEL | {"horizon": horizon}) as cluster:
        cluster.data_path("a").write_text("time,y\n")
        agent = cluster.start("a")
        agent.wait_until(lambda: (agent.status()["reason"] or "").startswith("collecting"))
        agent.post(
            "/v1/readings", [{"time": at.isoformat(), "y": each} for at, each in zip(times, y, strict=True)]
        )
        cluster.wait_for_model()
        agent.wait_until(lambda: agent.get("/v1/forecast").json()["horizons"])
        found = agent.get("/v1/forecast").json()["horizons"]
    return [each["time"] for each in found], [each["quantiles"][0] for each in found]


def test_daily_steps_keep_their_dates_in_the_zone_that_the_offsets_show(tmp_path):
    times = pd.date_range(end="2024-10-29", periods=254, freq="D", tz="Europe/Berlin")
    y = 100 - 50 * (times.day_of_week >= 5) + np.random.default_rng(0).normal(size=254)
    then, medians = live_forecast(tmp_path, times[:250], y[:250], "1d..4d")
    assert then == [each.timestamp() for each in times[250:]]
    assert medians == pytest.approx([50, 50, 100, 100], abs=3)


def test_a_load_that_is_sent_on_change_holds_its_value_all_night(tmp_path):
    times = pd.date_range("2024-05-01", "2024-05-16 15:00", freq="15min", tz="UTC")
    is_open = (times.hour >= 8) & (times.hour < 17)
    y = np.where(is_open, np.random.default_rng(0).normal(50, 2, len(times)).round(1), 10.0)
    is_new = np.diff(y, prepend=np.nan) != 0
    medians = live_forecast(tmp_path, times[is_new], y[is_new], "6h,12h,21h")[1]
    assert medians == pytest.approx([10, 10, 50], abs=2)


def test_long_bursts_leave_room_for_the_days_before(tmp_path):
    random = np.random.default_rng(0)
    starts = np.cumsum(random.uniform(1800, 5400, 24 * 6)).round()
    times = pd.Timestamp("2024-05-01", tz="UTC") + pd.to_timedelta(
        np.add.outer(starts, range(50)).ravel(), "s"
    )
    then, medians = live_forecast(tmp_path, times, random.normal(wave(times), 1).round(1), "6h,12h")
    assert medians == pytest.approx(wave(pd.to_datetime(then, unit="s")), abs=3)


def wave(times):
    return 50 + 20 * np.sin((times.hour + times.minute / 60).to_numpy() / 12 * np.pi)
