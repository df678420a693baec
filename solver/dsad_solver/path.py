"""The choice of λ: a whole path of fits, improved together, and a high-dimensional BIC.

Each sweep costs one network-wide sum: the devices return the loss, its gradient and its curvature at
every proposal, and each λ takes a proximal Newton step from the best point known for it.
"""

import math
from dataclasses import dataclass

import numpy as np

from dsad_solver.arrays import Array
from dsad_solver.objective import LEAST_OBJECTIVE, Pooled, ScaledPenalty, normal_density_at
from dsad_solver.quadratic import LassoQuadratic
from dsad_solver.rows import RESIDUAL_CAP, Rows, blocks, pinball

PATH_LENGTH = 24
MAX_SWEEPS = 40
_FAR = 1e7  # targets beyond this many response scales would drown the differences between losses


def measure(rows: Rows, tau: float, proposals: Array, bandwidths: Array) -> Array:
    """For each proposal, the sums of loss, capped loss, rows near the fit, and the negative gradient."""
    sums = np.zeros((len(proposals), 3 + rows.width))
    for part in blocks(rows.count, max(len(proposals), rows.width)):
        block = rows[part]
        weights = block.weighted(np.ones(block.count))
        residuals = block.y.clip(-_FAR, _FAR) - proposals @ block.x.T
        losses = pinball(residuals, tau)
        sums[:, 0] += losses @ weights
        sums[:, 1] += losses.clip(max=RESIDUAL_CAP * min(tau, 1 - tau), out=losses) @ weights
        residuals *= 0.5 / bandwidths[:, None]
        sums[:, 2] += (np.abs(residuals) < 0.5) @ weights
        scores = residuals.clip(-0.5, 0.5, out=residuals)
        scores += tau - 0.5
        sums[:, 3:] += block.weighted(scores) @ block.x
    return sums


@dataclass(frozen=True, eq=False)
class Point:
    w: Array
    loss: float
    capped_loss: float
    curvature: float  # of the loss, as a multiple of G
    pull: Array


@dataclass(eq=False)
class Lane:
    """One λ, with the best point known for it."""

    penalty: ScaledPenalty
    point: Point
    damping: float = 1.0
    proposal: Array | None = None

    def objective(self, point: Point) -> float:
        return point.loss + self.penalty.value(point.w)


class PathSearch:
    """The root's side: `advance` takes the sums at the last proposals, and makes the next ones."""

    def __init__(self, pooled: Pooled, tau: float, penalty: ScaledPenalty) -> None:
        self._pooled, self._tau, self._penalty = pooled, tau, penalty
        width = len(penalty.units)
        self._quadratic = LassoQuadratic(pooled.gram + 1e-9 * np.eye(width))
        self._sweeps = 0
        self.lanes: list[Lane] = []
        self._is_grid = False
        rows = max(pooled.rows, 3)
        # Lee, Noh and Park's criterion. Noise improves a tail's loss more than the median's, by this ratio.
        tail = tau * (1 - tau) / normal_density_at(tau) ** 2 / (math.pi / 2)
        self._price = tail * math.log(rows) * max(1.0, math.log(width)) / (2 * rows)
        self._most_terms = max(1, min(rows / math.log(rows), rows - 2))
        self._density_loss = normal_density_at(tau) ** 2
        self._window = min(0.5, (width / rows) ** 0.4) * min(tau, 1 - tau)

    def advance(self, proposals: Array, bandwidths: Array, sums: Array) -> tuple[Array, Array] | None:
        """The next proposals with their smoothing bandwidths; None once the path has settled."""
        self._sweeps += 1
        points = [
            self._point(*each) for each in zip(proposals, bandwidths, sums / self._pooled.rows, strict=True)
        ]
        if not self.lanes:
            # First the model of the unpenalised terms alone, whose gradient gives the largest λ.
            self.lanes = [Lane(self._penalty.at(1e30), points[0])]
            self._spare = points[1:]
        else:
            for lane, point in zip(self._moving(), points, strict=True):
                self._judge(lane, point)
        self._propose()
        if not self._is_grid and (not self._moving() or self._sweeps > MAX_SWEEPS // 3):
            self._lay_grid()
            self._propose()
        moving = self._moving()
        if not moving or self._sweeps >= MAX_SWEEPS:
            return None
        return np.array([lane.proposal for lane in moving]), np.array(
            [self._bandwidth(m.point) for m in moving]
        )

    def criteria(self) -> list[float]:
        """The BIC of each λ, down to the last whose model is small enough for the rows."""
        lanes = self.lanes
        usable = next(
            (at for at, lane in enumerate(lanes) if self._terms(lane) > self._most_terms), len(lanes)
        )
        lanes = lanes[: max(usable, 1)]
        # Spikes add the same to every loss, and would flatten the logarithm.
        best = min((lane.point for lane in lanes), key=lambda point: point.loss)
        spikes = best.loss - max(best.capped_loss, LEAST_OBJECTIVE)
        return [
            math.log(max(lane.point.loss - spikes, LEAST_OBJECTIVE)) + self._price * self._terms(lane)
            for lane in lanes
        ]

    def choice(self) -> Lane:
        """The middle of the best stretch: MCP and SCAD give one model over a range of λ."""
        criteria = self.criteria()
        best = int(np.argmin(criteria))
        support = self.lanes[best].point.w != 0
        alike = [
            lane
            for lane, criterion in zip(self.lanes, criteria, strict=False)
            if criterion <= criteria[best] + self._price / 10 and np.array_equal(lane.point.w != 0, support)
        ]
        return alike[(len(alike) - 1) // 2]

    def _terms(self, lane: Lane) -> int:
        return int(np.count_nonzero(lane.point.w * self._penalty.units))

    def _moving(self) -> list[Lane]:
        return [lane for lane in self.lanes if lane.proposal is not None]

    def _point(self, w: Array, bandwidth: float, means: Array) -> Point:
        loss, capped_loss, near = means[:3]
        typical = self._density_loss / max(capped_loss, LEAST_OBJECTIVE)
        curvature = float(np.clip(near / (2 * bandwidth), typical / 4, typical * 16))
        return Point(w, float(loss), float(capped_loss), curvature, means[3:])

    def _bandwidth(self, point: Point) -> float:
        return self._window / point.curvature

    def _judge(self, lane: Lane, point: Point) -> None:
        old = lane.point
        step = point.w - old.w
        model = old.curvature * float(step @ self._pooled.gram @ step) / 2
        observed = (point.loss - old.loss + float(old.pull @ step)) / max(model, 1e-300)
        if lane.objective(point) < lane.objective(old):
            lane.point = point
            lane.damping = float(np.clip(observed * old.curvature / point.curvature, lane.damping / 3, 1e3))
            lane.damping = max(lane.damping, 0.3)
        else:
            lane.damping = float(np.clip(observed, 2 * lane.damping, 10 * lane.damping))

    def _lay_grid(self) -> None:
        null, penalty, rows = self.lanes[0].point, self._penalty, self._pooled.rows
        scale = penalty.gain * penalty.units
        noise = math.sqrt(self._tau * (1 - self._tau) / rows) / scale.max()
        top = 1.4 * max(float(np.max(np.abs(null.pull[scale > 0]) / scale[scale > 0])), noise)
        bottom = top / 30 if len(scale) > self._most_terms else min(top / 300, noise / 30)
        self.lanes = [Lane(penalty.at(float(each)), null) for each in np.geomspace(top, bottom, PATH_LENGTH)]
        for lane in self.lanes[1:]:
            lane.point = min([null, *self._spare], key=lane.objective)
        self._is_grid = True

    def _propose(self) -> None:
        for above, lane in zip(self.lanes, self.lanes[1:], strict=False):
            # Only downward: MCP and SCAD would keep all that a smaller λ let in, and skip the sparse models.
            if lane.objective(above.point) < lane.objective(lane.point):
                lane.point, lane.damping = above.point, min(lane.damping, above.damping)
        gram = self._pooled.gram
        crowded = False
        for lane in self.lanes:
            lane.proposal = None
            if crowded:
                continue
            point, curvature = lane.point, lane.damping * lane.point.curvature
            linear = gram @ point.w + 1e-9 * point.w + point.pull / curvature
            w = self._quadratic.solve(linear, lane.penalty.slopes(point.w) / curvature, point.w)
            step = w - point.w
            gain = point.pull @ step - curvature * (step @ gram @ step) / 2
            gain += lane.penalty.value(point.w) - lane.penalty.value(w)
            if gain > min(self._price / 100, 1e-3) * max(point.capped_loss, LEAST_OBJECTIVE):
                lane.proposal = w
            crowded = self._terms(lane) > 2 * self._most_terms
