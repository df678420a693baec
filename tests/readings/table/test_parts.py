"""Files whose lines hold only part of a reading, or hold it as names and values."""

import json

import numpy as np
import pytest

from dsad_errors import InputError
from dsad_readings.files import read_table
from dsad_readings.messages import read_rows
from dsad_readings.settings import DataConfig
from support.samples.tables import records_of

START = 1_715_558_400


@pytest.fixture
def read(tmp_path):
    def read(lines, **options):
        text = "".join(f"{line if isinstance(line, str) else json.dumps(line)}\n" for line in lines)
        (path := tmp_path / "log").write_text(text, encoding="utf-8")
        return read_table(path, DataConfig.parse({"target": "y", **options}))

    return read


def test_bare_nan_is_missing(read):
    table = read(['{"a":nan,"y":1}', '{"a":-nan,"y":2}', '{"a": inf, "y":3}', '{"a":4,"y":4}'])
    assert (table.column("a").cells(), table.dropped) == ([None, None, None, 4], {})


def test_senml_packs_give_names_times_and_units(read):
    pack = [{"bn": "dev:", "bt": START, "n": "a", "u": "Cel", "v": 1.5}, {"n": "y", "v": 2}]
    table = read([[*pack, {"n": "a", "t": 60, "v": 3}, {"n": "y", "t": 60, "v": 4}]], features="a")
    assert records_of(table) == [{"a": 1.5, "y": 2}, {"a": 3, "y": 4}]
    assert (table.times.instants.tolist(), table.column("a").unit) == ([START, START + 60], "Cel")


def test_a_unit_that_changes_is_not_mixed(read):
    table = read([[{"n": "y", "v": 1, "u": unit}] for unit in ("Cel", "K")])
    with pytest.raises(InputError, match="line 2: the unit of column 'y' changes"):
        table.column("y")


def test_a_list_of_names_and_values_may_come_in_any_order(read):
    entries = [{"name": "a", "value": 1}, {"name": "y", "value": 2}]
    table = read([{"ts": START + way, "metrics": entries[::way]} for way in (-1, 1)], features="a")
    assert records_of(table) == [{"a": 1, "y": 2}] * 2


@pytest.mark.parametrize("features", [None, "a,b"])
def test_two_kinds_of_line_are_joined(read, features):
    kinds = [lambda n: {"b": n % 7, "rssi": -60 - n % 3}, lambda n: {"a": n % 5, "y": n, "rssi": -61}]
    lines = [
        {"time": START + 600 * n + 5 * at, **kind(n)} for n in range(30) for at, kind in enumerate(kinds)
    ]
    assert read(lines, features=features).column("b").cells() == [n % 7 for n in range(30)]


def test_gaps_in_whole_lines_are_not_filled(read):
    cells = np.random.default_rng(0).choice(["1.5", ""], (300, 2), p=[0.8, 0.2])
    table = read(["time,a,y", *(f"{START + 600 * n},{a},{y}" for n, (a, y) in enumerate(cells))])
    assert table.column("a").missing.tolist() == (cells[:, 0] == "").tolist()


def long_lines(clock, states):
    """The target comes every five minutes, and `b` at the steps that `states` give."""
    lines = [f"name,state,{clock}"]
    for step in range(40):
        stamp = np.datetime64(START + 300 * step, "s")
        lines += [f"b,{states.get(step)},{stamp}"] * (step in states) + [f"y,{step},{stamp}"]
    return lines


def test_a_state_holds_until_it_changes_where_the_file_says_so(read):
    table = read(long_lines("last_changed", {0: 1.5, 1: 2.5, 20: "unavailable", 30: 3.5}))
    assert table.column("b").cells() == [1.5, *[2.5] * 19, *[None] * 10, *[3.5] * 10]


def test_a_switch_holds_once_it_has_come_back_to_an_earlier_state(read):
    table = read(long_lines("time", {0: 0, 1: 1, 2: 0, 20: 1}))
    assert table.column("b").cells() == [0, 1, *[0] * 18, *[1] * 20]


def test_another_series_that_falls_silent_is_missing_and_the_way_on_is_named(read):
    table = read(long_lines("time", {0: 1.5, 1: 2.5, 2: 3.5}))
    assert table.column("b").cells() == [1.5, 2.5, 3.5, *[None] * 37]
    assert "--join-within" in table.warnings[0]


def test_a_named_state_that_stands_only_in_the_lines_where_it_changes_holds(read):
    doors = {0: "shut", 5: "open", 9: "shut", 20: "open"}
    lines = [{"time": START + 60 * n, "y": n} | ({"door": doors[n]} if n in doors else {}) for n in range(30)]
    assert read(lines, features="door").column("door").cells()[9:] == ["shut"] * 11 + ["open"] * 10


@pytest.mark.parametrize("seed", range(8))
def test_no_row_depends_on_a_line_after_its_scan(read, seed):
    rng = np.random.default_rng(seed)
    seconds = np.cumsum(rng.choice([1, 2, 40, 300], 60)).tolist()
    kinds = [("a",), ("b",), ("y",), ("a", "y"), ("a", "b", "y")]
    lines = [
        {"time": START + at} | {name: int(rng.integers(3)) for name in kinds[rng.integers(5) if n else 4]}
        for n, at in enumerate(seconds)
    ]

    def rows_before(lines, end):
        table = read(lines, features="a,b")
        return records_of(table.take(~table.column("y").missing & (table.times.instants < end)))

    for cut in range(5, 60, 5):
        end = lines[cut]["time"] - 120
        assert rows_before(lines[:cut], end) == rows_before(lines, end)


LISTS = {
    "another key for the name": lambda row: {"m": [{"id": name, "v": value} for name, value in row.items()]},
    "a type beside the name": lambda row: {
        "m": [{"resourceName": name, "valueType": "Float32", "value": value} for name, value in row.items()]
    },
    "typed values": lambda row: {"m": [{"name": name, "floatValue": value} for name, value in row.items()]},
    "pairs": lambda row: {"m": list(row.items())},
    "two lists": lambda row: {"Names": list(row), "Values": list(row.values())},
}


@pytest.mark.parametrize("form", LISTS)
def test_a_list_names_its_quantities_also_where_the_model_names_only_the_target(read, form):
    rows = [{"a": 1.5, "y": 2}, {"y": 4, "a": 3}]
    table = read(map(LISTS[form], rows))
    assert [table.column(name).cells() for name in "ay"] == [[1.5, 3], [2, 4]]


def test_a_list_that_holds_several_devices_gives_each_its_own_row(read):
    entries = [("hall", "a", 1), ("shed", "a", 2), ("shed", "y", 20), ("hall", "y", 10)]
    line = [{"time": START, "room": room, "name": name, "value": value} for room, name, value in entries]
    table = read([line, line], features="a")
    assert {(row["a"], row["y"]) for row in records_of(table)} == {(1, 10), (2, 20)}


@pytest.mark.parametrize("stamp", ["2024-05-13T0{}:00:00Z ", ""])
def test_a_log_of_topics_with_one_value_each(read, stamp):
    values = [{"a": n + 0.5, "status": "online", "y": 2 * n} for n in range(9)]
    lines = [
        f"{stamp.format(n)}shed/{name}/state {each}" for n in range(9) for name, each in values[n].items()
    ]
    table = read(lines, features="a")
    assert [table.column(name).cells() for name in "ay"] == [[row[name] for row in values] for name in "ay"]


def test_parts_without_a_time_are_joined_by_their_order_with_a_warning(read):
    rows = [{"a": n + 0.5, "b": n % 4, "y": 2 * n} for n in range(9)]
    table = read({name: value} for row in rows for name, value in row.items())
    assert records_of(table) == rows
    assert table.times is None
    assert "order" in table.warnings[0]


def test_without_a_time_a_gap_in_a_column_that_stands_beside_the_target_stays(read):
    assert read(["a,y", "1,", ",2", "3,4"]).column("a").cells() == [1, None, 3]


def test_a_table_whose_first_column_holds_paths_is_no_log_of_topics(read):
    assert read(["name/path y", *(f"shed/a {n}" for n in range(9))]).column("y").cells() == list(range(9))


def test_senml_may_have_fields_of_its_own(read):
    table = read([[{"bt": START, "n": "a", "v": 1, "note": "x"}, {"n": "y", "v": 2}]], features="a")
    assert (records_of(table), table.times.instants.tolist()) == ([{"a": 1, "y": 2}], [START])


def test_a_senml_sum_is_another_quantity_than_the_value(read):
    pack = [{"bt": START, "bs": 100, "n": "y", "u": "W", "v": 2, "s": 7200}, {"n": "a", "u": "W", "s": 5}]
    table = read([pack])
    assert {name: records_of(table)[0].get(name) for name in ("y", "y_sum", "a", "a_sum")} == {
        "y": 2,
        "y_sum": 7300,
        "a": None,
        "a_sum": 105,
    }
    assert (table.column("y").unit, table.column("y_sum").unit) == ("W", None)


@pytest.mark.parametrize("more", [{}, {"bt": START}, {"note": "x"}])
def test_a_senml_label_that_must_be_understood_refuses_its_pack(read, more):
    pack = [{"n": "y", "v": 2, "scale_": 10, **more}]
    with pytest.raises(InputError, match="label 'scale_' must be understood"):
        read([pack])
    with pytest.raises(InputError, match="label 'scale_' must be understood"):
        read_rows("readings", pack, {"y": "number"}, DataConfig(target="y"), START)
