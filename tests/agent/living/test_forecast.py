"""The forecast and the status: current, or with the reason why not."""

import numpy as np
import pytest

from dsad_agent.forecasting.forecast import current_forecast
from support.life_stories import HOUR, START, Sensor, stamp

FORECAST = {"terms": "lag(z,1h)", "horizon": "2h", "features": "z,spare", "penalty": "lasso", "lambda": 0.05}


def origin_of(member):
    return (member.forecast().origin - START) / HOUR


@pytest.mark.parametrize("wrong", ["2099-01-01T00:00:00Z", "2025-01-01T00:00:00Z"])
def test_a_stamp_far_ahead_does_not_freeze_it(living, wrong):
    network = living(**FORECAST)
    network.send("a", [network.sensors["b"].sound_future(1)[0] | {"time": wrong}])
    network.feed(2)
    for _ in range(2):
        assert origin_of(network["a"]) == 301
        assert any("1 reading is stamped in the future" in text for text in network["a"].forecast().warnings)
        network.start("a")


def test_readings_after_a_real_gap_are_believed(living):
    network = living(**FORECAST)
    network.sensors["a"].hour = 900
    network.feed(1, "a")
    network.send("a", [network.sensors["b"].sound_future(1)[0] | {"time": stamp(-5)}])
    assert origin_of(network["a"]) == 900


def test_it_follows_a_deletion_and_outlasts_a_restart(living):
    network = living(**FORECAST)
    network.feed(20)
    before = network["a"].forecast()
    network.start("a")
    assert network["a"].forecast() == before
    network.delete("a", (START + 310 * HOUR, START + 400 * HOUR))
    assert origin_of(network["a"]) == 309


def test_a_dead_channel_ends_it_only_if_the_model_uses_that_and_is_named_either_way(living):
    network = living(**FORECAST | {"terms": "linear", "tol": 1e-6, "keep": "z"})
    assert "spare" not in network["a"].model.predictor().schema.inputs
    network.sensors["a"].dead, network.sensors["b"].dead = "spare", "z"
    network.feed(1)
    assert (origin_of(network["a"]), origin_of(network["b"])) == (300, 299)
    network.feed(29)
    assert origin_of(network["a"]) == 329
    assert network["b"].forecast().reason == "the latest reading gives no forecast: column 'z' has no value"
    assert "the last 30 readings have no 'spare', so no fit learns from them" in network["a"].warnings


def test_it_ends_when_its_time_has_passed_and_nothing_has_come(living):
    member, due = living(**FORECAST)["a"], START + 301 * HOUR

    def at(now, heard_at):
        found = current_forecast(member.ledger.assessment, member.ledger.monitor, heard_at, now)
        return bool(found.horizons), any("has passed" in text for text in found.warnings), found.reason

    assert at(due, due - 2 * HOUR) == (True, False, None)
    assert at(due + 9 * HOUR, due + 8 * HOUR) == (True, True, None)
    assert at(due + 2 * HOUR, due - 2 * HOUR)[2].startswith("no reading has come since the last forecast")


def test_a_new_network_says_what_it_still_needs(living):
    network = living(rows=0, horizon="24h")
    for count, need in [
        (5, "has 5 of the 20"),
        (15, "its horizon apart"),
        (10, "fewer usable rows than min_rows"),
    ]:
        network.feed(count)
        status = network["a"].node.status()
        assert (status.state, status.reason.startswith("collecting"), need in status.reason) == (
            "waiting",
            True,
            True,
        )
    network.feed(20)
    assert network["a"].node.status().state == "ready"


def test_a_young_model_that_is_worse_than_the_last_value_says_so(living):
    def slow(name, row):
        return row | {"y": 20 + 5 * np.sin(np.datetime64(row["time"][:19]).astype(int) / HOUR / 20)}

    network = living(rows=60, change=slow)
    for is_held_out in (False, True):
        recent = network["a"].ledger.assessment.recent_loss
        assert (recent.held_out, recent.loss > recent.naive_loss) == (is_held_out, True)
        assert "the model has of late been worse than repeating the last value" in network["a"].warnings
        network.feed(20)


def test_the_recent_loss_is_that_of_the_served_median_and_shows_a_stale_pin(living):
    network = living()
    member = network["a"]
    member.pinned, rows = member.latest, network.sensors["a"].read(31)
    network.send("a", rows[:1])
    network.send("a", rows[1:])
    y = np.array([row["y"] for row in rows])
    errors = (
        y - member.model.predict({name: [row[name] for row in rows] for name in ("x", "z", "spare")})[:, 1]
    )
    recent, weights = member.ledger.assessment.recent_loss, 0.98 ** np.arange(31)[::-1]
    assert recent.loss == pytest.approx(np.average(np.abs(errors), weights=weights) / 2)
    assert recent.naive_loss == pytest.approx(
        np.average(np.abs(np.diff(y)), weights=weights[1:]) / 2, rel=0.1
    )
    assert member.warnings == []
    network.feed(30, change=lambda name, row: row | {"y": row["y"] + 2})
    assert any("over twice" in text for text in member.warnings)


def daily(name, row):
    """Around 1,000, and a tenth of that on device d."""
    hour = int(row["time"][11:13])
    return row | {"y": (1000 + 300 * np.sin(hour / 12 * np.pi) + 3 * row["y"]) / (10 if name == "d" else 1)}


def test_a_newcomer_gets_its_own_level_on_its_first_day(living):
    network = living(terms="auto", horizon="24h", features="spare", change=daily)
    network.join("d")
    network.sensors["d"] = Sensor(4)
    network.sensors["d"].hour = 300
    for _ in range(4):
        network.feed(5, "d")
        low, middle, high = network["d"].forecast().horizons[0].quantiles
        assert 0 < low < middle < high < 200
        assert middle > 50
        assert any("little recent history" in text for text in network["d"].forecast().warnings)


def test_a_spike_is_an_outlier_and_no_past(living):
    network = living("a", terms="lag(y,1h)", horizon="1h", features="spare", change=daily)
    network.feed(1, change=lambda name, row: row | {"y": 90_000})
    assert network["a"].ledger.monitor.outliers[-1].value == 90_000
    for _ in range(4):
        assert 600 < network["a"].forecast().horizons[0].quantiles[1] < 1500
        network.feed(1)
