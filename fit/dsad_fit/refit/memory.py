"""What a device keeps of the last fit.

Each field names its row of the decision's table, or is `EVIDENCE`, by which the premises are checked.
"""

from dataclasses import dataclass, field
from typing import Annotated

from dsad_fit.pace import Pace
from dsad_fit.refit.decision import Kept
from dsad_fit.refit.staleness import StalenessEstimator
from dsad_fit.soundness.reference import Reference
from dsad_model.document import Bounds, TermChoice
from dsad_model.terms.schema import Scale, Schema

EVIDENCE = "evidence"


@dataclass(frozen=True)
class Agreement:
    schema: Annotated[Schema, Kept.COLUMNS, Kept.TERMS]  # its expansion has no terms until they are chosen
    pace: Annotated[Pace, Kept.COLUMNS]
    reference: Annotated[Reference | None, Kept.REFERENCE] = None
    left_out: Annotated[dict[str, str], Kept.COLUMNS] = field(default_factory=dict)
    term_choice: Annotated[TermChoice | None, EVIDENCE] = None
    is_when_needed: Annotated[bool, EVIDENCE] = False  # the root's setting, which then holds for all


@dataclass(frozen=True)
class Memory:
    id: Annotated[str, EVIDENCE]  # the same on all members of the fit
    version: Annotated[int, EVIDENCE]
    members: Annotated[list[str], EVIDENCE]
    signature: Annotated[int, EVIDENCE]  # of what this device's columns were like, and of what it set aside
    sketch: Annotated[bytes, EVIDENCE]  # of its rows when λ was last chosen
    measured_at: Annotated[float, EVIDENCE]  # the share of them that had changed when dependence was measured
    rows: Annotated[int, EVIDENCE]
    latest: Annotated[float, EVIDENCE]  # the time of its last row
    strays: Annotated[int, EVIDENCE]  # its readings beyond the bounds
    bounds: Annotated[Bounds, Kept.MODEL]
    agreed: Annotated[Agreement, Kept.COLUMNS]
    densities: Annotated[list[float], Kept.STRENGTH]  # of the residuals at each fit
    staleness: Annotated[StalenessEstimator | None, Kept.CURVATURE, Kept.SECOND_MOMENTS] = None
    scale: Annotated[Scale | None, Kept.REFERENCE] = None
