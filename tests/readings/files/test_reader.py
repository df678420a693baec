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
    ReadOptions,
    read_devices,
    read_lines,
    read_rows,
    read_table,
    write_csv,
)
from dsad_readings.settings import DataConfig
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
        ReadOptions.for_prediction(model.columns.kinds, DataConfig(target="y", na_values=model.na_values)),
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
    assert [table.dropped for table in tables.values()] == [{"missing node": 1}, {}]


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
def test_lines_from_bytes_equal_reading_the_file(write, content):
    assert read_lines(content, "log", CONFIG).digest() == read_table(write(content), CONFIG).digest()


@pytest.mark.parametrize("content", ["", "\n", HEADER])
def test_a_log_may_have_no_row_yet(content):
    assert read_lines(content.encode(), "log", CONFIG).rows == 0


def test_lenient_following_gets_past_bad_lines():
    grown = f"{LOG}1;N\nERR;N;2\n".encode()
    with pytest.raises(InputError, match="log, line 8"):
        read_lines(grown, "log", CONFIG)
    table = read_lines(grown, "log", CONFIG, lenient=True)
    assert records_of(table)[4:] == [{"x": None, "wind": "N", "y": 2}]
    assert table.dropped == {"malformed line": 1}
    assert [re.search(r"line \d", warning)[0] for warning in table.warnings] == ["line 8", "line 9"]


def test_the_order_of_day_and_month_that_some_lines_prove_serves_for_others():
    def times(*days, order=None):
        lines = "".join(f"{day}/24 10:00,1\n" for day in days)
        return read_lines(f"time,y\n{lines}".encode(), "log", CONFIG, date_order=order).times

    assert (times("01/12", "01/13").order, times("02/01").order) == ("mdy", None)
    assert times("02/01", order="mdy").instants[0] - times("01/31").instants[0] == 86_400


@pytest.mark.parametrize("content", ["# ring\na,b\nb, c\n", "\na;b\nb;c", "\na b\nb  c\n".encode("utf-16")])
def test_plain_rows(write, content):
    assert read_rows(write(content)) == [(2, ["a", "b"]), (3, ["b", "c"])]


def test_written_text_stays_text():
    stream = io.StringIO()
    write_csv(stream, ["=a", "b"], [[-1.5, " @x"], [np.float64(0.1), math.nan], ["a,b", None]])
    assert stream.getvalue() == "'=a,b\n-1.5,' @x\n0.1,\n\"a,b\",\n"
