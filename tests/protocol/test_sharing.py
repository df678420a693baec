"""Readings of the target on a link."""

import numpy as np
import pytest

from dsad.simulator import linked_nodes, run_until_quiet
from dsad_errors.limits import MAX_SHARED_READINGS
from dsad_model.settings import ModelConfig
from dsad_protocol import wire
from dsad_protocol.actions import Close
from dsad_protocol.copies import Copy
from dsad_protocol.policy import Policy
from dsad_readings.series import TargetSeries
from dsad_readings.table.table import Table
from support.samples.valley import HOUR, TIMES, station

SERIES = TargetSeries(TIMES, station("a")["y"])


class Path:
    """a – b – c, where `a` has the readings."""

    def __init__(self, is_on=True, **policy):
        config = ModelConfig.parse({"target": "y", "lambda": 0, "neighbour_readings": is_on})
        tables = {
            name: Table.from_arrays(name, {key: station(name)[key][:30] for key in "xy"}) for name in "abc"
        }
        self.nodes = linked_nodes(tables, [("a", "b"), ("b", "c")], config, policy=Policy(**policy))
        run_until_quiet(self.nodes)

    def offer(self, series):
        """Gives the bytes that it cost."""
        self.nodes["a"].set_readings(series)
        return run_until_quiet(self.nodes)

    def cut(self):
        self.nodes["a"].link_down("b", 0)
        self.nodes["b"].link_down("a", 0)

    def mend(self):
        self.nodes["a"].link_up("b")
        self.nodes["b"].link_up("a")
        return run_until_quiet(self.nodes)

    def holds(self, series):
        copy = self.nodes["b"].heard["a"].series
        return np.array_equal(copy.times, series.times) and np.allclose(copy.values, series.values, atol=0.1)


def test_readings_reach_the_neighbour_and_go_no_further():
    path = Path()
    path.offer(SERIES)
    assert path.holds(SERIES)
    assert (list(path.nodes["b"].heard), path.nodes["c"].heard) == (["a"], {})


def test_with_the_option_off_none_is_sent_or_taken():
    path = Path(is_on=False)
    assert path.offer(SERIES) == 0
    path.nodes["b"].receive("a", wire.encode_readings([2, *Copy().edit_to(Copy.of(SERIES)).listed()]))
    assert path.nodes["b"].heard == {}
    assert Close("a", "readings, though neighbour_readings is off") in path.nodes["b"].take_actions()


def test_a_metered_link_sends_batches_of_under_four_bytes_a_reading_but_deletions_at_once():
    path = Path(readings_interval=20)
    path.offer(SERIES.take(slice(1_000)))
    path.offer(SERIES.take(slice(1_001)))
    assert [path.offer(SERIES.take(slice(end))) for end in range(1_002, 1_026)] == [0] * 24
    path.nodes["a"].tick(0)
    run_until_quiet(path.nodes)
    path.nodes["a"].tick(21)
    assert 0 < run_until_quiet(path.nodes) <= 4 * 24
    assert path.holds(SERIES.take(slice(1_025)))
    path.offer(rest := SERIES.take(np.r_[:500, 600:1_025]))
    assert path.holds(rest)


def test_a_device_sends_what_is_waiting_before_it_sleeps():
    path = Path(readings_interval=1e6)
    for end in (500, 501, 510):
        path.offer(SERIES.take(slice(end)))
    path.nodes["a"].set_asleep(True)
    run_until_quiet(path.nodes)
    assert path.holds(SERIES.take(slice(510)))


def test_after_a_partition_only_what_is_missing_is_sent_although_the_window_has_moved():
    path = Path()
    path.cut()
    idle = path.mend()
    path.offer(SERIES.take(slice(2_000)))
    path.cut()
    path.offer(moved := SERIES.take(slice(50, 2_050)))
    assert path.mend() - idle < 4 * 50
    assert path.holds(moved)


@pytest.mark.parametrize("seed", range(5))
def test_the_copy_follows_any_change_whether_the_link_is_up_or_down(seed):
    random, path = np.random.default_rng(seed), Path()
    for _ in range(30):
        start, end, gap = np.sort(random.integers(0, 300, 3))
        series = SERIES.take(np.r_[start:end, gap : gap + random.integers(2) * 50])
        series = TargetSeries(series.times, series.values / random.choice([1, 1, 1, 100]))
        if is_down := random.random() < 0.4:
            path.cut()
        path.offer(series)
        if is_down:
            path.mend()
        assert path.holds(series)


def test_a_new_link_gets_a_bounded_history():
    path, count = Path(), MAX_SHARED_READINGS + 500
    long = TargetSeries(TIMES[0] + HOUR * np.arange(count), np.resize(SERIES.values, count))
    assert path.offer(long) < 2 * MAX_SHARED_READINGS
    assert path.holds(long.take(slice(500, None)))


def test_a_neighbour_that_is_removed_is_forgotten():
    path = Path()
    path.offer(SERIES)
    path.nodes["b"].set_neighbours(["c"], "bc")
    assert path.nodes["b"].heard == {}


@pytest.mark.parametrize(("offset", "size"), [(0, 1e-9), (1e5, 0.01), (-3e12, 1e9), (7, 0)])
def test_rounding_is_slight_in_any_unit_and_with_a_jittery_clock(offset, size):
    times = TIMES[0] + 2.0 * np.arange(len(TIMES)) + np.random.default_rng(0).uniform(0, 0.5, len(TIMES))
    exact = TargetSeries(times, offset + size * SERIES.values)
    found = Copy().edited(Copy().edit_to(Copy.of(exact))).series
    assert np.abs(found.values - exact.values).max() <= 0.01 * exact.values.std()
    assert np.abs(found.times - times).max() < 0.1


@pytest.mark.parametrize(
    "message",
    [
        [],
        {"a": 1},
        [9],
        [0, "soon"],
        [1, 0, 0, 1, 0],
        [2, 0, 5, 1, 0],
        [2, 0, 0, 7, 0, 1, 1],
        [2, 0, 0, 1, 9_999, 1, 1],
        [2, 0, 0, 1, 0, 1],
        [2, 0, 0, 1, 0, 1.5, 1],
        [2, 0, 0, 1, 0, 5, 0, 1, 1],
        [2, 0, 0, 1, 0, 2**63, 1],
        [2, 0, 0, 1, 0, *[1] * (2 * MAX_SHARED_READINGS + 2)],
    ],
)
def test_a_malformed_message_closes_the_link(message):
    node = Path().nodes["b"]
    node.receive("a", wire.encode_readings(message))
    [closed] = (action for action in node.take_actions() if isinstance(action, Close))
    assert ("readings" in closed.reason, node.heard) == (True, {})
