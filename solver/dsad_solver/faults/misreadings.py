"""Faults that a known change would undo: a slipped decimal point, °F, or two columns in each other's place.

Each is a rival account of a row, and is judged by its likelihood beside that of the row as it stands. The
other columns bear witness, so this finds faults whose values are quite possible on their own. For a swap,
so do the steps from row to row: they tell one sensor from another, whatever the site or the season.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, scattered
from dsad_solver.faults.habits import Norm, steps_to
from dsad_solver.faults.likelihood import Likelihood, Mend
from dsad_solver.faults.relation import Pairings
from dsad_solver.faults.stretches import CLEAREST, segments

FAHRENHEIT = (1.8, 32.0)
IN_FAHRENHEIT = "looks like °F where the other devices' is in °C"
_CELSIUS = (-60.0, 60.0)  # between which the values of a temperature lie
_PARTS, _FEWEST_ROWS = 12, 48  # in which a fault is looked for
_GLANCE_ROWS, _SHORTLIST, _TRIES = 7, 8, 3  # a few rows of each part pick the mends that are worth more
_SUSPECT = 0.7  # the mean log odds of a part's rows
_PLAIN = 2.5  # the log odds that three rows in four must have
_STEP_WEIGHT = 2.0  # beside the values, which say the same thing row after row
_SLIGHT, _SURE = 0.1, 200.0  # the mean log odds of the steps, and their sum: a week of odd weather gives less
# Mean log odds that a sound device may reach: times the squared scatter of the steps, and at most.
_LUCK, _LUCK_IF_MISLEADING = (200, 3.0), (100, 2.0)
_MISLEADING = 1.05  # the factor by which a swap then raises the target's residuals
_LEAST_SPREAD = 0.3  # of the mended scores: a stuck value, or one with an offset, scales into place too
_ORDINARY = 1.5  # mean squared score, within which the mended rows must come to lie
_TWINS, _IN_ORDER = 0.5, 0.9  # a correlation, and the share of rows in which one is the greater
_ORDER_ODDS = 3.0
_DOUBT = 1 / 3  # of its mean log odds, which a proven fault lends to the rows that are unclear


class Misreading(NamedTuple):
    mend: Mend
    rows: Mask


class Evidence(NamedTuple):
    """Each is mends × rows."""

    of_values: Array
    of_steps: Array
    distances: Array

    @property
    def odds(self) -> Array:
        return self.of_values + _STEP_WEIGHT * self.of_steps


class UsualRows:
    def __init__(self, norms: Sequence[Norm], pairings: Pairings) -> None:
        self._habits = habits = [norm.habit for norm in norms]
        # Where sound devices differ much in their steps, some swap will suit one of them by chance.
        self._squared_scatter = float(np.mean([norm.step_scatter**2 for norm in norms]))
        self._values = Likelihood([habit.quantiles for habit in habits], pairings.correlation)
        self._steps = Likelihood([habit.steps for habit in habits], pairings.step_correlation)
        self._judged = np.flatnonzero(self._values.is_judged).tolist()
        # Dew point lies below temperature, and gusts above the wind, however sites differ.
        is_kept = (pairings.correlation > _TWINS) & (np.abs(pairings.order) > 2 * _IN_ORDER - 1)
        self._order = np.sign(pairings.order) * is_kept * ~np.eye(len(habits), dtype=np.bool_)

    def misreading(self, columns: Array, is_comparable: bool) -> Misreading | None:
        """`is_comparable`: most devices cover the same time. Another season can look like another unit."""
        mends = [Mend("seem to be swapped", *pair) for pair in combinations(self._judged, 2)]
        mends += self._unit_mends() if is_comparable else ()
        if len(columns) < _FEWEST_ROWS or not mends:
            return None
        every_row, parts = np.arange(len(columns)), min(_PARTS, len(columns) // _FEWEST_ROWS)
        glanced = self._by_part(columns, mends, parts, _GLANCE_ROWS)[0].clip(min=0).sum(axis=1)
        mends = [mends[at] for at in np.argsort(-glanced, kind="stable")[:_SHORTLIST]]
        typical, distances = self._by_part(columns, mends, parts, _FEWEST_ROWS)
        is_suspect = typical > _SUSPECT
        promise = typical * (is_suspect & (distances < _ORDINARY))
        part_of = every_row * parts // len(columns)
        for best in np.argsort(-promise.sum(axis=1), kind="stable")[:_TRIES]:
            if not promise[best].any():
                break
            mend, evidence = mends[best], self._evidence(columns, every_row, [mends[best]])
            odds = evidence.odds[0].clip(-CLEAREST, CLEAREST)
            rows = segments(odds, promise[best, part_of] > 0)
            is_long = rows.sum() >= max(len(rows) / _PARTS, _FEWEST_ROWS)
            if is_long and self._is_borne_out(mend, columns, rows, evidence):
                return Misreading(
                    mend, segments(odds + _DOUBT * odds[rows].mean(), is_suspect[best, part_of])
                )
        return None

    def _is_borne_out(self, mend: Mend, columns: Array, rows: Mask, evidence: Evidence) -> bool:
        values, steps = evidence.of_values[0, rows], float(evidence.of_steps[0, rows].mean())
        is_plain = np.quantile(values, 0.25) > _PLAIN and steps > -_SLIGHT
        if is_plain and self._values.spread(columns[rows], mend) > _LEAST_SPREAD:
            return True
        # A site may lie high in one column and low in another, so values that are not plain prove nothing.
        if steps < max(_SLIGHT, _SURE / len(values)):
            return False
        stretch = columns[rows]
        miss, mended_miss = map(self._values.miss, (stretch, mend.applied(stretch)))
        factor, most = _LUCK_IF_MISLEADING if mend.first == 0 or miss > _MISLEADING * mended_miss else _LUCK
        has_spread = self._steps.spread(steps_to(columns, np.flatnonzero(rows)), mend) > _LEAST_SPREAD
        return bool(has_spread and evidence.odds[0, rows].mean() > min(factor * self._squared_scatter, most))

    def _unit_mends(self) -> Iterator[Mend]:
        for at in self._judged:
            for factor in (10, 100, 1000):
                yield Mend(f"is about {factor:,} times the other devices'", at, at, 1 / factor)
                yield Mend(f"is about 1/{factor:,} of the other devices'", at, at, factor)
            if _CELSIUS[0] < self._habits[at].quantiles[0] and self._habits[at].quantiles[-1] < _CELSIUS[1]:
                yield Mend(IN_FAHRENHEIT, at, at, 1 / FAHRENHEIT[0], -FAHRENHEIT[1] / FAHRENHEIT[0])

    def _by_part(self, columns: Array, mends: list[Mend], parts: int, rows: int) -> tuple[Array, Array]:
        """Mends × parts: the mean log odds and the median distance of so many rows of each part."""
        places = (np.sort(scattered(rows)) + np.arange(parts)[:, None]) * len(columns) / parts
        found, shape = self._evidence(columns, places.astype(np.intp).ravel(), mends), (-1, parts, rows)
        return found.odds.reshape(shape).mean(axis=2), np.median(found.distances.reshape(shape), axis=2)

    def _evidence(self, columns: Array, places: np.ndarray, mends: list[Mend]) -> Evidence:
        rows, first, second = columns[places], *np.transpose([(mend.first, mend.second) for mend in mends])
        of_values, distances = self._values.odds(rows, mends)
        is_in_order = np.nan_to_num(np.sign(rows.T[second] - rows.T[first]))
        of_values += _ORDER_ODDS * self._order[first, second, None] * is_in_order
        # In a calm spell the steps shrink with the values, so they are no witness to another unit.
        of_steps = np.zeros_like(of_values)
        if swaps := [mend for mend in mends if mend.is_swap]:
            is_swap = first != second
            of_steps[is_swap], step_distances = self._steps.odds(steps_to(columns, places), swaps)
            distances[is_swap] = np.sqrt(distances[is_swap] * step_distances)
        return Evidence(of_values.clip(-CLEAREST, CLEAREST), of_steps.clip(-CLEAREST, CLEAREST), distances)
