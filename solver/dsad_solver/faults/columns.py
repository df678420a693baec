"""The faults that one column can have, a class for each."""

import math

import numpy as np

from dsad_solver.arrays import Array, Mask
from dsad_solver.faults.baseline import ColumnStats, are_rests, runs
from dsad_solver.faults.detector import FEWEST_ROWS, UNUSUAL, Fault
from dsad_solver.faults.likelihood import Repair
from dsad_solver.faults.verdict import SCATTERED_SHARE, ColumnDetector

_STUCK_SHARE, _STUCK_ROWS = 0.08, 1_000  # a shorter run bends no quantile, and real logs have many
_CONSTANT_ROWS = 20  # in which a column that never changes is worth a warning
_MANY_ZEROS, _PILE = 0.05, 3  # zeros among small values must be this share, and times any other value's rows
_FAHRENHEIT, _KELVIN = (1.8, 32.0), 273.15  # from °C
_WEATHER = 60.0  # °C either side of zero, within which a column could be a temperature


class StuckValue(ColumnDetector):
    def find(self) -> Fault | None:
        starts, lengths = runs(self.values)
        own = np.median(lengths) if len(lengths) > UNUSUAL else 1.0  # a fast logger repeats a slow sensor
        harmful = min(_STUCK_SHARE * len(self.values), _STUCK_ROWS)
        if not (is_long := lengths >= max(FEWEST_ROWS, harmful, UNUSUAL * own)).any():
            return None
        values, rest, odd = self.values[starts], self.usual.longest_run, self.usual.longest_odd_run
        # In one long spell at the others' floor, a young device has had no time to make a habit of it.
        is_rest = are_rests(values, lengths) | (values.astype(np.float32) == self.usual.quantiles[0])
        is_long &= lengths >= UNUSUAL * np.where(is_rest, rest, odd)
        cause = self.cause(values[(lengths * is_long).argmax()])
        return Fault(cause, np.repeat(is_long, lengths)) if is_long.any() else None

    @staticmethod
    def cause(value: float) -> str:
        return f"is stuck at {value:.6g}"

    @staticmethod
    def throughout(deviations: Array, rows: int) -> Mask:
        """Which columns never change. With no baseline that is all one can tell, and it only warns."""
        return np.asarray((deviations == 0) & (rows >= _CONSTANT_ROWS))


class Dropouts(ColumnDetector):
    def find(self) -> Fault | None:
        values, rows = self.values, self.values == 0
        if rows.sum() < max(max(UNUSUAL * self.usual.zeros, SCATTERED_SHARE) * len(values), FEWEST_ROWS / 2):
            return None
        starts, lengths = runs(rows)
        if 2 * (lengths * rows[starts]).max() > rows.sum():  # one run is for `StuckValue` to judge
            return None
        meanwhile = values[slice(*np.flatnonzero(rows)[[0, -1]])]
        others, counts = np.unique(meanwhile[meanwhile != 0], return_counts=True)
        is_far = np.abs(others).min() > self.usual.width / 2
        is_pile = rows.sum() >= max(_MANY_ZEROS * len(values), _PILE * counts.max())
        return Fault("drops to 0, as the other devices' does not", rows) if is_far or is_pile else None


class Fahrenheit(ColumnDetector):
    CAUSE = "looks like °F where the other devices' is in °C"

    def find(self) -> Fault | None:
        column, rows = self.column, np.ones(len(self.values), np.bool_)
        # It is often too near for any stretch to stand out. Then the whole column must match.
        is_near = column.is_comparable and len(rows) >= FEWEST_ROWS and not column.suspects.any()
        is_apart = is_near and abs(np.median(self.values) - self.usual.median) > column.baseline.margin(1)
        if is_apart and self._matches(ColumnStats.of(self.values)):
            return Fault(self.CAUSE, rows) if column.is_harmful(rows, is_plain=True) else None
        return Fault(self.CAUSE, far.rows) if (far := column.far_off) and self._matches(far.stats) else None

    def _matches(self, own: ColumnStats) -> bool:
        celsius = (own.quantiles - _FAHRENHEIT[1]) / _FAHRENHEIT[0]
        return bool(np.abs(celsius - self.usual.quantiles)[1:-1].max() < self.usual.width / 8)

    @staticmethod
    def repairs(at: int, usual: ColumnStats) -> list[Repair]:
        repair = Repair(Fahrenheit.CAUSE, at, at, 1 / _FAHRENHEIT[0], -_FAHRENHEIT[1] / _FAHRENHEIT[0])
        return [repair] if np.abs(usual.quantiles).max() < _WEATHER else []


class Offset(ColumnDetector):
    """Far off, with a width that has not changed along with the size."""

    def find(self) -> Fault | None:
        if not (far := self.column.far_off):
            return None
        shift, widening = far.stats.median - self.usual.median, _decades(far.stats.width, self.usual.width)
        if not shift or abs(widening) >= abs(widening - _decades(far.stats.size, self.usual.size)):
            return None
        side = "above" if shift > 0 else "below"
        hint = ", as kelvin is from °C" * (abs(abs(shift) - _KELVIN) < min(self.usual.width, _KELVIN / 10))
        return Fault(f"is about {_rough(abs(shift))} {side} the other devices'{hint}", far.rows)


class WrongScale(ColumnDetector):
    """Another unit, or a slipped decimal point."""

    def find(self) -> Fault | None:
        if not (far := self.column.far_off):
            return None
        decades = min(_decades(far.stats.size, self.usual.size), 300)
        is_round = abs(decades - round(decades)) < math.log10(1.6)
        return Fault(times_of(10.0 ** (round(decades) if is_round else decades)), far.rows)

    @staticmethod
    def repairs(at: int, usual: ColumnStats) -> list[Repair]:
        return [Repair(times_of(ratio), at, at, 1 / ratio) for ratio in (10, 0.1, 100, 0.01, 1000, 0.001)]


# The first to find a fault names it, so the more specific come first.
COLUMN_DETECTORS: tuple[type[ColumnDetector], ...] = (StuckValue, Dropouts, Fahrenheit, Offset, WrongScale)


def another_unit(own: ColumnStats, usual: ColumnStats) -> str | None:
    """Words for it, if a known conversion makes a device's values the usual ones."""
    repairs = [*Fahrenheit.repairs(0, usual), *WrongScale.repairs(0, usual)]
    repairs.append(Repair("looks like kelvin where the other devices' is in °C", 0, 0, 1.0, -_KELVIN))

    def miss(factor: float, shift: float) -> float:
        return float(np.abs(factor * own.quantiles + shift - usual.quantiles)[1:-1].mean())

    best = min(repairs, key=lambda each: miss(each.scale, each.shift))
    return best.cause if miss(best.scale, best.shift) < min(usual.width / 4, miss(1, 0) / 3) else None


def _decades(own: float, usual: float) -> float:
    """The log of their ratio. Either may be zero."""
    return math.log10(max(own, 1e-300)) - math.log10(max(usual, 1e-300))


def times_of(ratio: float, what: str = "the other devices'") -> str:
    factor = f"{_rough(ratio)} times" if ratio > 1 else f"1/{_rough(1 / ratio)} of"
    return f"is about {factor} {what}"


def _rough(value: float) -> str:
    return f"{float(f'{value:.2g}'):,.12g}"
