"""The pooled problem as one device sees it."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsad_fit.participant import Participant, RoundEvent
from dsad_fit.quantiles import Places, pooled_quantiles
from dsad_fit.units import Units
from dsad_model.document import Coefficients, GapReading, KktResiduals, PathPoint, Theorem, Variances
from dsad_model.settings import EXACT_TOL
from dsad_model.terms.design import Design
from dsad_solver.arrays import Array
from dsad_solver.histogram import BinWindow, Histogram
from dsad_solver.moments import Moments
from dsad_solver.objective import Pooled, ScaledPenalty
from dsad_solver.rows import Rows

OUTER_QUARTILES = np.array([0.25, 0.75])  # the residuals' quantiles that the standard errors need


@dataclass(frozen=True, eq=False)
class Problem:
    device: Participant
    rows: Rows
    units: Units
    moments: Moments  # of the terms and the target
    keeps_covariance: bool  # whether that is an earlier fit's
    pooled: Pooled
    penalty: ScaledPenalty
    target_mean: float
    target_factor: Array  # the target's column of the pooled factor
    precision: float  # of the least precise column, as a share of its spread
    spectrum: float
    weight_scale: float
    blocks: NDArray[np.intp]  # of time, for each row
    block_length: float  # in seconds, or else in rows
    has_time: bool
    constants: dict[float, float]  # the target's own quantiles
    warnings: list[str]  # known to the root alone

    def in_working_units(self, design: Design, reading: float) -> float:
        """A value of this device's target."""
        return float(design.scale.transform(reading) - self.units.target_centre) / self.units.target_scale

    def residual_moments(self, w: Array) -> tuple[float, float]:
        """The pooled mean and standard deviation of the residuals, which need no message."""
        centred = self.target_factor - self.pooled.factor[:-1, :-1] @ w[:-1]
        return self.target_mean - float(w[-1]), float(np.linalg.norm(centred))

    async def residual_quantiles(
        self, w: Array, levels: Array, least_bins: int = 16, first: Places | None = None
    ) -> Array:
        """Takes a sum or more. Every device must call it with the same `w`."""
        mean, deviation = self.residual_moments(w)
        residuals = self.rows.residuals(w)
        return await pooled_quantiles(
            residuals, self.rows.weights, levels, mean, deviation, least_bins, first
        )

    def first_histogram(self, w: Array, levels: Array) -> Histogram | None:
        """What `residual_quantiles` would send first."""
        window = BinWindow.around(levels, *self.residual_moments(w))
        return window.count(self.rows.residuals(w), self.rows.weights) if window.has_width else None

    def finished_round(self, tau: float, round: int, w: Array, is_working: bool = True) -> None:
        device = self.device
        device.progress.round = round
        if device.on_round is not None:
            device.on_round(RoundEvent(device.id, tau, round, self.units.to_user(w) if is_working else w))


class PaperFindings(NamedTuple):
    theorem: Theorem
    kkt: KktResiduals
    device_models: dict[str, Coefficients]


class KeptDependence(NamedTuple):
    variances: Variances | None  # None if the rows seemed independent


class SmoothedGradient(NamedTuple):
    bandwidth: float
    neg_gradient: Array  # of the pooled rows, and of the loss smoothed by that bandwidth


@dataclass
class Solution:
    """One quantile level's way through the stages. All devices hold the same, but for `path` and `paper`."""

    tau: float
    penalty: ScaledPenalty
    w: Array
    is_rough: bool  # whether `w` is too far out to tell MCP or SCAD which coefficients are large
    density: float | None = None  # of the residuals at the fit
    was_optimal: bool = False  # whether it starts from the last fit, with the same λ
    dependence: KeptDependence | None = None  # if an earlier fit's is to serve
    curvature: Array | None = None  # of the mean loss, if an earlier fit's is to serve
    gradient: SmoothedGradient | None = None  # at the start, if the choice of λ has measured it
    quartiles: Places | None = None  # of the residuals at `w`, if the last check has found them
    tolerance: float = EXACT_TOL
    gap: float = 1.0
    converged: bool = False
    rounds: int = 0
    finishing_steps: int = 0
    history: list[GapReading] = field(default_factory=list)
    path: list[PathPoint] | None = None
    paper: PaperFindings | None = None

    def note_gap(self, device: Participant, round: int, gap: float) -> None:
        self.gap = gap
        self.history.append(GapReading(round=round, gap=gap))
        device.progress.note_gap(round, gap)
