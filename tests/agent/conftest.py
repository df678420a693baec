import pytest

from dsad_agent.follow import follower
from support.live import Device


@pytest.fixture
def device(tmp_path, monkeypatch):
    # How often the whole file is hashed depends on the clock. Here it is hashed at every change.
    monkeypatch.setattr(follower, "HASHING_SHARE", float("inf"))
    device = Device(tmp_path)
    yield device
    device.stop()
