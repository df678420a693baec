"""Reading for prediction, by device and as a file grows; and writing CSV."""

import io
import math
import re

import numpy as np
import pytest

from dsad_errors import InputError
from dsad_model.document import Model
from dsad_model.settings import ModelConfig
from dsad_readings.files import (
    Bookmark,
    ReadOptions,
    read_appended,
    read_devices,
    read_rows,
    read_table,
    write_csv,
)
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table
from support.samples.tables import records_of

CONFIG = ModelConfig(target="y")
HEADER = "Roof\r\nx;wind;y\r\n°C;;hPa\r\n"
LOG = HEADER + "1;N;2\r\n3,5;Süd;4,5\r\n;N;6\r\n7;E;8,25\r\n"


def test_prediction_keeps_a_row_for_each_line_and_needs_no_target(write):
    fit = {
        "tau": 0.5,
        "penalty": "none",
        "lambda": 0,
        "intercept": 0,
        "objective": 0,
        "gap": 0,
        "converged": True,
    }
    model = Model(
        target="y",
        features=["x", "gear"],
        levels={"gear": ["R", "01"]},
        na_values=["-200", "y=99"],
        fits=[fit | {"coefficients": {"x": 1, "gear=01": 1}}],
    )
    table = read_table(
        write("GEAR,x\n01,1.5\n01,-200\n02,3\nR,4\n0"),
        ReadOptions.for_prediction(model.columns, DataConfig(target="y", na_values=model.na_values)),
    )
    blank = math.nan
    np.testing.assert_array_equal(
        model.predictor().predict(table).quantiles[:, 0], [2.5, blank, blank, 4, blank]
    )


def test_one_file_for_many_devices(write):
    tables = dict(read_devices(write("Node,x,y\n07,1,2\n7,3,4\n,5,6\n07,7,8\n"), CONFIG, "node"))
    assert {device: records_of(table) for device, table in tables.items()} == {
        "07": [{"x": 1, "y": 2}, {"x": 7, "y": 8}],
        "7": [{"x": 3, "y": 4}],
    }
    assert [table.dropped for table in tables.values()] == [{"missing Node": 1}, {}]


def test_a_name_that_stands_only_in_a_dropped_line_is_no_device(write):
    content = "time,node,y\n2024-03-01,a,1\n2024-03-02,a,2\n2024-03-03,a,2\n,z,3\n"
    assert list(dict(read_devices(write(content), CONFIG, "node"))) == ["a"]


@pytest.mark.parametrize(
    ("column", "cause"), [("nod", "Did you mean 'node'"), ("y", "part of"), ("e", "no device")]
)
def test_bad_device_column(write, column, cause):
    with pytest.raises(InputError, match=cause):
        dict(read_devices(write("node,e,y\na,,2\n"), CONFIG, column))


@pytest.mark.parametrize(
    "content",
    [LOG.encode(), LOG.encode("utf-16"), LOG.encode("cp1252"), b'{"y": 1}\n{"x": 2.5, "y": 3}\n{"y": 4}\n'],
)
def test_following_byte_by_byte_equals_reading_the_whole(write, content):
    mark, parts = Bookmark(), []
    for end in range(len(content) + 1):
        table, mark = read_appended(io.BytesIO(content), "log", CONFIG, mark, end=end)
        parts += [table] if table.rows else []
    assert Table.concat("log", parts).digest() == read_table(write(content), CONFIG).digest()
    assert mark.offset == len(content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_layout_knows_the_length_of_the_header(encoding):
    _, mark = read_appended(io.BytesIO(LOG.encode(encoding)), "log", CONFIG)
    assert mark.layout.header_bytes == len(HEADER.encode(encoding))


@pytest.mark.parametrize("start", ["", HEADER])
def test_a_truncated_log_goes_on_with_or_without_its_header(start):
    _, mark = read_appended(io.BytesIO(LOG.encode()), "log", CONFIG)
    table, _ = read_appended(
        io.BytesIO(f"{start}9,5;N;1\n".encode()), "log", CONFIG, Bookmark(layout=mark.layout)
    )
    assert records_of(table) == [{"x": 9.5, "wind": "N", "y": 1}]


def test_lenient_following_gets_past_bad_lines():
    _, mark = read_appended(io.BytesIO(LOG.encode()), "log", CONFIG)
    grown = io.BytesIO(f"{LOG}1;N\nERR;N;2\n".encode())
    with pytest.raises(InputError, match="log, line 8"):
        read_appended(grown, "log", CONFIG, mark)
    table, _ = read_appended(grown, "log", CONFIG, mark, lenient=True)
    assert records_of(table) == [{"x": None, "wind": "N", "y": 2}]
    assert table.dropped == {"malformed line": 1}
    assert [re.search(r"line \d", warning)[0] for warning in table.warnings] == ["line 8", "line 9"]


@pytest.mark.parametrize("content", ["# ring\na,b\nb, c\n", "\na;b\nb;c", "\na b\nb  c\n".encode("utf-16")])
def test_plain_rows(write, content):
    assert read_rows(write(content)) == [(2, ["a", "b"]), (3, ["b", "c"])]


def test_written_text_stays_text():
    stream = io.StringIO()
    write_csv(stream, ["=a", "b"], [[-1.5, " @x"], [np.float64(0.1), math.nan], ["a,b", None]])
    assert stream.getvalue() == "'=a,b\n-1.5,' @x\n0.1,\n\"a,b\",\n"
