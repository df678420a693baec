import pytest

from support.fault_schedules import run_schedule


@pytest.mark.parametrize("seed", range(24))
def test_a_schedule_of_faults_ends_at_the_right_model(seed):
    assert run_schedule(seed)
