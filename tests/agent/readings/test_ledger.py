"""Readings that are sent to an agent: what is refused, what is kept, and for how long."""

import sqlite3
from contextlib import closing

import pytest

from dsad_agent.readings.documents import KeyConflict
from dsad_agent.readings.options import Window
from dsad_agent.readings.store import Store, StoreError
from dsad_errors import InputError
from dsad_model.terms.design import build_design
from dsad_model.terms.schema import Schema
from dsad_readings.table.cleaning import cleaned
from support.live import HEADER, band_model, lines, rows, timed
from support.samples.tables import records_of


@pytest.fixture
def empty(device):
    assert device.start(data=False) == []
    return device


def test_sent_rows_follow_those_of_the_file_and_leave_it_alone(device):
    device.path.write_text(HEADER + lines(0, 3))
    device.start()
    assert device.send([{"Y": 3, " x": "3.25", "note": "text is ignored"}]).stored == 1
    assert device.look() == [0, 1, 2, 3]
    assert device.values("x")[3] == 3.25
    assert device.path.read_text() == HEADER + lines(0, 3)
    device.assert_same_after_restart()


@pytest.mark.parametrize("knows", ["config", "model"])
@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ({"z": 1}, "no column 'y'"),
        ({"x": "21 or so", "y": 1}, "column 'x' holds '21 or so'"),
        ({"x": 1, "y": True}, "column 'y' holds 'True'"),
        ({"x": [1], "y": 1}, "column 'x' holds a list"),
        ({"x": 10**400, "y": 1}, "column 'x' holds '1000"),
        ({"x": 1, "y": -1e200}, "column 'y' holds -1e\\+200"),
        ({"x": "1,5", "y": 1}, "column 'x' holds '1,5'"),
    ],
)
def test_a_bad_row_is_named_and_its_batch_refused_whole(device, knows, row, complaint):
    if knows == "config":
        device.configure(features=["x"])
    else:
        device.model = band_model()
    device.start(data=False)
    with pytest.raises(InputError, match=f"row 3: {complaint}"):
        device.send([*rows(0, 2), row, *rows(2, 4)])
    assert device.look() == device.start(data=False) == []


def test_an_omitted_field_or_a_word_is_missing_and_the_receipt_says_so(device):
    device.configure(features=["x"])
    device.start(data=False)
    receipt = device.send([{"y": 1}, {"x": "unavailable", "y": 2}, {"x": 3}])
    assert (receipt.stored, receipt.missing) == (3, {"x": 2, "y": 1})
    assert (device.look(), device.values("x")) == ([1, 2, None], [None, None, 3])


def test_a_reading_keeps_its_own_time_or_gets_that_of_its_arrival(empty, clock):
    backlog = [
        {"time": "2020-01-01T02:00:00+02:00"},
        {"ts": 1_577_840_400_000},
        {},
        {"time": "01/02/20 10:00"},
    ]
    receipt = empty.send([row | {"x": 1, "y": 1} for row in backlog])
    assert receipt.missing == {"time": 1}
    for _ in range(2):
        empty.look()
        assert empty.table.times.instants.tolist() == [1_577_836_800, 1_577_840_400, clock.now, clock.now]
        assert [check.time for check in empty.ledger.monitor.recent][:2] == [1_577_836_800, 1_577_840_400]
        empty.start(data=False)


def test_a_marker_is_stored_but_neither_fitted_nor_an_outlier(empty):
    empty.model = band_model()
    empty.send(rows(0, 50))
    assert empty.send([{"x": 1, "y": -9999}, {"x": 1e7, "y": 1}, {"x": 1, "y": 700}]).outliers == 1
    assert empty.start(data=False)[-3:] == [-9999, 1, 700]
    screened = cleaned(empty.table, empty.config)
    assert records_of(screened)[-3:] == [{"x": 1, "y": None}, {"x": None, "y": 1}, {"x": 1, "y": 700}]


def test_a_negative_weight_is_refused(device):
    device.configure(weight="w")
    device.start(data=False)
    with pytest.raises(InputError, match="row 1: weight 'w' is negative"):
        device.send([{"x": 1, "y": 1, "w": -1}])


def test_fields_cannot_pile_up_without_bound(empty):
    empty.send([{"y": 1} | {f"a{i}": 1 for i in range(1000)}])
    with pytest.raises(InputError, match="more than 1,100 different fields"):
        empty.send([{"y": 1} | {f"b{i}": 1 for i in range(200)}])


def test_null_is_a_missing_value_and_a_text_feature_stays_text(device):
    device.configure(features=["x", "wind"])
    device.start(data=False)
    device.send([{"x": None, "y": 0, "wind": "N"}])
    device.send([{"x": 1, "y": 1, "wind": 5}])
    device.look()
    assert (device.values("x"), device.values("wind")) == ([None, 1], ["N", "5"])
    device.assert_same_after_restart(data=False)


def test_half_a_surrogate_pair_does_not_break_the_store(device):
    device.configure(features=["wind"])
    device.start(data=False)
    device.send([{"y": 1, "wind": "N\ud800", "a\ud800": 1}], key="\x00")
    assert device.start(data=False) == [1]


def test_stored_readings_serve_a_config_with_other_features(device):
    device.configure(features=["x"])
    device.start(data=False)
    device.send([{"x": 1, "y": 2, "z": 3}])
    device.configure(features=["z", "new"])
    device.start(data=False)
    assert device.values("z") == [3]
    assert build_design(device.table, Schema(("z", "new")), device.config).dropped == {"missing new": 1}


def test_a_retry_with_the_same_key_is_stored_once_even_after_a_restart(empty):
    assert empty.send(rows(0, 2), key="k").stored == 2
    empty.start(data=False)
    retry = empty.send([dict(reversed(row.items())) for row in rows(0, 2)], key="k")
    assert (retry.stored, retry.duplicate) == (0, True)
    with pytest.raises(KeyConflict, match="'k' has been used for other rows"):
        empty.send(rows(5, 6), key="k")
    assert empty.look() == [0, 1]


def test_a_refused_batch_does_not_use_up_its_key(empty):
    with pytest.raises(InputError):
        empty.send([{"x": 1}], key="k")
    assert empty.send(rows(0, 1), key="k").stored == 1


def test_an_mqtt_packet_is_a_duplicate_only_if_the_broker_repeats_it(empty):
    assert empty.send(rows(0, 1), packet_id=7).stored == 1
    empty.start(data=False)
    assert empty.send(rows(0, 1), packet_id=7, repeated=True).duplicate
    assert empty.send(rows(0, 1), packet_id=7).stored == 1
    assert empty.send(rows(1, 2), packet_id=7, repeated=True).stored == 1


def test_a_window_of_rows_drops_the_oldest_of_any_source(device):
    device.window = Window(rows=5)
    device.path.write_text(HEADER + lines(0, 20))
    assert device.start() == [15, 16, 17, 18, 19]
    device.send(timed(20, 23))
    assert device.look() == [18, 19, 20, 21, 22]
    device.append(lines(23, 26))
    assert sorted(device.look()) == [21, 22, 23, 24, 25]
    device.assert_same_after_restart()
    assert device.path.read_text() == HEADER + lines(0, 20) + lines(23, 26)


def test_a_wider_window_brings_back_the_files_rows(device):
    device.window = Window(rows=5)
    device.path.write_text(HEADER + lines(0, 20))
    device.start()
    device.window = Window(rows=8)
    assert device.start() == list(range(12, 20))
    device.window = Window()
    assert device.start() == list(range(20))


def test_a_window_spans_rotations(device):
    device.window = Window(rows=30)
    device.path.write_text(HEADER + lines(0, 50))
    device.start()
    for stop in range(70, 150, 20):
        device.path.rename(device.path.with_name(f"log.csv.{stop}"))
        device.append(HEADER + lines(stop - 20, stop))
        assert device.look() == list(range(stop - 30, stop))
        device.assert_same_after_restart()


def test_a_window_of_age_empties_with_no_new_reading(device, clock):
    device.window = Window(age=60)
    device.path.write_text(HEADER + lines(0, 2))
    device.start()
    clock.now += 40
    device.send(rows(2, 4))
    assert device.look() == [0, 1, 2, 3]
    clock.now += 40
    assert device.look() == [2, 3]
    device.assert_same_after_restart()
    clock.now += 40
    assert device.look() == device.start() == []


DAY = 86_400


@pytest.mark.parametrize("reboots", [False, True])
@pytest.mark.parametrize("errors", [(-9 * DAY, 0, 0), (0, 30 * DAY, 0), (365 * DAY, 0, 0), (0, -1.7e9, 0)])
def test_a_wrong_date_neither_deletes_rows_nor_keeps_them(device, clock, errors, reboots):
    device.window = Window(age=DAY)
    for number, clock.error in enumerate(errors):
        if reboots or not number:
            clock.boot = f"boot {number}"
            device.start(data=False)
        device.send(rows(number, number + 1))
        assert device.look() == list(range(number + 1))
        clock.now += DAY / 4
        device.look()
    clock.now += DAY * 0.3
    assert device.look() == [1, 2]
    clock.now += DAY
    assert device.look() == []


def test_rows_age_while_only_the_agent_is_down(device, clock):
    device.window = Window(age=60)
    device.start(data=False)
    device.send(rows(0, 1))
    device.stop()
    clock.now += 61
    assert device.start(data=False) == []


def test_a_locked_database_is_reported_and_written_later(device, clock):
    device.window = Window(age=60)
    device.start(data=False)
    device.send(rows(0, 2))
    assert device.look() == [0, 1]
    device.ledger._store.read("PRAGMA busy_timeout = 0")
    with closing(sqlite3.connect(device.database, isolation_level=None)) as other:
        other.execute("BEGIN EXCLUSIVE")
        assert device.look() == [0, 1]
        clock.now += 61
        assert device.look() == []
        assert "another program holds its lock" in device.ledger.store_problem
    assert device.look() == device.start(data=False) == []
    assert device.ledger.store_problem is None


def test_a_window_bounds_the_database(device):
    device.window = Window(rows=1000)
    device.start(data=False)
    sizes = []
    for start in range(0, 10_000, 1000):
        device.send(rows(start, start + 1000))
        sizes.append(device.database.stat().st_size)
    assert device.look() == list(range(9_000, 10_000))
    assert sizes[-1] == sizes[5]


def test_a_full_disk_is_reported_and_damages_nothing(device):
    device.path.write_text(HEADER + lines(0, 2))
    device.model = band_model()
    device.start()
    store = device.ledger._store
    store.read("PRAGMA max_page_count = 1")  # SQLite takes that as its present size
    with pytest.raises(StoreError, match="the disk is full"):
        device.send(rows(100, 5000), key="k")
    device.append(lines(2, 1000))
    assert device.look() == list(range(1000))
    assert "the disk is full" in device.ledger.store_problem
    with pytest.raises(StoreError, match="the disk is full"):
        device.delete(0, 5)
    device.path.write_text(HEADER)

    store.read("PRAGMA max_page_count = 1000000")
    assert device.send(rows(1000, 1002), key="k").stored == 2
    assert device.look() == list(range(1002))
    assert device.ledger.store_problem is None
    device.assert_same_after_restart()


def test_an_agent_fits_its_file_although_the_disk_is_full_from_the_start(device, monkeypatch):
    connect = Store._connect

    def cramped(path):
        connection = connect(path)
        connection.execute("PRAGMA max_page_count = 1")
        return connection

    monkeypatch.setattr(Store, "_connect", staticmethod(cramped))
    device.path.write_text(HEADER + lines(0, 3))
    assert device.start() == [0, 1, 2]
    assert "the disk is full" in device.ledger.store_problem


@pytest.mark.parametrize("pause", [0.0, 60.0])
def test_lines_without_a_time_are_deleted_by_their_arrival(device, clock, monkeypatch, pause):
    def running_date():
        clock.error += 1e-4  # it moves on within one tick of the uptime
        return clock.now + clock.error

    monkeypatch.setattr(clock, "time", running_date)
    device.path.write_text("x,y\n1,1\n")
    device.start()
    clock.now += 10
    device.append("2,2\n")
    device.look()
    device.send([{"time": 1_600_000_000, "x": 3, "y": 3}])
    since = clock.now - 5
    clock.now += pause
    assert device.ledger.erase((since, 1e11), None)[1] == 1
    clock.now += 1
    device.append("4,4\n")
    assert device.start() == [1, 3, 4]


def test_new_markers_reach_stored_rows(empty):
    empty.send([{"x": 3, "y": 3}, {"x": 4, "y": 4}])
    empty.configure(na_values=["y=4"])
    assert empty.start(data=False) == [3, 4]
    assert cleaned(empty.table, empty.config).column("y").cells() == [3, None]
