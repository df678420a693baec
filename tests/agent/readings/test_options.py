from contextlib import closing

import pytest

from dsad_agent.mqtt.bridge import MqttBridge
from dsad_agent.mqtt.broker import Broker
from dsad_agent.readings.ledger import Ledger
from dsad_agent.readings.options import LiveOptions, Window
from dsad_errors import InputError
from dsad_model.settings import ModelConfig


@pytest.mark.parametrize(("age", "seconds"), [("90", 90), ("30m", 1800), ("1.5 h", 5400), ("7d", 604800)])
def test_window_ages(age, seconds):
    assert Window.parse(None, age).age == seconds


@pytest.mark.parametrize(
    ("rows", "age"), [(0, None), (None, "0s"), (None, "-1h"), (None, "1M"), (None, "nan")]
)
def test_bad_windows_name_their_flag(rows, age):
    with pytest.raises(InputError, match="--window-rows" if age is None else "--window-age"):
        Window.parse(rows, age)


def test_broker_addresses(monkeypatch):
    assert Broker.from_flags("127.0.0.1", None, None, None) == Broker("127.0.0.1", 1883)
    monkeypatch.setenv("DSAD_MQTT_PASSWORD", "secret")
    broker = Broker.from_flags("mqtts://a%40b@[::1]", None, "in", "out")
    assert broker == Broker("::1", 8883, True, "a@b", "secret", None, "in", "out")
    assert "secret" not in repr(broker)


@pytest.mark.parametrize(
    "url", ["http://u:secret@h:1", "mqtt://u:secret@h:x", "mqtt://u:secret@h/t", "mqtt://"]
)
def test_a_bad_address_is_refused_without_its_password(url):
    with pytest.raises(InputError, match="--mqtt") as refusal:
        Broker.from_flags(url, None, None, None)
    assert "secret" not in str(refusal.value)


def test_a_topic_needs_a_broker():
    with pytest.raises(InputError, match="give --mqtt URL"):
        Broker.from_flags(None, None, "readings", None)


@pytest.mark.parametrize(
    ("topics", "complaint"),
    [
        ({"topic": "a/#/b"}, "not a valid topic filter"),
        ({"alerts_topic": "a/+"}, "not a valid topic"),
        ({"topic": "dsad/#"}, "would read this agent's own alerts"),
    ],
)
def test_bad_topics(topics, complaint):
    with pytest.raises(InputError, match=complaint):
        MqttBridge(Broker("127.0.0.1", 1883, **topics), "a", None, None)


def test_an_empty_file_is_refused_unless_it_is_followed(tmp_path):
    (path := tmp_path / "log.csv").touch()
    config = ModelConfig.parse({"target": "y"})
    with pytest.raises(InputError, match=r"log\.csv: the file is empty"):
        Ledger(LiveOptions(path, follow=False), tmp_path, config)
    with closing(Ledger(LiveOptions(path), tmp_path, config)) as ledger:
        assert ledger.first_table(None).rows == 0
