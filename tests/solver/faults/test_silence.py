"""A sensor that stops sending one value, or all."""

import numpy as np
import pytest

from dsad_readings.times.durations import rough_duration
from dsad_solver.faults.streams import MissingValues, NoReadings


def cause(arrivals, now, step=0.0):
    fault = NoReadings(arrivals, now, rough_duration, step).find()
    return fault and fault.cause


def test_silence_is_judged_by_the_sensors_own_pace():
    assert cause([], 1e6) is None
    arrivals = [60.0 * minute for minute in range(20)]
    assert cause(arrivals, 60 * 25) is None
    assert cause(arrivals, 60 * 31) == "no reading for over 10 minutes"


def test_a_logger_that_sends_in_bursts_may_pause_twice_as_long_as_before():
    arrivals = [600.0 * burst + second for burst in range(3) for second in range(10)]
    assert cause(arrivals, arrivals[-1] + 1100) is None
    assert cause(arrivals, arrivals[-1] + 1300)


def test_a_day_of_hourly_readings_that_came_at_once_may_be_followed_by_a_day_of_silence():
    arrivals = [0.01 * reading for reading in range(24)]
    assert cause(arrivals, 47 * 3600, step=3600) is None
    assert cause(arrivals, 49 * 3600, step=3600) == "no reading for over 2 days"


def test_once_readings_come_at_their_own_pace_an_earlier_upload_excuses_nothing():
    arrivals = [0.01 * reading for reading in range(24)] + [3600.0 * hour for hour in range(1, 25)]
    assert cause(arrivals, 35 * 3600, step=3600) == "no reading for over 10 hours"


@pytest.mark.parametrize("batch", [1, 7, 100])
def test_any_column_is_missed_after_24_readings_however_they_are_batched(batch):
    missing, detector = np.r_[[True] * 30, False, [True] * 23], MissingValues("wind")
    for start in range(0, len(missing), batch):
        detector = detector.after(missing[start : start + batch])
    assert detector.after(missing[:0]).find() is None
    detector = detector.after(np.array([True]))
    assert detector.find().cause == "the last 24 readings have no 'wind'"
    assert detector.after(np.array([False])).find() is None


@pytest.mark.parametrize(
    ("rows", "length", "is_long"), [(900, 95, False), (900, 96, True), (4000, 199, False), (4000, 200, True)]
)
def test_a_gap_that_is_over_must_be_long_in_rows_and_as_a_share(rows, length, is_long):
    gap = range(300, 300 + length)
    assert MissingValues.long_gap(np.isin(np.arange(rows), gap)) == (gap if is_long else None)
