"""What a device keeps of the last fit, so that the next need not settle it all again."""

from dataclasses import dataclass, field

import numpy as np

from dsad_data.terms.design import Design
from dsad_data.terms.schema import Schema
from dsad_protocol.fit.pace import Pace
from dsad_protocol.fit.soundness.reference import Reference
from dsad_protocol.fit.units import Units
from dsad_protocol.fit.warm_start import WarmFit
from dsad_protocol.model import Bounds, TermChoice
from dsad_solver.arrays import Array
from dsad_solver.moments import Moments
from dsad_solver.rows import ON_THE_FIT
from dsad_solver.staleness import Landscape

_FEW_TERMS, _ROWS_PER_TERM = 20, 200


@dataclass(frozen=True)
class Agreement:
    schema: Schema  # its expansion has no terms if they are yet to be chosen
    pace: Pace
    bounds: Bounds
    warm_fits: list[WarmFit]
    reference: Reference | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    term_choice: TermChoice | None = None
    is_gauged: bool = False  # whether devices will watch if they need a refit


@dataclass(frozen=True)
class Gauge:
    """What tells whether a refit is needed. The models, pulls and gains are for each τ."""

    units: Units
    moments: Moments
    models: Array  # in the user's units
    landscapes: list[Landscape]
    at_fit: Array  # this device's pull, less its rows' share of the pooled one
    at_poll: Array  # how that had changed when the network last added up the changes
    polled_gains: Array
    polled_change: float  # the share of this device's rows that had changed by then
    watchers: int  # devices that share what is left of the allowed gain
    weight_scale: float

    @property
    def is_worth_keeping(self) -> bool:
        """Whether second moments are most of a refit's bytes, and rest on rows enough to serve the next."""
        width = len(self.units.fitted) + 1
        return width > _FEW_TERMS and self.landscapes[0].rows >= _ROWS_PER_TERM * width

    def curvatures_in(self, units: Units) -> list[Array]:
        """They serve a refit of the same terms, whose rows are mostly the same."""
        is_same = units.fitted == self.units.fitted
        return [units.curvature_from(self.units, each.curvature) for each in self.landscapes if is_same]

    def own_pull(self, design: Design, schema: Schema, tau: tuple[float, ...]) -> Array:
        x, weights, units = design.matrix(schema.definitions.values()), design.weights, self.units
        scores = np.array(tau)[:, None] - (design.y - self.models @ x.T < -ON_THE_FIT * units.target_scale)
        if weights is not None and len(weights):
            scores = scores * weights * self.weight_scale
        raw = scores @ x
        pull = np.c_[((raw[:, :-1] - raw[:, -1:] * units.means) / units.scales)[:, units.fitted], raw[:, -1]]
        mass = len(design.y) if weights is None else weights.sum() * self.weight_scale
        return np.asarray(pull - mass * np.array([each.pull for each in self.landscapes]))

    def staleness(self, change: Array, watchers: int = 1) -> float:
        """The gain of a refit, were that many devices to have changed as this one has since the last poll."""
        reaches = [each.reach(own) for each, own in zip(self.landscapes, change - self.at_poll, strict=True)]
        return float(np.max(np.sqrt(self.polled_gains) + watchers * np.array(reaches)) ** 2)


@dataclass(frozen=True)
class Memory:
    id: str  # the same on all members of the fit
    version: int
    members: str  # a digest
    agreed: Agreement
    signature: int  # of what this device's columns were like, and of what it set aside
    sketch: bytes  # of its rows when λ was last chosen
    rows: int
    latest: float  # the time of its last row
    densities: list[float]  # of the residuals at each fit
    gauge: Gauge | None = None
