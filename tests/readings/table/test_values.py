"""Cells that are readings though they are no plain numbers, and numbers that are no readings."""

import numpy as np
import pytest

from dsad_readings.files import read_table
from dsad_readings.messages import read_rows
from dsad_readings.settings import DataConfig
from dsad_readings.table.column_roles import roles

RNG = np.random.default_rng(0)
QUALIFIED = {
    "<0.5": 0.25,
    "< 42": 21,
    "≤2": 1,
    "<=2": 1,
    "<-40": -40,
    ">100": 100,
    "BDL": 0,
    "<LOD": 0,
    "< M.D.L.": 0,
    "BMDL": 0,
    "below detection limit": 0,
    "ND (<0.5)": 0.25,
    "ND<0.5": 0.25,
    "＜0.5": 0.25,
    "LT 0.5": 0.25,
    "T": 0,
    "trace": 0,
    "43.1#": 43.1,
    "7*": 7,
    "~5": 5,
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (path := tmp_path / "log.txt").write_text(text, encoding="utf-8")
        return read_table(path, DataConfig.parse({"target": "y", **options}))

    return read


def log(name, cells, delimiter=","):
    lines = (("2024-05-13 " + f"{row // 6:02}:{row % 6}0", cell, row % 7) for row, cell in enumerate(cells))
    return "".join(delimiter.join(map(str, line)) + "\n" for line in (("time", name, "y"), *lines))


@pytest.mark.parametrize("cell", QUALIFIED)
def test_a_qualified_reading_counts_in_files_and_messages_however_often(read, cell):
    assert read(log("x", ["1.5", *[cell] * 30])).column("x").cells() == [1.5, *[QUALIFIED[cell]] * 30]
    sent = read_rows("readings", [{"x": cell}], {"x": "number"}, DataConfig(target="y"), 0.0)
    assert sent.column("x").cells() == [QUALIFIED[cell]]


def test_a_warning_says_what_stands_in(read):
    [warning] = read(log("x", ["1.5", "<0.5", "<0.2"])).warnings
    assert "detection limit" in warning
    assert "'<0.5' in 'x' (2 rows, from line 3)" in warning


def test_a_limit_has_the_decimal_mark_and_the_unit_of_its_column(read):
    assert read(log("x", ["1,5", "<0,5"], ";")).column("x").cells() == [1.5, 0.25]
    assert read(log("x", ["1.5 mg/L", "2.5 mg/L", "<500 ug/L"])).column("x").cells() == [1.5, 2.5, 0.25]


def test_a_column_that_is_all_below_the_limit_holds_numbers(read):
    assert read(log("x", ["<5", "<5"])).column("x").cells() == [2.5, 2.5]


def test_long_format_keeps_the_warning(read):
    table = read("time,parameter,value\n2024-05-13 00:00,y,<4\n2024-05-13 01:00,y,5\n")
    assert table.column("y").cells() == [2, 5]
    assert "detection limit" in table.warnings[0]


def test_a_declared_marker_wins_and_nd_is_not_guessed(read):
    assert read(log("x", ["1.5", "T", "<2"]), na_values="T,<2").column("x").cells() == [1.5, None, None]
    table = read(log("x", ["1.5", "2.5", "ND"]))
    assert table.column("x").cells() == [1.5, 2.5, None]
    assert "detection limit" in table.warnings[0]


@pytest.mark.parametrize("cells", [["T", "F", "T"], ["<18", "18-65", ">65"], ["A*", "T", "B"]])
def test_classes_stay_text(read, cells):
    assert read(log("x", cells)).column("x").cells() == cells


def test_a_word_behind_the_last_number_is_a_note(read):
    table = read("x y\n" + "1.5 2.5\n" * 20 + "3.5# 4.5* Provisional\n" * 9)
    assert (table.column("y").cells(), table.dropped) == ([2.5] * 20 + [4.5] * 9, {})


@pytest.mark.parametrize(
    ("name", "role"),
    [
        *(
            (name, "a quality flag")
            for name in ("y_QC", "QC Code", "qualityFlag", "y_flag", "Qy", "QN_9", "Flag2")
        ),
        *((name, "an identifier") for name in ("Method Code", "Station No.", "siteNum", "WBAN", "POC")),
        *((name, "an identifier") for name in ("y_method", "Sensor Serial Number", "Station Identifier")),
        *((name, "an uptime") for name in ("wifi.UptimeSec", "secs_since_boot")),
        *((name, None) for name in ("holiday_flag", "air_quality", "status", "sensor", "NO", "station_no2")),
    ],
)
def test_codes_are_no_default_features(read, name, role):
    assert roles(read(log(name, RNG.integers(0, 4, 60)))).get(name) == role


@pytest.mark.parametrize("rate", [1, 1000, 1 / 60])
def test_a_number_that_keeps_pace_with_the_clock_is_an_uptime(read, rate):
    assert roles(read(log("up", [round(row % 25 * 600 * rate) for row in range(60)])))["up"] == "an uptime"
