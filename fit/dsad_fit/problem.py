"""The pooled problem as one device sees it, and the state of its solution at each τ."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dsad_fit.participant import Participant, RoundEvent, Variables
from dsad_fit.refit.warm_start import WarmFit
from dsad_model.document import GapReading, PathPoint
from dsad_model.settings import EXACT_TOL
from dsad_model.terms.design import Design
from dsad_protocol.collective import Sum
from dsad_protocol.lanes import counts, rounded, wide
from dsad_solver.arrays import Array
from dsad_solver.histogram import BinWindow, Histogram
from dsad_solver.lambda_path import Evaluation
from dsad_solver.moments import Moments
from dsad_solver.objective import Pooled, ScaledPenalty, Units
from dsad_solver.rows import Rows
from dsad_solver.standard_errors import BlockSums, block_sums

OUTER_QUARTILES = np.array([0.25, 0.75])  # the residuals' quantiles that the standard errors need

# The decision is the quantiles' `Histogram.places`, or else the one value that all rows in the window have.
HISTOGRAM = Sum[Histogram, Array | float]("histogram")


def _histogram(window: BinWindow, rows: Rows) -> Histogram:
    own = window.count(rows.y, rows.weights)
    bins = counts(own.counts) if rows.weights is None else rounded(own.counts, 2.0**-24, 43)
    return Histogram(bins, None if own.inside is None else wide(own.inside))


async def pooled_quantiles(
    rows: Rows, levels: Array, moments: tuple[float, float], least_bins: int = 16, first: Array | None = None
) -> Array:
    """Of all devices' `rows.y`, whose mean and deviation are `moments`. The weights' mean is one.

    Histograms narrow until the rising `levels` lie `least_bins` apart, or tie. `first` saves a sum, if the
    widest histogram has travelled with an earlier one.
    """

    def locate(total: Histogram) -> Array | float:
        return total.places(levels) if (tie := window.tie(total)) is None else tie

    window = BinWindow.around(levels, *moments)
    while window.has_width:
        found = await HISTOGRAM(_histogram(window, rows), locate) if first is None else first
        if isinstance(found, float):
            return np.full(len(levels), found)
        if np.floor(found[-1]) - np.floor(found[0]) >= least_bins:
            return window.values_at(found)
        window, first = window.narrowed(found), None
    return np.full(len(levels), (window.low + window.high) / 2)


@dataclass(frozen=True, eq=False)
class Problem:
    device: Participant
    terms: tuple[str, ...]
    rows: Rows  # in working units
    unscaled: tuple[Array, Array] | None  # `x` and `y` as given, if the rounds are to run on those
    units: Units
    moments: Moments  # of the terms and the target
    keeps_covariance: bool  # whether that is an earlier fit's
    pooled: Pooled
    penalty: ScaledPenalty
    target_mean: float
    target_factor: Array  # the target's column of the pooled factor
    precision: float  # of the least precise column, as a share of its spread
    spectrum: float  # of the graph
    weight_scale: float  # makes the pooled weights' mean one
    blocks: NDArray[np.intp]  # of time, for each row
    block_count: int
    block_length: float  # in seconds, or else in rows
    has_time: bool
    constants: dict[float, float]  # the target's own quantiles
    reasons: list[str]  # for which some device has dropped rows
    warnings: list[str]  # known to the root alone

    def in_working_units(self, design: Design, reading: float) -> float:
        """A value of this device's target."""
        return float(design.scale.transform(reading) - self.units.target_centre) / self.units.target_scale

    def slopes_of(self, w: Array) -> dict[str, float]:
        """By term, in the user's units."""
        return dict(zip(self.terms, self.units.to_user(w).tolist(), strict=False))

    def block_sums(self, residuals: Array, tau: float, basis: Array) -> BlockSums:
        """In their lanes. A block's scores vary by about the root of its rows."""
        own, rows = (
            block_sums(self.rows, residuals, tau, self.blocks, basis, self.block_count),
            self.pooled.rows,
        )
        bits = 19 if self.device.is_statistical else 27
        return BlockSums(
            rounded(own.scores, np.sqrt(rows / self.block_count) * 2.0 ** (12 - bits), bits),
            rounded(own.squares, rows * 2.0 ** (1 - bits), bits),
        )

    def residual_moments(self, w: Array) -> tuple[float, float]:
        """The pooled mean and standard deviation of the residuals, which need no message."""
        centred = self.target_factor - self.pooled.factor[:-1, :-1] @ w[:-1]
        return self.target_mean - float(w[-1]), float(np.linalg.norm(centred))

    async def residual_quantiles(
        self, w: Array, levels: Array, least_bins: int = 16, first: Array | None = None
    ) -> Array:
        """Takes a sum or more. Every device must call it with the same `w`."""
        residuals = replace(self.rows, y=self.rows.residuals(w))
        return await pooled_quantiles(residuals, levels, self.residual_moments(w), least_bins, first)

    def first_histogram(self, w: Array, levels: Array) -> Histogram | None:
        """What `residual_quantiles` would send first."""
        window = BinWindow.around(levels, *self.residual_moments(w))
        return _histogram(window, replace(self.rows, y=self.rows.residuals(w))) if window.has_width else None

    def finished_round(
        self, tau: float, round: int, w: Array, variables: Variables | None = None, is_working: bool = True
    ) -> None:
        device = self.device
        device.progress.round = round
        if device.on_round is not None:
            coefficients = self.units.to_user(w) if is_working else w
            device.on_round(RoundEvent(device.id, tau, round, coefficients, variables))


@dataclass
class Solution:
    """One quantile level's way through the stages. All devices hold the same, but for `path` and `paper`."""

    tau: float
    penalty: ScaledPenalty
    w: Array
    is_rough: bool  # whether `w` is too far out to tell MCP or SCAD which coefficients are large
    density: float = 0.0  # of the residuals at the fit, once it is known
    was_optimal: bool = False  # whether it starts from the last fit, with the same λ
    earlier: WarmFit | None = None  # the last fit, if its `variances` are to serve again
    curvature: Array | None = None  # of the mean loss, if an earlier fit's is to serve
    evaluation: Evaluation | None = None  # of the start, if the choice of λ has measured it
    quartiles: Array | None = None  # the residuals' in `first_histogram`, if the last check has found them
    tolerance: float = EXACT_TOL
    gap: float = 1.0
    converged: bool = False
    rounds: int = 0
    finishing_steps: int = 0
    history: list[GapReading] = field(default_factory=list)
    path: list[PathPoint] | None = None
    paper: dict[str, object] = field(default_factory=dict)  # the fields of `Fit` for the paper schedule

    def note_gap(self, device: Participant, round: int, gap: float) -> None:
        self.gap = gap
        self.history.append(GapReading(round=round, gap=gap))
        device.progress.note_gap(round, gap)
