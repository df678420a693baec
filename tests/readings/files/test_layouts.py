"""However a file is written, it gives the same values as a clean one."""

import gzip
import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from dsad_errors import InputError
from dsad_readings.files import read_table
from support.samples.tables import records_of

pytestmark = pytest.mark.usefixtures("any_block_size")

X = [1.5, -2.25, 1234.5, 0.125, None, 7.0] * 3
Y = [10.5, 20.0, 30.25, 40.0, 50.5, 60.75] * 3
WIND = ["N", "Süd", "N", None, "E", "N"] * 3


def body(pattern="{x},{wind},{y}", missing="NA"):
    rows = [[missing if cell is None else cell for cell in row] for row in zip(X, WIND, Y, strict=True)]
    return "".join(
        pattern.format(n=n, x=x, wind=wind, y=y, time=f"2024-03-{n:02} 10:00:00") + "\n"
        for n, (x, wind, y) in enumerate(rows, 1)
    )


CLEAN = "x,wind,y\n" + body()
SEMICOLONS = CLEAN.replace(",", ";")
JSON_LINES = "".join(
    json.dumps({"x": x, "wind": w, "y": y}) + "\n" for x, w, y in zip(X, WIND, Y, strict=True)
)

FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-32", "cp1252")},
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "utf-16 crlf tabs": CLEAN.replace("\n", "\r\n").replace(",", "\t").encode("utf-16"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no last line end": CLEAN.rstrip(),
    "nul padding": CLEAN + "\0" * 500,
    "dos end of file": CLEAN + "\x1a",
    "semicolons": SEMICOLONS,
    "pipes": CLEAN.replace(",", "|"),
    "space after comma": CLEAN.replace(",", ", "),
    "decimal commas": SEMICOLONS.replace(".", ","),
    "thousands points": SEMICOLONS.replace(".", ",").replace("1234", "1.234"),
    "thousands spaces": SEMICOLONS.replace(".", ",").replace("1234", "1\u00a0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted": '"x","wind","y"\n' + body('"{x}","{wind}","{y}"'),
    "quoted after a space": '"x", "wind", "y"\n' + body('"{x}", "{wind}", "{y}"'),
    "quoted decimal commas": "x,wind,y\n" + body('"{x}",{wind},"{y}"').replace(".", ","),
    "typographic minus": CLEAN.replace("-", "−"),
    "empty cells": "x,wind,y\n" + body(missing=""),
    "other markers": "x,wind,y\n" + body(missing="#N/A"),
    "aligned": "     x  wind      y\n" + body("{x:>6} {wind:>5} {y:>6}"),
    "aligned with # header": "# x wind y\n# m - hPa\n" + body("{x} {wind} {y}"),
    "aligned with a title": "Hourly y data\nx wind y\n" + body("{x} {wind} {y}"),
    "aligned with times": "time x wind y\n" + body("{time} {x} {wind} {y}"),
    "aligned names with spaces": "air temp   x   wind   y\n" + body("{n}   {x}   {wind}   {y}"),
    "aligned with tabs": "x\t\twind\ty\n" + body("{x}\t{wind}\t\t\t{y}"),
    "title": "Station 7, north roof\n\n" + CLEAN,
    "padded details": "Export,,\nSerial,1234,\nTarget,y,\n,,\n" + CLEAN,
    "long details": "".join(f"key {n},{n}\n" for n in range(90)) + CLEAN,
    "group names": "Air,,Dust\n" + CLEAN,
    "comments": "# columns: x, y\n" + CLEAN.replace("7.0,", "# checked, 1, 2\n7.0,"),
    "# header": "#" + CLEAN,
    "excel separator line": "sep=;\n" + SEMICOLONS,
    "units": "x,wind,y\n°C,,µg/m³\n" + body(),
    "dashes for units": "x,wind,y\n-,,-\n" + body(),
    "toa5": '"TOA5","y","CR1000","12","Std.32"\n"TIMESTAMP","RECORD","x","wind","y"\n"TS","RN","m","","V"\n'
    '"","","Avg","Smp","Avg"\n' + body('"{time}",{n},{x},"{wind}",{y}', missing="NAN"),
    "empty rows and columns": ",x,,wind,y,,\n" + body(",{x},,{wind},{y},,\n,,,,,,\n  "),
    "trailing delimiter": "x,wind,y\n" + body("{x},{wind},{y},"),
    "header again": CLEAN.replace("7.0,", "x,wind,y\n7.0,"),
    "footer": CLEAN + "\nEnd of export\n",
    "padded footer": CLEAN + ",,\nEnd of export,,\n",
    "code fence": f"```csv\n{CLEAN}```\n",
    "other order, case and spacing": " Y ,WIND,X\u00a0\n" + body("{y},{wind},{x}"),
    "line break in a cell": 'x,wind,"note\nby staff",y\n' + body('{x},{wind},"a, ""b""\nc",{y}'),
    "semicolons in the header, spaces below": "LOG\n\ndate; time; x; wind; y;\n\n"
    + body("{time} {x} {wind} {y}"),
    "commas in the header, tabs below": "x,wind,y\nm,-,V\n" + body("{x}\t{wind}\t{y}"),
    "spaces in the header, commas below": "# x wind y\n" + body(),
    "tabs in a header that comes again": ("x\twind\ty\n" + body()).replace("7.0,", "x\twind\ty\n7.0,"),
    "a title with as many words as columns": "Hourly y data\n" + CLEAN,
    "line protocol": "".join(
        f"air y={y}" + f",x={x}" * (x is not None) + f',wind="{wind}"' * bool(wind) + "\n"
        for x, wind, y in zip(X, WIND, Y, strict=True)
    ),
    "json lines": JSON_LINES,
    "json lines, gzip and utf-16": gzip.compress(JSON_LINES.encode("utf-16")),
    "json lines without nulls": JSON_LINES.replace('"x": null, ', "").replace('"wind": null, ', ""),
    "json lines in changing case": JSON_LINES.replace('"y": 20', '"Y": 20'),
}


@pytest.mark.parametrize("features", [None, "x,wind"])
@pytest.mark.parametrize("form", FORMS)
def test_same_values_as_a_clean_file(read, form, features):
    table = read(FORMS[form], features=features).spelled_as(["x", "wind"])
    assert [table.column(name).cells() for name in ("x", "wind", "y")] == [X, WIND, Y]
    assert not table.dropped


@pytest.mark.parametrize("event", [",,,Logged,", ",,,Logged"])
@pytest.mark.parametrize("ending", [",,", ""])
def test_hobo_export_with_events(read, event, ending):
    table = read(
        '"Plot Title: 1047"\n"#","Date Time, GMT-04:00","Temp, °C (LGR S/N: 1047, SEN S/N: 1047)",'
        '"RH, % (LGR S/N: 1047, SEN S/N: 1047)","Coupler Attached (LGR S/N: 1047)",'
        '"End Of File (LGR S/N: 1047)"\n'
        f"1,07/01/13 12:00:00 PM,21.5,40.5{ending}\n2,07/01/13 12:10:00 PM{event}\n"
        f"3,07/01/13 01:00:00 PM,22.5,41.5{ending}\n4,07/01/13 02:00:00 PM,23.5,42.5{ending}\n"
        "5,07/01/13 02:10:00 PM,,,,Logged\n",
        target="temp °C",
    )
    assert table.header[2:4] == ("temp °C", "RH, %")
    assert table.column("temp °C").cells() == [21.5, None, 22.5, 23.5, None]


@pytest.mark.parametrize(
    ("header", "names"),
    [
        (",In,,,Out\n,T,,RH,T\nn,Min,Max,Max,Max\n", ["In T Min", "In T Max", "In RH Max", "Out T Max"]),
        ("n,In,In,In,Out\n,T,T,RH,T\n,Min,Max,Max,Max\n", ["In T Min", "In T Max", "In RH Max", "Out T Max"]),
        ("n,In,,Out,\n,T,RH,T,RH\n,°C,%,°C,%\n", ["In T", "In RH", "Out T", "Out RH"]),
        (",P1,P1,P2,P2\n,S11,S11,S11,S11\nn,T,RH,T,RH\n", ["P1 T", "P1 RH", "P2 T", "P2 RH"]),
        ("n,In,,w,y\n,a,b,,\n,°C,%,m,V\n", ["y", "In a", "b", "w"]),
        ("n,rain,Air,,\n,,a,b,y\n", ["y", "rain", "a", "b"]),
        (",In,Out,Dust,\nn,T,T,y,x\n", ["y", "In T", "Out T", "x"]),
    ],
)
def test_a_header_of_several_rows(read, header, names):
    table = read(header + "7,1,2,3,4\n9,1,2,3,4\n", target=names[0])
    assert sorted(table.header) == sorted(["n", *names])
    assert table.rows == 2


def test_the_lowest_name_of_each_column_will_do(read):
    assert read("In,,y\na,b,\n1,2,3\n", features="a,b").header == ("a", "b", "y")


@pytest.mark.parametrize("header", ["Roof,,\n,x,y\n", ",x,y\ns,m,V\n", "Serial,1234,\n,x,y\n"])
def test_titles_and_units_name_no_column(read, header):
    assert read(header + "7,2,3\n9,4,5\n").header == ("x", "y")


def test_units_may_stand_in_the_third_row(read):
    assert read("x,y\nroof,yard\n°F,hPa\n1,2\n").column("x").unit == "°F"


def test_a_name_with_a_space_over_decimal_commas_is_one_name(read):
    assert read("Air y\n2,5\n4,25\n", target="Air y").column("Air y").cells() == [2.5, 4.25]


def test_a_header_keeps_the_delimiter_that_suits_the_data_too(read):
    assert read("time y\n2024-03-01 10:00 1,5\n2024-03-01 11:00 2,5\n").column("y").cells() == [1.5, 2.5]


def test_commas_in_names_do_not_split_a_header_that_fits(write):
    assert read_table(write("a, m;b, s;y\n1;2;3\n4;5;6\n")).header == ("a, m", "b, s", "y")


def test_cells_in_angle_brackets_are_not_html(read):
    assert read("kind,y\n<low>,1\nR&D,2\n", features="kind").column("kind").cells() == ["<low>", "R&D"]


def test_the_values_of_line_protocol(read):
    table = read(
        "# DDL\nCREATE DATABASE a WITH NAME autogen\nCREATE RETENTION POLICY b ON a DURATION 1d\n# DML\n"
        + r'air,my\ dir=a\b\,c on=t,path="C:\temp\\x \"a\"",y=-1i -1700000000000000000'
        + "\n"
        + r'air,my\ dir=d on=F,path="t",y=2u -1699999940000000000'
    )
    assert not table.dropped
    assert {name: table.column(name).cells() for name in ("my dir", "on", "path", "y")} == {
        "my dir": [r"a\b,c", "d"],
        "on": ["true", "false"],
        "path": [r'C:\temp\x "a"', "t"],
        "y": [-1, 2],
    }
    assert table.times.instants.tolist() == [-1_700_000_000, -1_699_999_940]


def test_a_bad_line_among_line_protocol_is_named_as_that(read):
    assert "line 6: invalid line protocol" in read("m y=1\n" * 5 + "m y\n" + "m y=1\n" * 5).warnings[0]


def test_numbers_can_be_names(read):
    assert read("400,410,y\n1,2,3\n4,5,6\n").column("410").cells() == [2, 5]


@pytest.mark.parametrize("below", ["", "n,deg,Volts\n"])
def test_the_target_may_recur_as_a_unit_or_a_value(read, below):
    table = read(f"kind,x,Volts\n{below}Volts,1,2\n", target="Volts")
    assert records_of(table) == [{"kind": "Volts", "x": 1, "Volts": 2}]


def test_a_title_above_aligned_rows_that_end_cut(read):
    assert read("Hourly y\na b y\n1 2 3\n4 5 6\n7 8").column("y").cells() == [3, 6]


def test_rows_may_begin_with_a_hash(read):
    assert read("sample,y\n#1,2.5\n#2,3.5\n").column("y").cells() == [2.5, 3.5]


def test_one_column_of_decimal_commas(read):
    assert read("y\n2,5\n3\n4,25\n").column("y").cells() == [2.5, 3, 4.25]


def test_names_that_differ_only_in_case_stay_distinct(read):
    table = read("#MM mm y\n1 30 5\n2 40 6\n")
    assert (table.column("MM").cells(), table.column("mm").cells()) == ([1, 2], [30, 40])


def test_a_header_alone_is_a_device_without_rows(read):
    table = read("x,y\n")
    assert (table.rows, table.header) == (0, ("x", "y"))


def test_only_named_columns_are_converted(read):
    table = read("x,junk,y\n1,ERR,2\n3,4,5\n", features="x")
    assert (list(table.columns), table.unread) == (["x", "y"], ("junk",))


@pytest.mark.parametrize(
    ("name", "page"), [("Температура", "cp1251"), ("温度", "gbk"), ("Teplota č", "cp1250")]
)
def test_another_code_page_must_be_named(read, name, page):
    content = f"x,{name}\n1,2\n3,4\n5,6\n7,8\n".encode(page)
    with pytest.raises(InputError, match="--encoding"):
        read(content, target=name)
    assert read(content, target=name, encoding=page).column(name).cells() == [2, 4, 6, 8]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_without_its_mark_must_be_named(read, encoding):
    with pytest.raises(InputError, match="--encoding"):
        read(CLEAN.encode(encoding))
    assert read(CLEAN.encode(encoding), encoding=encoding).column("wind").cells() == WIND


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
@pytest.mark.parametrize("name", ["°C", "€", "µg/m³", "Höhe", "T (°C)"])
def test_a_few_symbols_do_not_mislead_about_the_encoding(read, name, encoding):
    assert read(f"{name},y\n1,2\n".encode(encoding)).header == (name, "y")


def test_declared_options_win(read):
    table = read("x:y\n1.234:é\n".encode("cp850"), target="x", encoding="cp850", delimiter=":", decimal=",")
    assert records_of(table) == [{"x": 1234, "y": "é"}]
    assert not table.warnings


def test_nested_json_fields(read):
    assert read('{"air": {"t": 1.5}, "y": 2, "tags": [1]}\n').column("air.t").cells() == [1.5]


@settings(max_examples=25, deadline=None, derandomize=True, suppress_health_check=list(HealthCheck))
@given(
    st.lists(st.floats(-1e100, 1e100), min_size=1, max_size=30),
    st.sampled_from([",", "\t", " "]),
    st.sampled_from(["", "# a comment leaves the fast path\n"]),
)
def test_numbers_keep_every_bit(read, values, delimiter, comment):
    rows = "".join(f"{row}{delimiter}{value!r}\n{comment}" for row, value in enumerate(values))
    assert read(f"x{delimiter}y\n{rows}").column("y").cells() == values


@pytest.mark.parametrize("header", ["time\tTemp (°C)\ty", "Temp (°C)\ttime\ty"])
def test_a_space_in_a_name_and_one_in_a_stamp_do_not_pass_for_the_delimiter(read, header):
    rows = [{"time": f"2024-05-13 0{n}:30", "Temp (°C)": f"{n}.5", "y": "7"} for n in range(9)]
    table = read("\n".join([header, *("\t".join(map(row.get, header.split("\t"))) for row in rows), ""]))
    assert table.header == tuple(header.split("\t"))
    assert table.times.instants.tolist() == [1_715_560_200 + 3600 * n for n in range(9)]
