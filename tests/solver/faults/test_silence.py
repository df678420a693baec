"""A sensor that stops sending one value, or all."""

import numpy as np
import pytest

from dsad_readings.times.durations import rough_duration
from dsad_solver.faults.streams import MissingValues, NoReadings


def cause(arrivals, now):
    fault = NoReadings(arrivals, now, rough_duration).find()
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
