"""Stepwise choice of columns on a quadratic model of the loss, by the sweep operator (Goodnight, 1979).

    minimise  ½ θᵀHθ − bᵀθ   over few columns, for several right sides b at once

A column's gain counts against its noise, which is measured by how its score varies between blocks of time.
So readings that depend on each other count for no more than they tell.
"""

from collections.abc import Callable

import numpy as np

from dsad_solver.arrays import Array, Mask

_LEAST_PIVOT = 1e-3  # of a column's variance that the chosen ones must leave unexplained
_LEAVING = 0.5  # of the price of entry: below it a column leaves. The margin prevents cycles
_FAMILIAR = 0.9  # a later column must gain more than the best earlier one by this factor


class Stepwise:
    """`right` is levels × columns, `blocks` levels × blocks × columns, and the last column the intercept."""

    def __init__(self, hessian: Array, right: Array, blocks: Array) -> None:
        self._scale = 1 / np.sqrt(np.maximum(np.diag(hessian), 1e-300))
        self._size, (self._levels, self._blocks, _) = len(hessian), blocks.shape
        centred = (blocks - blocks.mean(axis=1, keepdims=True)).reshape(-1, self._size)
        self._table = np.c_[hessian * self._scale, right.T, centred.T] * self._scale[:, None]
        self.chosen: Mask = np.zeros(self._size, np.bool_)
        self._sweep(self._size - 1)
        self._variances = np.diag(self._table).copy()

    @property
    def solution(self) -> Array:
        """Levels × columns, with zeros outside the chosen ones."""
        return np.asarray(
            self._table[:, self._size : self._size + self._levels].T * self._scale * self.chosen
        )

    def gains(self) -> tuple[Array, Array]:
        """What each column would add, or what it adds now; and how much of that noise would give."""
        size, table = self._size, self._table
        pivots = np.maximum(np.abs(np.diag(table)), 1e-300)
        gain = np.sum(table[:, size : size + self._levels] ** 2, axis=1) / pivots / 2
        noise = np.sum(table[:, size + self._levels :] ** 2, axis=1) / pivots / 2
        return gain, noise * self._blocks / max(self._blocks - 1, 1)

    def add(self, column: int) -> None:
        """Unless the chosen columns say the same already."""
        if self._is_new()[column]:
            self._sweep(column)

    def add_best(self) -> bool:
        gain = self.gains()[0] * self._is_new()
        if gain.any():
            self._sweep(int(gain.argmax()))
        return bool(gain.any())

    def choose(self, prices: Callable[[Mask], Array], least_gain: float, budget: int, fixed: Mask) -> None:
        """`prices` gives, for the columns chosen so far, the multiple of its noise that each must gain."""
        for _ in range(4 * self._size):
            gain, noise = self.gains()
            cost = prices(self.chosen) * noise + least_gain
            may_leave = self.chosen & ~fixed
            worth = np.where(may_leave, gain - _LEAVING * cost, np.inf)
            profit = np.where(self._is_new(), gain - cost, -np.inf)
            best, weakest = int((profit >= _FAMILIAR * profit.max()).argmax()), int(worth.argmin())
            if worth[weakest] < 0:
                self._sweep(weakest)
            elif profit.max() > 0 and may_leave.sum() < budget:
                self._sweep(best)
            elif profit.max() > 2 * max(gain[weakest], 0) and may_leave.any():
                self._sweep(weakest)
                self._sweep(best)
            else:
                return

    def _is_new(self) -> Mask:
        return np.asarray(
            ~self.chosen & (np.diag(self._table) > _LEAST_PIVOT * self._variances) & (self._variances > 1e-12)
        )

    def _sweep(self, column: int) -> None:
        """Takes a column in, or out again."""
        table, pivot = self._table, self._table[column, column]
        row, others = table[column] / pivot, table[:, column].copy()
        table -= np.outer(others, row)
        table[column], table[:, column] = row, -others / pivot
        table[column, column] = 1 / pivot
        self.chosen[column] = not self.chosen[column]


def forward_selection(gram: Array, moment: Array, is_free: Mask) -> list[Array]:
    """Least-squares fits on ever more terms. `moment` is `Xᵀy/n`, and the `is_free` columns are in all."""
    steps, fits = Stepwise(gram, moment[None], np.zeros((1, 1, len(moment)))), list[Array]()
    for column in np.flatnonzero(is_free).tolist():
        steps.add(column)
    sizes = set(np.geomspace(1, np.count_nonzero(~is_free), 8).round().astype(int).tolist())
    for size in range(1, max(sizes) + 1):
        if not steps.add_best():
            return [*fits, steps.solution[0]]
        if size in sizes:
            fits.append(steps.solution[0])
    return fits
