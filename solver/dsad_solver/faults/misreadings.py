"""Two swapped columns, or a column that one of the detectors' repairs would put right.

Each repair is judged by a likelihood ratio: the repaired row against the row as it stands, given all columns.
So this finds faults whose values are quite possible on their own. For a swap the changes from row to row
count too, as they tell one sensor from another whatever the site or the season.
"""

from collections.abc import Sequence
from itertools import combinations, product
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, Mask, scattered
from dsad_solver.faults import FEWEST_ROWS, Detector, Fault
from dsad_solver.faults.baseline import LEVELS, Baseline, Pairings, precision_of, steps_to
from dsad_solver.faults.columns import CLEAREST, COLUMN_DETECTORS, Repair, segments

_FREEDOM = 8.0  # of Student's t: a row that is far out in any case is weak evidence
_SCORES = np.array([NormalDist().inv_cdf(level) for level in LEVELS])
_EIGENVALUE_FLOOR = 0.03  # two columns count as correlated by 0.97 at most
_PARTS, _PART_ROWS = 12, 2 * FEWEST_ROWS  # in which a fault is looked for
_GLANCE_ROWS, _SHORTLIST, _TRIES = 7, 8, 3  # a few rows of each part pick the repairs that are worth more
_SUSPECT = 0.7  # the mean log odds of a part's rows
_PLAIN = 2.5  # the log odds that three rows in four must have
_STEP_WEIGHT = 2.0  # beside the values, which say the same thing row after row
_SLIGHT, _SURE = 0.1, 200.0  # the mean log odds of the steps, and their sum: a week of odd weather gives less
# Mean log odds that a sound device may reach: times the squared scatter of the steps, and at most.
_LUCK, _LUCK_IF_MISLEADING = (200, 3.0), (100, 2.0)
_MISLEADING = 1.05  # the factor by which a swap then raises the target's residuals
_LEAST_SPREAD = 0.3  # of the repaired scores: a stuck value, or one with an offset, scales into place too
_ORDINARY = 1.5  # mean squared score, within which the repaired rows must come to lie
_TWINS, _IN_ORDER = 0.5, 0.9  # a correlation, and the share of rows in which one is the greater
_ORDER_ODDS = 3.0  # the log odds that a row gives by keeping or breaking that order
_LENT = 1 / 3  # of its mean log odds, which a proven fault lends to the rows that are unclear


class Likelihood:
    """A copula: each column gets normal scores from its usual quantiles, and these follow a joint t."""

    def __init__(self, quantiles: Sequence[Array], correlation: Array) -> None:
        points = np.array(quantiles)
        self.is_judged = points[:, -2] > points[:, 1]
        gaps = np.maximum(np.diff(points), (points[:, -1:] - points[:, :1]) / 100)
        gaps[~self.is_judged] = 1.0
        self._knots = np.hstack([points[:, :1], gaps]).cumsum(axis=1)
        self._slopes = np.diff(_SCORES) / gaps
        self._precision = precision_of(correlation, _EIGENVALUE_FLOOR)

    def odds(self, columns: Array, repairs: Sequence[Repair]) -> tuple[Array, Array]:
        """Repairs × rows: the log odds for the repaired row, and its mean squared score."""
        precision, judged = self._precision, max(int(self.is_judged.sum()), 1)
        z, log_slopes = self._scores(columns.T, np.arange(columns.shape[1]))
        pulls = precision @ z
        before = np.sum(z * pulls, axis=0)
        first, second, scale, shift = (np.array(each) for each in list(zip(*repairs, strict=True))[1:])
        is_pair = (first != second)[:, None]
        repaired = columns.T[second] * scale[:, None] + shift[:, None]
        z_first, slopes_first = self._scores(repaired, first)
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
            (_FREEDOM + judged) / 2 * np.log((_FREEDOM + before) / (_FREEDOM + after))
            + stretch
            + np.log(scale)[:, None]
        )
        is_mute = np.isnan(odds) | (repaired == columns.T[first])
        is_mute |= ~(self.is_judged[first] & self.is_judged[second])[:, None]
        return np.where(is_mute, 0.0, odds), after / judged

    def spread(self, columns: Array, repair: Repair) -> float:
        """Of the repaired column's scores, or the lesser of the two."""
        both = np.array([repair.first, repair.second])
        return float(self._scores(repair.applied(columns).T[both], both)[0].std(axis=1).min())

    def miss(self, columns: Array) -> float:
        """How far the first column lies, as a rule, from where the others put it."""
        z = self._scores(columns.T, np.arange(columns.shape[1]))[0]
        return float(np.abs(self._precision[0] @ z).mean())

    def _scores(self, series: Array, columns: np.ndarray) -> tuple[Array, Array]:
        """Of each series, if it were the values of its column; and the log of their slope.

        They grow only slowly beyond the quantiles. A missing value scores 0.
        """
        knots, is_judged = self._knots[columns], self.is_judged[columns, None]
        pieces = np.zeros(series.shape, np.intp)
        for inner in knots.T[1:-1]:
            pieces += series > inner[:, None]
        slope, held = self._slopes[columns[:, None], pieces], series.clip(knots[:, :1], knots[:, -1:])
        beyond = ((series - held) * slope).clip(-1e30, 1e30)
        z = _SCORES[pieces] + (held - self._knots[columns[:, None], pieces]) * slope + np.arcsinh(beyond)
        log_slopes = np.log(slope / np.sqrt(1 + beyond**2))
        return np.where(is_judged & ~np.isnan(z), z, 0.0), np.where(is_judged, log_slopes, 0.0)


class Evidence(NamedTuple):
    """Each is repairs × rows."""

    of_values: Array
    of_steps: Array
    distances: Array

    @property
    def odds(self) -> Array:
        return self.of_values + _STEP_WEIGHT * self.of_steps


class Misreading(Detector):
    def __init__(
        self, columns: Array, baselines: Sequence[Baseline], pairings: Pairings, is_comparable: bool
    ) -> None:
        """`is_comparable`: most devices cover the same time. Another season can look like another unit."""
        self._columns, usual = columns, [baseline.usual for baseline in baselines]
        # Where sound devices differ much in their steps, some swap will suit one of them by chance.
        self._squared_scatter = float(np.mean([baseline.step_scatter**2 for baseline in baselines]))
        self._values = Likelihood([each.quantiles for each in usual], pairings.correlation)
        self._steps = Likelihood([each.steps for each in usual], pairings.step_correlation)
        judged = np.flatnonzero(self._values.is_judged).tolist()
        self._repairs = [Repair("seem to be swapped", *pair) for pair in combinations(judged, 2)]
        # Where two repairs suit equally, the earlier names the fault: so the more general comes first.
        for at, kind in product(judged if is_comparable else (), reversed(COLUMN_DETECTORS)):
            self._repairs += kind.repairs(at, usual[at])
        # Dew point lies below temperature, and gusts above the wind, however sites differ.
        is_kept = (pairings.correlation > _TWINS) & (np.abs(pairings.order) > 2 * _IN_ORDER - 1)
        self._order = np.sign(pairings.order) * is_kept * ~np.eye(len(usual), dtype=np.bool_)

    def find(self) -> Fault | None:
        columns, repairs = self._columns, self._repairs
        if len(columns) < _PART_ROWS or not repairs:
            return None
        every_row, parts = np.arange(len(columns)), min(_PARTS, len(columns) // _PART_ROWS)
        glanced = self._by_part(repairs, parts, _GLANCE_ROWS)[0].clip(min=0).sum(axis=1)
        repairs = [repairs[at] for at in np.argsort(-glanced, kind="stable")[:_SHORTLIST]]
        typical, distances = self._by_part(repairs, parts, _PART_ROWS)
        is_suspect = typical > _SUSPECT
        promise = typical * (is_suspect & (distances < _ORDINARY))
        part_of = every_row * parts // len(columns)
        for best in np.argsort(-promise.sum(axis=1), kind="stable")[:_TRIES]:
            if not promise[best].any():
                break
            repair, evidence = repairs[best], self._evidence(every_row, [repairs[best]])
            odds = evidence.odds[0].clip(-CLEAREST, CLEAREST)
            rows = segments(odds, promise[best, part_of] > 0)
            is_long = rows.sum() >= max(len(rows) / _PARTS, _PART_ROWS)
            if is_long and self._is_borne_out(repair, rows, evidence):
                rows = segments(odds + _LENT * odds[rows].mean(), is_suspect[best, part_of])
                return Fault(repair.cause, rows, (repair.first, repair.second))
        return None

    def _is_borne_out(self, repair: Repair, rows: Mask, evidence: Evidence) -> bool:
        values, steps = evidence.of_values[0, rows], float(evidence.of_steps[0, rows].mean())
        stretch = self._columns[rows]
        is_plain = np.quantile(values, 0.25) > _PLAIN and steps > -_SLIGHT
        if is_plain and self._values.spread(stretch, repair) > _LEAST_SPREAD:
            return True
        # A site may lie high in one column and low in another, so values that are not plain prove nothing.
        if steps < max(_SLIGHT, _SURE / len(values)):
            return False
        before, after = map(self._values.miss, (stretch, repair.applied(stretch)))
        factor, most = _LUCK_IF_MISLEADING if repair.first == 0 or before > _MISLEADING * after else _LUCK
        has_spread = self._steps.spread(steps_to(self._columns, np.flatnonzero(rows)), repair) > _LEAST_SPREAD
        return bool(has_spread and evidence.odds[0, rows].mean() > min(factor * self._squared_scatter, most))

    def _by_part(self, repairs: list[Repair], parts: int, rows: int) -> tuple[Array, Array]:
        """Repairs × parts: the mean log odds and the median distance of so many rows of each part."""
        places = (np.sort(scattered(rows)) + np.arange(parts)[:, None]) * len(self._columns) / parts
        found, shape = self._evidence(places.astype(np.intp).ravel(), repairs), (-1, parts, rows)
        return found.odds.reshape(shape).mean(axis=2), np.median(found.distances.reshape(shape), axis=2)

    def _evidence(self, places: np.ndarray, repairs: list[Repair]) -> Evidence:
        rows = self._columns[places]
        first, second = np.transpose([(each.first, each.second) for each in repairs])
        of_values, distances = self._values.odds(rows, repairs)
        is_in_order = np.nan_to_num(np.sign(rows.T[second] - rows.T[first]))
        of_values += _ORDER_ODDS * self._order[first, second, None] * is_in_order
        # In a calm spell the steps shrink with the values, so they are no evidence of another unit.
        of_steps = np.zeros_like(of_values)
        if swaps := [repair for repair in repairs if repair.is_swap]:
            is_swap = first != second
            of_steps[is_swap], step_distances = self._steps.odds(steps_to(self._columns, places), swaps)
            distances[is_swap] = np.sqrt(distances[is_swap] * step_distances)
        return Evidence(of_values.clip(-CLEAREST, CLEAREST), of_steps.clip(-CLEAREST, CLEAREST), distances)
