"""One device's estimate of what a refit would gain. `dsad_solver.staleness` has the arithmetic."""

from dataclasses import dataclass

import numpy as np

from dsad_model.terms.design import Design
from dsad_solver.arrays import Array
from dsad_solver.moments import Moments
from dsad_solver.objective import Units
from dsad_solver.rows import ON_THE_FIT
from dsad_solver.staleness import QuadraticLoss

_FEW_TERMS, _ROWS_PER_TERM = 20, 200


@dataclass(frozen=True)
class Poll:
    """When the network last added up its changes, and kept the model."""

    change: Array  # of this device's gradient
    gains: Array
    changed: float  # the share of this device's rows
    strays: int  # its readings beyond the bounds
    outgrown: int  # and its values far beyond the knots
    devices: int  # that share what is left of the allowed gain


@dataclass(frozen=True)
class Subset:
    """The devices that are present while others of the model's are away, summed."""

    rows: int
    rows_at_fit: int
    at_fit: np.ndarray  # their gradient, as float32


@dataclass(frozen=True)
class StalenessEstimator:
    """Models, gradients and gains are for each τ. Gradients are negative ones, summed over the rows."""

    units: Units
    moments: Moments
    models: Array  # in the user's units
    losses: list[QuadraticLoss]
    weight_scale: float
    rows: int  # of this device
    at_fit: Array  # what `gradient` gave then
    poll: Poll
    sampling_cost: float = 0.0  # a share of the loss that a statistical fit does not go after

    @property
    def is_wide(self) -> bool:
        """Whether second moments are most of a refit's bytes, and rest on rows enough to serve the next."""
        width = len(self.units.fitted) + 1
        return width > _FEW_TERMS and self.losses[0].rows >= _ROWS_PER_TERM * width

    def curvatures_in(self, units: Units) -> list[Array]:
        """They serve a refit of the same terms, whose rows are mostly the same."""
        is_same = units.fitted == self.units.fitted
        return [units.curvature_from(self.units, each.curvature) for each in self.losses if is_same]

    def gradient(self, design: Design, tau: tuple[float, ...]) -> Array:
        """This device's, less its rows' share of the pooled one."""
        x, weights, units = design.x, design.weights, self.units
        scores = np.array(tau)[:, None] - (design.y - self.models @ x.T < -ON_THE_FIT * units.target_scale)
        if weights is not None and len(weights):
            scores = scores * weights * self.weight_scale
        raw = scores @ x
        own = np.c_[((raw[:, :-1] - raw[:, -1:] * units.means) / units.scales)[:, units.fitted], raw[:, -1]]
        mass = len(design.y) if weights is None else weights.sum() * self.weight_scale
        return np.asarray(own - mass * np.array([each.neg_gradient for each in self.losses]))

    def gains(self, change: np.ndarray) -> list[float]:
        """`change` is that of all devices."""
        return [each.gain(own) for each, own in zip(self.losses, change, strict=True)]

    def largest_gain(self, change: Array, devices: int = 1) -> float:
        """Were that many devices to have changed as this one has since the last poll."""
        reaches = [each.reach(own) for each, own in zip(self.losses, change - self.poll.change, strict=True)]
        return float(np.max(np.sqrt(self.poll.gains) + devices * np.array(reaches)) ** 2)

    def is_news(self, tau: tuple[float, ...], change: np.ndarray, some: Subset, changed_rows: float) -> bool:
        """Whether what has changed on `some` devices outweighs how they differ from the whole network.

        Their own fit would follow both. Rows that are like their earlier ones change nothing, beyond noise.
        """
        growth = some.rows / max(some.rows_at_fit, 1) - 1
        return any(
            loss.reach(moved - growth * own)
            > (1 + max(growth, 0)) * loss.reach(own) + 2 * loss.noise(level, changed_rows)
            for level, loss, moved, own in zip(tau, self.losses, change, some.at_fit, strict=True)
        )
