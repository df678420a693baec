"""Which episodes an agent tells of, through batches, restarts and deletions."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from dsad.simulator import simulate
from dsad_model.settings import ModelConfig
from dsad_readings.frames import frame_table
from dsad_readings.times.times import Times
from support.live import band_model
from support.samples.meters import HOUR, at, during, office
from support.samples.valley import records

SETTINGS = {"target": "load", "features": ["temp"], "tau": [0.1, 0.9], "horizon": "1h"}


@pytest.fixture(scope="module")
def model():
    meter = office(14)
    times = Times(meter["time"], np.zeros(14 * 24, np.float32), np.ones(14 * 24, np.bool_))
    table = replace(frame_table("a", meter, ["temp", "load"]), times=times)
    return simulate({"a": table}, [], ModelConfig.parse(SETTINGS))


@pytest.fixture
def meter(device, model):
    """Its load is 8 higher on days 30 to 35."""
    columns = office(50)
    columns["load"] += 8 * during(columns, 30, 35)
    device.configure(**SETTINGS)
    device.values = partial(device.values, "load")
    device.model = model
    device.start(data=False)

    def send(first, last, hours=12):
        for row in range(round(24 * first), round(24 * last), hours):
            device.send(records(columns, row, min(row + hours, round(24 * last))))
            device.look()
        return told(device)

    send.columns = columns
    return send


def told(device):
    news, device.ledger.news = device.ledger.news, []
    return [(each.message()["active"], each.episode.outcome) for each in news if not each.is_silent]


def listed(device):
    return device.ledger.monitor.watch.document("load")


def test_an_episode_is_told_twice_however_often_the_agent_restarts(device, meter):
    assert meter(0, 29, hours=999) == []
    assert meter(29, 32) == [(True, None)]
    before = listed(device), device.alerts
    assert (before[0].open.start, before[1].drift_kind) == (
        pytest.approx(at(30), abs=2 * HOUR, rel=0),
        "high",
    )
    device.start(data=False)
    assert (listed(device), device.alerts) == before
    assert meter(32, 35) == []
    device.start(data=False)
    assert meter(35, 39) == [(False, "over")]
    device.start(data=False)
    assert (meter(39, 40), listed(device).open, device.alerts.drift) == ([], None, False)
    assert listed(device).episodes[0].size == pytest.approx(8, abs=1)


def test_a_batch_of_history_is_listed_and_raises_nothing(device, meter):
    assert meter(0, 5, hours=999) == []
    assert "too few" in listed(device).reason
    assert (meter(5, 45, hours=9999), meter(45, 46)) == ([], [])
    assert (len(listed(device).episodes), listed(device).reason) == (1, None)


def test_history_that_ends_within_an_episode_leaves_it_to_the_next_reading(device, meter):
    assert meter(0, 33, hours=999) == []
    assert meter(33, 33 + 1 / 24) == [(True, None)]


def test_a_daily_upload_tells_of_a_spike_within_it(device, meter):
    meter.columns["load"][25 * 24 + 2] += 70
    assert meter(0, 25, hours=999) == []
    assert meter(25, 27, hours=24) == [(True, None), (False, "over")]


def test_deleted_readings_leave_their_episode_and_an_undo_brings_it_back(device, meter):
    assert meter(0, 29, hours=999) + meter(29, 33) == [(True, None)]
    device.ledger.erase((at(5), at(6)), device.model)
    assert (told(device), device.alerts.drift) == ([], True)
    device.ledger.erase((at(30), at(40)), device.model)
    assert (told(device), listed(device).episodes) == ([(False, "withdrawn")], [])
    device.start(data=False)
    assert listed(device).episodes == []
    device.ledger.erase(None, device.model)
    assert (told(device), device.alerts.drift) == ([], True)
    assert meter(33, 34) == [(True, None)]


def test_mended_readings_end_their_episode(device, meter):
    assert meter(0, 29, hours=999) + meter(29, 32) == [(True, None)]
    device.ledger.erase((at(30), at(32)), device.model)
    meter.columns["load"] -= 8 * during(meter.columns, 30, 35)
    assert (meter(30, 34), listed(device).episodes) == ([(False, "withdrawn")], [])


def test_lines_without_a_time_are_judged_as_they_come_and_a_refit_tells_nothing_twice(device):
    def lines(count, shift):
        return "".join(f"0,{y:.3f}\n" for y in random.normal(shift, 0.8, count))

    random, device.model = np.random.default_rng(0), band_model()
    device.path.write_text("x,y\n" + lines(400, 0))
    device.start()
    for count, shift, news in [
        (50, 0, []),
        (50, 3, [(True, None)]),
        (50, 3, []),
        (150, 0, [(False, "over")]),
    ]:
        device.append(lines(count, shift))
        device.look()
        assert told(device) == news
        device.model = band_model(-0.6, 1.4, device.model.version + 1)
        device.start()
