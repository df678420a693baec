import pytest

from dsad_data.table.units import conversion, unit_in_name


@pytest.mark.parametrize(
    ("value", "unit", "wanted", "expected"),
    [
        (212, "Deg F", "°C", 100),
        (0, "degC", "K", 273.15),
        (29.92, "inHg", "hPa", 1013.2),
        (10, "kts", "m s-1", 5.144),
        (1, "mg/m^3", "µg/m³", 1000),
        (1, "MW", "mW", 1e9),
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
