"""How units are written, alone or in a column's name, and how to convert between those of one kind."""

import math
import re
import unicodedata
from functools import cache, lru_cache
from typing import NamedTuple

from dsad_errors.wording import words_of

# For each kind: spellings, and what one of the unit is in the first. Spaces, case and powers do not matter.
_KINDS: dict[str, dict[str, float]] = {
    "temperature": {"c celsius cel": 1, "f fahrenheit": 5 / 9, "k kelvin": 1},
    "pressure": {
        "pa": 1,
        "hpa mbar mb millibar": 100,
        "kpa": 1e3,
        "bar": 1e5,
        "inhg": 3386.389,
        "mmhg torr": 133.3224,
        "psi": 6894.757,
        "atm": 101_325,
    },
    "speed": {
        "m/s mps meters/second": 1,
        "km/h kmh kph km/hr": 1 / 3.6,
        "mph mi/h": 0.44704,
        "kn kt kts knot knots": 1852 / 3600,
        "cm/s": 0.01,
        "ft/s": 0.3048,
    },
    "rain rate": {"mm/h mm/hr": 1, "in/h in/hr": 25.4},
    "flow": {"m3/s": 1, "l/s": 1e-3, "ft3/s cfs": 0.3048**3, "m3/h": 1 / 3600, "l/min": 1e-3 / 60},
    "mass": {"kg": 1, "lb lbs": 0.45359237},
    "conductivity": {"us/cm": 1, "ms/cm": 1e3},
    "length": {
        "m meter meters metre metres": 1,
        "mm": 1e-3,
        "cm": 0.01,
        "km": 1e3,
        "in inch inches": 0.0254,
        "ft feet": 0.3048,
        "mi": 1609.344,
        "nmi": 1852,
    },
    "share": {"% percent pct %rh": 0.01, "ppm umol/mol": 1e-6, "ppb nmol/mol": 1e-9},
    "density": {"ug/m3": 1, "mg/m3 ug/l": 1e3, "g/m3 mg/l": 1e6, "ng/m3": 1e-3},
    "power": {"w watt watts": 1, "kw": 1e3, "MW": 1e6, "mW": 1e-3},
    "energy": {"wh": 1, "kwh": 1e3, "MWh": 1e6, "j": 1 / 3600, "kj": 1 / 3.6},
    "irradiance": {"w/m2": 1, "kw/m2": 1e3},
    "light": {"lux lx": 1, "klux klx": 1e3, "lum/ft2 fc": 10.76391},
    "voltage": {"v volt volts vdc": 1, "mv": 1e-3, "kv": 1e3},
    "angle": {"deg degt degn": 1, "rad": 180 / math.pi},
    "duration": {"s sec seconds": 1, "ms": 1e-3},
}
_NO_UNIT = frozenset({"", "-", "--", "none", "na", "n/a", "unitless", "avg", "smp", "tot", "min", "max"})
_IN_NAME = re.compile(r"[(\[]([^()\[\]]{1,12})[)\]]|, *([^,()]{1,12}?) *(?=,|\(|$)")
# With no bracket or comma before it, a unit must be no word: rad may be radiation, and c a third probe.
_NO_WORD = re.compile(
    r"[^ _]*[°%/][^ _]*|deg[ _]?[cf]|[hk]pa|mbar|inhg|kwh?|mph|kmh|pp[mb]|cfs|lux|celsius|fahrenheit",
    re.IGNORECASE,
)
# Or else the name must say what is measured, as in temp_c and rainin.
_SUBJECTS = {
    "temperature": ".*temp.*",
    "length": "rain|rainfall|precip|precipitation|snow",
    "power": "power",
    "energy": "energy",
    "pressure": "pres|press|pressure",
    "voltage": "volt|voltage|batt|battery",
}
_BEFORE_A_UNIT = re.compile(r"[ _/-]+|(?=°)|(?<=[a-z])(?=[A-Z])|(?<=(?i:temp|rain))")
_LONGEST_UNIT = 13
_ZEROS = {"f": -160 / 9, "k": -273.15}  # in degrees Celsius


class Unit(NamedTuple):
    key: str  # its usual spelling
    kind: str
    size: float


@cache
def known_units() -> dict[str, Unit]:
    """Under each of their spellings."""
    return {
        spelling: Unit(spellings.split()[0], kind, size)
        for kind, units in _KINDS.items()
        for spellings, size in units.items()
        for spelling in spellings.split()
    }


@lru_cache(maxsize=1024)
def unit_key(unit: str) -> str:
    """What all spellings of one unit have in common; empty if it states none."""
    text = unicodedata.normalize("NFKC", unit).strip(" ()[]").replace("μ", "u").replace("−", "-")
    text = re.sub(r"[ .·]?([A-Za-z]+)\^?-(\d)", lambda power: f"/{power[1]}{power[2].strip('1')}", text)
    text = re.sub(r"[\s^_]|\*\*", "", text)
    if text in known_units():  # mW and MW differ only in case
        return known_units()[text][0]
    key = re.sub(r"^(°|\*|o(?=[cf]$)|degrees?|deg)", "deg", text.casefold())
    key = re.sub(r"^deg(?=[cfk])", "", key)
    return "" if key in _NO_UNIT else known_units().get(key, (key,))[0]


def is_known_unit(unit: str) -> bool:
    return unit_key(unit) in known_units()


@lru_cache(maxsize=8192)
def split_unit(name: str) -> tuple[str, str | None]:
    """The rest of a name such as `Temp (°F)`, `Temp, °F, roof` or `temp_f`, and its known unit."""
    for match in _IN_NAME.finditer(name):
        if is_known_unit(unit := match[match.lastindex or 0].strip()):
            return name[: match.start()] + name[match.end() :], unit
    for gap in _BEFORE_A_UNIT.finditer(name, max(len(name) - _LONGEST_UNIT - 3, 1)):
        rest, unit = name[: gap.start()], name[gap.end() :]
        if is_known_unit(unit) and (_NO_WORD.fullmatch(unit) or _says_the_kind(rest, unit)):
            return rest, f"°{unit.upper()}" if unit.lower() in ("c", "f") else unit
    return name, None


def _says_the_kind(name: str, unit: str) -> bool:
    subjects = _SUBJECTS.get(known_units()[unit_key(unit)].kind)
    return subjects is not None and any(re.fullmatch(subjects, word) for word in words_of(name))


def unit_in_name(name: str) -> str | None:
    return split_unit(name)[1]


def conversion(unit: str, wanted: str) -> tuple[float, float] | None:
    """The scale and the shift. None if they differ, and are not two known units of one kind."""
    keys = unit_key(unit), unit_key(wanted)
    if keys[0] == keys[1] or not all(keys):
        return 1.0, 0.0
    ours, theirs = map(known_units().get, keys)
    if ours is None or theirs is None or ours.kind != theirs.kind:
        return None
    return ours.size / theirs.size, (_ZEROS.get(ours.key, 0.0) - _ZEROS.get(theirs.key, 0.0)) / theirs.size
