"""Scripted scenarios for the state machine. `test_fault_schedules` covers their random mixtures."""

import random
from collections import defaultdict

import numpy as np
import pytest

import dsad
from dsad.simulator import simulate
from dsad_errors import InputError
from dsad_fit.member import Member
from dsad_model.settings import ModelConfig
from dsad_protocol import journal, wire
from dsad_protocol.checkpoint import Checkpoint
from dsad_protocol.node import Node
from dsad_readings.table.table import Table
from dsad_solver.admm import AutoAgent
from dsad_solver.rows import Rows
from support.faulty_network import FaultyNetwork
from support.outside import ROOT
from support.samples.hard_data import device_tables, linear
from support.transcript import Script

CONFIG = ModelConfig.parse({"target": "y", "features": "x0,x1,x2", "penalty": "lasso", "lambda": 0.02})
EDGES = [("d0", "d1"), ("d1", "d2"), ("d2", "d3"), ("d0", "d3")]
X, Y = linear(np.random.default_rng(0), 2400, 3)
TABLES = device_tables(X, Y, [600] * 4)


@pytest.fixture
def network():
    return FaultyNetwork(TABLES, EDGES, CONFIG, random.Random(0))


@pytest.fixture(scope="module")
def undisturbed():
    return simulate(TABLES, EDGES, CONFIG)


def start_and_reach(network, round):
    network.start(*TABLES)
    assert network.run(60, lambda: network.nodes["d1"].status().round >= round)
    assert network.nodes["d1"].status().state == "fitting"


def finish(network):
    assert network.run(120, network.is_ready)
    models = [node.model for node in network.nodes.values()]
    assert all(model == models[0] for model in models)
    return models[0]


def test_the_reported_bytes_and_depth_are_those_on_the_links(network, undisturbed):
    network.start(*TABLES)
    assert finish(network) == undisturbed
    frames = [frame for _, _, frame in network.frames if frame[1] != wire.FrameKind.CONTROL]
    assert undisturbed.bytes_sent == sum(map(len, frames))
    assert undisturbed.message_depth == max(wire.header_of(frame).depth for frame in frames)


def test_a_blackout_resumes_from_the_journals_rather_than_from_round_one(network, undisturbed):
    start_and_reach(network, 30)
    for name in TABLES:
        network.kill(name)
    network.run(1)
    network.frames.clear()
    network.start(*TABLES)
    assert finish(network) == undisturbed
    rounds = [
        wire.header_of(frame).position for _, _, frame in network.frames if frame[1] == wire.FrameKind.ROUND
    ]
    assert min(rounds) > 5


def test_a_restart_after_the_fit_changes_nothing(network, undisturbed):
    network.start(*TABLES)
    finish(network)
    network.kill("d2")
    network.start("d2")
    assert network.nodes["d2"].model == undisturbed
    assert finish(network) == undisturbed
    assert len(network.published) == 4


def test_a_replay_that_departs_sends_nothing_under_the_masks_that_it_has_used(network, monkeypatch):
    start_and_reach(network, 20)
    network.cut.update([("d0", "d1"), ("d1", "d2")])
    network.break_link("d0", "d1")
    network.break_link("d1", "d2")
    network.run(1)
    for name in TABLES:
        network.kill(name)
    project = Rows.project
    monkeypatch.setattr(Rows, "project", lambda rows, values: project(rows, values) * (1 + 1e-9))
    network.start(*TABLES)
    network.heal()
    assert finish(network).converged
    assert any("out of step" in text for _, text in network.notices)
    contents = defaultdict(set)
    for sender, receiver, frame in network.frames:
        if frame[1] == wire.FrameKind.SUM:
            contents[sender, receiver, wire.header_of(frame)[:2]].add(frame)
    assert {len(each) for each in contents.values()} == {1}


def test_changed_data_is_never_resumed_from(network):
    start_and_reach(network, 20)
    network.kill("d1")
    network.tables["d1"] = TABLES["d1"].take(slice(300))
    network.start("d1")
    assert finish(network) == simulate(network.tables, EDGES, CONFIG)
    assert ("d1", "the data have changed since the checkpoint: fitting afresh") in network.notices


def test_a_device_with_other_settings_waits_with_its_model_and_the_rest_go_on(network):
    network.start(*TABLES)
    finish(network)
    network.kill("d2")
    network.configs["d2"] = CONFIG.model_copy(update={"tau": (0.9,)})
    network.start("d2")
    network.run(40)
    odd = network.nodes["d2"]
    assert (odd.status().state, odd.model.tau) == ("waiting", [0.5])
    assert odd.status().reason == "tau is the default on 'd1', but [0.9] on 'd2'"
    assert network.nodes["d0"].model.missing_devices == ["d2"]
    assert [each.state for each in network.nodes["d1"].status().neighbours] == ["up", "refused"]


def test_a_device_that_cannot_use_its_rows_says_why_and_recovers_with_new_ones(network):
    network.tables["d3"] = device_tables(X * 1e200, Y, [600])["d0"]
    network.start(*TABLES)
    network.run(15)
    assert network.nodes["d3"].status().state == "failed"
    assert "past the limit" in network.nodes["d3"].status().reason
    assert network.nodes["d0"].model.missing_devices == ["d3"]
    network.set_table("d3", TABLES["d3"])
    assert finish(network).missing_devices == []


def test_a_network_with_no_rows_waits_for_some(network):
    network.tables = {name: Table.empty(name) for name in TABLES}
    network.start(*TABLES)
    network.run(10)
    assert {(node.status().state, node.status().reason) for node in network.nodes.values()} == {
        ("waiting", "collecting readings: no device has any rows yet")
    }
    network.set_table("d2", TABLES["d2"])
    assert finish(network).rows == 600


def test_a_steady_stream_never_starves_a_fit(network):
    network.start(*TABLES)
    for node in network.nodes.values():
        node.refit_interval = 0.0
    for step in range(80):
        name = f"d{step % 4}"
        network.set_table(name, TABLES[name].take(slice(500 + step)))
        network.run(0.25)
    versions = [[model.version for device, model in network.published if device == name] for name in TABLES]
    assert all(len(each) >= 4 and each == list(range(1, len(each) + 1)) for each in versions)


def test_a_refit_asked_of_one_device_reaches_all(network):
    network.start(*TABLES)
    finish(network)
    network.nodes["d3"].request_refit()
    network.drive("d3")
    model = finish(network)
    assert (model.version, model.warm_start) == (2, True)


@pytest.mark.parametrize(
    ("position", "vector", "reason"),
    [(0, [1.0], "round frame of 8 bytes, not 5"), (9, [0.0] * 4, "is due")],
)
def test_a_frame_that_does_not_fit_closes_its_link_and_leaves_the_model_alone(
    network, undisturbed, position, vector, reason
):
    start_and_reach(network, 10)
    network.cut.add(("d0", "d1"))
    last = [
        frame
        for sender, to, frame in network.frames
        if (sender, to, frame[1]) == ("d0", "d1", wire.FrameKind.ROUND)
    ]
    for frame in last:
        network.nodes["d1"].receive("d0", frame)
    network.break_link("d0", "d1")
    header = wire.header_of(last[-1])
    header = header._replace(position=header.position + 1 + position)
    network.nodes["d1"].receive("d0", wire.encode_round(header, np.array(vector)))
    network.run(3)
    assert any(device == "d1" and reason in why for device, _, why in network.closings)
    network.heal()
    assert finish(network) == undisturbed


def test_any_device_shows_the_whole_network(network):
    network.start("d0", "d1", "d2")
    network.nodes["d2"].set_health({"drift": True})
    network.run(30)
    devices = {device.id: device for device in network.nodes["d0"].network()}
    assert [name for name, device in devices.items() if not device.member] == ["d3"]
    assert (devices["d2"].links, devices["d2"].health) == ({"d1": True, "d3": False}, {"drift": True})


def restore(data, name="d1"):
    return Node(Member(name, CONFIG, TABLES["d1"]), ["d0", "d2"], incarnation="new", checkpoint=data)


def test_a_checkpoint_that_is_not_whole_or_not_ours_is_refused(network):
    start_and_reach(network, 20)
    data = network.disks["d1"].checkpoint
    for length in (0, 5, 17, 30, len(data) - 1):
        with pytest.raises(InputError, match="truncated"):
            restore(data[:length])
    with pytest.raises(InputError, match="not a dsad checkpoint"):
        restore(b"SQLite format 3\0" + data)
    with pytest.raises(InputError, match="format 9 is unknown"):
        restore(data[:16] + b"\x09" + data[17:])
    with pytest.raises(InputError, match="that of device 'd1', not 'd3'"):
        restore(data, "d3")


@pytest.mark.parametrize(
    ("version", "admitted", "withheld", "is_owed"),
    [(1, 0, 0, False), (2, 100, 0, False), (3, 90, 10, True), (4, 100, 0, False)],
)
def test_a_stored_checkpoint_keeps_what_was_disclosed(version, admitted, withheld, is_owed):
    data = (ROOT / f"tests/formats/node-checkpoint-{version}.bin").read_bytes()
    stored = Checkpoint.from_bytes(data)
    node = restore(data, stored.record.id)
    again = node.learner.save()
    assert (len(again["admitted"]), len(again["withheld"])) == (4 * admitted, 4 * withheld)
    assert (stored.is_owed, node.record.sequence) == (is_owed, stored.record.sequence + 1)


def test_a_full_journal_fails_its_own_device_with_the_reason(monkeypatch):
    star = [("d0", spoke) for spoke in ("d1", "d2", "d3")]
    spoke_bytes = simulate(TABLES, star, CONFIG).bytes_sent // 6
    monkeypatch.setattr(journal, "MAX_JOURNAL_BYTES", 2 * spoke_bytes)
    network = FaultyNetwork(TABLES, star, CONFIG, random.Random(0))
    network.start(*TABLES)
    network.run(30)
    hub = network.nodes["d0"].status()
    assert hub.state == "failed"
    assert "3 neighbours, more than the limit" in hub.reason
    assert not network.closings
    assert network.nodes["d1"].status().state == "ready"


def test_new_rows_do_not_repeat_why_the_fit_fails():
    config = ModelConfig.parse({"target": "y", "features": "x0,misspelt"})
    network = FaultyNetwork(TABLES, EDGES, config, random.Random(0))
    network.start(*TABLES)
    for rows in (500, 510, 520):
        network.run(30)
        network.nodes["d1"].set_table(TABLES["d1"].take(slice(rows)))
        network.drive("d1")
    network.run(30)
    assert sum(name == "d1" and "misspelt" in text for name, text in network.notices) == 1


def test_a_frame_too_large_to_send_is_refused_by_its_sender(monkeypatch):
    monkeypatch.setattr(wire, "MAX_FRAME_BYTES", 1000)
    with pytest.raises(InputError, match="this fit needs a frame of"):
        simulate(TABLES, EDGES, CONFIG)


def test_a_bug_is_not_blamed_on_the_input(monkeypatch):
    monkeypatch.setattr(AutoAgent, "absorb", lambda *_: 1 / 0)
    with pytest.raises(dsad.RunError, match="internal error") as raised:
        simulate(TABLES, EDGES, CONFIG)
    assert isinstance(raised.value.__cause__, ZeroDivisionError)


def with_columns(table, **cells):
    others = {name: column.values for name, column in table.columns.items()}
    return Table.from_arrays("odd.csv", others | {name: [cell] * table.rows for name, cell in cells.items()})


@pytest.mark.parametrize(
    ("features", "broken", "devices"),
    [("x0,x1,x2", ["x1"], ["d2"]), ("x0,x1", ["x1"], ["d1", "d2", "d3"]), (None, ["x0", "x1", "x2"], ["d2"])],
)
def test_a_device_whose_feature_is_all_words_only_relays(features, broken, devices):
    config = ModelConfig.parse(CONFIG.model_dump(by_alias=True) | {"features": features})
    tables = TABLES | {name: with_columns(TABLES[name], **dict.fromkeys(broken, "ERR")) for name in devices}
    model = simulate(tables, EDGES[:3], config)
    assert (model.rows, model.converged) == (600 * (4 - len(devices)), True)
    assert "device 'd2' has no usable row, and only relays" in model.warnings
    assert any("odd.csv holds text such as 'ERR'" in warning for warning in model.warnings)


@pytest.mark.parametrize(
    ("sender", "receiver", "change", "reason"),
    [
        ("d1", "d0", lambda part: {"rows": 3}, "not a masked sum"),
        ("d1", "d0", lambda part: [dict.fromkeys(part[0], (1, b"short")), *part[1:]], "a part of 5 bytes"),
        (
            "d0",
            "d1",
            lambda part: ["ok", [part[1][0] | {"warm_fits": 3}, False]],
            "decision is required",
        ),
        ("d0", "d1", lambda part: ["fine"], "neither a decision nor a reason"),
    ],
)
def test_a_sum_that_is_not_as_declared_closes_its_link(sender, receiver, change, reason):
    network = Script({name: TABLES[name] for name in ("d0", "d1")}, [("d0", "d1")], CONFIG)
    network.start("d0", "d1")
    network.link()
    network.deliver(lambda: network.queue[0][0] == sender and network.queue[0][2][1] == wire.FrameKind.SUM)
    frame = network.queue[0][2]
    payload = wire.pack(change(wire.unpack(wire.split_sum(frame)[1])))
    network.queue[0] = (sender, receiver, wire.encode_sum(wire.header_of(frame), 0, payload))
    network.deliver()
    assert f"{receiver}: closed the link to {sender!r}: sum frame that does not fit" in network.text()
    assert reason in network.text()
    network.link()
    network.deliver()
    assert network.nodes[receiver].model.converged
