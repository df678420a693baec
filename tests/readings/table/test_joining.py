"""Which readings share a row, and what time that row has."""

import numpy as np
import pytest

from dsad_readings.settings import DataConfig
from dsad_readings.table.column import Column
from dsad_readings.table.joins.joining import joined
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times

NONE = np.nan
AUTUMN = 1_729_987_200  # the midnight before Europe's clocks go back in 2024


def series(name, seconds, start):
    """Each value is the number of its line."""
    wall = start + np.array(seconds, np.float64)
    times = Times(wall, np.full(len(wall), np.nan, np.float32), np.isfinite(wall))
    return Table(name, {name: Column(np.arange(len(wall), dtype=np.float64))}, len(wall), times=times)


def join(lead, *others, start=0, **options):
    """The rows' times, and then each other series' values."""
    names = [f"x{number}" for number in range(len(others))]
    tables = [series(name, seconds, start) for name, seconds in zip(names, others, strict=True)]
    table = joined(series("y", lead, start), tables, DataConfig.parse({"target": "y", **options}))
    return [table.times.wall - start, *(table.columns[name].values for name in names)]


def test_a_row_has_the_time_of_the_last_part_of_its_scan():
    found = join([0, 600, 1200], [1, 601, 1199], [2, 598, 1203])
    np.testing.assert_equal(found, [[2, 601, 1203], [0, 1, 2], [0, 1, 2]])


@pytest.mark.parametrize("options", [{}, {"join_within": "1h"}])
@pytest.mark.parametrize("late", [60, 120, 1200])
def test_a_reading_of_a_later_scan_waits_for_the_next_row(options, late):
    hours = 3600 * np.arange(4)
    np.testing.assert_equal(join(hours, hours + late, **options), [hours, [NONE, 0, 1, 2]])


def test_a_gap_is_filled_neither_from_the_scan_before_nor_from_the_next():
    found = join([1, 11, 21, 31, 41], [0, 10, 30, 40])
    np.testing.assert_equal(found, [[1, 11, 21, 31, 41], [0, 1, NONE, 2, 3]])


def test_the_tolerance_bounds_both_ways():
    found = join([0, 600, 1200, 1800], [5, 615, 1185, 1795], join_within="10s")
    np.testing.assert_equal(found, [[5, 600, 1200, 1800], [0, NONE, NONE, 3]])


def test_a_later_change_of_pace_does_not_age_an_earlier_reading():
    slow = [0, 3600, 7200]
    for offered in (slow, [*slow, *range(9000, 9600, 60)]):
        np.testing.assert_equal(join([5400, 8400], offered)[1], [1, 2])


def test_lines_without_a_time_join_nothing():
    np.testing.assert_equal(join([0, NONE, 600], [NONE, 1, 601]), [[1, NONE, 601], [1, NONE, 2]])
    np.testing.assert_equal(join([0, 600], [NONE]), [[0, 600], [NONE, NONE]])


@pytest.mark.parametrize("zone", [None, "Europe/Oslo"])
def test_series_of_different_pace_meet_in_the_right_pass_of_the_hour_that_comes_twice(zone):
    hourly, often = (
        (at - 3600 * (at >= 3 * 3600)) for at in (np.arange(0, 18_000, step) for step in (3600, 600))
    )
    np.testing.assert_equal(join(often, hourly, start=AUTUMN, zone=zone)[1][6:], np.arange(6, 30) // 6)
    np.testing.assert_equal(join(hourly, often + 240, start=AUTUMN, zone=zone)[1], [NONE, 5, 11, 17, 23])


def test_a_clock_without_a_zone_that_meets_one_with_a_zone_gets_a_warning():
    zoned = series("x", [0, 600], 0)
    zoned.times.offset[:] = 0
    assert "--zone" in joined(series("y", [0, 600], 0), [zoned], DataConfig(target="y")).notes[0]
    assert not joined(series("y", [0, 600], 0), [zoned], DataConfig(target="y", zone="UTC")).notes
