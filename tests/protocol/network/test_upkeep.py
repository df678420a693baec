"""Refits when needed, cheap refits, and what a device lets into a fit."""

import numpy as np
import pytest

from dsad.simulator import linked_nodes, run_until_quiet, simulate
from dsad_data.table.table import Table
from dsad_protocol.config.model import ModelConfig
from dsad_protocol.config.policy import Policy
from dsad_protocol.network import wire
from dsad_protocol.network.actions import SaveCheckpoint
from dsad_protocol.network.checkpoint import Checkpoint
from dsad_protocol.network.membership import ReportPacing
from dsad_protocol.network.messages import Report
from dsad_protocol.network.node import Node
from support.outside import ROOT
from support.samples.tables import mean_pinball

NAMES, EDGES, ROWS = "abcd", [("a", "b"), ("b", "c"), ("c", "d"), ("d", "a")], 3000
CONFIG = ModelConfig.parse({"target": "y", "features": "u,v,w", "tau": 0.7})


def readings(name, rows, drift=0.0):
    """The first `ROWS` follow one law. From there the slope of v creeps."""
    x = np.random.default_rng(ord(name)).normal(size=(2 * ROWS, 4))[:rows]
    y = 2 * x[:, 0] + (1 + drift * (np.arange(rows) - ROWS).clip(0)) * x[:, 1] + x[:, 3]
    return Table.from_arrays(f"/secret/{name}.csv", {"u": x[:, 0], "v": x[:, 1], "w": x[:, 2], "y": y})


def network(config=CONFIG, **policy):
    nodes = linked_nodes(
        {name: readings(name, ROWS) for name in NAMES}, EDGES, config, policy=Policy(**policy)
    )
    run_until_quiet(nodes)
    return nodes


def test_a_refit_for_one_reading_keeps_lambda_and_its_path_and_costs_little():
    nodes = network()
    first = nodes["a"].model
    nodes["c"].set_table(readings("c", ROWS + 1))
    sent = run_until_quiet(nodes)
    second = nodes["a"].model
    assert all(node.model == second for node in nodes.values())
    assert (second.rows, second.fits[0].lambda_, second.fits[0].path) == (
        4 * ROWS + 1,
        first.fits[0].lambda_,
        first.fits[0].path,
    )
    assert second.converged
    assert second.fits[0].standard_errors == pytest.approx(first.fits[0].standard_errors, rel=0.01)
    assert second.bytes_sent < sent < min(second.bytes_sent + 2_000, first.bytes_sent / 2)


def test_rows_that_cannot_matter_send_nothing_until_a_refit_is_forced():
    nodes = network(refit="when-needed")
    nodes["c"].set_table(readings("c", ROWS + 10))
    assert run_until_quiet(nodes) == 0
    assert (nodes["c"].status().unlearned_rows, nodes["c"].status().staleness < 1e-4) == (10, True)
    nodes["a"].request_refit()
    run_until_quiet(nodes)
    assert (nodes["a"].model.rows, nodes["c"].status().unlearned_rows) == (4 * ROWS + 10, 0)


@pytest.mark.parametrize("is_windowed", [False, True])
def test_under_drift_the_model_stays_near_the_optimum_with_few_refits(is_windowed):
    config = CONFIG.model_copy(update={"penalty": "none"})
    nodes = network(config, refit="when-needed")
    for rows in range(ROWS + 25, ROWS + 1001, 25):
        tables = {
            name: readings(name, rows, 1e-3).take(slice(is_windowed * (rows - ROWS), None)) for name in NAMES
        }
        for name, table in tables.items():
            nodes[name].set_table(table)
        run_until_quiet(nodes)
        if rows % 100 == 0:
            pooled = {
                name: column.values for name, column in Table.concat("all", tables.values()).columns.items()
            }
            best = simulate(tables, EDGES, config).fits[0].loss
            assert mean_pinball(pooled["y"], nodes["a"].model.predict(pooled), [0.7]) < 1.002 * best
    assert 2 <= nodes["a"].model.version <= 8


def test_a_device_that_sleeps_and_wakes_changes_no_model():
    nodes = network(refit="when-needed")
    for is_asleep, members in ((True, ("a", "b", "d")), (False, tuple(NAMES))):
        nodes["c"].set_asleep(is_asleep)
        run_until_quiet(nodes)
        assert (nodes["a"].model.version, nodes["a"].status().state, nodes["a"].status().members) == (
            1,
            "ready",
            members,
        )


def first_totals(nodes, monkeypatch):
    """What a neighbour can work out of each device that is a leaf: its rows and their column totals."""
    seen, receive = [], Node.receive

    def record(node, peer, frame):
        if frame[1] == wire.FrameKind.SUM:
            seen.append((peer, wire.unpack(wire.split_sum(frame)[1])))
        receive(node, peer, frame)

    with monkeypatch.context() as patch:
        patch.setattr(Node, "receive", record)
        run_until_quiet(nodes)
    assert "/secret" not in repr(seen) or not nodes["c"]._refits.policy.is_private
    [(mass, mean, _)] = [
        part["moments"] for peer, part in seen if peer == "c" and isinstance(part, dict) and "moments" in part
    ]
    return np.append(mass * mean, mass)


@pytest.mark.parametrize("fewest", [1, 10])
def test_subtracting_two_fits_gives_one_reading_only_without_a_limit(monkeypatch, fewest):
    nodes = linked_nodes(
        {name: readings(name, ROWS) for name in NAMES}, EDGES, CONFIG, policy=Policy(min_new_rows=fewest)
    )
    totals = [first_totals(nodes, monkeypatch)]
    for rows in (1, 9, 12, 13):
        nodes["c"].set_table(readings("c", ROWS + rows))
        nodes["a"].request_refit()
        totals.append(first_totals(nodes, monkeypatch))
    changes = np.diff(totals, axis=0)
    assert changes[:, -1].tolist() == ([1, 8, 3, 1] if fewest == 1 else [0, 0, 12, 0])
    reading = [column.values[ROWS] for column in readings("c", ROWS + 1).columns.values()]
    assert np.allclose(changes[0, :-1], reading) == (fewest == 1)


def test_the_limit_outlasts_a_restart():
    def start(rows, checkpoint=None):
        node = Node(
            "a",
            CONFIG,
            [],
            readings("a", rows),
            incarnation=str(rows),
            checkpoint=checkpoint,
            policy=Policy(min_new_rows=10),
        )
        while node.runnable:
            node.step()
        return node.model.rows, [
            each.data for each in node.take_actions() if isinstance(each, SaveCheckpoint)
        ]

    checkpoint = start(100)[1][-1]
    assert [start(rows, checkpoint)[0] for rows in (101, 110)] == [100, 110]


def test_few_rows_and_rare_levels_stay_on_their_device():
    def table(name, rows):
        columns = {key: column.values for key, column in readings(name, rows).columns.items()}
        return Table.from_arrays(name, columns | {"kind": ["Mrs Smith", *(["x", "z"] * rows)][:rows]})

    config = CONFIG.model_copy(update={"features": ("u", "kind")})
    model = simulate(
        {"a": table("a", 100), "b": table("b", 19)}, [("a", "b")], config, policy=Policy(min_rows=20)
    )
    assert model.rows == 99
    assert "Smith" not in model.to_json()


def test_counts_that_creep_are_reported_rarely_and_news_at_once():
    pacing, last, sent = ReportPacing(300), None, []
    for minute in range(600):
        report = Report(id="a", sequence=0, rows=minute, links={"b": minute != 401}, health={})
        if pacing.is_due(last, report, 60.0 * minute):
            last = report
            sent.append(minute)
    assert {401, 402} <= set(sent)
    assert len(sent) < 600 / 5 + 15


def test_checkpoint_format_2_is_still_read():
    saved = Checkpoint.from_bytes((ROOT / "tests/formats/node-checkpoint-2.bin").read_bytes())
    assert (saved.record.id, saved.policy.min_new_rows, len(saved.admitted)) == ("a", 10, 4 * 100)


def test_a_needed_refit_stops_early_within_1e_5_and_a_forced_one_keeps_tol():
    config = CONFIG.model_copy(update={"penalty": "none", "tol": 1e-9})
    nodes = network(config, refit="when-needed")
    tables = {name: readings(name, ROWS + 500, 2e-3) for name in NAMES}
    for name, table in tables.items():
        nodes[name].set_table(table)
    run_until_quiet(nodes)
    [needed], [exact] = nodes["a"].model.fits, simulate(tables, EDGES, config).fits
    assert (needed.converged, needed.gap > 1e-9) == (True, True)
    assert needed.loss == pytest.approx(exact.loss, rel=1e-5)
    nodes["a"].request_refit()
    run_until_quiet(nodes)
    assert nodes["a"].model.fits[0].gap < 1e-9


def test_a_refit_within_a_loose_tol_runs_no_round():
    nodes = network(CONFIG.model_copy(update={"penalty": "none", "tol": 0.1}), refit="when-needed")
    for name in NAMES:
        nodes[name].set_table(readings(name, ROWS + 500, 4e-3))
    run_until_quiet(nodes)
    model = nodes["a"].model
    assert (model.version, model.rounds, 0.002 < model.fits[0].gap < 0.1) == (2, 0, True)
