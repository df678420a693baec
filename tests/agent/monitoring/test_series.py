"""The latest reading, only while it is current; and the target over time."""

import time

import pytest

from dsad_agent.forecasting.series import MOST_POINTS, current_reading, series_of
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions
from dsad_readings.times.times import iso_text
from support.live import band_model

HOUR = 3600
START = 1_700_000_000 // HOUR * HOUR


def at(hour, y):
    return {"time": iso_text(START + hour * HOUR), "x": 0.5, "y": y}


@pytest.fixture
def sensor(device):
    """With hours 0 to 29 in its file, and 30 to 32 sent to it."""
    device.append("time,x,y\n" + "".join(f"{at(hour, 0)['time']},0.5,{hour / 100}\n" for hour in range(30)))
    device.model = band_model()
    device.start()
    device.send([at(30, 0.3), at(31, 5.0), at(32, 0.32)])
    device.look()
    return device


def current(device, hours_later=0.0, arrivals=()):
    device.look()
    found = current_reading(
        device.ledger.monitor, device.ledger.past, arrivals, time.time() + hours_later * HOUR
    )
    return found and found.value


def series(device, span=None, only_checked=False):
    device.look()
    return series_of(device.ledger.monitor, device.ledger.past, device.model, span, only_checked)


def test_a_reading_is_current_for_three_steps_also_across_a_restart(sensor):
    for _ in range(2):
        assert [current(sensor, hours) for hours in (0, 2.9, 3.1)] == [0.32, 0.32, None]
        sensor.start()


def test_a_logger_that_sends_once_a_day_stays_current_in_between(sensor):
    assert current(sensor, 20, arrivals=[0, 24 * HOUR, 48 * HOUR]) == 0.32


def test_readings_without_the_target_do_not_keep_it_current(sensor):
    sensor.send([at(33, None)])
    assert current(sensor) == 0.32
    sensor.send([at(hour, None) for hour in (34, 35, 36)])
    assert current(sensor) is None


def test_a_late_reading_or_one_from_the_future_is_not_the_latest(sensor):
    sensor.send([at(-5, 0.1)])
    sensor.send([{"time": iso_text(time.time() + 100 * HOUR), "x": 0.5, "y": 0.9}])
    assert current(sensor) == 0.32
    first, *_, last = series(sensor).points
    assert (first.value, last.value) == (0.1, 0.32)


def test_deleted_readings_are_gone_from_both(sensor):
    sensor.ledger.erase((START + 20 * HOUR, START + 40 * HOUR), sensor.model)
    assert current(sensor) is None
    assert series(sensor).points[-1].time == START + 19 * HOUR
    assert series(sensor, only_checked=True).points == []


def test_history_has_a_band_in_hindsight_and_new_readings_their_own(sensor):
    found = series(sensor, span=3 * HOUR)
    assert (found.first, found.step, found.bucket, found.has_zone) == (START, HOUR, 0, True)
    assert [(each.value, each.lower, each.hindsight, each.outlier) for each in found.points] == [
        (0.29, -0.5, True, False),
        (0.3, -0.5, False, False),
        (5.0, -0.5, False, True),
        (0.32, -0.5, False, False),
    ]


def test_only_checked_readings_are_given_where_that_is_asked(sensor):
    found = series(sensor, only_checked=True)
    assert (found.first, [each.value for each in found.points]) == (START + 30 * HOUR, [0.3, 5.0, 0.32])


def test_a_long_series_is_thinned_and_keeps_its_spikes_but_no_marker(device):
    values = {1234: 17, 2345: -9999, 3456: -8}
    stamps = (iso_text(START + 60 * row).rstrip("Z") for row in range(5000))
    lines = (f"{stamp},1,{values.get(row, row % 7)}\n" for row, stamp in enumerate(stamps))
    device.append("time,x,y (kW)\n" + "".join(lines))
    device.configure(target="y (kW)")
    device.ledger = Ledger(LiveOptions(device.path), device.state_dir, device.config)
    device.ledger.first_table(None)
    found = series_of(device.ledger.monitor, device.ledger.past, None, None, False)
    shown = [point.value for point in found.points]
    assert (min(shown), max(shown), found.unit, found.has_zone) == (-8, 17, "kW", False)
    assert MOST_POINTS / 2 < len(shown) <= MOST_POINTS + 2
    assert found.points[-1].time == START + 60 * 4999


def test_rows_without_a_time_are_shown_as_they_arrive(device):
    device.append("x,y\n1,2\n")
    device.start()
    assert series(device).points == []
    device.append("1,3\n")
    assert ([point.value for point in series(device).points], current(device)) == ([3], 3)
