import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

from dsad import Forecaster, InputError

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

COLUMNS = {"id_col": "site", "time_col": "when", "target_col": "load"}
LEVELS = ["load_q0.1", "load_q0.5", "load_q0.9"]
HOUR = pd.Timedelta(hours=1)
QUICK = {"horizon": "1h,3h", "terms": "cycle(day)", "ahead": "temp", "penalty": "none"}


def truth(rows):
    return 40 + 10 * np.sin(2 * np.pi * rows["when"].dt.hour / 24) + 5 * rows["temp"]


def readings(hours=300, start="2024-01-01", freq="h"):
    """The last three rows of each site hold only the temperature, which no past foretells."""
    random, when = np.random.default_rng(0), pd.date_range(start, periods=hours + 3, freq=freq)
    sites = [
        pd.DataFrame({"site": site, "when": when, "temp": random.integers(-2, 3, len(when))})
        for site in (7, 12)
    ]
    rows = pd.concat(sites, ignore_index=True)
    return rows.assign(load=(truth(rows) + random.normal(0, 0.3, len(rows))).where(rows["when"] < when[-3]))


@pytest.fixture(scope="module")
def frame():
    return readings()


@pytest.fixture(scope="module")
def fitted(frame):
    return Forecaster(**QUICK).fit(frame, **COLUMNS)


def test_a_forecast_is_made_at_the_last_target_and_uses_the_later_rows(fitted, frame):
    found, last = fitted.forecast(), frame.dropna()["when"].max()
    assert list(found.columns) == ["site", "when", *LEVELS]
    assert found[["site", "when"]].to_numpy().tolist() == [
        [s, last + h * HOUR] for s in (7, 12) for h in (1, 3)
    ]
    np.testing.assert_allclose(found["load_q0.5"], truth(found.merge(frame)), atol=0.5)


def test_the_order_of_rows_and_an_index_make_no_difference(fitted, frame):
    shuffled = frame.sample(frac=1, random_state=0).set_index(["site", "when"])
    pd.testing.assert_frame_equal(Forecaster(**QUICK).fit(shuffled, **COLUMNS).forecast(), fitted.forecast())


def test_polars_gets_the_same_numbers_in_its_own_types(fitted, frame):
    own = pl.from_pandas(frame).with_columns(
        pl.col("site").cast(pl.UInt8), pl.col("when").cast(pl.Datetime("ms"))
    )
    model = Forecaster(**QUICK).fit(own.lazy(), **COLUMNS)
    found = model.forecast()
    assert (found.schema["site"], found.schema["when"]) == (pl.UInt8, pl.Datetime("ms"))
    np.testing.assert_array_equal(found[LEVELS], fitted.forecast()[LEVELS])
    assert all(
        isinstance(each, pl.DataFrame) for each in (model.backtest(folds=1), model.scores(), model.effects())
    )


def test_dates_stay_dates():
    days = pl.from_pandas(readings(freq="D")).with_columns(pl.col("when").cast(pl.Date))
    found = Forecaster(horizon="2d", terms=(), ahead="temp").fit(days, **COLUMNS).forecast()
    assert found["when"].to_list() == [days["when"][-2]] * 2


@pytest.mark.parametrize("written", ["zoned", "local", "text"])
def test_a_forecast_across_a_change_of_the_clocks_has_the_right_time(written):
    rows = readings(start=pd.Timestamp("2024-03-18 14:00", tz="Europe/Oslo"))  # the last reading is at 01:00
    expected = pd.Series(pd.to_datetime(["2024-03-31 03:00", "2024-03-31 05:00"])).dt.tz_localize(
        "Europe/Oslo"
    )
    if written == "local":
        rows["when"], expected = rows["when"].dt.tz_localize(None), expected.dt.tz_localize(None)
    if written == "text":
        rows["when"] = rows["when"].map(pd.Timestamp.isoformat)
    model = Forecaster(**QUICK, **({} if written == "zoned" else {"zone": "Europe/Oslo"})).fit(
        rows, **COLUMNS
    )
    assert model.forecast()["when"][:2].tolist() == expected.tolist()
    assert model.model_.zone == "Europe/Oslo"


def test_values_ahead_may_come_apart_for_each_device_or_for_all(fitted, frame):
    later = frame[frame["load"].isna()].drop(columns="load")
    model = Forecaster(**QUICK).fit(frame.dropna(), **COLUMNS)
    with pytest.warns(UserWarning, match="'temp' is not known for the time that is forecast"):
        model.forecast()
    np.testing.assert_allclose(model.forecast(ahead=later)[LEVELS], fitted.forecast()[LEVELS], atol=0.05)

    def median_at(temp):
        return fitted.forecast(ahead=later[["when"]].drop_duplicates().assign(temp=temp))["load_q0.5"]

    np.testing.assert_allclose(median_at(1.0) - median_at(0.0), 5, atol=0.2)


def test_newer_rows_go_on_from_the_fitted_ones(frame):
    is_new = frame["when"] >= frame["when"].max() - 3 * HOUR
    model = Forecaster(**QUICK | {"terms": "cycle(day),mean(load,24h)"}).fit(frame[~is_new], **COLUMNS)
    pd.testing.assert_frame_equal(model.forecast(frame[is_new]), model.forecast(frame))
    assert model.forecast(frame[is_new])["when"].max() == frame["when"].max()


def test_a_device_that_is_behind_or_empty_is_told_of(fitted, frame):
    own = frame[frame["site"] == 7]
    rows = pd.concat([own, own.assign(site=8, when=own["when"] - 48 * HOUR), own.assign(site=9, load=np.nan)])
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert set(fitted.forecast(rows)["site"]) == {7, 8}
    told = "\n".join(str(each.message) for each in caught)
    for part in (
        "site '8': its forecast is from 2024-01-11",
        "site '9': a forecast needs",
    ):
        assert part in told
    assert "knows no device" not in told


@pytest.mark.parametrize("track", [False, True])
def test_a_backtest_never_sees_its_future(frame, track):
    model, change = Forecaster(horizon="1h,3h", track=track), frame["when"].max() - 20 * HOUR
    before = model.backtest(frame.dropna(), folds=2, **COLUMNS)
    other, is_later = frame.dropna(), frame.dropna()["when"] > change
    other.loc[is_later, ["load", "temp"]] += [9, 1]
    after = model.backtest(other, folds=2, **COLUMNS)
    is_same = (before[LEVELS] == after[LEVELS]).all(axis=1)
    assert is_same.tolist() == (before["origin"] <= change).tolist()


def test_a_fold_is_what_a_fit_at_its_start_would_have_forecast(fitted, frame):
    tested = fitted.backtest(frame, folds=2, window="1d")
    assert list(tested.columns) == ["site", "origin", "when", "load", *LEVELS]
    assert len(tested.merge(frame)) == len(tested) == 2 * (48 + 46)  # with the true load of its time
    start = frame.dropna()["when"].max() - 24 * HOUR
    then = Forecaster(**QUICK).fit(frame[frame["when"] <= start], **COLUMNS)
    expected = then.forecast(ahead=frame.drop(columns="load"))
    np.testing.assert_allclose(tested[tested["origin"] == start][LEVELS], expected[LEVELS])


def test_scores_are_those_of_the_backtests_rows(fitted, frame):
    tested, tau = fitted.backtest(folds=1, window="3d"), np.array([0.1, 0.5, 0.9])

    def loss(y, quantiles):
        errors = np.asarray(y)[:, None] - np.asarray(quantiles)
        return np.maximum(tau * errors, (tau - 1) * errors).mean()

    rows = tested[(tested["site"] == 12) & (tested["when"] - tested["origin"] == 3 * HOUR)]
    own, naive = frame[frame["site"] == 12].set_index("when")["load"], []
    for lag in (3, 24, 168):
        band = own.diff(lag)[: tested["origin"].min()].quantile(tau).to_numpy()
        naive.append(loss(rows["load"], own.shift(lag)[rows["when"]].to_numpy()[:, None] + band))
    inside = rows["load"].between(rows["load_q0.1"], rows["load_q0.9"]).mean()
    expected = {
        "rows": 70,
        "loss": loss(rows["load"], rows[LEVELS]),
        "naive_loss": min(naive),
        "coverage": inside,
    }
    assert fitted.scores().set_index(["site", "horizon"]).loc[12, "3h"].to_dict() == pytest.approx(expected)
    assert fitted.scores("horizon")["horizon"].tolist() == ["1h", "3h"]
    assert fitted.scores("device")["site"].tolist() == [7, 12]
    assert fitted.scores("all")["loss"].tolist() == pytest.approx([loss(tested["load"], tested[LEVELS])])


def test_a_repeated_row_is_tested_once(fitted, frame):
    twice = fitted.backtest(pd.concat([frame, frame]), folds=1)
    pd.testing.assert_frame_equal(twice, fitted.backtest(frame, folds=1))


def test_a_device_that_joins_late_is_tested_from_then_on(frame):
    joined = frame["when"].max() - 30 * HOUR
    rows = frame[(frame["site"] == 7) | (frame["when"] >= joined)]
    tested = Forecaster(**QUICK).backtest(rows, folds=3, window="1d", **COLUMNS)
    assert tested[tested["site"] == 12]["origin"].min() == joined


def test_effects_the_report_and_the_repr_describe_the_model(fitted, tmp_path):
    curve = fitted.effects().query("feature == 'temp'")
    assert np.polyfit(curve["value"], curve["load_q0.5"], 1)[0] == pytest.approx(5, rel=0.05)
    fitted.report(tmp_path / "report.html")
    assert "load 1h,3h ahead" in (tmp_path / "report.html").read_text()
    assert repr(fitted).endswith("fitted to 606 rows of 'load' on 2 devices>")
    assert len(repr(fitted)) + len(repr(fitted.model_)) < 300
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fitted)).forecast(), fitted.forecast())


def test_nullable_and_text_columns_are_features(frame):
    is_open = np.random.default_rng(1).random(len(frame)) < 0.5
    door = pd.Series(np.where(is_open, "open", "shut"), dtype="string").mask(frame.index == 5)
    rows = frame.assign(door=door, load=frame["load"] + 8 * is_open, site=frame["site"].astype("category"))
    model = Forecaster(**QUICK | {"ahead": "temp,door"}).fit(rows.convert_dtypes(), **COLUMNS)
    effect = model.effects().query("feature == 'door'").set_index("level")["load_q0.5"]
    assert (list(effect.index), effect["open"] - effect["shut"]) == (
        ["open", "shut"],
        pytest.approx(8, abs=0.3),
    )
    assert model.forecast()["site"].dtype == "category"


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda m, f: Forecaster(horizon=None), "needs a horizon"),
        (lambda m, f: Forecaster(horizon="1h", penalti="mcp"), "Did you mean 'penalty'"),
        (lambda m, f: Forecaster(horizon="1h", time="when"), "time is an option for files"),
        (lambda m, f: m.forecast(), r"call fit\(\) first"),
        (lambda m, f: m.scores(), r"call backtest\(\) first"),
        (lambda m, f: m.backtest(f), "name the target_col"),
        (lambda m, f: m.fit(f.to_numpy(), **COLUMNS), "must be a pandas or Polars data frame, not ndarray"),
        (lambda m, f: m.fit(f[:0], **COLUMNS), "has no rows"),
        (lambda m, f: m.fit(f, **COLUMNS | {"target_col": "laod"}), "target_col: .* Did you mean 'load'"),
        (lambda m, f: m.fit(f, **COLUMNS | {"id_col": None}), "id_col must name the column"),
        (lambda m, f: m.fit(f.assign(when=f.index), **COLUMNS), "'when' counts from zero"),
        (lambda m, f: m.fit(f.assign(when="soon"), **COLUMNS), "'when' holds no time"),
        (lambda m, f: m.fit(f.assign(when=f["when"].shift()), **COLUMNS), "row 1: column 'when' has no time"),
        (lambda m, f: m.fit(f.assign(site=f["site"].shift()), **COLUMNS), "row 1: .* names no device"),
        (lambda m, f: m.fit(f.assign(temp=np.inf), **COLUMNS), "'temp' is infinite"),
        (lambda m, f: m.fit(f.assign(load=f["when"]), **COLUMNS), "'load'"),
        (lambda m, f: m.backtest(f, folds=0, **COLUMNS), "folds must be a whole number"),
        (lambda m, f: m.backtest(f, folds=999, **COLUMNS), "too few for 999 folds"),
        (lambda m, f: m.backtest(f, window="1w", **COLUMNS), "leave no readings"),
    ],
)
def test_bad_input_is_named(frame, attempt, message):
    with pytest.raises(InputError, match=message):
        attempt(Forecaster(**QUICK), frame)


def test_later_rows_that_cannot_be_used_are_refused(fitted, frame):
    for rows, message in (
        ({"frame": frame.drop(columns="temp")}, "frame has no column 'temp'"),
        ({"ahead": frame.drop(columns="temp")}, "ahead has no column 'temp'"),
        ({"ahead": frame.assign(site=1)}, "names none of the readings' devices"),
    ):
        with pytest.raises(InputError, match=message):
            fitted.forecast(**rows)


def test_a_neighbour_that_feels_the_weather_first_improves_the_forecast_but_shows_no_future():
    when, random = pd.date_range("2024-01-01", periods=900, freq="h"), np.random.default_rng(0)
    weather = random.normal(size=901)
    rows = pd.concat(
        pd.DataFrame({"site": site, "when": when, "load": 20 + own + random.normal(0, 0.1, 900)})
        for site, own in (("upwind", weather[1:]), ("downwind", weather[:-1]))
    )
    alone, helped = (Forecaster(horizon="1h", neighbour_readings=each) for each in (False, True))
    with warnings.catch_warnings(action="ignore"):
        alone.backtest(rows, folds=1, **COLUMNS)
        before = helped.backtest(rows, folds=1, **COLUMNS)
        losses = [each.scores("device").set_index("site")["loss"]["downwind"] for each in (alone, helped)]
        rows.loc[rows["when"] > when[-30], "load"] += 1
        after = helped.backtest(rows, folds=1, **COLUMNS)
    assert losses[1] < 0.7 * losses[0]
    is_earlier = before["origin"] <= when[-30]
    np.testing.assert_array_equal(before[is_earlier][LEVELS], after[is_earlier][LEVELS])
