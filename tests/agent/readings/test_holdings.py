"""Which readings an agent holds after corrections, deletions, wrong clocks and a full window."""

import struct

import pytest

from dsad_agent.readings.documents import Delivery, Readings
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions, Window
from dsad_readings.times.times import iso_text
from support.live import FIRST, HEADER, band_model, lines, minute, timed
from support.samples.tables import records_of

DAY = 86_400


def numbers(*bounds):
    return list(range(*bounds))


def shown(device):
    return [check.value for check in device.ledger.monitor.recent]


@pytest.fixture
def empty(device):
    device.model = band_model()
    device.start(data=False)
    return device


@pytest.fixture
def following(device):
    device.model = band_model()
    device.path.write_text(HEADER + lines(0, 10))
    device.start()
    return device


def test_history_that_comes_after_live_readings_does_not_push_them_out(device):
    device.window = Window(rows=10)
    device.start(data=False)
    device.send(timed(100, 106))
    device.send(timed(0, 20))
    assert sorted(device.look()) == numbers(16, 20) + numbers(100, 106)
    device.assert_same_after_restart(data=False)


@pytest.mark.parametrize("wrong", ["2099-01-01", "2000-01-01"])
def test_a_wrong_clock_does_not_shut_later_readings_out_of_the_window(device, clock, wrong):
    device.window, clock.now = Window(rows=10), FIRST
    device.path.write_text(HEADER + "".join(f"{wrong} 00:{i:02},1,{100 + i}\n" for i in range(10)))
    device.start()
    clock.now += 600
    device.append(lines(1, 11))
    assert device.look() == numbers(1, 11)


def test_a_flood_of_future_stamps_does_not_empty_the_window(device, clock):
    device.window, clock.now = Window(rows=10), FIRST + 600
    device.start(data=False)
    device.send(timed(0, 10))
    device.send(timed(10_000, 10_020))
    assert device.look() == numbers(10)


@pytest.mark.parametrize("at_once", [False, True])
def test_a_reading_that_is_sent_again_replaces_the_earlier(empty, at_once):
    batches = [[{"time": minute(0), "x": 1, "y": y}] for y in (3712, 5000, 3712)]
    deliveries = [Delivery(Readings(rows=rows)) for rows in batches]
    for each in [deliveries] if at_once else zip(deliveries):
        empty.ledger.add_sent(each, empty.model)
    assert empty.look() == shown(empty) == [3712]
    assert empty.start(data=False) == shown(empty) == [3712]


def test_rows_of_one_batch_or_file_that_share_a_stamp_all_stay(following):
    following.append(f"{minute(9)},1,10\n")
    following.look()
    following.send([{"time": minute(20), "x": 1, "y": y} for y in (11, 12)])
    assert sorted(following.look()) == numbers(13)
    following.send([{"time": minute(20), "x": 1, "y": y} for y in (13, 14)])
    assert sorted(following.start()) == [*numbers(11), 13, 14]


def test_a_part_replaces_only_its_own_value(device):
    device.configure(features=["a", "b"])
    device.start(data=False)
    for part in ({"a": 1}, {"b": 2}, {"y": 3}, {"a": 4}):
        device.send([{"time": minute(0)} | part])
    for part in ({"a": 1, "b": 2, "y": 3}, {"y": 5}):
        device.send([{"time": minute(1)} | part])
    device.start(data=False)
    assert records_of(device.table) == [{"y": 3, "a": 4, "b": 2}, {"y": 5, "a": 1, "b": 2}]


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_the_hour_that_comes_twice_replaces_nothing(device, zone):
    device.configure(zone=zone)
    device.start(data=False)
    for y, clock in enumerate(["01:30", "02:00", "02:30", "02:00", "02:30", "03:00"]):
        device.send([{"time": f"2024-10-27 {clock}", "x": 1, "y": y}])
    assert device.look() == numbers(6)


def test_the_latest_word_on_a_time_holds_whether_it_is_sent_or_in_the_file(following):
    following.send(timed(3, 4, plus=100))
    following.path.write_text(HEADER + lines(1, 11))
    for _ in range(2):
        assert sorted(following.look()) == [0, 1, 2, *numbers(4, 11), 103]
        following.start()
    following.path.write_text(HEADER + lines(1, 11).replace(",3\n", ",203\n"))
    assert sorted(following.look()) == [0, 1, 2, *numbers(4, 11), 203]


def test_a_day_that_is_deleted_and_sent_again_is_used_and_outlasts_an_undo(empty):
    empty.send(timed(0, 10))
    assert empty.delete(2, 5) == 4
    assert empty.send(timed(2, 5, plus=100)).stored == 3
    assert sorted(empty.start(data=False)) == [0, 1, 6, 7, 8, 9, 102, 103, 104]
    empty.delete(4, 4)
    assert sorted(empty.undo()) == [0, 1, 5, 6, 7, 8, 9, 102, 103, 104]
    empty.assert_same_after_restart(data=False)


def test_a_deleted_row_does_not_come_back_from_the_file_unless_it_is_corrected(following):
    following.delete(2, 4)
    kept = [0, 1, *numbers(5, 12)]
    for text in (lines(0, 12), lines(3, 12), lines(11, 12), lines(0, 12)):
        following.path.write_text(HEADER + text)
        assert following.look() == following.start() == kept
    following.path.write_text(HEADER + lines(12, 13))
    following.look()
    following.path.write_text(HEADER + lines(0, 13).replace(",3\n", ",103\n"))
    assert sorted(following.look()) == [*kept, 12, 103]
    assert sorted(following.undo()) == [0, 1, 2, *numbers(4, 13), 103]
    following.assert_same_after_restart()


def test_the_same_rows_stay_deleted_under_another_zone(device):
    device.path.write_text(HEADER + lines(0, 200))
    device.start()
    device.send(timed(200, 400))
    device.delete(190, 209)
    device.configure(zone="Europe/Oslo")
    assert device.start() == numbers(190) + numbers(210, 400)


def test_deleted_values_are_gone_from_the_checks_and_from_the_database_file(following):
    following.append(f"{minute(10)},1,1234.567\n")
    following.look()
    following.send([*timed(12, 14), {"time": minute(11), "x": 1, "y": 7654.321}])
    marks = [struct.pack(f"{order}d", value) for order in "<>" for value in (1234.567, 7654.321)]
    assert all(mark in following.database.read_bytes() for mark in marks)
    following.delete(10, 11)
    for _ in range(2):
        assert (shown(following), following.alerts.outliers) == ([12, 13], [])
        assert not any(mark in following.database.read_bytes() for mark in marks)
        following.start()


def test_a_deletion_is_final_once_its_file_is_removed(following):
    following.delete(2, 7)
    (following.state_dir / "deleted.sqlite").unlink()
    assert following.undo() == following.start() == [0, 1, 8, 9]


def test_a_reading_in_parts_is_deleted_by_the_time_that_it_is_shown_at(device):
    device.configure(features=["x"])
    device.start(data=False)
    for scan in range(4):
        for part in ({"y": scan, "time": FIRST + 60 * scan - 1}, {"x": 1, "time": FIRST + 60 * scan}):
            device.send([part])
    assert (device.delete(2, 2), device.values()) == (1, [0, 1, 3])


def test_a_future_stamp_stays_out_of_fits_also_when_its_time_has_come(device, clock):
    clock.now = FIRST + 60 * 30
    device.start(data=False)
    device.send(timed(0, 30))
    device.send([{"time": iso_text(clock.now + 3630), "x": 1, "y": 999}])
    assert device.look() == numbers(30)
    clock.now += 7200
    assert device.start(data=False) == numbers(30)
    device.send(timed(30, 150))
    assert device.look() == numbers(150)
    assert device.ledger.past.instants.max() == FIRST + 60 * 149
    assert "1 reading is stamped in the future" in device.ledger.assessment.warnings[0]
    assert (device.delete(90, 91), device.ledger.assessment.warnings) == (3, ())


def test_readings_that_only_a_slow_date_put_in_the_future_come_back(device, clock):
    clock.now = FIRST + 60 * 30
    device.start(data=False)
    device.send(timed(0, 30))
    device.send(timed(1000, 1002))
    assert device.look() == numbers(30)
    clock.error = 60 * 972
    device.send(timed(1002, 1003))
    assert device.look() == device.start(data=False) == numbers(30) + numbers(1000, 1003)


def test_stored_rows_and_deletions_outlast_another_spelling_of_a_column(device):
    device.configure(features=["x"])
    device.path.write_text(HEADER + lines(0, 4))
    device.start()
    device.send(timed(4, 6))
    device.delete(2, 2)
    device.configure(features=["X"], target="Y")
    device.path.write_text(HEADER + lines(1, 4) + lines(6, 7))
    device.ledger.close()
    device.ledger = Ledger(LiveOptions(device.path), device.state_dir, device.config)
    held = records_of(device.ledger.first_table(None))
    assert [(row["X"], row["Y"]) for row in held] == [(y + 0.25, y) for y in (0, 1, 3, 4, 5, 6)]


@pytest.mark.parametrize("ahead", [8 * 3600, 100 * DAY], ids=["local stamps", "slow date"])
def test_history_goes_first_also_where_all_stamps_are_ahead_of_the_date(device, clock, ahead):
    device.window, clock.now = Window(rows=10), FIRST + 60 * 106 - ahead
    device.start(data=False)
    device.send(timed(100, 106))
    device.send(timed(0, 20))
    assert sorted(device.look()) == numbers(16, 20) + numbers(100, 106)


@pytest.mark.parametrize(
    ("later", "expected"),
    [(range(106, 108), [106, 107]), (range(20, 22), numbers(22))],
    ids=["history", "clock set back"],
)
def test_older_rows_leave_a_window_of_age_with_newer_ones_if_the_series_goes_on(
    device, clock, later, expected
):
    device.window, clock.now = Window(age=600), FIRST + 60 * 106
    device.start(data=False)
    device.send(timed(100, 106))
    clock.now += 300
    device.send(timed(0, 20))
    device.send(timed(later.start, later.stop))
    clock.now += 301
    assert device.look() == device.start(data=False) == expected


def wide(start, stop, has_time=True):
    rows = (f"{minute(i)}," * has_time + f"{i}.25,{i}.5,{i}\n" for i in range(start, stop))
    return "time," * has_time + "x,z,y\n" + "".join(rows)


@pytest.mark.parametrize("has_time", [True, False])
@pytest.mark.parametrize(
    "change", [{"features": ["z"]}, {"features": None}, {"rename": ["x=w", "z=x"]}], ids=str
)
def test_a_deleted_row_stays_away_if_the_settings_and_the_file_change_at_once(
    device, clock, change, has_time
):
    device.configure(features=["x"])
    device.path.write_text(wide(0, 20, has_time))
    device.start()
    clock.now += 60
    device.path.write_text(wide(0, 25, has_time))
    device.look()
    device.ledger.erase((FIRST + 60 * 20, FIRST + 60 * 24) if has_time else (clock.now - 1, clock.now), None)
    device.configure(**change)
    device.path.write_text(wide(3, 30, has_time))
    assert device.start() == numbers(20) + numbers(25, 30)
    assert shown(device) == numbers(25, 30)
    device.path.write_text(wide(3, 30, has_time).replace("22.5", "7").replace("22.25", "7"))
    assert sorted(device.look()) == [*numbers(20), 22, *numbers(25, 30)]


def test_a_deleted_row_stays_away_if_a_later_export_has_it_with_another_column(following):
    following.delete(2, 4)
    following.path.write_text(HEADER + lines(10, 12))
    following.look()
    following.path.write_text(wide(0, 13))
    assert sorted(following.look()) == [0, 1, *numbers(5, 13)]


def test_a_row_that_an_undo_brings_back_is_read_under_the_new_settings(device):
    device.configure(features=["x"])
    device.path.write_text(wide(0, 3))
    device.start()
    device.delete(1, 1)
    device.configure(features=["z"])
    device.start()
    device.undo()
    assert (device.start(), device.values("z")) == ([0, 1, 2], [0.5, 1.5, 2.5])


@pytest.mark.parametrize("event", ["undo", "new settings", "came first"])
def test_nothing_clears_a_future_stamp_of_its_doubt(device, clock, event):
    clock.now, future = FIRST + 60 * 30, f"{iso_text(FIRST + DAY)},1,1,999\n"
    device.configure(features=["x"], zone="UTC")
    device.path.write_text(wide(0, 0) + future if event == "came first" else wide(0, 30) + future)
    device.start()
    if event == "came first":
        device.send(timed(0, 30))
    clock.now = FIRST + DAY
    if event == "undo":
        device.delete(1000, 2000)
        device.undo()
    if event == "new settings":
        device.configure(features=["z"])
    assert device.start() == numbers(30)
