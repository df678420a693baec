"""Each fault of one column is found by its own detector, and only where it does harm."""

import numpy as np
import pytest

from dsad_solver.faults.baseline import Baseline, ColumnStats
from dsad_solver.faults.columns import (
    COLUMN_DETECTORS,
    ComparedColumn,
    Dropouts,
    Fahrenheit,
    Offset,
    StuckValue,
    WrongScale,
)

ROWS = 900
*OTHERS, SOUND = np.random.default_rng(0).normal(12, 3, (6, ROWS))
BASELINE = Baseline.of([ColumnStats.of(each) for each in OTHERS])
LATER = np.arange(ROWS) >= 450
EXAMPLES = {
    StuckValue: (np.where(LATER, 7, SOUND), "is stuck at 7"),
    Dropouts: (SOUND * (np.arange(ROWS) % 9 > 0), "drops to 0"),
    Fahrenheit: (1.8 * SOUND + 32, "looks like °F"),
    Offset: (SOUND + 273.15 * LATER, "270 above the other devices', as kelvin"),
    WrongScale: (np.where(LATER, SOUND / 1000, SOUND), "1/1,000 of"),
}


def findings(values, is_target=True, residual=1.0, distance=1.0):
    column = ComparedColumn(values, BASELINE, is_target, True, lambda rows: (residual, distance))
    return [(kind, fault) for kind in COLUMN_DETECTORS if (fault := kind(column).find())]


@pytest.mark.parametrize("kind", COLUMN_DETECTORS)
def test_each_detector_is_the_first_to_find_its_fault(kind):
    values, cause = EXAMPLES[kind]
    finder, fault = findings(values)[0]
    assert finder is kind
    assert cause in fault.cause
    assert np.array_equal(fault.rows, values != SOUND)


def test_no_detector_finds_a_fault_in_a_sound_column():
    assert findings(SOUND) == []


@pytest.mark.parametrize(
    ("factor", "is_target", "residual", "distance", "is_set_aside"),
    [
        pytest.param(5, False, 0.7, 0.7, False, id="an odd feature that misleads nothing"),
        pytest.param(5, False, 2.0, 0.7, True, id="an odd feature that misleads"),
        pytest.param(50, False, 0.7, 0.7, True, id="a gross feature"),
        pytest.param(50, False, 2.0, 9.0, False, id="a gross feature that explains an odd target"),
        pytest.param(5, True, 0.7, 0.7, True, id="an odd target"),
        pytest.param(5, True, 2.0, 9.0, False, id="an odd target that the features explain"),
    ],
)
def test_rows_that_are_far_off_go_only_if_they_do_harm(factor, is_target, residual, distance, is_set_aside):
    found = findings(factor * SOUND, is_target, residual, distance)
    assert [kind for kind, _ in found] == [WrongScale] * is_set_aside


def test_a_column_that_never_changes_is_told_from_twenty_rows():
    deviations = np.array([0.0, 1e-9])
    assert StuckValue.throughout(deviations, 19).tolist() == [False, False]
    assert StuckValue.throughout(deviations, 20).tolist() == [True, False]


def test_an_offset_is_named_in_a_column_that_is_mostly_zero():
    rain = np.where(np.arange(ROWS) % 6, 0.0, 2.0)
    values = np.where(np.arange(ROWS) >= 800, 273.15, rain)
    column = ComparedColumn(values, Baseline(ColumnStats.of(rain)), True, True, lambda rows: (1.0, 1.0))
    assert "about 270 above" in Offset(column).find().cause
