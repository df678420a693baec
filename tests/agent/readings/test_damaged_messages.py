"""A damaged message is stored or refused, and never stops the agent."""

from contextlib import suppress

import pytest

from dsad_agent.readings.documents import parse_message
from dsad_errors import InputError
from support.fuzzing import damaged, search

MESSAGES = {
    "object": b'{"time": "2024-03-01T10:00:00+01:00", "a": "<0.5", "air": {"t": [1, nan]}, "y": 2}',
    "batch": b'{"rows": [{"ts": 1709287200000, "a": 1}, {"ts": 1709287201000, "y": "2 kW"}]}',
    "senml": b'[{"bn": "d:", "bt": 1709287200, "n": "a", "u": "Cel", "v": 1}, {"n": "y", "t": -1, "v": 2}]',
    "list": b'{"metrics": [{"name": "a", "value": 1, "unit": "K"}, {"name": "y", "value": 2}]}',
    "bare": b"21.5",
}


@pytest.mark.parametrize("name", MESSAGES)
def test_a_damaged_message(device, name):
    def attempt(rng):
        with suppress(InputError):
            device.send(parse_message(damaged(MESSAGES[name], rng), topic="shed/y").rows)

    device.configure(features=["a"])
    device.start(data=False)
    search(name, attempt)
    device.look()
