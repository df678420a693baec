"""Devices that hear each other's readings, through deaths, drifts, deletions and restarts."""

import json
import time

import numpy as np
import pytest

from dsad_agent.forecasting.neighbours import NeighbourReadings
from dsad_model.settings import ModelConfig
from dsad_readings.series import TargetSeries
from support.living_network import LivingNetwork
from support.outside import ROOT
from support.samples.valley import HOUR, MODEL, ROWS, TIMES, coverage, records, station

HISTORY = 1_200


class Valley(LivingNetwork):
    def __init__(self, folder, names="abcd", history=HISTORY, **model):
        super().__init__(folder, names, MODEL | model)
        self.data, self.row = {name: station(name) for name in names}, 0
        self.live(history)

    def live(self, rows, silent=""):
        for name in self.data.keys() - set(silent):
            self.send(name, records(self.data[name], self.row, self.row + rows))
        self.row += rows
        for _ in range(2):  # the readings go out once there is a model
            self.settle()

    def drift(self, names, shift, start=HISTORY, end=ROWS):
        for name in names:
            self.data[name]["y"][start:end] += shift * np.minimum(np.arange(end - start) / 100, 1)

    def flags(self):
        flags = {name: member.ledger.monitor.watch.detector.drift for name, member in self.members.items()}
        return {name: (flag.drift, flag.against) for name, flag in flags.items() if flag}

    def flags_over(self, looks, rows=60):
        found = {}
        for _ in range(looks):
            self.live(rows)
            found |= self.flags()
        return found

    def estimate(self, name, later=0.0):
        return self[name].ledger.neighbours.stand_in.at(time.time() + later, 0.0)

    def copy(self, holder, of):
        return self[holder].node.heard[of].series


def test_a_dead_sensor_gets_a_band_that_holds_and_is_neither_learned_nor_sent_on(tmp_path):
    with Valley(tmp_path, "abc") as valley:
        assert valley.estimate("a").reason == "this device's own sensor is reporting"
        found = []
        for _ in range(40):
            valley.live(5, silent="a")
            found.append(estimate := valley.estimate("a"))
            assert (estimate.time, estimate.neighbours) == (TIMES[valley.row - 1], ["b", "c"])
        truth, quantiles = (
            valley.data["a"]["y"][HISTORY + 4 :: 5][:40],
            np.array([e.quantiles for e in found]),
        )
        assert coverage(truth, quantiles) > 0.65
        assert np.ptp(quantiles, axis=1).mean() < np.ptp(np.quantile(truth, [0.1, 0.9])) / 2
        assert valley["a"].table.rows == len(valley.copy("b", "a")) == HISTORY
        valley.live(1)
        assert valley.estimate("a").quantiles == []


def test_an_estimate_uses_the_features_that_are_still_measured_and_ends_with_the_neighbours(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.live(2, silent="a")
        alone = valley.estimate("a")
        valley.send("a", [records(valley.data["a"], valley.row - 1, valley.row)[0] | {"y": None}])
        assert np.ptp(valley.estimate("a").quantiles) < 0.95 * np.ptp(alone.quantiles)
        assert "has passed" in alone.warnings[0]
        stale = valley.estimate("a", later=4 * HOUR)
        assert (stale.quantiles, stale.time) == ([], None)
        assert stale.reason.startswith("no neighbour has sent a reading since")


def test_the_live_band_is_narrower_where_a_neighbour_has_come_first(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.live(30, silent="a")
        valley.send("a", records(valley.data["a"], HISTORY, HISTORY + 60))
        widths = [check.upper - check.lower for check in valley["a"].ledger.monitor.recent[-60:]]
        assert np.mean(widths[:30]) < 0.6 * np.mean(widths[30:])


def test_a_drifting_sensor_alone_is_flagged_and_withdrawn_until_it_is_repaired(tmp_path):
    with Valley(tmp_path) as valley:
        valley.drift("a", 7, end=HISTORY + 360)
        assert valley.flags_over(6) == {"a": ("high", "neighbours")}
        assert valley.copy("b", "a").times[-1] < TIMES[HISTORY + 60]
        assert "this device's sensor drifts" in valley.estimate("a").warnings
        episode = valley["a"].ledger.monitor.watch.detector.drift
        valley.start("a")
        assert valley["a"].ledger.monitor.watch.detector.drift == episode
        valley.flags_over(5)
        assert valley.flags() == {}
        assert valley.copy("b", "a").times[-1] == TIMES[valley.row - 1]
        assert TIMES[HISTORY + 200] not in valley.copy("b", "a").times


@pytest.mark.parametrize(("is_on", "flagged"), [(True, ""), (False, "abc")])
def test_weather_that_the_model_lacks_is_flagged_only_without_neighbours(tmp_path, is_on, flagged):
    with Valley(tmp_path, "abc", neighbour_readings=is_on) as valley:
        valley.drift("abc", 16, end=HISTORY + 240)
        assert valley.flags_over(4) == dict.fromkeys(flagged, ("high", "model"))


def test_a_neighbour_that_drifts_and_does_not_say_so_is_outvoted(tmp_path, monkeypatch):
    with Valley(tmp_path) as valley:
        monkeypatch.setattr(valley["a"].ledger, "_watch_episodes", lambda *arguments: None)
        valley.drift("a", 9)
        valley.live(300)
        assert valley.flags() == {}
        assert sorted(valley["b"].ledger.past.surroundings.heard) == ["c", "d"]


def test_a_quarantined_device_offers_nothing_and_its_neighbours_stand_in(tmp_path):
    with Valley(tmp_path) as valley:
        valley.data["a"]["y"][HISTORY:] = 0.0
        valley.live(200)
        valley.live(1)
        assert "a" in valley["b"].latest.model.in_quarantine
        assert (len(valley.copy("b", "a")), set(valley.flags()) - {"a"}) == (0, set())
        estimate = valley.estimate("a")
        assert "this device is quarantined" in estimate.warnings
        assert estimate.quantiles[1] == pytest.approx(station("a")["y"][valley.row - 1], abs=8)


def test_a_deletion_reaches_the_neighbours_disk_and_its_weights(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.delete("a", (TIMES[20], TIMES[HISTORY - 20]))
        valley["a"].refresh()
        valley.settle()
        assert (len(valley.copy("b", "a")), valley["b"].ledger.neighbours.blend.likeness) == (39, {})
        valley["b"].ledger._store.close()  # as at a loss of power
        valley["b"].ledger = None
        valley.start("b")
        assert len(valley.copy("b", "a")) == 39
        valley.delete("a", None)
        valley.live(1)
        assert list(valley["b"].ledger.neighbours.blend.likeness) == ["a"]


def test_a_deletion_of_the_oldest_few_reaches_the_neighbours_disk_too(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.delete("a", (TIMES[0], TIMES[2]))
        valley["a"].refresh()
        valley.settle()
        saved = NeighbourReadings(ModelConfig.parse(MODEL), valley["b"].ledger._store.get("vicinity"))
        assert saved.heard["a"].series.times[0] == TIMES[3]


def test_a_restarted_device_estimates_before_any_link_is_up(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.live(3, silent="a")
        before = valley.estimate("a")
        valley.stop("b")
        valley.start("a")
        assert before.quantiles
        assert valley.estimate("a") == before


@pytest.mark.parametrize(
    "model", [{"terms": "auto"}, {"terms": "auto", "horizon": "1h,2h"}, {"terms": (), "tau": 0.5}]
)
def test_any_model_has_an_estimate_also_with_no_features(tmp_path, model):
    with Valley(tmp_path, "ab", history=0, **model) as valley:
        for columns in valley.data.values() if model["terms"] else ():
            del columns["x"]
        valley.live(400)
        valley.data["a"]["y"][400:] = np.nan
        valley.live(2)
        estimate = valley.estimate("a")
        assert estimate.time == TIMES[401]
        assert np.median(estimate.quantiles) == pytest.approx(station("a")["y"][401], abs=7)


def test_a_neighbour_whose_history_is_rewritten_is_weighed_anew(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        before, offered = (
            valley["a"].ledger.neighbours.blend.likeness["b"],
            valley["b"].ledger.neighbours.offered,
        )
        valley["b"].node.set_readings(TargetSeries(offered.times, 2 * offered.values))
        valley.deliver()
        valley["a"].refresh()
        assert valley["a"].ledger.neighbours.blend.likeness["b"].factor == pytest.approx(
            before.factor / 2, rel=0.01
        )


def test_a_sleeper_catches_up(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.sleep("b")
        valley.live(10)
        assert len(valley.copy("a", "b")) == HISTORY
        valley.start("b")
        valley.live(1)
        assert len(valley.copy("a", "b")) == len(valley.copy("b", "a")) == HISTORY + 11


def test_turning_the_option_off_removes_the_neighbours_readings_from_the_disk(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        for is_on in (False, True):
            valley.configure(MODEL | {"neighbour_readings": is_on})
            assert valley["a"].ledger.neighbours.heard == {}


def test_a_device_without_readings_only_says_so(tmp_path):
    with Valley(tmp_path, "ab") as valley:
        valley.join("c")
        valley.live(1)
        assert valley["c"].model
        assert (valley.estimate("c").reason, valley["c"].ledger.neighbours.problem) == (
            "this device has no readings",
            None,
        )
        valley.delete("a", (0, TIMES[-1]))
        valley["a"].refresh()
        valley.settle()
        assert (len(valley.copy("b", "a")), valley["a"].ledger.neighbours.blend) == (0, None)


def test_a_young_network_says_why_it_has_no_estimate_and_then_learns(tmp_path):
    with Valley(tmp_path, "ab", history=50) as valley:
        valley.live(3, silent="a")
        assert "100 sound readings" in valley.estimate("a").reason
        valley.live(150)
        valley.live(3, silent="a")
        assert valley.estimate("a").neighbours == ["b"]


def test_the_stored_sample_opens_and_a_damaged_one_is_dropped():
    saved, config = json.loads((ROOT / "tests/formats/vicinity-1.json").read_text()), ModelConfig.parse(MODEL)
    neighbours = NeighbourReadings(config, saved)
    assert neighbours.heard["b"].series.values == pytest.approx(station("b")["y"][:500], abs=0.1)
    found = neighbours.surroundings.alone(TIMES[:500], 3).quantiles
    assert coverage(station("a")["y"][:500], found) == pytest.approx(0.8, abs=0.03)
    for damage in ({"heard": {"b": "AAAA"}}, {"blend": {"step": "x"}}, {"format": 2}, {"basis": 3}):
        assert NeighbourReadings(config, saved | damage).heard == {}
