"""The choice of λ: a whole path of fits, improved together, and a high-dimensional BIC.

    for each λ:  minimise  F_λ(w);        then choose by  BIC = log(loss) + Σ price of each non-zero term

Each sweep costs one network-wide sum: the devices return the loss, its gradient and its curvature at
every proposal, and each λ takes a proximal Newton step from the best point known for it. A term's price
follows from the number of independent rows that would tell as much about it as these rows do.
"""

import math
from dataclasses import dataclass
from itertools import chain, repeat
from typing import NamedTuple

import numpy as np

from dsad_solver.arrays import Array, symmetric, upper_triangle
from dsad_solver.objective import LEAST_OBJECTIVE, Pooled, ScaledPenalty, normal_density_at
from dsad_solver.quadratic import LassoQuadratic
from dsad_solver.rows import RESIDUAL_CAP, Rows, blocks, pinball
from dsad_solver.standard_errors import BlockSums, dependence_of

# The grid of λ.
PATH_LENGTH = 24  # neighbouring λ then differ by a third or less, so that few models are skipped
_NO_TERMS = 1e30  # a λ that lets no term in
_HEADROOM = 1.4  # the first λ over the largest gradient: MCP can jump to a model just above that gradient
_SPAN = 300  # of the first λ over the last, at least
_SHORT_SPAN = 30  # the same where there are too many terms for the rows, and small λ would only overfit
_BELOW_NOISE = 30  # the last λ lies this far below the gradient of a useless term
# The sweeps.
MAX_SWEEPS = 40
_SWEEPS_FOR_NULL = MAX_SWEEPS // 3
_SWEEPS_TO_BLOCK_SUMS = 2  # before which the residuals still hold what the features explain
FIRST_BANDWIDTH = 0.1  # in response scales, before anything is known of the residuals
_WINDOW_RATE = 0.4  # the kernel's window shrinks as (terms/rows) to this power, as in conquer
_FAR = 1e7  # targets beyond this many response scales would drown the differences between losses
# When a fit is precise enough.
_COARSEST = 3e-4  # a step that promises this share of the loss is always taken
_PRECISION = 30  # a step must promise more than the fit's distance from the best BIC, over this
_DEPENDENT_PRECISION = 8  # with dependent rows, also more than a term's price over this
_POLISHED = 1e-7  # of the loss, for the likely winner
# The BIC.
_LUCK = 5.0  # with twice the log of the number of terms, a t² that useless ones seldom reach
_ALIKE = 10  # BICs within this part of one term's price count as equal
# The Hessian.
_ROWS_PER_TERM = 10  # near the fit, before their XᵀX says as much about the curvature as G does
_MOST_MEASURED = 0.95  # of the metric comes from those rows; the rest from G keeps it well conditioned
_RIDGE = 1e-9
_FLATTEST, _SHARPEST = (
    1 / 4,
    16,
)  # the measured curvature is noisy, and kept within these times normal noise's
# Levenberg–Marquardt damping falls at most threefold after a success, and grows 2 to 10-fold after a failure.
_LEAST_DAMPING, _MOST_DAMPING, _EASING, _LEAST_BRAKING, _MOST_BRAKING = 0.3, 1e3, 3, 2, 10


@dataclass(frozen=True)
class Measurements:
    sums: Array  # for each proposal: loss, capped loss, rows near the fit, and the negative gradient
    gram: Array | None = None  # a triangle, of the rows near the focus
    blocks: BlockSums | None = None


class Sweep(NamedTuple):
    """What the devices are to measure. `focus` is the proposal whose curvature they measure in full."""

    proposals: Array
    bandwidths: Array
    focus: int | None = None
    in_blocks_at: int | None = None  # the proposal whose scores they sum by blocks of time


def measure(rows: Rows, tau: float, sweep: Sweep, by_block: BlockSums | None = None) -> Measurements:
    """The gradient is that of the loss smoothed by a uniform kernel of each proposal's bandwidth."""
    proposals, bandwidths, focus, _ = sweep
    sums = np.zeros((len(proposals), 3 + rows.width))
    gram = np.zeros((rows.width, rows.width))
    for part in blocks(rows.count, 4 * max(len(proposals), rows.width)):
        block = rows[part]
        weights = block.weighted(np.ones(block.count))
        residuals = block.y.clip(-_FAR, _FAR) - proposals @ block.x.T
        losses = pinball(residuals, tau)
        sums[:, 0] += losses @ weights
        sums[:, 1] += losses.clip(max=RESIDUAL_CAP * min(tau, 1 - tau), out=losses) @ weights
        residuals *= 0.5 / bandwidths[:, None]
        is_near = np.abs(residuals) < 0.5
        sums[:, 2] += is_near @ weights
        if focus is not None:
            gram += block.take(np.flatnonzero(is_near[focus])).gram()
        scores = residuals.clip(-0.5, 0.5, out=residuals)
        scores += tau - 0.5
        sums[:, 3:] += block.weighted(scores) @ block.x
    return Measurements(sums, None if focus is None else upper_triangle(gram), by_block)


def smoothed_scores(rows: Rows, tau: float, w: Array, bandwidth: float) -> Array:
    """Each row's part in the gradient that `measure` gives."""
    residuals = rows.y.clip(-_FAR, _FAR) - rows.x @ w
    return np.asarray((residuals * (0.5 / bandwidth)).clip(-0.5, 0.5) + (tau - 0.5))


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The pooled mean loss around one point."""

    w: Array
    loss: float
    capped_loss: float
    curvature: float  # of the loss, as a multiple of the metric
    neg_gradient: Array
    bandwidth: float  # of the smoothing in `neg_gradient`


@dataclass(eq=False)
class PathFit:
    """One λ, with the best point known for it."""

    penalty: ScaledPenalty
    point: Evaluation
    damping: float = 1.0
    proposal: int | None = None

    def objective(self, point: Evaluation) -> float:
        return point.loss + self.penalty.value(point.w)

    @property
    def terms(self) -> int:
        return int(np.count_nonzero(self.point.w * self.penalty.units))


class PathSearch:
    """The root's side: `advance` takes the sums of the last sweep, and plans the next."""

    def __init__(self, pooled: Pooled, tau: float, penalty: ScaledPenalty) -> None:
        self._pooled, self._tau, self._penalty = pooled, tau, penalty
        self._width = width = len(penalty.units)
        self._set_metric(pooled.gram)
        self._sweeps = 0
        self.fits: list[PathFit] = []
        self._favourite: PathFit | None = None
        rows = max(pooled.rows, 3)
        self._set_prices(np.ones(width))
        self._block_sums_due, self._is_dependent = math.inf, False  # the sweep that will test for dependence
        self._most_terms = max(1, min(rows / math.log(rows), rows - 2))
        self._window = min(0.5, (width / rows) ** _WINDOW_RATE) * min(tau, 1 - tau)

    def advance(self, sweep: Sweep, total: Measurements) -> Sweep | None:
        """None once the path has settled. The first sweep proposes zero, and perhaps earlier models."""
        self._sweeps += 1
        means = total.sums / self._pooled.rows
        points = [self._point(*each) for each in zip(sweep.proposals, sweep.bandwidths, means, strict=True)]
        if not self.fits:
            # First the model of the unpenalised terms alone, whose gradient gives the largest λ.
            self.fits, self._earlier_models = [PathFit(self._penalty.at(_NO_TERMS), points[0])], points[1:]
        for fit in (*self.fits, self._favourite):
            if fit and fit.proposal is not None:
                self._judge(fit, points[fit.proposal])
        if total.gram is not None:
            near = total.gram[-1]
            share = _MOST_MEASURED / (near + _ROWS_PER_TERM * self._width)
            self._set_metric(share * symmetric(total.gram) + (1 - share * near) * self._pooled.gram)
        if total.blocks is not None:
            basis = self._pooled.basis_of(np.ones(self._width, np.bool_))
            if dependence := dependence_of(total.blocks, basis):
                self._set_prices(dependence.ratios)
                self._is_dependent = True
        following = self._propose()
        if len(self.fits) == 1 and (following is None or self._sweeps > _SWEEPS_FOR_NULL):
            self._lay_grid()
            following = self._propose()
        return following if self._sweeps < MAX_SWEEPS else None

    def criteria(self) -> list[float]:
        """The BIC of each λ, down to the last whose model is small enough for the rows."""
        crowded = (at for at, fit in enumerate(self.fits) if at and fit.terms > self._most_terms)
        fits = self.fits[: next(crowded, None)]
        # Spikes add the same to every loss, and would flatten the logarithm.
        best = min((fit.point for fit in fits), key=lambda point: point.loss)
        spikes = best.loss - max(best.capped_loss, LEAST_OBJECTIVE)
        losses = (max(fit.point.loss - spikes, LEAST_OBJECTIVE) for fit in fits)
        return [
            math.log(loss) + float(self._prices @ (fit.point.w != 0))
            for fit, loss in zip(fits, losses, strict=True)
        ]

    def choice(self) -> PathFit:
        """The middle of the best stretch: MCP and SCAD give one model over a range of λ."""
        criteria = self.criteria()
        best = int(np.argmin(criteria))
        support = self.fits[best].point.w != 0
        alike = [
            fit
            for fit, criterion in zip(self.fits, criteria, strict=False)
            if criterion <= criteria[best] + self._price / _ALIKE
            and np.array_equal(fit.point.w != 0, support)
        ]
        if self._is_dependent:
            # The fits are then so rough that some have yet to let in a term, which the rounds would.
            alike = [fit for fit in alike if not self._newton(fit)[0][~support].any()] or alike
        chosen, favourite = alike[(len(alike) - 1) // 2], self._favourite
        is_alike = favourite and np.array_equal(favourite.point.w != 0, support)
        rivals = [favourite, chosen] if favourite and is_alike else [chosen]
        better = min(rivals, key=lambda fit: chosen.objective(fit.point))
        return PathFit(chosen.penalty, better.point, better.damping)

    def _set_prices(self, ratios: Array) -> None:
        """What each term adds to the BIC. `ratios` are the factors by which dependence inflates variances."""
        tau, rows = self._tau, max(self._pooled.rows, 3)
        # Noise improves a tail's loss more than the median's, by this ratio.
        tail = tau * (1 - tau) / normal_density_at(tau) ** 2 / (math.pi / 2)
        multiple = math.log(rows) * max(1.0, math.log(self._width))
        # What dependence adds is charged at no more than the t² of the luckiest useless term.
        charge = multiple + (ratios - 1) * min(multiple, 2 * math.log(self._width) + _LUCK)
        self._prices = tail * charge / (2 * rows) * (self._penalty.units > 0)
        self._price = float(np.median(self._prices[self._prices > 0]))

    def _set_metric(self, gram: Array) -> None:
        self._quadratic = LassoQuadratic(gram + _RIDGE * np.eye(self._width))

    def _point(self, w: Array, bandwidth: float, means: Array) -> Evaluation:
        loss, capped_loss, near = means[:3].tolist()
        typical = normal_density_at(self._tau) ** 2 / max(capped_loss, LEAST_OBJECTIVE)
        curvature = min(max(near / (2 * bandwidth), _FLATTEST * typical), _SHARPEST * typical)
        return Evaluation(w, loss, capped_loss, curvature, means[3:], float(bandwidth))

    def _judge(self, fit: PathFit, point: Evaluation) -> None:
        """Keep the point if it is better, and learn from it how curved the loss really was."""
        old = fit.point
        step = point.w - old.w
        modelled = old.curvature * float(step @ self._quadratic.matrix @ step) / 2
        observed = (point.loss - old.loss + float(old.neg_gradient @ step)) / max(modelled, 1e-300)
        if fit.objective(point) < fit.objective(old):
            fit.point = point
            wanted = observed * old.curvature / point.curvature
            fit.damping = min(max(wanted, fit.damping / _EASING, _LEAST_DAMPING), _MOST_DAMPING)
        else:
            fit.damping = min(max(observed, _LEAST_BRAKING * fit.damping), _MOST_BRAKING * fit.damping)

    def _lay_grid(self) -> None:
        self._block_sums_due = self._sweeps + _SWEEPS_TO_BLOCK_SUMS
        null, penalty, rows = self.fits[0].point, self._penalty, self._pooled.rows
        scale = penalty.gain * penalty.units
        noise = math.sqrt(self._tau * (1 - self._tau) / rows) / scale.max()
        top = _HEADROOM * max(float(np.max(np.abs(null.neg_gradient[scale > 0]) / scale[scale > 0])), noise)
        is_crowded = len(scale) > self._most_terms
        bottom = top / _SHORT_SPAN if is_crowded else min(top / _SPAN, noise / _BELOW_NOISE)
        self.fits = [PathFit(penalty.at(float(at)), null) for at in np.geomspace(top, bottom, PATH_LENGTH)]
        for fit in self.fits[1:]:
            fit.point = min([null, *self._earlier_models], key=fit.objective)

    def _propose(self) -> Sweep | None:
        # A fit may take over the point of the next larger λ, but not of a smaller one. MCP and SCAD would
        # keep every term that the smaller λ let in, and the path would skip the sparse models.
        for above, fit in zip(self.fits, self.fits[1:], strict=False):
            if fit.objective(above.point) < fit.objective(fit.point):
                fit.point, fit.damping = above.point, min(fit.damping, above.damping)
        criteria = self.criteria()
        handicaps = [criterion - min(criteria) for criterion in criteria] if len(self.fits) > 1 else []
        places: dict[bytes, int] = {}  # each distinct proposal's place in the sweep
        proposals: list[Array] = []
        bandwidths = []

        def enter(fit: PathFit, w: Array | None) -> None:
            fit.proposal = None if w is None else places.setdefault(w.tobytes(), len(places))
            if w is not None and fit.proposal == len(proposals):
                proposals.append(w)
                bandwidths.append(self._window / fit.point.curvature)

        is_crowded = False
        slack = self._price / _DEPENDENT_PRECISION * self._is_dependent
        for fit, handicap in zip(self.fits, chain(handicaps, repeat(math.inf)), strict=False):
            # A λ that is far from winning needs no great precision.
            tolerance = min(max(self._price, handicap) / _PRECISION, _COARSEST) + slack
            enter(fit, None if is_crowded else self._step(fit, tolerance))
            is_crowded |= fit.terms > 2 * self._most_terms
        if not proposals:
            return None
        has_rows = 2 * self._window * self._pooled.rows > _ROWS_PER_TERM * self._width
        focus = self.fits[int(np.argmin(criteria))].proposal if has_rows and self._sweeps > 1 else None
        in_blocks_at = None
        if self._sweeps >= self._block_sums_due:
            in_blocks_at, self._block_sums_due = len(proposals) - 1, math.inf
        if has_rows and len(self.fits) > 1:
            # The likely winner rides along to full precision, which saves more rounds than it costs bytes.
            self._favourite = self.choice()
            enter(self._favourite, self._step(self._favourite, _POLISHED))
        return Sweep(np.array(proposals), np.array(bandwidths), focus, in_blocks_at)

    def _step(self, fit: PathFit, tolerance: float) -> Array | None:
        """The fit's proximal Newton step, unless it promises less than this share of the loss."""
        w, gain = self._newton(fit)
        return w if gain > tolerance * max(fit.point.capped_loss, LEAST_OBJECTIVE) else None

    def _newton(self, fit: PathFit) -> tuple[Array, float]:
        point, curvature = fit.point, fit.damping * fit.point.curvature
        slopes = fit.penalty.slopes(point.w)
        w, gain = self._quadratic.newton_step(point.w, point.neg_gradient / curvature, slopes / curvature)
        return w, curvature * gain + fit.penalty.value(point.w) - fit.penalty.value(w)
