import pytest

from support.fault_schedules import run_schedule

LATE_SYNC = (62, 347, 430)  # a copy of an earlier view's sync arrives after the current one


@pytest.mark.parametrize("seed", [*range(24), *LATE_SYNC])
def test_a_schedule_of_faults_ends_at_the_right_model(seed):
    assert run_schedule(seed)
