"""Columns of numbers that would make poor default features: too gappy, or the target in disguise."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from dsad_readings.syntax.names import fold
from dsad_readings.table.table import Table
from dsad_readings.table.units import known_conversions
from dsad_readings.times.stamps import Floats

_FEW_WHOLE_ROWS, _ENOUGH_WHOLE_ROWS = 2 / 3, 0.9
_TWIN_SAMPLE, _FEWEST_FOR_TWIN = 2_000, 10
_TWIN_SCATTER = 0.02  # of the spread: what rounding may leave between two units of one reading
_STEM = 3  # letters that two names of one quantity begin with
_EXACT = 1e-9
_SLOPE_ERRORS = 4  # standard errors between the slope and a known factor
_ROUNDED_FACTOR = 2e-3  # firmware converts with three digits, such as 2.24 for miles an hour


def too_gappy(table: Table, names: Sequence[str], rows: NDArray[np.bool_]) -> list[str]:
    """If under two thirds of `rows` have all these columns, the gappiest, until nine tenths have the rest."""
    gaps = {name: table.columns[name].missing[rows] for name in names}
    order = sorted(names, key=lambda name: np.count_nonzero(gaps[name]))
    is_whole, shares = np.ones(np.count_nonzero(rows), np.bool_), []
    for name in order:
        is_whole &= ~gaps[name]
        shares.append(np.count_nonzero(is_whole) / max(len(is_whole), 1))
    if not shares or shares[-1] >= _FEW_WHOLE_ROWS:
        return []
    enough = _ENOUGH_WHOLE_ROWS * shares[0]
    return [name for name, share in zip(order, shares, strict=True) if share < enough]


def is_twin(table: Table, name: str, target: str) -> bool:
    """Whether a column is the target in another unit: a line of it, by a known conversion or a like name."""
    x, y = table.columns[name].values, table.columns[target].values
    both = np.flatnonzero(~np.isnan(x) & ~np.isnan(y))
    x, y = (np.asarray(each[both[:: max(len(both) // _TWIN_SAMPLE, 1)]], np.float64) for each in (x, y))
    if len(x) < _FEWEST_FOR_TWIN or not (x.std() and y.std()):
        return False
    rounding = _TWIN_SCATTER * y.std()
    slope = np.mean((x - x.mean()) * (y - y.mean())) / x.var()
    scatter = (y - slope * x).std()
    if scatter > rounding or not _is_only_rounding(x, y, slope):
        return False
    if len(fold(name)) > _STEM and fold(name)[:_STEM] == fold(target)[:_STEM]:
        return True
    leeway = _SLOPE_ERRORS * scatter / (x.std() * math.sqrt(len(x))) + _ROUNDED_FACTOR * abs(slope)
    for _, _, (scale, shift) in known_conversions():
        # A power of ten is a likely slope of any feature, so it must hold exactly.
        is_telling = shift or abs(math.log10(scale) - round(math.log10(scale))) > _EXACT
        if (
            np.abs(y - scale * x - shift).mean() < (rounding if is_telling else _EXACT * y.std())
            and abs(scale - slope) < leeway
        ):
            return True
    return False


def _is_only_rounding(x: Floats, y: Floats, slope: float) -> bool:
    """A second sensor that agrees well, as in a calibration, still scatters by more than its last digit."""
    return bool((y - slope * x).std() <= _last_digit(y) + abs(slope) * _last_digit(x))


def _last_digit(values: Floats) -> float:
    size = math.pow(10, math.floor(math.log10(np.abs(values).max())))
    steps = (size / 10**digits for digits in range(7))
    return next(
        (step for step in steps if np.allclose(values / step, np.rint(values / step), 0, 1e-3)), size / 1e6
    )
