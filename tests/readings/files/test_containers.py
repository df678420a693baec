"""Workbooks, Parquet files and zip archives, as programs really write them."""

import json
import subprocess
import sys
from datetime import UTC, date, datetime, time, timedelta

import numpy as np
import pyarrow as pa
import pytest

from dsad_errors import InputError
from dsad_readings import pipeline
from dsad_readings.files import ReadOptions, read_devices, read_parts
from dsad_readings.settings import DataConfig
from support.samples.containers import archive, parquet, workbook
from support.samples.tables import records_of

START = datetime(2024, 3, 1, tzinfo=UTC).timestamp()
OLD, NEW = [["x", "y"], [1, 2]], [["x", "y"], [3, 4]]


def test_a_visible_sheet_wins_and_is_named(read):
    table = read(workbook(old=OLD, new=NEW, hidden=["old"]))
    assert records_of(table) == [{"x": 3, "y": 4}]
    assert "sheet 'new' was read, and not 'old'. Choose one with --sheet" in table.warnings[0]
    assert table.place(0).endswith("sheet 'new', line 2")


def test_a_hidden_sheet_is_read_if_it_alone_has_the_columns(read):
    table = read(workbook(cover=[["Report"]], old=OLD, hidden=["old"]))
    assert records_of(table) == [{"x": 1, "y": 2}]
    assert "the hidden sheet 'old' was read" in table.warnings[0]


def test_a_sheet_that_only_mentions_the_target_loses(read):
    assert records_of(read(workbook(legend=[["y", "the dust"]], new=NEW))) == [{"x": 3, "y": 4}]


def test_a_sheet_can_be_chosen(read):
    content = workbook(new=NEW, old=OLD, hidden=["old"])
    table = read(content, sheet="Old")
    assert (records_of(table), table.warnings) == ([{"x": 1, "y": 2}], ())
    with pytest.raises(InputError, match=r"no sheet 'older'\. The sheets are 'new', 'old'"):
        read(content, sheet="older")


@pytest.mark.parametrize("form", ["workbook", "parquet", "csv"])
def test_a_date_at_midnight_takes_the_time_beside_it(read, form):
    days, clocks = [datetime(2024, 3, 1)] * 2 + [datetime(2024, 3, 2)], [time(0), time(13, 30), time(1)]
    rows = [["Date", "Time", "y"], *zip(days, clocks, [1, 2, 3], strict=True)]
    content = {
        "workbook": workbook(log=rows),
        "parquet": parquet(Date=days, Time=pa.array(clocks, pa.time64("ns")), y=[1, 2, 3]),
        "csv": "".join(",".join(map(str, row)) + "\n" for row in rows),
    }
    assert (read(content[form]).times.instants - START).tolist() == [0, 13.5 * 3600, 25 * 3600]


def test_a_stamp_at_midnight_takes_no_other_time_of_day(read):
    assert read("time,sunrise,y\n2024-03-01 00:00:00,06:40,1\n").times.instants.tolist() == [START]


def test_a_day_may_end_at_24_hours(read):
    rows = [[date(2024, 3, 1), timedelta(hours=hours), 1] for hours in (22, 23, 24)]
    table = read(workbook(log=[["Date", "Time", "y"], *rows]))
    assert ((table.times.instants - START) / 3600).tolist() == [22, 23, 24]


@pytest.mark.parametrize(("decimal", "text"), [(",", "2,5"), (".", "2.5"), (None, "2.5")])
def test_the_decimal_mark_concerns_only_cells_of_text(read, decimal, text):
    table = read(workbook(log=[["x", "y"], [1.234, text], [1e-7, 1234.567]]), decimal=decimal)
    assert records_of(table) == [{"x": 1.234, "y": 2.5}, {"x": 1e-7, "y": 1234.567}]


@pytest.mark.parametrize("place", ["XFD1", "XFD2", "XFD1048576"])
def test_a_far_cell_does_no_harm(read, place):
    table = read(workbook(log=NEW, cells=[place]), features="x")
    assert (records_of(table), table.dropped) == ([{"x": 3, "y": 4}], {})


@pytest.mark.parametrize("kind", [np.float32, np.float16])
def test_a_short_float_is_the_decimal_that_was_stored(read, kind):
    table = read(parquet(y=np.array([49.9, 0.1, -9999, np.nan], kind)), na_values="49.9,-9999")
    assert table.column("y").cells() == [None, 0.1, None, None]


@pytest.mark.parametrize("name", ["__index_level_0__", "depth"])
def test_a_stored_index_is_a_feature_only_if_named(read, name):
    content = parquet({"pandas": json.dumps({"index_columns": [name]})}, x=[1, 2], y=[3, 4], **{name: [9, 5]})
    assert list(read(content).columns) == ["x", "y"]
    assert ("stored index" in str(read(content).warnings)) == (name == "depth")
    assert read(content, features=name).column(name).cells() == [9, 5]


def test_a_stored_index_may_be_the_time(read):
    table = read(parquet(y=[3, 4], __index_level_0__=[int(START), int(START) + 60]))
    assert (table.times.instants - START).tolist() == [0, 60]


@pytest.mark.parametrize(
    ("ids", "names"),
    [
        ([2**62 + 1, 2**62 + 2], ["4611686018427387905", "4611686018427387906"]),
        ([b"north", b"s\xc3\xbcd"], ["north", "süd"]),
        ([b"\xff\x01", b"\x00\x02"], ["0002", "ff01"]),
        (pa.array([b"a", b"b"]).dictionary_encode(), ["a", "b"]),
    ],
)
def test_ids_keep_devices_apart(write, ids, names):
    assert list(dict(read_devices(write(parquet(id=ids, y=[1, 2])), DataConfig(target="y"), "id"))) == names


def test_nested_columns_are_named_as_in_json(read):
    content = parquet(
        air=[{"in": {"t": 1.5}}, None, {"in": {"t": 2.5}}],
        pm=pa.array([None, [0.1, 0.2], [0.3]], pa.list_(pa.float32())),
        tags=pa.array([[("a", 1)], [("b", 2), ("a", 3)], None], pa.map_(pa.string(), pa.int8())),
        spectrum=[list(range(100))] * 3,
        y=[b"1.5", b"2", None],
    )
    assert {name: column.cells() for name, column in read(content).columns.items()} == {
        "air.in.t": [1.5, None, 2.5],
        "pm.0": [None, 0.1, 0.3],
        "pm.1": [None, 0.2, None],
        "tags.a": [1, 3, None],
        "tags.b": [None, 2, None],
        "y": [1.5, 2, None],
    }


@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_nanoseconds_are_read_and_pandas_is_not_imported(write, zone):
    nanoseconds = [int(START) * 10**9 + 58, int(START + 60) * 10**9 + 250_000_001]
    content = parquet(
        time=pa.array(nanoseconds, pa.timestamp("ns", zone)),
        took=pa.array([1, 2], pa.duration("ns")),
        pm=[[1.0], []],
        tags=pa.array([[("a", 1)], None], pa.map_(pa.string(), pa.int8())),
        y=pa.array([1, None], pa.float32()),
    )
    script = (
        "import sys; from dsad_readings.files import read_table; times = read_table(sys.argv[1]).times;"
        f"print(*(times.instants - {START}).round(3), 'pandas' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script, write(content)], capture_output=True, text=True)
    assert done.stdout.split() == ["0.0", "60.25", "False"], done.stderr


def test_rows_that_cannot_fit_the_memory_are_refused_before_they_are_read(read, monkeypatch):
    content = parquet(x=np.zeros(3_000_000), y=np.zeros(3_000_000))
    monkeypatch.setattr(pipeline, "memory_cap", lambda: 2**27)
    with pytest.raises(InputError, match=r"3,000,000 or more lines .* may use 128 MiB"):
        read(content)


def test_running_out_of_memory_is_a_refusal(read, monkeypatch):
    monkeypatch.setattr(pipeline.Pipeline, "add", lambda *given: bytes(2**62))
    with pytest.raises(InputError, match="not enough memory to read the file"):
        read(parquet(y=[1]))


def hourly(header, cells):
    return f"{header}\n" + "".join(f"2024-03-01 {hour:02}:00;{cells}\n" for hour in range(12))


DESCRIPTIONS = {
    "site.txt": "id;height;from;name\n7;120;20010101;Hill\n7;122;20100101;Hill\n",
    "site.csv": "key,value\nheight,120\n",
    "legend.txt": "column;meaning;since\ny;dust;2001-01-01\nx;wind;2001-01-01\n",
    "README.txt": "Column y is dust.\n\nAsk us, if in doubt; we are glad to help.\n1\n",
    "empty.txt": "",
}


@pytest.mark.parametrize("name", DESCRIPTIONS)
@pytest.mark.parametrize("data", [hourly("time;x;y", "1;2"), hourly("time;name;value", "y;2")])
def test_a_description_beside_the_data_is_no_device(write, read, name, data):
    content = archive({name: DESCRIPTIONS[name], "product.txt": data})
    assert list(read_parts(write(content), ReadOptions.for_config(DataConfig(target="y")))) == ["product.txt"]
    table = read(content)
    assert table.column("y").cells() == [2] * 12
    assert name in table.warnings[0]


@pytest.mark.parametrize(
    ("faulty", "cause"),
    [
        (hourly("time;x;yy", "1;2"), None),
        ("y;z\n1;2\n" + "1;2;3\n" * 9, "b.csv, line 3"),
        ('{"y": 1,}\n', "JSON"),
    ],
)
def test_a_faulty_device_is_not_taken_for_a_description(write, faulty, cause):
    path = write(archive({"a.csv": hourly("time;x;y", "1;2"), "b.csv": faulty}))
    options = ReadOptions.for_config(DataConfig(target="y"))
    if cause is None:
        assert list(read_parts(path, options)) == ["a.csv", "b.csv"]
    else:
        with pytest.raises(InputError, match=cause):
            read_parts(path, options)


def test_a_series_without_the_target_still_adds_its_columns(read):
    table = read(archive({"a.csv": hourly("time;y", "2"), "b.csv": hourly("time;x", "1")}))
    assert table.column("x").cells() == [1] * 12


def test_a_long_history_of_the_sensors_is_no_device_in_long_format(write):
    members = {"sensors.txt": hourly("since;parameter;height", "y;2"), "data.txt": hourly("time;x;y", "1;2")}
    options = ReadOptions.for_config(DataConfig(target="y"))
    assert list(read_parts(write(archive(members)), options)) == ["data.txt"]
