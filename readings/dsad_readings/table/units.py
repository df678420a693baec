"""How to convert between units of one kind."""

from functools import cache
from typing import NamedTuple

from dsad_readings.syntax.units import known_units, unit_key

_ZEROS = {"f": -160 / 9, "k": -273.15}  # in degrees Celsius


class Conversion(NamedTuple):
    scale: float
    shift: float


def conversion(unit: str, wanted: str) -> Conversion | None:
    """None if they differ, and are not two known units of one kind."""
    keys = unit_key(unit), unit_key(wanted)
    if keys[0] == keys[1] or not all(keys):
        return Conversion(1.0, 0.0)
    ours, theirs = map(known_units().get, keys)
    if ours is None or theirs is None or ours.kind != theirs.kind:
        return None
    shift = _ZEROS.get(ours.key, 0.0) - _ZEROS.get(theirs.key, 0.0)
    return Conversion(ours.size / theirs.size, shift / theirs.size)


@cache
def known_conversions() -> list[tuple[str, str, Conversion]]:
    """Between any two units of one kind."""
    units = dict.fromkeys(unit.key for unit in known_units().values())
    return [(a, b, found) for a in units for b in units if (found := conversion(a, b))]
