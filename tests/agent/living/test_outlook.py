"""What an agent keeps for its summaries, and the settings that are its own."""

from dsad_model.prediction.summary import PastErrors
from dsad_model.settings import ModelConfig
from support.life_stories import BASE

FORECAST = {"terms": "s(x)", "horizon": "1h..3h"}


def test_past_errors_are_found_again_only_after_a_tenth_more_readings(living, monkeypatch):
    network, find, found = living("a", **FORECAST), PastErrors.of, []
    monkeypatch.setattr(PastErrors, "of", lambda *given: found.append(find(*given)) or found[-1])
    for row in network.sensors["a"].read(40):
        network.send("a", [row])
    assert [len(each.times) for each in found] == [331]


def test_devices_may_differ_in_their_limits_and_their_pretrained_model():
    own = {"above": 3, "below": [0, 1], "pretrained": "amazon/chronos-2"}
    assert ModelConfig.parse(BASE | FORECAST | own).digest == ModelConfig.parse(BASE | FORECAST).digest
