import pytest

from dsad_agent.follow import follower
from support.live import Device


@pytest.fixture
def device(tmp_path, monkeypatch):
    # How often a large file is looked at depends on the clock. Here it is at every change.
    monkeypatch.setattr(follower, "BUSY_SHARE", float("inf"))
    device = Device(tmp_path)
    yield device
    device.stop()
