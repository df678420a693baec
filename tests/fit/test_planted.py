"""What is planted in the devices' rows appears in no frame, and `simulate` still tells it."""

import zlib
from contextlib import suppress
from dataclasses import replace

import msgpack
import numpy as np
import pandas as pd
import pytest

from dsad.simulator import linked_nodes, run_until_quiet, simulate
from dsad_model.settings import ModelConfig
from dsad_protocol import wire
from dsad_protocol.policy import Policy
from dsad_readings.frames import frame_table

ROWS, EDGES = 600, [("a", "b"), ("b", "c"), ("c", "d")]
STUCK, CAP, CODE = 1234.5678, 1411.1357, -7654.321
TIMES = pd.date_range("2024-03-01 00:17:23", periods=ROWS, freq="h")
TEXTS = ["secret-folder", "confidential", "1234.5", "7654.3", "2024-0"]


def frames():
    rng, found = np.random.default_rng(0), {}
    for name in "abcd":
        temp, wind = rng.normal(280, 5, ROWS), rng.gamma(9, 0.5, ROWS)
        load = 1200 + 20 * (temp - 280) + 10 * wind + rng.normal(0, 40, ROWS)
        found[name] = pd.DataFrame({"time": TIMES, "load": load, "temp": temp, "wind": wind, "gust": wind**2})
    found["a"].loc[300:450, "load"] = STUCK
    found["b"].loc[::40, "wind"] = CODE
    found["c"].load += 60
    for each in found.values():
        each.load = each.load.clip(upper=CAP if each is found["c"] else CAP - 9 * rng.random(ROWS))
    found["d"].gust = "confidential"
    return found


def tables(config):
    own = {name: frame_table(name, frame, list(frame)[1:], config) for name, frame in frames().items()}
    return {name: replace(table, source=f"/secret-folder/{name}.csv") for name, table in own.items()}


def contents(value):
    """Every number and text, however deeply it is packed."""
    if isinstance(value, bytes):
        yield value.decode("latin-1")
        with suppress(Exception):  # masked bytes are not MessagePack
            inflated = zlib.decompress(value[1:], -15) if value.startswith(b"\xc1") else value
            yield from contents(msgpack.unpackb(inflated, ext_hook=wire._unpack_array))
    elif isinstance(value, dict | list | np.ndarray):
        for part in value.items() if isinstance(value, dict) else value:
            yield from contents(list(part) if isinstance(part, tuple) else part)
    elif value is not None:
        yield value


def recorded(config, policy):
    """Of a first fit, and of one after a device has left, which starts from that model."""
    heard, rows = [], tables(config)
    model = None
    for names in ("abcd", "abc"):
        own = {name: rows[name] for name in names}
        nodes = linked_nodes(own, EDGES[: len(names) - 1], config, policy=policy)
        for name, node in nodes.items():
            node.learner.model = model and model[name]
            node.receive = lambda peer, frame, then=node.receive: heard.append(frame) or then(peer, frame)
        run_until_quiet(nodes)
        model = {name: node.model for name, node in nodes.items()}
    sums = [wire.split_sum(frame)[1] for frame in heard if frame[1] == wire.FrameKind.SUM]
    found = list(contents([*sums, *heard]))
    numbers = np.array([each for each in found if not isinstance(each, str)], float)
    return np.unique(numbers), "\n".join(each for each in found if isinstance(each, str)), model


def among(sent, values, tolerance):
    return [each for each in values if np.abs(sent - each).min() <= tolerance * abs(each)]


@pytest.mark.parametrize(
    "policy", [Policy(), Policy(min_rows=20, min_new_rows=10)], ids=["any rows", "20 rows"]
)
@pytest.mark.parametrize("terms", [(), "auto"], ids=["plain", "terms"])
def test_no_frame_holds_a_reading_a_time_a_score_or_a_text(terms, policy):
    config = ModelConfig.parse({"target": "load", "terms": terms, "holdout": 0.1, "screen": True})
    numbers, text, models = recorded(config, policy)
    assert "temp" in text
    assert len(numbers) > 100
    assert [each for each in TEXTS if each in text] == []
    assert among(numbers, [STUCK, CAP, CODE], 1e-7) == []
    readings = pd.concat(frames().values())[["load", "temp", "wind"]].to_numpy().ravel()
    assert among(numbers, readings, 1e-11) == []
    assert among(numbers, (TIMES - pd.Timestamp(0)).total_seconds(), 0) == []
    assert among(numbers, [own.fits[0].holdout[name].loss for name, own in models.items()], 1e-9) == []


def test_others_hear_only_the_kind_of_a_trouble_and_one_machine_tells_all():
    config = ModelConfig.parse({"target": "load", "holdout": 0.1, "screen": True})
    nodes = linked_nodes(tables(config), EDGES, config)
    run_until_quiet(nodes)
    assert nodes["b"].model.quarantined == {"a": "load is stuck"}
    assert not nodes["b"].model.quarantined_periods
    assert (
        nodes["a"].model.quarantined["a"].startswith("load is stuck at 1234.57 (151 of 600 rows, from 2024")
    )

    model = simulate(tables(config), EDGES, config)
    assert {node.model.shared.to_json() for node in nodes.values()} == {model.shared.to_json()}
    assert not any(each in model.shared.to_json() for each in TEXTS)
    assert model.quarantined == nodes["a"].model.quarantined
    assert list(model.quarantined_periods) == ["a"]
    assert model.markers == {"wind": [CODE]}
    assert list(model.fits[0].holdout) == list("abcd")
    assert any("secret-folder/b.csv" in each for each in model.warnings)
    assert not any("stay on the device" in each for each in model.warnings)
    assert model.left_out["gust"] == "text in d"


@pytest.mark.parametrize(("capped", "bound"), [("c", None), ("bc", 1412.0)])
def test_a_bound_takes_two_devices_and_is_rounded_outwards(capped, bound):
    config, rows = ModelConfig.parse({"target": "load", "terms": "s(temp)"}), frames()
    rows = {name: rows["c" if name in capped else "d"] for name in "bcd"}
    own = {name: frame_table(name, frame, ["load", "temp"], config) for name, frame in rows.items()}
    bounds = simulate(own, EDGES[1:], config).bounds
    assert (bounds and bounds.high) == bound
