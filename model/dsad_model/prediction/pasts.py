"""What each row's prediction takes for its past: the readings of its regime, but for quarantined ones."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from dsad_model.prediction.band import Band
from dsad_model.terms.clock import Places
from dsad_model.terms.regimes import Regimes
from dsad_model.terms.signals import Signals
from dsad_readings.settings import DataConfig
from dsad_readings.table.column_check import numbers_of
from dsad_readings.times.times import Period, is_within
from dsad_solver.arrays import Array, Mask

_SET_ASIDE = -2  # in place of a regime. Such rows are predicted from all that they have


class Pasts:
    def __init__(self, signals: Signals, reading: DataConfig, set_aside: Sequence[Period]) -> None:
        self._signals, self._reading, table, target = signals, reading, signals.table, reading.target
        is_aside = (
            is_within(table.times.instants, set_aside) if table.times else np.zeros(table.rows, np.bool_)
        )
        y = self.readings(target) if target in table.columns else np.full(table.rows, np.nan)
        regimes = Regimes.one(np.where(is_aside, np.nan, y))
        if signals.expansion.horizon and reading.screen:
            regimes = Regimes.of(regimes.values, signals.clock, signals.expansion.step)
        self.is_sound, self._of_row = ~is_aside, np.where(is_aside, _SET_ASIDE, regimes.of_row)
        believed = np.where(regimes.is_doubted, np.nan, y)
        self.believed, self.sound_readings = (
            signals.reading(target, believed),
            np.where(is_aside, np.nan, believed),
        )
        self._by_regime = {
            each: self.believed
            if each == _SET_ASIDE
            else signals.reading(target, regimes.past(each), is_aside)
            for each in np.unique(self._of_row).tolist()
        }
        self.doubts, self._sizes = np.zeros(table.rows), np.ones(table.rows)
        for own, rows in self.parted(np.arange(table.rows)) if signals.expansion.familiar else ():
            self.doubts[rows], self._sizes[rows] = own.frame.doubt[rows], own.frame.factor[rows]

    def readings(self, target: str) -> Array:
        """All of them, spikes too."""
        return numbers_of(self._signals.table, target)

    def parted(self, places: Places) -> Iterator[tuple[Signals, Mask]]:
        """Each past, and which of these rows have it."""
        for regime in np.unique(own := self._of_row[places]).tolist():
            yield self._by_regime[regime], own == regime

    def teaches(self, origins: Places, places: Places) -> Mask:
        """Whether the forecasts for these readings say something about the next ones.

        They do not if their history was short or faulty, or if a leap has come between.
        """
        is_usual = (self.doubts[origins] == 0) & (self._of_row[origins] == self._of_row[places])
        return np.asarray(is_usual & ~np.isnan(self.sound_readings[places]))

    def band(self, fitted: Band) -> Band:
        """At each row. A range that the user gave never gives way."""
        readings = self.sound_readings
        if not self._signals.expansion.horizon:  # a row's own reading is not known yet
            readings = np.append(np.nan, readings)[:-1]
        return replace(
            fitted if self._reading.target_range else fitted.giving_way(readings), size=self._sizes
        )
