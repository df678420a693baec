"""A fault does no harm among few devices, and none once it is over."""

import numpy as np
import pytest

from dsad_protocol.policy import Policy
from support.life_stories import BASE, HOUR, START, Sensor, as_table
from support.living_network import AS_INIT_WRITES
from support.samples.tables import mean_pinball

POLICIES = pytest.mark.parametrize("policy", [Policy(), AS_INIT_WRITES], ids=["always", "when-needed"])


def fail(network, name, count, fault=lambda y: y + 300):
    network.sensors[name].fault = fault
    network.feed(count)
    network.sensors[name].fault = None


def third_is_large(name, row):
    return row | {"y": row["y"] * (8 if name == "c" else 1)}


def next_loss(network, name):
    """Of a model without a horizon."""
    table = as_table(network.sensors[name].sound_future(200), network.config)
    return mean_pinball(table.column("y").values, network[name].predict(table).quantiles, network.config.tau)


@POLICIES
@pytest.mark.parametrize(("names", "asleep"), [("ab", ""), ("abcd", "cd"), ("abcd", "bcd")])
def test_a_fault_is_set_aside_where_no_majority_is_at_hand(living, policy, names, asleep):
    network = living(names, policy=policy)
    before = next_loss(network, "a")
    for name in asleep:
        network.sleep(name)
    for _ in range(4):  # until it is a third of the rows
        fail(network, "a", 40)
        assert list(network["a"].model.in_quarantine) == ["a"]
        assert next_loss(network, "a") < 1.5 * before


@POLICIES
def test_faults_on_half_of_the_devices_at_once_do_not_hide_each_other(living, policy):
    network = living("abcd", policy=policy)
    network.sensors["b"].fault = lambda y: y + 300
    fail(network, "a", 80)
    assert list(network["c"].model.in_quarantine) == ["a", "b"]


@POLICIES
def test_faults_on_each_device_in_turn_do_not_come_to_pass_for_usual(living, policy):
    network = living(policy=policy)
    for name in "abc":
        fail(network, name, 80)
        network.feed(30)
        network.sleep(name)
        network.feed(30)
        network.start(name)
        network.settle()
    network.configure(BASE | {"lambda": 0.02})
    network.settle()
    assert network["c"].model.recovered == ["a", "b", "c"]
    assert network["c"].model.dropped["quarantined"] == 240


@POLICIES
def test_a_storm_that_each_device_reports_afterwards_is_learned(living, policy):
    network = living("abcd", policy=policy)
    for name in "abcd":
        rows = network.sensors[name].read(120)
        network.send(name, [row | {"y": row["y"] + 300 * (at < 80)} for at, row in enumerate(rows)])
        network.settle()
    assert network["a"].model.quarantined == {}


@POLICIES
@pytest.mark.parametrize(("names", "asleep"), [("ab", ""), ("abcd", ""), ("abcd", "cd")])
def test_a_change_that_all_who_are_awake_share_is_learned(living, policy, names, asleep):
    network = living(names, policy=policy)
    for name in asleep:
        network.sleep(name)
    for name in names:
        network.feed(80, name, lambda name, row: row | {"y": row["y"] + 300})
    assert network["a"].model.quarantined == {}


def test_a_milder_fault_is_set_aside_however_many_devices_have_had_one(living):
    network = living()
    for name in "ab":
        fail(network, name, 80, lambda y: y + 25)
        network.feed(30)
        assert name in network["c"].model.quarantined


def test_a_change_that_all_have_shared_stays_no_fault_while_the_others_sleep(living):
    network = living("abcd")
    network.feed(80, change=lambda name, row: row | {"y": row["y"] + 300})
    for name in "bcd":
        network.sleep(name)
    network.feed(300, change=lambda name, row: row | {"y": row["y"] + 300})
    assert network["a"].model.quarantined == {}


def test_a_vacant_flat_that_is_let_again_does_not_bend_the_others_model(living):
    network = living("abcd", change=lambda name, row: row | {"y": row["y"] * (name != "d")})
    before = next_loss(network, "a")
    network.feed(20, change=lambda name, row: row)
    assert next_loss(network, "a") < 1.3 * before


def test_a_fault_is_set_aside_where_one_of_three_devices_is_too_unlike_to_vote(living):
    network = living(terms="auto", change=third_is_large)
    fail(network, "a", 80, lambda y: 7.0)
    assert network["a"].model.in_quarantine["a"].startswith("y is stuck at 7")


def test_a_fault_that_comes_back_does_not_make_its_first_time_pass_for_a_storm(living):
    network = living(terms="auto", change=third_is_large)
    for _ in range(2):
        fail(network, "a", 40)
        fail(network, "a", 40)
        network.feed(30)
    assert network["a"].model.dropped["quarantined"] == 160


@pytest.mark.parametrize("faulty", [40, 80])
def test_a_young_device_whose_scale_jumps_keeps_its_first_rows(living, faulty):
    network = living("abcd", terms="auto")
    network.join("e")
    network.sensors["e"] = sensor = Sensor(0, hour=240)
    rows = sensor.read(60)
    sensor.fault = lambda y: 50 * y + 200
    network.send("e", rows + sensor.read(faulty))
    network.settle()
    assert list(network["e"].model.in_quarantine) == ["e"]
    assert network["e"].model.dropped["quarantined"] == faulty


def test_a_fault_does_not_hide_behind_a_change_that_the_others_have_slept_through(living):
    network = living("abcd")
    for name in "bcd":
        network.sleep(name)
    network.sensors["a"].shift, network.sensors["a"].floor = -6, -np.inf
    network.feed(90)
    fail(network, "a", 80, lambda y: 50 * y + 200)
    assert network["a"].model.dropped["quarantined"] == pytest.approx(80, abs=5)


def test_a_forecast_does_not_read_rows_that_were_set_aside(living):
    network = living("abcd", terms="mean(y,3d)", horizon="1h", track=False, penalty="none")
    fail(network, "a", 40)
    network.feed(10)
    network.start("a")
    member = network["a"]
    assert member.model.recovered == ["a"]
    served = member.forecast()
    assert not any("over twice" in text for text in served.warnings)
    member.ledger.erase((START + 300 * HOUR, START + 339 * HOUR), member.model)
    assert served.horizons[0].quantiles == pytest.approx(member.forecast().horizons[0].quantiles)


def test_a_prediction_from_a_file_does_not_read_such_rows(living):
    network = living("abcd", terms="mean(y,3d)", horizon="1h", penalty="none")
    fail(network, "a", 40)
    network.feed(10)
    table, predictor = network["a"].table, network["a"].model.predictor("a")
    without = predictor.predict(table.take(np.r_[:300, 340:350])).quantiles[-1]
    assert predictor.predict(table).quantiles[-1] == pytest.approx(without)


def test_the_tracker_lets_go_of_a_fault_that_was_too_slight_for_quarantine(living):
    network = living("abcd", track=True)
    before = next_loss(network, "a")
    fail(network, "a", 50, lambda y: y + 3)
    assert (network["a"].model.quarantined, next_loss(network, "a") > 3 * before) == ({}, True)
    network.feed(25)
    assert next_loss(network, "a") < 1.5 * before


def test_the_tracker_holds_on_to_a_shift_from_its_first_readings_on(living):
    network, shifts = living("abcd", track=True), []
    for _ in range(40):
        network.feed(1, "a", lambda name, row: row | {"y": row["y"] + 3})
        shifts.append(network["a"].tracker.shifts()[0, -1])
    assert shifts[-1] > 1
    assert np.diff(shifts).min() > -0.2
