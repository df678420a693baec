"""Messages as devices really send them: in parts, in other shapes, and with stamps that are wrong."""

import json
from datetime import UTC, datetime

import pytest

from dsad_agent.readings import ledger
from dsad_agent.readings.documents import parse_message
from dsad_errors import InputError
from dsad_model.document import Model
from support.live import band_model
from support.samples.tables import records_of

WHOLE = {"a": 10, "b": 40, "y": 50}
FIELDS = '"a":10,"b":40,"y":50'


class Clock:
    now = 1_750_000_000.0

    def time(self):
        return self.now

    def text(self, ago=0):
        return datetime.fromtimestamp(self.now - ago, UTC).isoformat()


@pytest.fixture
def clock(monkeypatch):
    monkeypatch.setattr(ledger, "time", clock := Clock())
    return clock


@pytest.fixture
def agent(device, clock):
    """It has 80 rows a minute apart, and a band around a + b."""
    device.configure(features=["a", "b"])
    device.start(data=False)
    history = [{"time": clock.text(60 * ago), "a": ago, "b": 1, "y": ago + 1} for ago in range(80, 0, -1)]
    device.send(history)
    document = band_model().model_dump(by_alias=True) | {"features": ["a", "b"]}
    document["fits"] = [fit | {"coefficients": {"a": 1, "b": 1}} for fit in document["fits"]]
    device.model = Model.model_validate(document)

    def post(*bodies, pause=2, topic=None):
        for body in bodies:
            clock.now += pause
            receipt = device.send(parse_message(body.replace("NOW", clock.text()).encode(), topic=topic).rows)
            device.look()
        return receipt

    device.post = post
    return device


def new_rows(agent):
    return [{name: row[name] for name in WHOLE} for row in records_of(agent.table)[80:]]


def bands(agent):
    return [(check.value, check.lower) for check in agent.ledger.monitor.recent[80:]]


def listed(name, value, **more):
    return json.dumps([{name: key, value: each, **more} for key, each in WHOLE.items()])


SHAPES = {
    "one field a message": ['{"a":10}', '{"b":40}', '{"y":50}'],
    "two kinds of message": ['{"b":40,"rssi":-60}', '{"a":10,"y":50,"rssi":-61}'],
    "parts with a time": ['{"time":"NOW","a":10}', '{"time":"NOW","b":40}', '{"time":"NOW","y":50}'],
    "parts in one batch": ['[{"a":10},{"b":40},{"y":50}]'],
    "bare nan": ["{" + FIELDS + ',"c":nan,"d":-inf}'],
    "SenML": [listed("n", "v")],
    "SenML with bases": ['[{"bn":"urn:dev:7:","bv":10,"n":"a","v":0},{"n":"b","v":30},{"n":"y","v":40}]'],
    "Sparkplug": ['{"seq":3,"metrics":' + listed("name", "value", dataType="Float") + "}"],
    "sensor.community": ['{"sensordatavalues":' + listed("value_type", "value") + "}"],
    "topic and payload": [json.dumps(entry) for entry in json.loads(listed("topic", "payload"))],
    "two lists": ['{"names":["a","b","y"],"values":[10,40,50]}'],
    "long format": [json.dumps(entry) for entry in json.loads(listed("parameter", "value"))],
    "another date first": ['{"calibrated":"2023-01-05T10:00:00Z","time":"NOW",' + FIELDS + "}"],
    "another date only": ["{" + FIELDS + ',"last_reset":"2023-01-05T10:00:00Z"}'],
}


@pytest.mark.parametrize("shape", SHAPES)
def test_each_shape_gives_one_row_that_is_checked_against_the_band(agent, clock, shape):
    for count in (1, 2, 3):
        receipt = agent.post(*SHAPES[shape])
        assert new_rows(agent) == [WHOLE] * count
        assert bands(agent) == [(50, 49)] * count
        assert (agent.table.times.instants[-1], receipt.warnings) == (clock.now, [])
        clock.now += 55
    agent.assert_same_after_restart(data=False)


@pytest.mark.parametrize(("cell", "value"), [("NaN", None), ('"<0.5"', 0.25), ('"T"', 0)])
def test_one_odd_value_costs_no_reading(agent, cell, value):
    agent.post('{"a":' + cell + ',"b":40,"y":50}')
    assert new_rows(agent) == [WHOLE | {"a": value}]


def test_text_that_holds_nan_is_left_alone():
    assert parse_message(rb'{"note":"a \" : nan, b","c":nan}').rows == [{"note": 'a " : nan, b', "c": None}]


@pytest.mark.parametrize("form", ["shed/sensor/{}/state", "homie/shed/air/{}", "{}"])
def test_a_bare_number_is_named_by_its_topic(agent, form):
    for name, value in {"battery": 3.7, **WHOLE}.items():
        agent.post(str(value), topic=form.format(name))
    assert (new_rows(agent), bands(agent)) == ([WHOLE], [(50, 49)])


def test_two_topics_never_feed_one_column(agent):
    agent.post("10", topic="shed/a")
    with pytest.raises(InputError, match=r"'shed/a' and 'house/a'.*--rename"):
        agent.post("99", topic="house/a")
    agent.configure(rename=["house/a=b"])
    agent.start(data=False)
    for topic, value in {"house/a": "40", "shed/y": "50"}.items():
        agent.post(value, topic=topic)
    assert new_rows(agent) == [WHOLE]


@pytest.mark.parametrize(("topic", "body"), [("dsad/a/readings", "7"), ("shed/status", "online")])
def test_a_bare_value_that_no_topic_names_is_refused(agent, topic, body):
    with pytest.raises(InputError):
        agent.post(body, topic=topic)


def test_a_target_that_comes_first_waits_for_the_rest_of_its_scan(agent, clock):
    for scan in range(4):
        receipt = agent.post(f'{{"y":{50 + 3 * scan}}}', f'{{"a":{10 + scan}}}', '{"b":40}', pause=1)
        clock.now += 57
    assert new_rows(agent) == [{"a": 10 + scan, "b": 40, "y": 50 + 3 * scan} for scan in range(4)]
    assert bands(agent) == [(50, None), (53, 50), (56, 51), (59, 52)]
    assert receipt.outliers == 1


@pytest.mark.parametrize("pause", [0.001, 2, 15])
def test_parts_at_an_even_pace_do_not_take_the_next_scans_values(agent, pause):
    for scan in range(70):
        agent.post(f'{{"a":{scan}}}', '{"b":40}', '{"y":50}', pause=pause if scan else 0.001)
    assert [row["a"] for row in new_rows(agent)] == list(range(70))


def test_a_part_that_has_stopped_coming_is_missing(agent):
    agent.post('{"a":10}', '{"b":40}', '{"y":50}')
    agent.post('{"a":10,"y":50}', pause=60)
    assert new_rows(agent) == [WHOLE, WHOLE | {"b": None}]


def test_a_state_holds_for_as_long_as_the_user_says(agent):
    agent.configure(join_within="1d")
    agent.start(data=False)
    agent.post('{"b":40}', '{"a":10,"y":50}')
    agent.post('{"a":10,"y":50}', '{"a":10,"y":50}', pause=3600)
    assert (new_rows(agent), bands(agent)) == ([WHOLE] * 3, [(50, 49)] * 3)


def test_a_pack_has_a_row_for_each_time(agent, clock):
    pack = [{"n": name, "v": value, "t": ago} for ago in (-20, -10) for name, value in WHOLE.items()]
    assert agent.post(json.dumps(pack)).stored == 2
    agent.post(json.dumps([pack[0] | {"bt": clock.now + 21}, *pack[1:3]]))
    assert (agent.table.times.instants[80:] - clock.now).tolist() == [-22, -12, -1]


def test_a_list_stays_by_position_for_a_model_that_names_it_so(device):
    device.configure(features=["m.0.value"])
    device.start(data=False)
    device.send([{"y": 1, "m": [{"name": "a", "value": 7}]}])
    device.look()
    assert device.values("m.0.value") == [7]


def test_sent_units_are_converted_or_refused(device):
    device.configure(features=["Temp (°C)", "p"])
    device.start(data=False)
    device.send([{"y": 1, "Temp (°C)": 5}, {"y": 2, "Temp, °F": 50}])
    for value, unit in ((1000, "hPa"), (99_000, "Pa")):
        device.send([{"n": "y", "v": 3}, {"n": "p", "v": value, "u": unit}])
    with pytest.raises(InputError, match="'p' is in 'W'"):
        device.send([{"n": "y", "v": 3}, {"n": "p", "v": 1, "u": "W"}])
    device.look()
    assert device.values("Temp (°C)")[:2] == pytest.approx([5, 10])
    assert device.values("p")[2:] == pytest.approx([1000, 990])


@pytest.mark.parametrize(
    "field",
    [
        '"Time":"1970-01-01T00:00:32"',
        '"time":"2000-01-09T07:00:00Z"',
        '"timestamp":700000123',
        '"time":"2099-10-06T08:54:55Z"',
        '"warranty":"2023-01-05"',
    ],
)
def test_a_stamp_that_cannot_be_right_gives_way_to_the_arrival(agent, clock, field, caplog):
    ledger.warn_once.cache_clear()
    receipt = agent.post("{" + field + "," + FIELDS + "}")
    assert (new_rows(agent), agent.table.times.instants[-1]) == ([WHOLE], clock.now)
    assert "time of arrival" in receipt.warnings[0]
    assert receipt.warnings[0] in caplog.text


def test_an_uptime_stays_one_when_it_has_grown_to_look_like_a_recent_date(agent, clock):
    for uptime in range(990_000_000, 1_040_000_000, 10_000_000):
        agent.post(f'{{"timestamp":{uptime},{FIELDS}}}', pause=10_000)
        assert agent.table.times.instants[-1] == clock.now
    agent.post(f'{{"timestamp":{clock.now - 5},{FIELDS}}}', pause=0)
    assert agent.table.times.instants[-1] == clock.now - 5


def test_history_is_believed(device):
    device.start(data=False)
    days = [{"time": f"2000-{month:02}-01", "x": 1, "y": 1} for month in range(1, 5)]
    for batch in (days[:3], days[3:], [{"gemessen": "2000-05-01", "x": 1, "y": 1}]):
        assert not device.send(batch).warnings
    device.look()
    assert device.table.times.is_own.all()
