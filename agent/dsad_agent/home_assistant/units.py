"""A unit as Home Assistant spells it, and the class of device that measures in it."""

import re

from dsad_errors.wording import words_of
from dsad_readings.syntax.units import conversion, unit_key
from dsad_readings.times.durations import HOUR

# Home Assistant refuses an entity whose class does not list its unit, so each pair here is one of its own.
_BY_UNIT = {
    "temperature": "°C °F K",
    "pressure": "Pa hPa kPa bar inHg mmHg psi",
    "speed": "m/s km/h mph kn ft/s",
    "precipitation_intensity": "mm/h in/h",
    "volume_flow_rate": "m³/s L/s m³/h L/min",
    "weight": "kg lb",
    "conductivity": "µS/cm mS/cm",
    "distance": "m mm cm km in ft mi nmi",
    "power": "W kW MW mW",
    "energy": "Wh kWh MWh J kJ",
    "irradiance": "W/m²",
    "illuminance": "lx",
    "voltage": "V mV kV",
    "current": "A mA",
    "frequency": "Hz",
    "duration": "s ms",
}
# Where the unit does not tell, a word of the target's name may: the class, its units, and the words.
_BY_NAME = (
    ("humidity", "%", "rh|hum|humidity"),
    ("moisture", "%", "moisture"),
    ("battery", "%", "soc|batt|battery"),
    ("carbon_dioxide", "ppm", "co ?2"),
    ("pm25", "µg/m³", "pm ?2 ?5"),
    ("pm10", "µg/m³", "pm ?10"),
    ("nitrogen_dioxide", "µg/m³", "no ?2"),
    ("ozone", "µg/m³", "o ?3|ozone"),
    ("precipitation", "mm cm in", "rain|rainfall|precip|precipitation"),
)
_CLASSES = {unit: kind for kind, units in _BY_UNIT.items() for unit in units.split()}
_SPELLINGS = {unit_key(unit): unit for unit in (*_CLASSES, "%", "ppm", "ppb", "µg/m³", "mg/m³", "g/m³")}
_LOOKALIKES = ("MB", "Mb", "kN", "S", "mS", "MV", "a")  # but for their case, they are among those


def described(unit: str | None, target: str) -> dict[str, str]:
    """The `unit_of_measurement` and `device_class` of an entity, as far as they are known."""
    if not unit or not (key := unit_key(unit)):
        return {}
    if unit in _LOOKALIKES or (spelling := _SPELLINGS.get(key)) is None:
        return {"unit_of_measurement": unit}
    name = " ".join(words_of(f"{target} {unit}"))
    named = (
        kind
        for kind, units, words in _BY_NAME
        if spelling in units.split() and re.search(rf"\b({words})\b", name)
    )
    kind = next(named, _CLASSES.get(spelling))
    return {"unit_of_measurement": spelling} | ({"device_class": kind} if kind else {})


def as_measurement(description: dict[str, str]) -> dict[str, str]:
    """Of a value in the present, of which Home Assistant then keeps statistics.

    It stops them for good if they began without a unit and one appears, so they wait for it. It takes an
    energy only as a meter's total, which a target seldom is.
    """
    if not description:
        return {}
    kept = {name: value for name, value in description.items() if (name, value) != ("device_class", "energy")}
    return kept | {"state_class": "measurement"}


def as_total(description: dict[str, str], step: float | None) -> tuple[dict[str, str], float | None] | None:
    """Of a sum of readings that lie `step` seconds apart, and the sum's factor. None if it means nothing."""
    kind, unit = description.get("device_class"), description.get("unit_of_measurement", "")
    if kind == "power" and (to_kilowatts := conversion(unit, "kW")):
        return described("kWh", ""), step and to_kilowatts[0] * step / HOUR
    is_amount = kind in ("energy", "precipitation") or unit not in _SPELLINGS.values()
    return (description, 1.0) if is_amount else None


def as_difference(description: dict[str, str]) -> dict[str, str]:
    """Without its class, by which Home Assistant would take a rise of 1 °C for 33.8 °F."""
    return {name: value for name, value in description.items() if name != "device_class"}
