"""Forecasts go by the device's own time: its zone, its dates, and the way in which its log is kept."""

import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import polars as pl
import pytest
from dateutil import tz

from dsad import Forecaster, InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture
def random():
    return np.random.default_rng(5)


def forecast(times, y, horizon, name="y", library=pd, **options):
    frame = library.DataFrame({"time": times, name: y})
    return Forecaster(horizon=horizon, tau=0.5, **options).fit(frame, target_col=name).forecast()


def shop(times, random):
    return 10 + 40 * ((times.hour >= 8) & (times.hour < 17)) + random.normal(0, 1, len(times))


def hours_until(end, zone, days=18):
    return pd.date_range(end=pd.Timestamp(end, tz=zone), periods=24 * days, freq="h")


def as_text(times):
    return [each.isoformat() for each in times]


@pytest.mark.parametrize(
    ("eve", "zone"),
    [
        ("2024-03-09", ZoneInfo("America/Chicago")),
        ("2024-10-26", tz.gettz("Europe/Lisbon")),
        ("2024-10-05", ZoneInfo("Australia/Adelaide")),
        ("2024-11-02", tz.gettz("US/Eastern")),
    ],
)
def test_a_shop_opens_at_eight_on_the_morning_that_the_clocks_change(random, eve, zone):
    times = hours_until(f"{eve} 11:00", zone)
    found = forecast(times, shop(times, random), "18h..23h")
    then = pd.date_range(times[-1], periods=24, freq="h")[18:]
    assert as_text(found["time"]) == as_text(then)
    np.testing.assert_allclose(found["y_q0.5"], 10 + 40 * (then.hour >= 8), atol=5)


def test_a_cycle_keeps_its_local_hour_when_the_clocks_change():
    times = pd.date_range("2024-03-10", "2024-03-31 08:00", freq="h", tz="Europe/Berlin")
    y = 50 + 40 * np.sin((times.hour - 8) / 12 * np.pi) + np.random.default_rng(0).normal(0, 1, len(times))
    assert forecast(times[:-12], y[:-12], "12h", terms="cycle(day)")["y_q0.5"][0] == pytest.approx(50, abs=3)


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize(("end", "zone"), [("2024-11-06", "America/Denver"), ("2024-06-05", "Asia/Kolkata")])
def test_text_with_offsets_keeps_its_zone(random, library, end, zone):
    times = hours_until(f"{end} 23:00", zone)
    found = forecast(as_text(times), shop(times, random), "7h..10h", library=library)
    assert as_text(found["time"]) == as_text(pd.date_range(times[-1], periods=11, freq="h")[7:])
    np.testing.assert_allclose(found["y_q0.5"], [10, 10, 50, 50], atol=5)


@pytest.mark.parametrize(
    "zone", [tz.tzoffset(None, 19800), datetime.timezone(datetime.timedelta(hours=1), "CET")]
)
def test_a_fixed_offset_has_no_summer_time(random, zone):
    times = pd.date_range(end="2024-03-29", periods=64, freq="D", tz=zone)
    found = forecast(times, random.normal(size=64), "1d..4d", terms=())
    assert as_text(found["time"]) == as_text(pd.date_range("2024-03-30", periods=4, freq="D", tz=zone))


@pytest.mark.parametrize("form", ["zoned", "text", "polars", "naive"])
@pytest.mark.parametrize(("end", "step"), [("2024-11-01", "1D"), ("2025-03-07", "1D"), ("2024-10-21", "7D")])
def test_daily_and_weekly_steps_keep_their_dates(random, form, end, step):
    dates = pd.date_range(end=end, periods=300, freq=step)
    times, later = dates.tz_localize("America/New_York"), pd.date_range(end, periods=5, freq=step)[1:]
    given = {"zoned": times, "text": as_text(times), "polars": times.to_pydatetime().tolist(), "naive": dates}
    y = 100 - 50 * (dates.day_of_week >= 5) + random.normal(0, 1, 300)
    options = {"polars": {"library": pl}, "naive": {"zone": "America/New_York"}}.get(form, {})
    found = forecast(given[form], y, "1..4", **options)
    assert [each[:19] for each in as_text(found["time"])] == as_text(later)
    np.testing.assert_allclose(found["y_q0.5"], 100 - 50 * (later.day_of_week >= 5), atol=3)


def test_midnights_of_utc_stay_so_in_any_zone(random):
    times = pd.date_range(end="2024-03-29", periods=64, freq="D", tz="UTC")
    found = forecast(times, random.normal(size=64), "1d..4d", terms=(), zone="Europe/Berlin")
    assert found["time"].tolist() == pd.date_range("2024-03-30", periods=4, freq="D", tz="UTC").tolist()


@pytest.mark.parametrize("step", ["MS", "ME", "BME", "QS", "YE"])
def test_months_quarters_and_years_are_refused_by_name(random, step):
    with pytest.raises(InputError, match="months, quarters or years"):
        forecast(pd.date_range("1970", periods=50, freq=step), random.normal(size=50), "1..4")


@pytest.mark.parametrize("step", ["28D", "30D"])
def test_long_steps_of_one_length_are_forecast(random, step):
    times = pd.date_range("2015", periods=62, freq=step)
    assert (
        forecast(times[:60], random.normal(size=60), "1..2", terms=())["time"].tolist() == times[60:].tolist()
    )


def test_a_direction_is_refused_by_name(random):
    with pytest.raises(InputError, match="'y' is a direction"):
        forecast(hours_until("2024-05-01", None), random.normal(0, 15, 432) % 360, "1h")


def on_change(times, y):
    is_new = np.diff(y, prepend=np.nan) != 0
    return times[is_new], y[is_new]


def test_a_thermostat_that_logs_its_changes_is_forecast_between_them(random):
    times = pd.date_range("2024-01-08", "2024-02-20 07:00", freq="min")
    hours = times.hour + times.minute / 60 + np.repeat(random.uniform(0, 0.3, 44), 1440)[: len(times)]
    y = np.select([hours < 6, hours < 9, hours < 17, hours < 22], [16.0, 21, 18, 20], 16)
    found = forecast(*on_change(times, y), "1h..24h")
    assert len(found) == 24
    np.testing.assert_allclose(found["y_q0.5"][[0, 5, 12, 19]], [21, 18, 20, 16], atol=0.5)


def test_a_charger_that_logs_its_changes_draws_nothing_by_day(random):
    times = pd.date_range("2024-01-08", "2024-01-28 02:00", freq="5min")
    y = np.where(times.hour.isin([1, 2, 3]), random.normal(7.2, 0.1, len(times)).round(2), 0)
    np.testing.assert_allclose(forecast(*on_change(times, y), "1h,6h,12h")["y_q0.5"], [7.2, 0, 0], atol=0.5)


def test_a_base_load_that_is_logged_once_a_night_is_no_error_code(random):
    times = pd.date_range("2024-01-08", "2024-02-02 14:00", freq="10min")
    y = np.where((times.hour >= 8) & (times.hour < 17), random.normal(50, 2, len(times)).round(1), 10)
    np.testing.assert_allclose(forecast(*on_change(times, y), "1h,6h,12h")["y_q0.5"], [50, 10, 10], atol=2)


@pytest.mark.parametrize(("size", "pause"), [(8, 2400), (60, 900), (1, 1200)])
def test_readings_in_bursts_or_at_random_keep_their_rows(random, size, pause):
    starts = np.cumsum(random.exponential(pause, 12 * 86400 // pause))[:, None]
    seconds = np.sort(starts + np.cumsum(random.uniform(0, 2, (len(starts), size)), axis=1), None).round()

    def wave(at):
        return 50 + 20 * np.sin(at / 86400 * 2 * np.pi)

    frame = pd.DataFrame({"time": 1704067200 + seconds, "y": random.normal(wave(seconds), 1).round(1)})
    model = Forecaster(horizon="6h", tau=0.5, track=False).fit(frame, target_col="y")
    assert model.model_.rows > 0.9 * len(frame)
    assert model.forecast()["y_q0.5"][0] == pytest.approx(wave(seconds[-1] + 6 * 3600), abs=2)


@pytest.mark.parametrize(
    ("row", "typo"), [(100, "2024-11"), (100, "2023-01"), (-1, "2024-03"), (0, "2025-01")]
)
@pytest.mark.parametrize(("is_newer", "way"), [(False, 1), (True, 1), (False, -1)])
def test_a_mistyped_date_moves_no_forecast(random, row, typo, is_newer, way):
    times = hours_until("2024-01-30 23:00", None)
    clean = pd.DataFrame({"time": as_text(times), "y": shop(times, random)})
    frame = clean.copy()
    frame.iloc[row, 0] = frame.iloc[row, 0].replace("2024-01", typo)
    model = Forecaster(horizon="12h", tau=0.5).fit(clean if is_newer else frame[::way], target_col="y")
    found = model.forecast(frame if is_newer else None)
    assert found["time"][0] == times[-2 if row == -1 else -1] + pd.Timedelta("12h")
    assert found["y_q0.5"][0] == pytest.approx(50, abs=3)
