"""Refits when needed, and cheap refits."""

import pytest

from dsad.simulator import run_until_quiet, simulate
from dsad_protocol.membership import ReportPacing
from dsad_protocol.messages import Report
from dsad_readings.table.table import Table
from support.samples.ring import CONFIG, EDGES, NAMES, ROWS, network, readings
from support.samples.tables import mean_pinball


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


def test_counts_that_creep_are_reported_rarely_and_news_at_once():
    pacing, last, sent = ReportPacing(300), None, []
    for minute in range(600):
        report = Report(id="a", sequence=0, rows=minute, links={"b": minute != 401}, health={})
        if pacing.is_due(last, report, 60.0 * minute):
            last = report
            sent.append(minute)
    assert {401, 402} <= set(sent)
    assert len(sent) < 600 / 5 + 15


def test_a_needed_refit_stops_early_within_1e_5_and_a_forced_one_keeps_tol():
    config = CONFIG.model_copy(update={"penalty": "none", "tol": 1e-9})
    nodes = network(config, refit="when-needed")
    tables = {name: readings(name, ROWS + 500, 2e-3) for name in NAMES}
    for name, table in tables.items():
        nodes[name].set_table(table)
    run_until_quiet(nodes)
    [needed], [exact] = nodes["a"].model.fits, simulate(tables, EDGES, config).fits
    assert (needed.converged, needed.gap > 1e-9, nodes["a"].model.settings) == (True, True, config.digest)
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


@pytest.mark.parametrize(
    ("refit", "more", "is_full"),
    [("always", 20, False), ("always", 120, True), ("when-needed", 1100, False), ("when-needed", 2000, True)],
)
def test_lambda_is_chosen_again_once_enough_rows_have_changed(refit, more, is_full):
    nodes = network(refit=refit)
    first = nodes["a"].model.fits[0]
    for name in NAMES:
        nodes[name].set_table(readings(name, ROWS + more))
    nodes["a"].request_refit()
    run_until_quiet(nodes)
    assert (nodes["a"].model.fits[0].path != first.path) == is_full
