"""Files, messages and data frames give the same table."""

import json

import pandas as pd
import pytest

from dsad_errors import InputError
from dsad_readings.files import read_lines
from dsad_readings.frames import predictable_frame
from dsad_readings.messages import read_rows
from dsad_readings.settings import DataConfig
from dsad_readings.table.table import Table

CONFIG = DataConfig(target="y", features=("Temp (°C)", "wind"), rename=("dust*=y",), na_values=("-77",))
KINDS = {"y": "number", "Temp (°C)": "number", "wind": "text"}
ROWS = [
    {"Date": "13.03.2024", "Time": "10:00", "temp, °F": 50, "WIND": "N", "Dust 1": "<1"},
    {"Date": "14.03.2024", "Time": "10:30", "temp, °F": -77, "WIND": "S", "Dust 1": 2.5},
]
ADAPTERS = {
    "csv": lambda: read_lines(pd.DataFrame(ROWS).to_csv(index=False).encode(), "a", CONFIG),
    "json lines": lambda: read_lines("\n".join(map(json.dumps, ROWS)).encode(), "a", CONFIG),
    "messages": lambda: read_rows("a", ROWS, KINDS, CONFIG, 0.0),
    "frame": lambda: predictable_frame(pd.DataFrame(ROWS), KINDS, CONFIG, is_timed=True),
}


@pytest.mark.parametrize("adapter", ADAPTERS)
def test_names_units_markers_and_time_are_settled_alike(adapter):
    table = ADAPTERS[adapter]()
    assert {name: table.column(name).cells() for name in KINDS} == {
        "y": [0.5, 2.5],
        "Temp (°C)": [pytest.approx(10), None],
        "wind": ["N", "S"],
    }
    assert table.times.instants.tolist() == [1_710_324_000, 1_710_412_200]


def test_the_rows_of_one_batch_may_differ_in_their_unit_and_their_field_of_time():
    rows = [
        {"time": "2024-03-13T10:00:00Z", "Temp (°C)": 5},
        {"ts": 1_710_324_060, "temp [°F]": 50},
        {"time": "2024-03-13T10:02:00Z", "Temp (°C)": 7},
    ]
    table = read_rows("a", rows, {"Temp (°C)": "number"}, CONFIG, 0.0)
    assert table.column("Temp (°C)").cells() == pytest.approx([5, 10, 7])
    assert (table.times.instants - 1_710_324_000).tolist() == [0, 60, 120]


def test_a_column_is_found_only_under_its_settled_name():
    table = Table.from_arrays("a", {"Wind Speed": [1]})
    with pytest.raises(InputError, match="not spelled 'wind_speed'"):
        table.column("wind_speed")
    assert table.spelled_as(["wind_speed"]).column("wind_speed").cells() == [1]
