"""What a fit or a tracker remembers does not outlive its premise."""

import numpy as np
import pytest

from dsad.simulator import simulate
from dsad_protocol.policy import Policy
from support.life_stories import HOUR, START, as_table, stamp


def median(member, x, z=0.0):
    row = {"time": stamp(10**4), "x": x, "z": z, "spare": 0.0}
    return member.predict(as_table([row], member.ledger.monitor.config)).quantiles[0, 1]


def truth(x):
    return 2 * x + abs(x - 3) / 2 - 3


def test_a_floor_goes_once_readings_pass_it(living):
    network = living(terms="s(x)")
    assert median(network["a"], -4) == 0
    for sensor in network.sensors.values():
        sensor.shift, sensor.floor = -7, -np.inf
    network.feed(30)
    assert median(network["a"], -4) == pytest.approx(truth(-4), abs=0.7)


def test_terms_that_were_chosen_on_the_first_rows_of_a_new_range_are_chosen_once_more(living):
    network, chosen_on = living(terms="s(x)", policy=Policy()), []
    for sensor in network.sensors.values():
        sensor.shift = 8
    for _ in range(5):
        network.feed(35)
        chosen_on.append(network["a"].model.term_choice.rows)
    assert chosen_on == [1005, 1110, 1110, 1110, 1110]


def test_a_cap_goes_once_it_is_lifted(living):
    network = living(terms="s(x)", change=lambda name, row: row | {"y": min(row["y"], 6.0)})
    assert network["a"].model.bounds.high == 6
    network.feed(60, change=lambda name, row: row)
    assert network["a"].model.bounds.high is None


@pytest.mark.parametrize("shape", [{}, {"terms": "s(x)", "features": "x"}])
def test_no_edge_of_a_band_is_negative_where_no_reading_is(living, shape):
    network = living(change=lambda name, row: row | {"y": 1.5 + np.exp(row["x"] + row["z"] - 3)}, **shape)
    assert median(network["a"], -5, -3) >= 0


def test_the_tracker_forgets_rows_that_are_quarantined(living):
    network = living("abcd", track=True)
    for change, is_set_aside in ((300, True), (300, True), (0, False)):
        network.sensors["a"].fault = lambda y, change=change: y + change
        network.feed(40)
        assert ("a" in network["a"].model.in_quarantine) == is_set_aside
        assert median(network["a"], 4) == pytest.approx(truth(4), abs=0.4)


def test_the_tracker_forgets_a_second_fault_that_ends_within_one_batch(living):
    network = living("abcd", track=True)
    for _ in range(2):
        rows = network.sensors["a"].read(200)
        network.send("a", [row | {"y": row["y"] + 300 * (100 < at < 164)} for at, row in enumerate(rows)])
        network.feed(200, "bcd")
        assert network["a"].model.recovered == ["a"]
        assert median(network["a"], 4) == pytest.approx(truth(4), abs=0.4)


def test_the_tracker_forgets_rows_that_are_deleted_also_after_a_restart(living):
    network = living(track=True)
    network.feed(60, "a", lambda name, row: row | {"y": row["y"] + 4})
    assert median(network["a"], 4) > truth(4) + 2
    network.delete("a", (START + 300 * HOUR, START + 400 * HOUR))
    network.settle()
    network.start("a")
    assert median(network["a"], 4) == pytest.approx(truth(4), abs=0.4)


def test_the_tracker_does_not_add_what_a_refit_has_learned(living):
    network = living(rows=60, track=True)
    network.feed(400, change=lambda name, row: row | {"y": row["y"] + 4})
    assert median(network["a"], 4) == pytest.approx(truth(4) + 4, abs=0.6)


def test_the_tracker_learns_nothing_from_late_or_repeated_readings(living):
    network = living(track=True)
    [row], before = network.sensors["a"].read(1), network["a"].tracker.saved()
    network.send("a", [row | {"time": stamp(-hour), "y": 9.0} for hour in range(1, 5)])
    assert network["a"].tracker.saved() == before
    network.send("a", [row] * 5)
    network.send("a", [row])
    assert network["a"].ledger.monitor.calibration.seen == 300 + 1


def test_a_tracker_that_learns_anew_counts_a_repeated_reading_once(living):
    network = living(track=True)
    [row] = network.sensors["a"].read(1)
    network.send("a", [row | {"y": row["y"] + 3}] * 40)
    network.delete("a", (START, START + HOUR))
    assert median(network["a"], 4) == pytest.approx(truth(4), abs=0.4)


@pytest.mark.parametrize("interruption", ["sleep", "restart"])
@pytest.mark.parametrize("how", ["deletion", "request"])
def test_a_refit_that_was_asked_for_outlasts_an_interruption(living, how, interruption):
    network = living()
    if how == "deletion":
        network.delete("a", (START, START + 11 * HOUR))
    else:
        network["a"].node.request_refit()
    network.deliver(most=1)
    network.sleep("c") if interruption == "sleep" else network.start("a")
    network.start("c")
    network.settle()
    assert (network["b"].model.version > 1, network["b"].model.rows) == (True, 900 - 12 * (how == "deletion"))
    assert network["a"].node.status().warnings == ()


@pytest.mark.parametrize("was_away", [False, True])
def test_a_removed_device_leaves_the_model(living, was_away):
    network = living()
    if was_away:
        network.stop("c")
        network.settle()
        assert network["a"].model.devices == ["a", "b", "c"]
    network.remove("c")
    network.settle()
    assert (network["a"].model.devices, network["a"].model.rows, network["a"].model.partial) == (
        ["a", "b"],
        600,
        False,
    )


def take_turns(network, turns, count, **feeding):
    for name in "abc":
        network.sleep(name)
    for _ in range(turns):
        for name in "abc":
            network.start(name)
            network.feed(count, name, **feeding)
            network.sleep(name)


def test_devices_that_sleep_in_turns_keep_the_full_model_until_they_meet(living):
    def own_site(name, row):
        return row | {"y": row["y"] + "abc".index(name) / 2}

    network = living(rows=0, change=own_site)
    for sensor in network.sensors.values():
        sensor.floor = -np.inf
    network.feed(300)
    take_turns(network, 4, 50)
    assert {(each.model.version, each.model.rows) for each in network.members.values()} == {(1, 900)}
    assert "a refit would pay, but waits for devices that are away" in network["a"].warnings
    for name in "abc":
        network.start(name)
    network.settle()
    assert (network["a"].model.rows, network["a"].warnings) == (1500, [])


def test_devices_that_never_meet_still_learn_of_a_change(living):
    network = living()
    take_turns(network, 3, 150, change=lambda name, row: row | {"y": row["y"] + 2})
    for name, member in network.members.items():
        alone = simulate({name: member.table}, [], network.config).predict({"x": [4], "z": [0], "spare": [0]})
        assert truth(4) + 0.8 < median(member, 4) == pytest.approx(alone[0, 1], abs=0.2)


def test_a_refit_after_a_drift_has_the_intervals_of_a_fresh_fit(living):
    network = living(rows=1500, penalty="none", tol=1e-6)
    assert network["a"].model.fits[1].variances is None or network["a"].model.fits[1].effective_rows > 1000
    network.feed(300, change=lambda name, row: row | {"y": row["y"] + 1})
    tables = {name: member.table for name, member in network.members.items()}
    fresh = simulate(tables, [("a", "b"), ("b", "c")], network.config).fits[1]
    refit = network["a"].model.fits[1]
    assert refit.standard_errors == pytest.approx(fresh.standard_errors, rel=0.1)
    assert refit.intercept_standard_error == pytest.approx(fresh.intercept_standard_error, rel=0.1)


def test_a_restart_under_another_zone_replays_no_fit_of_the_old_zone(living):
    network = living(terms="auto", horizon="2h", ahead="z", tol=None)
    network.configure(network.config.model_dump(by_alias=True) | {"zone": "Asia/Kolkata"})
    network.settle()
    assert [member.node.status().state for member in network.members.values()] == ["ready"] * 3
