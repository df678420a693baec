"""What a device lets into a fit under `min_rows` and `min_new_rows`, as its neighbour sees it."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest

from dsad.simulator import linked_nodes, simulate
from dsad_fit.disclosure import Disclosed, Gate
from dsad_fit.member import FitNode, Member
from dsad_protocol.actions import Notice, SaveCheckpoint, Send
from dsad_protocol.lanes.parts import Parts
from dsad_protocol.policy import Policy
from dsad_readings.table.table import Table
from dsad_readings.times.times import Times
from support.samples.ring import CONFIG, EDGES, NAMES, ROWS, readings


def settle(nodes):
    """The totals that the root sees, and what c logs."""
    sums, opened = [], Parts.opened
    with patch.object(Parts, "opened", lambda *each: sums.append(opened(*each)) or sums[-1]):
        notices = logged(nodes)
    parts = (part for each in sums for part in (each if isinstance(each, list) else [each]))
    return [part for part in parts if isinstance(part, dict)], notices


def logged(nodes):
    notices = []
    while any(node.runnable for node in nodes.values()):
        for name, node in nodes.items():
            while node.runnable:
                node.step()
            for action in node.take_actions():
                if isinstance(action, Notice) and name == "c":
                    notices.append(action.text)
                if isinstance(action, Send):
                    nodes[action.peer].receive(name, action.frame)
    return notices


def ring(own=None, config=CONFIG, **policy):
    tables = {name: readings(name, ROWS) for name in NAMES} | ({"c": own} if own else {})
    return linked_nodes(tables, EDGES, config, policy=Policy(refit="when-needed", **policy))


def totals_of(nodes):
    """What a member can work out of one fit: the column totals, and last the rows beyond the others'."""
    settle(nodes)
    moments = nodes["a"].learner._memory.staleness.moments
    return np.append(moments.mass * moments.mean, moments.mass - 3 * ROWS)


def changed(table, **columns):
    return Table.from_arrays(
        table.source, {name: each.values for name, each in table.columns.items()} | columns
    )


@pytest.mark.parametrize("fewest", [1, 10])
def test_subtracting_two_fits_gives_one_reading_only_without_a_limit(fewest):
    nodes = ring(min_new_rows=fewest)
    totals = [totals_of(nodes)]
    for rows in (1, 9, 12, 13):
        nodes["c"].set_table(readings("c", ROWS + rows))
        nodes["a"].request_refit()
        totals.append(totals_of(nodes))
    changes = np.diff(totals, axis=0)
    assert changes[:, -1].tolist() == ([1, 8, 3, 1] if fewest == 1 else [0, 0, 12, 0])
    reading = [column.values[ROWS] for column in readings("c", ROWS + 1).columns.values()]
    assert np.allclose(changes[0, :-1], reading) == (fewest == 1)


def test_the_limit_outlasts_a_restart():
    def start(rows, checkpoint=None):
        member = Member("a", CONFIG, readings("a", rows), policy=Policy(min_new_rows=10))
        node = FitNode(member, [], incarnation=str(rows), checkpoint=checkpoint)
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


@pytest.mark.parametrize(("rows", "told"), [(19, 0), (20, 20)])
def test_a_device_under_min_rows_does_not_even_describe_its_columns(rows, told):
    sums, _ = settle(ring(readings("c", rows), min_rows=20))
    assert (sums[1]["read"], sums[1]["offer"]["devices"]) == (3 * ROWS + told, 3 + bool(told))


def test_rows_that_no_fit_can_use_do_not_count():
    nodes, table = ring(min_new_rows=10), readings("c", ROWS + 30)
    settle(nodes)
    for whole, rows in ((9, ROWS), (10, ROWS + 10)):
        is_whole = np.arange(table.rows) < ROWS + whole
        nodes["c"].set_table(changed(table, u=np.where(is_whole, table.column("u").values, np.nan)))
        nodes["a"].request_refit()
        assert totals_of(nodes)[-1] == rows


def test_a_deleted_row_goes_into_no_further_fit():
    nodes = ring(min_new_rows=10)
    before = totals_of(nodes)
    nodes["c"].set_table(readings("c", ROWS).take(slice(3, None)), is_erasure=True)
    assert before[-1] - totals_of(nodes)[-1] >= 10


def test_no_block_of_time_holds_fewer_rows_than_the_limit():
    nodes = ring(config=CONFIG.model_copy(update={"terms": ("auto",)}), min_new_rows=200)
    sums = settle(nodes)[0]
    masses = sums[-1]["fits"][0]["blocks"]["scores"][:, -1]
    assert masses[masses > 0].min().round() >= 200 * len(NAMES)
    searched = [part["blocks"] for part in sums if "hessian" in part]
    # The blocks are sent less their mean, so all the empty ones have one value.
    assert max(len(np.unique(each[0, :, -1])) - 1 for each in searched) <= ROWS / 200


@pytest.mark.parametrize("fewest", [1, 10])
def test_a_warning_that_quotes_a_reading_stays_in_the_devices_log(fewest):
    table = readings("c", ROWS)
    nodes = ring(changed(table, u=np.r_[[-424242.0] * 6, table.column("u").values[6:]]), min_new_rows=fewest)
    sums, notices = settle(nodes)
    is_sent = [text in repr(sums) for text in ("424242", "/secret")]
    assert (is_sent, "424242" in repr(notices)) == ([False] * 2, True)


def test_a_small_deletion_costs_only_enough_rows_to_hide_it_and_can_be_undone():
    nodes, table = ring(min_new_rows=10), readings("c", ROWS)
    first = totals_of(nodes)
    nodes["c"].set_table(table.take(slice(3, None)), is_erasure=True)
    assert totals_of(nodes)[-1] == ROWS - 10
    assert nodes["a"].model.dropped == {"withheld to hide a deletion": 7}
    nodes["c"].set_table(readings("c", ROWS + 1), is_erasure=True)
    np.testing.assert_allclose(totals_of(nodes), first)


def test_withheld_rows_do_not_count_as_new():
    nodes = ring(min_new_rows=10)
    settle(nodes)
    for more, rows in ((0, ROWS - 10), (9, ROWS - 10), (10, ROWS + 9)):
        nodes["c"].set_table(readings("c", ROWS + more).take(slice(1, None)), is_erasure=True)
        assert totals_of(nodes)[-1] == rows


@pytest.mark.parametrize("has_own_time", [True, False])
def test_one_reading_sent_ten_times_is_one_reading(has_own_time):
    def sent(times):
        table = readings("c", ROWS + 1).take([*range(ROWS), *[ROWS] * times])
        wall = np.arange(table.rows, dtype=float)
        wall, is_own = wall.clip(max=ROWS) if has_own_time else wall, np.full(table.rows, has_own_time)
        return replace(table, times=Times(wall, np.zeros(table.rows, np.float32), is_own))

    nodes = ring(sent(0), min_new_rows=10)
    settle(nodes)
    nodes["c"].set_table(sent(10))
    nodes["a"].request_refit()
    assert totals_of(nodes)[-1] == ROWS


def test_where_gaps_are_filled_no_column_of_a_change_has_few_values():
    config, whole = CONFIG.model_copy(update={"terms": ("auto",)}), readings("c", ROWS + 33)
    gappy = changed(whole, u=np.where(np.arange(whole.rows) < ROWS + 3, whole.column("u").values, np.nan))
    gate = Gate(config, Policy(min_new_rows=10), Disclosed())

    def admitted(rows):
        table = gate.admit(gappy.take(slice(rows)), None)
        return table.rows, np.count_nonzero(~table.column("u").missing)

    assert admitted(ROWS) == admitted(ROWS + 12) == (ROWS, ROWS)
    assert admitted(ROWS + 33) == (ROWS + 30, ROWS)
    gate.forget_table()
    assert admitted(ROWS + 32) == (ROWS + 19, ROWS - 10)
