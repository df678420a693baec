"""A forecast follows its device past the scale, bounds and ranges of the fit, and reads no spike."""

import numpy as np
import pandas as pd
import pytest

from dsad import Forecaster

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DAY = 24


def hours(days, step="h"):
    start = pd.Timestamp("2024-01-08")
    return pd.date_range(start, start + pd.Timedelta(days=days), freq=step, inclusive="left")


def home(times, seed=None):
    """40 at night, 90 at 08:00 and 140 at 19:00."""
    hour = np.asarray(times.hour + times.minute / 60)
    shape = 40 + 50 * np.exp(-(((hour - 8) / 1.5) ** 2)) + 100 * np.exp(-(((hour - 19) / 2) ** 2))
    return shape * (1 if seed is None else np.random.default_rng(seed).lognormal(0, 0.05, len(times)))


def rows_of(times, y, device="a", **others):
    return pd.DataFrame({"id": device, "time": times[: len(y)], **others, "y": y})


class Fitted:
    def __init__(self, rows, horizon="1h..24h", **options):
        self.forecaster = Forecaster(horizon=horizon, **options).fit(rows, id_col="id", target_col="y")
        self.model = self.forecaster.model_

    def __call__(self, rows=None, **given):
        """The low, middle and high quantiles, each for a tracked and an untracked band."""
        found = []
        for self.forecaster._track in (True, False):
            found.append(self.forecaster.forecast(rows, **given).iloc[:, -3:].to_numpy().T)
        return np.stack(found, axis=1)


def assert_near(found, truth, rtol=0.0, atol=0.0):
    np.testing.assert_allclose(found, np.broadcast_to(truth, np.shape(found)), rtol, atol)


def held(band, truth):
    return ((band[0] <= truth) & (truth <= band[2])).mean(axis=-1).min()


TIMES = hours(70)
TOMORROW = home(TIMES[:DAY])


@pytest.fixture(scope="module")
def homes():
    times = hours(21)
    sizes = {"a": 1, "b": 1.2, "c": 3}
    return Fitted(pd.concat(rows_of(times, size * home(times, ord(n)), n) for n, size in sizes.items()))


@pytest.mark.parametrize(
    ("size", "base", "days"), [(8, 0, 21), (0.001, 0, 21), (1, 5000, 10), (20, -3000, 3)]
)
def test_a_new_device_gets_its_own_level_and_spread(homes, size, base, days):
    low, middle, high = (homes(rows_of(TIMES, base + size * home(hours(days), 1), "new")) - base) / size
    assert_near(middle, TOMORROW, rtol=0.2)
    assert 0.05 < np.mean((high - low) / TOMORROW) < 0.3


@pytest.mark.parametrize(("size", "count"), [(10, 3), (0.1, 3), (0.15, 14), (1, 1)])
def test_its_first_hours_give_the_level_and_a_wide_band(homes, size, count):
    with pytest.warns(UserWarning, match="little recent history"):
        band = homes(rows_of(TIMES, size * home(TIMES[:count], 1), "new")) / size
    assert held(band, home(TIMES[count : count + DAY])) >= 0.7
    assert 30 < band[1].mean() < 100


@pytest.mark.parametrize("outage", [9, 40])
def test_after_a_long_outage_the_band_is_wide(homes, outage):
    rows = rows_of(TIMES, home(hours(21 + outage), 1))
    assert held(homes(rows[-3:]), TOMORROW) >= 0.8


@pytest.mark.parametrize(("size", "days"), [(3, 12), (10, 3), (0.1, 20), (0, 5)])
def test_a_lasting_change_is_followed(homes, size, days):
    y = home(hours(28 + days), 1)
    y[28 * DAY :] *= size
    errors = np.abs(homes(rows_of(TIMES, y))[1] - size * TOMORROW)
    assert errors.mean(axis=1).max() < 0.2 * size * TOMORROW.mean() + 1


def test_fast_readings_settle_on_a_new_level_within_hours():
    times = hours(6, "5min")
    y = 6 + 9 * (np.arange(len(times)) >= 5 * 288) + np.random.default_rng(9).normal(0, 0.3, len(times))
    low, middle, high = Fitted(rows_of(times, y[: 4 * 288]), "5min..1h")(rows_of(times, y[: 5 * 288 + 100]))
    assert_near(middle, 15, atol=0.3)
    assert_near((high - low).mean(axis=1), 0.8, atol=0.3)


@pytest.mark.parametrize("factor", [100, -20, 0])
@pytest.mark.parametrize(
    "ago",
    [[1], [2, 1], [6], range(10, 2, -1), [5, 31, 80, 133, 190, 222, 301]],
    ids=lambda ago: str(list(ago)),
)
def test_spikes_and_dropouts_leave_the_past(homes, ago, factor):
    y = home(hours(35), 1)
    clean = homes(rows_of(TIMES, y))
    y[-np.array(ago)] *= factor
    assert_near(homes(rows_of(TIMES, y)), clean, rtol=0.1)


@pytest.mark.parametrize(("count", "ago"), [(30, [5]), (60, [5]), (60, [1]), (40, [12, 11, 10])])
def test_a_spike_of_the_first_days_leaves_the_past_too(homes, count, ago):
    y = home(TIMES[:count], 1)
    y[-np.array(ago)] *= 100
    middle = homes(rows_of(TIMES, y, "new"))[1]
    assert np.abs(middle - home(TIMES[count : count + DAY])).mean() < 10


def test_no_forecast_changes_with_a_later_reading(homes):
    y = home(hours(30), 1)
    y[500], y[520:526], y[560:565], y[600:] = 9000, 0, -4000, 30 * y[600:]
    whole = homes.model.predict(rows := rows_of(TIMES, y), "a")
    for end in (501, 502, 521, 523, 527, 562, 564, 566, 601, 603, 650):
        assert_near(homes.model.predict(rows[:end], "a")[-1], whole[end - 1], rtol=1e-9)


def test_quarantined_rows_are_no_past_and_teach_no_tracker(homes):
    rows = rows_of(TIMES, home(hours(30), 1))
    faulty = rows.index.isin(range(24 * DAY, 29 * DAY))
    period = tuple(each.timestamp() for each in rows.time[faulty].iloc[[0, -1]])
    data, model = homes.forecaster._fitted
    homes.forecaster._fitted = data, model.model_copy(update={"quarantined_periods": {"a": [period]}})
    try:
        assert_near(homes(rows.assign(y=rows.y.mask(faulty, 70.0))), homes(rows[~faulty]), rtol=0.01)
    finally:
        homes.forecaster._fitted = data, model


@pytest.mark.parametrize(("every", "length"), [(7 * DAY, 1), (7 * DAY, 5), (DAY, 1)])
def test_real_peaks_stay(every, length):
    is_on = (np.arange(len(TIMES)) - 6 * DAY - 9) % every < length
    y = np.random.default_rng(2).normal(10, 0.5, len(TIMES)) + 500 * is_on
    assert_near(Fitted(rows_of(TIMES, y[:-DAY]), "10h,20h")()[1], [510, 10], rtol=0.1)


def test_a_peak_that_has_come_before_is_believed_at_once():
    random, y = np.random.default_rng(3), np.zeros(len(TIMES))
    for start in [*random.choice(len(y) - 20, 25, replace=False), len(y) - 1]:
        y[start : start + 8] = 700
    assert_near(Fitted(rows_of(TIMES, y + random.normal(30, 2, len(y))), "1h")()[1], 730, rtol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_found_bound_gives_way_and_a_given_one_does_not(sign):
    y = 12 - 0.3 * np.arange(len(TIMES)) / DAY + 3 * np.sin(TIMES.hour.to_numpy() / 12 * np.pi)
    y += np.random.default_rng(4).normal(0, 0.4, len(y))
    rows = rows_of(TIMES, sign * y)
    fitted = rows[: 34 * DAY].assign(y=sign * y[: 34 * DAY].clip(0))
    found = Fitted(fitted, "1h,24h")
    assert 0 in found.model.bounds.ends
    assert_near(found(rows[:-DAY])[1], sign * y[[-DAY, -1]], atol=1.5)
    given = Fitted(fitted, "1h,24h", range="y=0..50" if sign > 0 else "y=-50..0")
    assert np.nanmin(sign * given.model.predict(rows, "a")) == 0


@pytest.fixture(scope="module")
def meter():
    return Fitted(rows_of(TIMES, 8800 + np.cumsum(home(hours(14), 5)) / 100), "1h,24h")


@pytest.mark.parametrize(("ago", "start"), [(12 * DAY, 0), (5, 0), (30, 250_000), (0, 0)])
def test_a_counter_goes_on_from_its_new_count(meter, ago, start):
    y = 8800 + np.cumsum(home(TIMES, 5)) / 100
    if ago:
        y[-DAY - ago :] += start - y[-DAY - ago]
    assert_near(meter(rows_of(TIMES, y[:-DAY]))[1], y[[-DAY, -1]], atol=1.5)


@pytest.mark.parametrize("fault", ["zeros", "outage", "spikes", "reset"])
def test_a_counter_is_fitted_through_its_faults(fault):
    y = 8800 + np.cumsum(home(hours(29), 6)) / 100
    if fault == "reset":
        y[400:] -= y[399]
    read, some = y[:-DAY].copy(), np.random.default_rng(6).choice(600, 10) + 70
    if fault != "reset":
        read[slice(640, 655) if fault == "outage" else some] *= 10 * (fault == "spikes")
    assert_near(Fitted(rows_of(TIMES, read), "1h,6h")()[1], y[[-DAY, -DAY + 5]], atol=1)


@pytest.mark.parametrize(("beyond", "days"), [(14, 1), (14, 4), (-20, 1), (9, 2), (7, 1)])
def test_weather_past_the_fitted_range_moves_the_forecast_and_widens_the_band(beyond, days):
    random = np.random.default_rng(7)
    temp = 22 + 4 * np.sin((TIMES.hour.to_numpy() - 9) / 12 * np.pi)
    temp += np.repeat([*random.uniform(-4, 4, 70 - days), *[beyond] * days], DAY)
    rows = rows_of(TIMES, 1000 + 40 * temp + random.normal(0, 10, len(temp)), temp=temp)
    fitted, truth = Fitted(rows[: -days * DAY], ahead="temp"), rows.y[-DAY:].to_numpy()
    band = fitted(rows[:-DAY], ahead=rows[-DAY:][["time", "temp"]])
    assert held(band + np.array([-40, 0, 40])[:, None, None], truth) >= 0.9
    edge = 1000 + 40 * np.clip(temp[-DAY:], temp[: -days * DAY].min(), temp[: -days * DAY].max())
    assert np.abs(band[1] - truth).mean() < np.abs(edge - truth).mean() + 20


def test_a_slow_seller_is_not_given_the_others_sales():
    random, days = np.random.default_rng(8), hours(200, "D")
    means = {"a": 30, "b": 50, "c": 40, "slow": 0.1}
    rows = pd.concat(rows_of(days, random.poisson(mean, 200), name) for name, mean in means.items())
    _, middle, high = Fitted(rows, "1d,7d")(rows[rows.id == "slow"])
    assert (middle.max() < 0.5, high.max() < 4) == (True, True)


@pytest.mark.parametrize("by", [-12, 12])
def test_a_feature_that_moves_with_the_level_does_not_count_twice(by):
    random = np.random.default_rng(3)
    x = np.convolve(random.normal(size=len(TIMES)), np.ones(12), "same") / 3
    x[-3 * DAY :] += by
    rows = rows_of(TIMES, 2 * np.roll(x, 1) + random.normal(0, 0.3, len(x)), x=x)
    assert_near(Fitted(rows[: -3 * DAY], "1h")(rows[:-1])[1], 2 * x[-2], atol=3)
