"""Cuts a column where it changes abruptly. A season comes and a flood ebbs by degrees, but a fault does not.

The cuts are found by binary segmentation, on moving sums of several lengths.
"""

from itertools import pairwise

import numpy as np

from dsad_solver.arrays import Array, Mask, scattered
from dsad_solver.faults import FEWEST_ROWS
from dsad_solver.faults.columns import Stats

RECENT_ROWS = 5  # of a stretch, at least. So many sound rows end a fault
_MOST_ROWS = 1_500  # of a longer column, an even sample is looked at
_WINDOWS = np.array([12, 24, 96, 384])  # short ones find short faults, and long ones slight faults
_NEAR = 96
_CALM = 0.1  # the least spread of a window, in widths
_MOST_CUTS = 8
_ABRUPT = 8.0  # times the usual difference between neighbouring windows
UNLIKE = 1.0  # two stretches that are less so are one
_NEW = 0.05  # of a faulty stretch lie beyond all but a hundredth of the sound values


class Trace:
    """A sample of a column's values in their order, cut into stretches."""

    def __init__(self, column: Array, is_read: Mask) -> None:
        """Only rows that are `is_read` count. There is at least one."""
        self._length, known = len(column), np.flatnonzero(is_read)
        count = min(len(known), _MOST_ROWS)
        self.stride = len(known) / count
        starts = np.arange(count + 1) * len(known) // count
        places = starts[:-1] + (scattered(count) * np.diff(starts)).astype(np.intp)  # in step with no cycle
        self.rows = known[places]
        self.values = column[self.rows]
        self.steps = np.abs(self.values - column[known[np.abs(places - 1).clip(max=len(known) - 1)]])

    def stats(self, chosen: slice | np.ndarray = slice(None)) -> Stats:
        return Stats.of(self.values[chosen], self.steps[chosen])

    def cuts(self) -> list[tuple[int, bool, float]]:
        """The place of each new stretch, whether it lies higher than the last, and their distance."""
        ends = [0, *_abrupt_changes(self.values, self.steps), len(self.values)]
        stats = [self.stats(slice(*each)) for each in pairwise(ends)]
        return [
            (at, after.median > before.median, before.distance(after))
            for at, (before, after) in zip(ends[1:], pairwise(stats), strict=False)
            if before.unlikeness(after) > UNLIKE
        ]

    def span(self, stretch: slice) -> Mask:
        """All of the column's rows that may lie in it."""
        before, rows = np.r_[-1, self.rows, self._length], np.zeros(self._length, np.bool_)
        rows[before[stretch.start] + 1 : before[stretch.stop + 1]] = True
        return rows

    def beside(self, stretch: slice, sound: Mask) -> tuple[Stats, Stats]:
        """The stretch's values and the `sound` ones, where the two meet. These are of one season."""
        places = np.arange(len(sound))
        ends = np.array([end for end in (stretch.start, stretch.stop) if 0 < end < len(sound)])
        order = np.argsort(np.abs(places - ends[:, None] + 0.5).min(axis=0), kind="stable")
        inside = order[(stretch.start <= order) & (order < stretch.stop)]
        return self.stats(inside[:_NEAR]), self.stats(order[sound[order]][:_NEAR])

    def is_sudden(self, stretch: slice, sound: Mask) -> bool:
        """Whether a good part of its distance from the `sound` values is covered in one step, at each end."""
        own, usual = self.beside(stretch, sound)
        for end in {stretch.start, stretch.stop} - {0, len(sound)}:
            near = self.values[max(end - RECENT_ROWS, 0) : end + RECENT_ROWS]
            shift, growth = (np.abs(np.diff(each)).max() for each in (near, np.log(np.abs(near))))
            if 2 * shift < abs(own.median - usual.median) and 2 * growth < abs(np.log(own.size / usual.size)):
                return False
        return True

    def has_seen(self, stretch: slice, sound: Mask) -> bool:
        """Whether the `sound` values have come near those of the stretch, in as many rows."""
        own, values = self.stats(stretch), self.values[sound]
        least, most = np.quantile(np.abs(values), [0.01, 0.99])
        if np.mean((np.abs(self.values[stretch]) < least) | (np.abs(self.values[stretch]) > most)) < _NEW:
            return True
        length = min(stretch.stop - stretch.start, len(values))
        windows = np.lib.stride_tricks.sliding_window_view(values, length)[:: -(-length // 4)]
        low, median, high = np.quantile(windows, [0.1, 0.5, 0.9], axis=1)
        sizes = np.maximum(-low, high)
        is_level = median.min() - own.width / 2 <= own.median <= median.max() + own.width / 2
        return bool(is_level and sizes.min() / 2 <= own.size <= 2 * sizes.max())


def _abrupt_changes(values: Array, steps: Array) -> list[int]:
    """The clearest places at which the level, the size or the steps change."""
    count = len(values)
    if count < 2 * FEWEST_ROWS:
        return []
    sizes = np.abs([values, steps])
    floors = [np.quantile(each[each > 0], 0.01) if each.any() else 1.0 for each in sizes]
    whole = Stats.of(values, steps)
    levels = np.arcsinh((values - whole.median) / (whole.width or 1.0))  # a spike must not pass for a change
    series = np.r_[[levels], np.log(np.maximum(sizes.T, floors).T), [levels**2]]
    sums = np.pad(series.cumsum(axis=1), ((0, 0), (1, 0)))
    windows = _WINDOWS[max(FEWEST_ROWS, count / 6) >= _WINDOWS, None]

    def differences(first: int, end: int) -> Array:
        """Series × windows × places. A window that is cut short counts for less."""
        places = np.arange(first + RECENT_ROWS, end - RECENT_ROWS + 1)
        before, after = np.minimum(windows, places - first), np.minimum(windows, end - places)
        here = sums[:, None, places]
        earlier = (here - sums.take(places - before, 1)) / before
        later = (sums.take(places + after, 1) - here) / after
        change = (later - earlier)[:-1] * np.sqrt(before * after / (before + after))
        # In its own spread, or a stretch that has been multiplied would seem to be full of changes.
        change[0] /= np.sqrt(earlier[-1] - earlier[0] ** 2 + later[-1] - later[0] ** 2 + _CALM**2)
        return np.asarray(change)

    uncut = differences(0, count)
    usual = np.median(np.abs(uncut[..., :: 1 + count // 200]), axis=2, keepdims=True) + 1e-9

    def best(first: int, end: int) -> tuple[float, int, int, int]:
        if end - first < 2 * RECENT_ROWS:
            return 0.0, first, first, end
        own = uncut if end - first == count else differences(first, end)
        scores = np.abs((own / usual).sum(axis=1)) / np.sqrt(len(windows))
        scores[0] = _ABRUPT * np.sqrt(scores[0] / _ABRUPT)  # or a few floods would take all the cuts
        scores = scores.max(axis=0)
        return scores.max(), first + RECENT_ROWS + int(scores.argmax()), first, end

    cuts: list[int] = []
    candidates = [best(0, count)]
    while len(cuts) < _MOST_CUTS and (found := max(candidates))[0] > _ABRUPT:
        _, at, first, end = found
        candidates.remove(found)
        candidates += [best(first, at), best(at, end)]
        cuts.append(at)
    return sorted(cuts)
