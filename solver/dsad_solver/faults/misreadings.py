"""Faults that a known change would undo: a slipped decimal point, °F, or two columns in each other's place.

Each is a rival account of a row, and is judged by its likelihood beside that of the row as it stands. The
other columns bear witness, so this finds faults whose values are quite possible on their own.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, scattered
from dsad_solver.faults.habits import LEVELS, Habit
from dsad_solver.faults.relation import precision_of
from dsad_solver.faults.stretches import segments

FAHRENHEIT = (1.8, 32.0)
IN_FAHRENHEIT = "looks like °F where the other devices' is in °C"
_CELSIUS = (-60.0, 60.0)  # between which the values of a temperature lie
_PARTS, _FEWEST_ROWS = 12, 48  # in which a fault is looked for
_GLANCE_ROWS, _SHORTLIST, _TRIES = 7, 8, 3  # a few rows of each part pick the mends that are worth more
_FREEDOM = 8.0  # of Student's t: a row that is far out in any case is no strong witness
_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_LEAST_EIGENVALUE = 0.03
_SUSPECT = 0.7  # the median log odds of a part's rows
_PLAIN = 2.5  # the log odds that three rows in four must have
_LEAST_SPREAD = 0.3  # of the mended scores: a stuck value, or one with an offset, scales into place too
_LEAST_FALL, _LEAST_FALL_SHARE = 1.5, 0.15  # of the squared distance from the stretch's own middle
_ORDINARY = 1.5  # squared distance for each column, within which the mended rows must come to lie
_TWINS, _IN_ORDER = 0.5, 0.9  # a correlation, and the share of rows in which one is the greater
_ORDER_ODDS = 3.0


class Mend(NamedTuple):
    """Exchanges two columns; or, if they are the same, multiplies it by `scale` and adds `shift`."""

    cause: str  # follows the columns' names
    first: int
    second: int
    scale: float = 1.0
    shift: float = 0.0


class Misreading(NamedTuple):
    mend: Mend
    rows: Mask


def orders(columns: Array) -> Array:
    """For each pair of columns, the share of rows in which the first is the greater, less the opposite."""
    rows = columns[:: max(len(columns) // 1_000, 1)]
    above = np.array([np.count_nonzero(column[:, None] > rows, axis=0) for column in rows.T])
    return np.asarray((above - above.T) / np.maximum(above + above.T, 1))


class UsualRows:
    """Each column is carried to a normal scale by its usual quantiles, and there they go together."""

    def __init__(self, habits: Sequence[Habit], correlation: Array, order: Array) -> None:
        self._habits, self._judged = habits, [at for at, habit in enumerate(habits) if habit.width]
        self._precision = precision_of(correlation, _LEAST_EIGENVALUE)
        # Dew point lies below temperature, and gusts above the wind, however sites differ.
        self._order = np.sign(order) * (correlation > _TWINS) * (np.abs(order) > 2 * _IN_ORDER - 1)

    def misreading(self, columns: Array, is_comparable: bool) -> Misreading | None:
        """`is_comparable`: most devices cover the same time. Another season can look like another unit."""
        mends = [Mend("seem to be swapped", *pair) for pair in combinations(self._judged, 2)]
        mends += self._unit_mends() if is_comparable else ()
        if len(columns) < _FEWEST_ROWS or not mends:
            return None
        parts = min(_PARTS, len(columns) // _FEWEST_ROWS)
        glanced = self._by_part(columns, mends, parts, _GLANCE_ROWS)[0].clip(min=0).sum(axis=1)
        mends = [mends[at] for at in np.argsort(-glanced, kind="stable")[:_SHORTLIST]]
        typical, distances = self._by_part(columns, mends, parts, _FEWEST_ROWS)
        typical *= (typical > _SUSPECT) & (distances < _ORDINARY * len(self._judged))
        for best in np.argsort(-typical.sum(axis=1), kind="stable")[:_TRIES]:
            if not typical[best].any():
                break
            [odds], _ = self._odds(columns, [mends[best]])
            rows = segments(odds, typical[best, np.arange(len(columns)) * parts // len(columns)] > 0)
            is_long = rows.sum() >= max(len(rows) / _PARTS, _FEWEST_ROWS)
            if is_long and self._is_borne_out(mends[best], columns[rows], odds[rows]):
                return Misreading(mends[best], rows)
        return None

    def _is_borne_out(self, mend: Mend, stretch: Array, odds: Array) -> bool:
        series = stretch[:: max(len(stretch) // 2_000, 1)].T
        mended, places = series.copy(), np.arange(len(series))
        mended[[mend.second, mend.first]] = series[[mend.first, mend.second]] * mend.scale + mend.shift
        before, after = (self._scores(each, places)[0] for each in (series, mended))
        if after[[mend.first, mend.second]].std(axis=1).min() < _LEAST_SPREAD:
            return False
        # A site may lie high in one column and low in another. How they move together tells more.
        scatter = self._scatter(before)
        moves_better = scatter - self._scatter(after) > max(_LEAST_FALL, _LEAST_FALL_SHARE * scatter)
        return bool(np.quantile(odds, 0.25) > _PLAIN or (moves_better and mend.first != mend.second))

    def _scatter(self, z: Array) -> float:
        centred = z - np.median(z, axis=1, keepdims=True)
        return float(np.median(np.sum(self._precision @ centred * centred, axis=0)))

    def _unit_mends(self) -> Iterator[Mend]:
        for at in self._judged:
            for factor in (10, 100, 1000):
                yield Mend(f"is about {factor:,} times the other devices'", at, at, 1 / factor)
                yield Mend(f"is about 1/{factor:,} of the other devices'", at, at, factor)
            if _CELSIUS[0] < self._habits[at].quantiles[0] and self._habits[at].quantiles[-1] < _CELSIUS[1]:
                yield Mend(IN_FAHRENHEIT, at, at, 1 / FAHRENHEIT[0], -FAHRENHEIT[1] / FAHRENHEIT[0])

    def _by_part(self, columns: Array, mends: list[Mend], parts: int, rows: int) -> list[Array]:
        """Mends × parts: the medians of `_odds` over so many rows of each part."""
        places = (np.sort(scattered(rows)) + np.arange(parts)[:, None]) * len(columns) / parts
        found = self._odds(columns[places.astype(np.intp).ravel()], mends)
        return [np.median(each.reshape(len(mends), parts, rows), axis=2) for each in found]

    def _odds(self, columns: Array, mends: list[Mend]) -> tuple[Array, Array]:
        """Mends × rows: the log odds for the mended row, and its squared distance from the usual."""
        precision = self._precision
        z, log_slopes = self._scores(columns.T, np.arange(columns.shape[1]))
        pulls = precision @ z
        before = np.sum(z * pulls, axis=0)
        first, second, scale, shift = (np.array(each) for each in list(zip(*mends, strict=True))[1:])
        is_pair = (first != second)[:, None]
        mended = columns.T[second] * scale[:, None] + shift[:, None]
        z_first, slopes_first = self._scores(mended, first)
        z_second, slopes_second = self._scores(columns.T[first], second)
        up, down = z_first - z[first], (z_second - z[second]) * is_pair
        after = (
            before
            + up * (2 * pulls[first] + up * precision[first, first, None])
            + down * (2 * pulls[second] + down * precision[second, second, None])
            + 2 * up * down * precision[first, second, None]
        ).clip(min=0)
        stretch = slopes_first - log_slopes[first] + (slopes_second - log_slopes[second]) * is_pair
        odds = (
            (_FREEDOM + len(self._judged)) / 2 * np.log((_FREEDOM + before) / (_FREEDOM + after))
            + stretch
            + np.log(scale)[:, None]
            + _ORDER_ODDS * self._order[first, second, None] * np.sign(mended - columns.T[first])
        )
        return np.where(np.isnan(odds) | (mended == columns.T[first]), 0.0, odds), after

    def _scores(self, series: Array, columns: np.ndarray) -> tuple[Array, Array]:
        """Of each series, if it were the values of its column."""
        z, log_slopes = np.zeros((2, *series.shape))
        for at in set(columns.tolist()).intersection(self._judged):
            own = columns == at
            z[own], log_slopes[own] = _normal_scores(series[own], self._habits[at].quantiles)
        return z, log_slopes


def _normal_scores(values: Array, quantiles: Array) -> tuple[Array, Array]:
    """And the log of their slope. They grow only slowly beyond the quantiles. A missing value scores 0."""
    gaps = np.maximum(np.diff(quantiles), (quantiles[-1] - quantiles[0]) / 100)
    knots, slopes = quantiles[0] + np.r_[0, gaps.cumsum()], np.diff(_SCORES) / gaps
    slope = slopes[(np.searchsorted(knots, values) - 1).clip(0, len(slopes) - 1)]
    beyond = ((values - values.clip(knots[0], knots[-1])) * slope).clip(-1e30, 1e30)
    scores = np.interp(values, knots, _SCORES) + np.arcsinh(beyond)
    return np.nan_to_num(scores), np.log(slope) - np.log1p(beyond**2) / 2
