"""What a device keeps of the last fit: what may serve again, and the evidence to tell whether it does."""

from dataclasses import dataclass, field

from dsad_fit.pace import Pace
from dsad_fit.refit.staleness import StalenessEstimator
from dsad_fit.soundness.reference import Reference
from dsad_model.document import Bounds, TermChoice
from dsad_model.terms.schema import Scale, Schema


@dataclass(frozen=True)
class Agreement:
    """What the opening of a full fit settles."""

    schema: Schema  # its expansion has no terms until they are chosen
    pace: Pace
    reference: Reference | None = None
    left_out: dict[str, str] = field(default_factory=dict)
    term_choice: TermChoice | None = None
    is_when_needed: bool = False  # the root's setting, which then holds for all


@dataclass(frozen=True)
class Memory:
    id: str  # the same on all members of the fit
    version: int
    members: list[str]
    signature: int  # of what this device's columns were like, and of what it set aside
    sketch: bytes  # of its rows when λ was last chosen
    measured_at: float  # the share of them that had changed when dependence was measured
    rows: int
    latest: float  # the time of its last row
    strays: int  # its readings beyond the bounds
    bounds: Bounds
    agreed: Agreement
    densities: list[float]  # of the residuals at each fit
    scale: Scale
    staleness: StalenessEstimator | None = None
