"""Damaged input is read or refused, and never crashes or hangs."""

import gzip
import io
import zipfile
from contextlib import suppress
from datetime import datetime, time

import numpy as np
import pytest

from dsad_errors import InputError
from dsad_readings.files import ReadOptions, read_devices, read_lines, read_table
from dsad_readings.settings import DataConfig
from dsad_readings.table.cleaning import cleaned
from dsad_readings.table.column_check import check_columns
from support.fuzzing import damaged, search
from support.samples.containers import archive, parquet, workbook


def lines(pattern, header=""):
    rows = (
        pattern.format(n=n, x=n % 7 + 0.5, y=n * n % 11, unix=1_700_000_000 + 60 * n) for n in range(1, 25)
    )
    return (header + "\n".join(rows) + "\n").encode()


TEXTS = {
    "csv": lines('2024-03-{n:02}T10:00+01:00,{x},"a ""b""",{y}', "Title\ntime,x,id,y\n,°C,,hPa\n"),
    "semicolons": lines("{n}.03.24;1:{n:02} PM;{y},5 kW;a;{y}", ";;In;;Out\nDate;Time;x;id;y\n"),
    "aligned": lines("2024 03 {n} {x} a {y}", "#YY; MM; DD; x; id; y\n"),
    "long": lines("{unix},a,x,{x},°F\n{unix},a,y,{y},Pa", "time,id,name,value,unit\n"),
    "html": lines("{x},a,{y}<br />", "<html><pre>\nx,id,y\n&deg;C,,\n"),
    "json": lines(
        'a/b {{"time": {unix}, "id": "a", "x": {x}, "l": [1, {{"a": null}}]}}\n{{"time": {unix}, "y": {y}}}'
    ),
    "senml": lines(
        '[{{"bn": "a:", "bt": {unix}, "n": "x", "u": "Cel", "v": {x}}}, {{"n": "y", "t": 1, "v": {y}}}]'
    ),
    "qualified": lines("2024-03-{n:02} 10:00 - 11:00 PDT,<{x},a,{y}*", ",x (°F),id,y\n"),
    "zones": lines("[2024:03:{n:02} 10:00],PDT,{x},a,ND (<{y})", "time,tz,TempF,id,y\n"),
    "topics": lines("shed/x/state {x}\nshed/id a\nshed/y {y}"),
    "lists": lines('{{"id": "a", "m": [["x", {x}], {{"id": "y", "floatValue": {y}, "room": "b"}}]}}'),
    "line protocol": lines('m,id=a\\ b x={x},s="\\"" {unix}\nm,id=c x=1 {unix}\nm,id=a\\ b y={y}i {unix}'),
}
ROWS = [[datetime(2024, 3, n), time(n), n + 0.5, "a", n % 3] for n in range(1, 9)]
NAMES = ["date", "time", "x", "id", "y"]
PACKED = {
    "gzip": gzip.compress(TEXTS["csv"], mtime=0),
    "zip": archive({"a.csv": TEXTS["csv"], "b.csv": TEXTS["long"]}),
    "parquet": parquet(**dict(zip(NAMES, zip(*ROWS, strict=True), strict=True)), pm=[[{"a": b"1"}]] * 8),
}
CONFIGS = [
    DataConfig(target="y"),
    DataConfig(target="y", features=("x",), zone="Europe/Oslo", decimal=","),
    DataConfig(target="y", features=("x", "id"), na_values=("x=1.5",), horizon="1"),
]


def use(path, rng):
    """In one of the ways that a fit, a prediction and an agent do."""
    config, way = rng.choice(CONFIGS), rng.randrange(5)
    with suppress(InputError):
        if way == 0:
            tables = [table for _, table in read_devices(path, config, "id")]
        elif way == 1:
            tables = [read_table(path, ReadOptions.for_prediction({"x": "number"}, config))]
        elif way == 2:
            tables = [read_lines(path.read_bytes(), "log", config, lenient=True)]
        else:
            check_columns(table := read_table(path, config), config)
            tables = [cleaned(table, config)]
        for table in tables:
            for column in table.columns.values():
                assert len(column.values) == table.rows
                assert not np.isinf(column.values).any()


@pytest.mark.parametrize("name", [*TEXTS, *PACKED])
def test_a_damaged_file(write, name):
    search(name, lambda rng: use(write(damaged((TEXTS | PACKED)[name], rng, name in PACKED)), rng))


def test_a_workbook_with_a_damaged_part(write):
    with zipfile.ZipFile(io.BytesIO(workbook(log=[NAMES, *ROWS]))) as book:
        parts = {name: book.read(name) for name in book.namelist() if not name.startswith("docProps")}

    def attempt(rng):
        name = rng.choice([*parts, *["xl/worksheets/sheet1.xml"] * len(parts)])
        data = bytearray(parts[name])
        # Most other damage would only make the XML invalid.
        at = rng.choice([at for at in range(1, len(data)) if data[at - 1] in b'">'])
        data[at : at + rng.randrange(2)] = rng.choice([b"", b"-", b"0", b"x", b"ZZ", b"1e999", b"9" * 30])
        use(write(archive(parts | {name: bytes(data)})), rng)

    search("workbook", attempt)


@pytest.mark.parametrize("piece", [" ", "1", "1,", '"', "\\", "a=", "<a ", "(", "1 ", "1.", "{", "\t"])
def test_a_long_run_of_one_piece(write, piece):
    """A pattern that backtracks would take hours over these."""
    for place in ("a@!\n1\n", "x,y\n1,2\n1@!,3\n", '{"y": 1}\n{"y": 1@!}\n', "m y=1\nm y=2\nm y=1@!\n"):
        with suppress(InputError):
            read_table(write(place.replace("@", piece * 100_000)), CONFIGS[0])


@pytest.mark.parametrize(
    ("option", "text"),
    [
        ("derive", "z=log(x + 1) * `a b` / 2 ** -w"),
        ("terms", "lag(x,1h),x:cycle(1d),spline(x),mean(x,3)"),
        ("horizon", "1.5h"),
        ("join_within", "10m"),
        ("zone", "+08:00"),
        ("zone", "Europe/Oslo"),
        ("range", "x=-1.5..2e3"),
        ("rename", "*_temp=x"),
        ("na_values", "x=-200,ERR"),
        ("time", "Date,Time"),
        ("delimiter", ";"),
        ("encoding", "cp1252"),
    ],
)
def test_a_damaged_option(write, option, text):
    def attempt(rng):
        given = damaged(text.encode(), rng).decode(errors="surrogateescape")
        with suppress(InputError):
            read_table(path, DataConfig.parse({"target": "y", option: given}))

    path = write(TEXTS["semicolons"])
    search(text, attempt)
