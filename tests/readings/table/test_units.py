import pytest

from dsad_readings.syntax.names import matches
from dsad_readings.syntax.units import conversion, unit_in_name
from dsad_readings.table.table import Table


@pytest.mark.parametrize(
    ("value", "unit", "wanted", "expected"),
    [
        (212, "Deg F", "°C", 100),
        (0, "degC", "K", 273.15),
        (29.92, "inHg", "hPa", 1013.2),
        (10, "kts", "m s-1", 5.144),
        (1, "mg/m^3", "µg/m³", 1000),
        (1, "MW", "mW", 1e9),
        (100, "ft3/s", "m3/s", 2.8317),
        (1, "in/hr", "mm/h", 25.4),
        (1.5, "mS/cm", "µS/cm", 1500),
        (10, "lb", "kg", 4.5359),
        (7, "W m-2", "W/m2", 7),
        (7, "counts", "Counts", 7),
    ],
)
def test_conversions(value, unit, wanted, expected):
    scale, shift = conversion(unit, wanted)
    assert scale * value + shift == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("unit", "wanted"), [("ppb", "ug/m3"), ("counts", "mV"), ("m", "m/s")])
def test_units_of_different_kinds_do_not_convert(unit, wanted):
    assert conversion(unit, wanted) is None


def test_only_known_units_are_taken_from_names():
    names = ["Temp (°F)", "Temp, °C, roof", "Wind [m/s]", "CO(GT)", "Temp"]
    assert list(map(unit_in_name, names)) == ["°F", "°C", "m/s", None, None]


@pytest.mark.parametrize(
    "names",
    [
        ("RH, %", "RH (%)", "rh [%]", "RH_%", "RH, %()"),
        ("Temp, °C", "Temp (deg F)", "Temp °F", "temp_c", "Temp [K]"),
        ("CO2 (counts)", "CO2, counts"),
        ("Volt V", "Volt (V)"),
        ("TempC", "tempf", "Temp°C", "Temp/°F", "Temp - °C", "temp_K"),
        ("rain_mm", "rainin", "Rain (in)"),
        ("power_W", "PowerKW"),
        ("batt_V", "batt_mV"),
        ("Flow (m³/s)", "flow_cfs", "Flow [L/s]"),
        ("Rain (mm/h)", "Rain (in/hr)"),
    ],
)
def test_names_that_differ_only_in_their_unit_match(names):
    assert all(matches(ours, [theirs]) for ours in names for theirs in names)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("NO2 (ppb)", "NO2 (ug/m3)"),
        ("flow_in", "flow_m"),
        ("temp_ref", "temp_rec"),
        ("grain_in", "grain_m"),
        ("power_in", "power_m"),
        ("Temp", "Temp (°C)"),
        ("(mm)", "(cm)"),
        ("x[1][12]", "x[11][2]"),
    ],
)
def test_other_names_do_not(ours, theirs):
    assert not matches(ours, [theirs])


def test_the_nearest_spelling_wins():
    assert matches("temp (°c)", ["Temp, °F", "Temp, °C"]) == ["Temp, °C"]


def test_a_column_comes_in_the_unit_of_the_name_that_asks_for_it():
    celsius, fahrenheit = Table.from_arrays("a", {"T (°C)": [5.0]}), Table.from_arrays("b", {"T, °F": [50.0]})
    assert fahrenheit.spelled_as(["T (°C)"]).column("T (°C)").cells() == pytest.approx([10])
    assert Table.concat("both", [celsius, fahrenheit]).column("T (°C)").cells() == pytest.approx([5, 10])
