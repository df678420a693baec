"""What is announced for later times, and a band for each horizon, through all that a running agent meets."""

from copy import deepcopy

import numpy as np
import pytest

from dsad_agent.forecasting.forecast import current_forecast
from dsad_agent.readings.documents import Delivery, Readings
from support.life_stories import HOUR, START, stamp

AHEAD = {"terms": "s(x)", "horizon": "1h..3h", "ahead": "x", "features": "x,z"}


def announce(member, rows):
    [outcome] = member.ledger.add_sent([Delivery(Readings(rows=rows), is_ahead=True)], member.model)
    member.refresh()
    return outcome


def medians(member):
    return [each.quantiles[1] for each in member.forecast().horizons]


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ([{"x": 1}], "row 1: it needs the time"),
        ([{"time": stamp(301), "x": 1}, {"time": stamp(302), "xx": 1}], "row 2: no column 'x'"),
        ([{"time": stamp(301), "x": "2 or 3"}], "not a number"),
        ([{"time": stamp(301), "x": 1e200}], "past the limit"),
    ],
)
def test_a_bad_announcement_is_refused_whole(living, rows, complaint):
    member = living("a", **AHEAD)["a"]
    assert complaint in str(announce(member, rows))
    assert member.ledger.announcements.table.rows == 0


def test_a_model_with_nothing_ahead_says_so(living):
    assert "no feature is known ahead" in str(
        announce(living("a", rows=0)["a"], [{"time": stamp(0), "x": 1}])
    )


def test_coarse_announcements_are_interpolated_and_the_newest_of_many_outlasts_a_restart(living):
    network = living("a", **AHEAD)
    for value in range(40):
        announce(network["a"], [{"time": stamp(299), "x": 3}, {"time": stamp(302), "x": value / 8.7}])
    rising = medians(network["a"])
    np.testing.assert_allclose(np.diff(rising), 1.25, atol=0.4)
    assert network["a"].ledger._store.read("SELECT count(*) FROM announcements")[0][0] <= 6
    network.start("a")
    assert medians(network["a"]) == rising


def test_what_was_announced_is_fitted_in_place_of_what_was_measured(living):
    network = living("a", **AHEAD)
    announce(network["a"], [{"time": stamp(300), "x": 4.25}])
    own = deepcopy(network.sensors["a"]).read(2)
    network.feed(2)
    assert network["a"].table.column("x").values[-2:].tolist() == [4.25, own[1]["x"]]


def test_each_horizon_has_its_own_tracker_which_outlasts_a_restart(living):
    network = living(terms="s(x)", horizon="1h,6h", features="x,z")
    network["a"].pinned = network["a"].latest
    network.feed(24, "a", lambda name, row: row | {"y": row["y"] + 4})
    near, far = network["a"].tracker.shifts(2)[:, 1]
    assert min(near, far) > 0.3
    assert near != far
    before = network["a"].forecast()
    network.start("a")
    assert network["a"].forecast() == before


def test_horizons_that_have_passed_are_not_served(living):
    member = living("a", **AHEAD)["a"]

    def hours_later(hours):
        origin = START + 299 * HOUR
        ledger = member.ledger
        return current_forecast(ledger.assessment, ledger.monitor, origin, origin + hours * HOUR)

    assert [each.horizon for each in hours_later(1.5).horizons] == ["1h", "2h", "3h"]
    assert [each.horizon for each in hours_later(3.5).horizons] == ["3h"]
    assert "no reading has come" in hours_later(3.5).warnings[-1]
    assert (hours_later(4.5).horizons, "has passed" in hours_later(4.5).reason) == ([], True)


def test_a_dead_channel_ends_neither_the_forecast_nor_the_learning_of_auto(living):
    network = living(terms="auto", horizon="1h")
    network.feed(3)
    network.sensors["a"].dead = "x"
    network.feed(60, "a")
    network["a"].node.request_refit()
    network.settle()
    assert network["a"].model.rows >= 3 * 299 + 55
    assert network["a"].forecast().origin == START + 362 * HOUR
    assert any("'x'" in text and "estimate" in text for text in network["a"].warnings)


def test_a_forecast_that_rests_on_an_old_target_says_so(living):
    network = living("a", terms="s(x)", horizon="24h", features="x,z")
    assert network["a"].forecast().warnings == []
    network.sensors["a"].dead = "y"
    network.feed(5)
    assert network["a"].forecast().warnings == [
        "'y' has no usable value, so the forecast rests on an earlier one"
    ]


def test_the_current_forecast_ends_with_its_target_though_auto_could_estimate_it(living):
    network = living("a", terms="auto", horizon="1h", features="spare")
    network.sensors["a"].dead = "y"
    network.feed(10)
    forecast = network["a"].forecast()
    assert (forecast.horizons, "needs a recent 'y'" in forecast.reason) == ([], True)


def test_null_takes_back_an_announced_value_for_good(living):
    network = living("a", **AHEAD)
    before = medians(network["a"])
    announce(network["a"], [{"time": stamp(hour), "x": 4} for hour in (300, 301, 302)])
    assert medians(network["a"]) != before
    announce(network["a"], [{"time": stamp(hour), "x": None} for hour in (300, 301, 302)])
    assert medians(network["a"]) == before
    network.start("a")
    assert medians(network["a"]) == before


def test_an_announced_marker_is_no_value_and_spreads_to_no_other_time(living):
    network = living("a", **AHEAD)
    announce(network["a"], [{"time": stamp(299), "x": 2}, {"time": stamp(302), "x": -9999}])
    own = deepcopy(network.sensors["a"]).read(3)
    network.feed(3)
    assert network["a"].table.column("x").values[-3:].tolist() == [row["x"] for row in own]
