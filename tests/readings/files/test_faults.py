"""Damaged, ambiguous and oversized files: counted, warned about or refused, but never misread."""

import gzip
import random

import pytest

from dsad_errors import InputError
from dsad_readings import pipeline
from dsad_readings.files import read_lines, read_table
from dsad_readings.settings import DataConfig
from support.samples.tables import records_of

ROWS = "x,y\n" + "".join(f"{n}.5,{n + 10}.{n % 4}0\n" for n in range(20))

REFUSED = {
    "empty": ("", "the file is empty"),
    "blank": ("\ufeff\n ,\n", "the file is empty"),
    "no header": ("1,2\n3,4\n", "line 1: .*no header"),
    "unknown column": ("x,yy\nm,m\n1,2\n", "no column 'y'. Did you mean 'yy'"),
    "many short lines": (
        ROWS + "1\n2,3\n" * 9,
        "line 22: the header in line 1 has 2 cells, this line 1.*8 more",
    ),
    "many garbled cells": (
        ROWS + "1_000,1\n" * 9,
        "line 22: column 'x' holds '1_000', which is not a number. To go without the column, name the others",
    ),
    "units that differ": ("x,y\n1.5 m,1\n2.5 kg,2\n", "line 3: column 'x' holds '2.5 kg'"),
    "point among hundreds": (
        "x\ty\n913\t1\n1.052\t2\n955\t3\n870\t4\n",
        "line 3: .*'1.052', which is ambiguous",
    ),
    "row names": ("time;x;y\n" + "7;2024-01-01;2;3\n" * 5, "has 3 cells, this line 4"),
    "unit changes": ("x,y\nm,m\n1,2\nx,y\nft,m\n3,4\n", "line 5: the unit of column 'x' changes"),
    "all lines long": ("x,y\n1,5,2,5\n3,5,4,5\n", "line 2: .*needs quotes"),
    "lost cell before empty columns": ("a,b,y,,\n1,2,3,,\n1,3,,\n4,5,6,,\n7,8,9,,\n", "line 3"),
    "lost cell before text": ("a,y,site\n1,2,n\n2,n\n4,5,n\n", "line 3"),
    "gap between spaces": ("a b y\n1 2 3\n4   6\n7 8 9\n", "line 3: .*needs a marker"),
    "same name twice": ("x,x,y\n1,2,3\n", "line 1: columns 1 and 2 are both named 'x'"),
    "text target": ("x,y\n1,low\n2,high\n", "line 2: column 'y' holds 'low'"),
    "ambiguous comma": ('x,y\n"1,234",5\n987,6\n', "line 2: .*'1,234', which is ambiguous.*--decimal"),
    "ambiguous point": ("x;y\n987;6\n1.234;5\n", "line 3: .*'1.234', which is ambiguous"),
    "thousands beside decimal commas": ("x;y\n1,234;5,5\n987;6,5\n", "line 2: .*ambiguous"),
    "both marks": ("x;y\n1,5;1\n2,5;2\n3.5;3\n", "line 4: .*'3.5', but its decimal mark is ','"),
    "bad json": ('{"y": 1}\n{"y": \n{"y": 2}\n', "line 2: invalid JSON"),
    "json field twice": ('{"y": 1, "y": 2}\n', "line 1: a field is given twice"),
    "json list": ('{"y": 1}\n[1]\n', "line 2: expected an object"),
    "json document": ('[\n{"y": 1},\n{"y": 2}\n]', "write JSON Lines"),
    "html": ("<!DOCTYPE html>\n<p>404</p>", "HTML"),
    "line breaks of html": (ROWS.replace("\n", "<br />\n"), "HTML.*as CSV"),
    "preformatted html": (f"<pre>{ROWS}</pre>", "HTML.*as CSV"),
    "workbook": (b"PK\x03\x04" + bytes(99), "cannot read the zip archive or workbook"),
    "damaged gzip": (gzip.compress(ROWS.encode())[:-8] + bytes(8), "gzip data is damaged"),
}

PAST_LIMITS = {
    "binary": (lambda: random.Random(0).randbytes(9999), "binary"),
    "deep json": (lambda: '{"y":' * 99999 + "1" + "}" * 99999 + "\n", "nested too deeply"),
    "long line": (lambda: ROWS + "1" * 2**21, "line 22: .*limit of 1 MiB"),
    "columns": (lambda: "y" + ",a" * 5000 + "\n", "limit of 5,000 columns"),
    "gzip bomb": (lambda: gzip.compress(ROWS.encode() + b"\n" * 2**25), "more than 200 times"),
}


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("case", REFUSED)
def test_refused_with_file_line_and_cause(read, case):
    content, cause = REFUSED[case]
    with pytest.raises(InputError, match=f"device.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize("case", PAST_LIMITS)
def test_limits(read, case):
    content, cause = PAST_LIMITS[case]
    with pytest.raises(InputError, match=cause):
        read(content())


def test_file_size_limit(write):
    path = write(ROWS)
    with path.open("r+b") as file:
        file.truncate(2**31 + 1)
    with pytest.raises(InputError, match="limit of 2 GiB"):
        read_table(path)


def test_too_many_levels_matter_only_when_named(read):
    content = "note,x,y\n" + "".join(f"note n{n},{n % 7},{n % 5}\n" for n in range(10_001))
    assert read(content).rows == 10_001
    with pytest.raises(InputError, match="more than 10,000 different texts"):
        read(content, features="note")


@pytest.mark.parametrize("name", ["absent.csv", "."])
def test_unreadable_path(tmp_path, name):
    with pytest.raises(InputError, match="cannot read the file"):
        read_table(tmp_path / name)


@pytest.mark.parametrize("option", [{"encoding": "klingon"}, {"encoding": "hex"}, {"delimiter": "ab"}])
def test_bad_reading_option(read, option):
    with pytest.raises(InputError, match=next(iter(option))):
        read(ROWS, **option)


def test_negative_weight_names_its_line(read):
    with pytest.raises(InputError, match=r"line 4: weight 'w' is negative \(-2\)"):
        read("w,y\n1,1\n\n-2,1\n", weight="w")


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    "last", ["20.", "20.5\n", "20.5,3", "20.5,30.", "20.5,30.1", "20.5,-", '20.5,"3', "2\0\0"]
)
def test_a_cut_last_line_is_dropped_and_counted(read, last):
    table = read(ROWS + last)
    assert (table.rows, table.dropped) == (20, {"last line cut short": 1})


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        ("y,site\n" + "1,North\n" * 8 + "2,Nor", 8),
        ("y,time\n1,2024-01-01 10:00\n2,2024-01-01 1", 1),
        ('{"y": 1}\n{"y": 2', 1),
        ("y,x,z\n1,2,3\n4,5".encode("utf-16")[:-1], 1),
    ],
)
def test_other_cut_endings(read, content, rows):
    table = read(content)
    assert (table.rows, table.dropped) == (rows, {"last line cut short": 1})


@pytest.mark.parametrize(
    "content",
    [
        ROWS + "1.5,3.10",
        ROWS + "1.5,NA",
        ROWS + "1.5,",
        "x,y\n1,2.25\n2,3.5\n3,4",
        "y,wd\n1,NNE\n2,NW\n3,N",
        "y\n5",
    ],
)
def test_a_whole_last_line_needs_no_line_end(read, content):
    table = read(content)
    assert (table.rows, table.dropped, table.warnings) == (content.count("\n"), {}, ())


def test_a_doubtful_last_number_is_kept_with_a_warning(read):
    table = read("x,y\n" + "1,1013\n" * 10 + "1,10")
    assert table.rows == 11
    assert "line 12: the file ends in '10'" in table.warnings[0]


@pytest.mark.parametrize("lenient", [False, True])
def test_a_bad_byte_in_utf_8_costs_only_its_cell(lenient):
    content = ROWS.replace("x", "T (°C)").encode() + b"3\xe9,4\n"
    table = read_lines(content, "log", DataConfig(target="y"), lenient=lenient)
    assert table.column("T (°C)").cells()[-2:] == [19.5, None]
    assert "line 22: the text is not valid utf_8" in table.warnings[0]


def test_cut_gzip_keeps_its_rows(read):
    rng = random.Random(0)
    packed = gzip.compress(("x,y\n" + "".join(f"1,{rng.random():.4f}\n" for _ in range(3000))).encode())
    table = read(packed[:-500])
    assert 2000 < table.rows < 3000
    assert "ends early" in table.warnings[0]


@pytest.mark.parametrize(
    ("line", "reason"), [("Total,9\n", "summary line"), ("1.\0\0002.5,7\n", "damaged line")]
)
def test_lines_that_are_no_readings_are_counted(read, line, reason):
    table = read(ROWS + line)
    assert (table.rows, table.dropped) == (20, {reason: 1})


def test_markers_for_all_columns_or_one(read):
    table = read("a;b;y\n-200,0;99;99,00\n1,5;err;INF\n", na_values="-200,Y=99,b=ERR,inf")
    assert records_of(table) == [{"a": None, "b": 99, "y": None}, {"a": 1.5, "b": None, "y": None}]


def test_a_dash_is_missing_among_numbers_and_none_a_level_among_words(read):
    table = read("rain,y\nSnow,1\nNone,-\n")
    assert records_of(table) == [{"rain": "Snow", "y": 1}, {"rain": "None", "y": None}]


def test_marker_for_a_misspelt_or_absent_column(read):
    with pytest.raises(InputError, match="Did you mean 'WVHT'"):
        read("WVHT,y\n1,2\n", na_values="WVHTT=99")
    assert "'TIDE', which the file lacks" in read("WVHT,y\n1,2\n", na_values="TIDE=99").warnings[0]


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize("line", ["1", "1,2,3", '1,"2', "Booting v2.1"])
def test_a_damaged_line_is_dropped_wherever_it_is(read, line):
    table = read(f"{ROWS}{line}\n2,3\n")
    assert (table.rows, table.dropped) == (21, {"malformed line": 1})
    assert "line 22" in table.warnings[0]


@pytest.mark.parametrize("cell", ["ERR", "MM", "unavailable", "-INF", "1e999", "1e200", "1_000", "5k"])
def test_a_cell_that_is_no_number_is_missing_and_named(read, cell):
    table = read(f"{ROWS}{cell},1\n2,3\n")
    assert table.column("x").cells()[-2:] == [None, 2]
    assert "in 'x' (line 22)" in table.warnings[0]


def test_a_word_may_stand_in_most_rows_or_in_all(read):
    table = read("x,z,y\n1.5,MM,1\n2.5,MM,2\n" + "MM,MM,1\n" * 9)
    assert (table.column("x").cells()[1:3], table.column("z").kind) == ([2.5, None], "empty")


@pytest.mark.parametrize("how", ["plain", "gzip", "followed"])
def test_a_file_past_the_limit_of_values_is_refused_before_most_of_it_is_parsed(tmp_path, monkeypatch, how):
    parsed, add = [], pipeline.Pipeline.add
    monkeypatch.setattr(pipeline, "MAX_VALUES", 1_000_000)
    monkeypatch.setattr(
        pipeline.Pipeline, "add", lambda self, lines, given: add(self, lines, given) or parsed.extend(lines)
    )
    content = b"x,y\n" + b"1,2\n" * 600_000
    (path := tmp_path / "long.csv").write_bytes(gzip.compress(content) if how == "gzip" else content)
    with pytest.raises(InputError, match="limit of 1,000,000 values"):
        read_lines(content, "long.csv", DataConfig(target="y")) if how == "followed" else read_table(path)
    assert len(parsed) < 100_000
