"""What to fit: the options of `dsad fit`, which are also the `[model]` table of a config file."""

import hashlib
import json
import math
from typing import Any, Literal, Self

from pydantic import (
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    field_validator,
    model_serializer,
    model_validator,
)

from dsad_errors.limits import MAX_QUANTILES, MAX_ROUNDS
from dsad_readings.settings import READING_OPTIONS, DataConfig, as_list
from dsad_solver.penalties import CONCAVE, PenaltyKind

# Settings that the first release lacks. At their defaults they are not written, so that its agents still
# understand a coordinator, and its checkpoints still count as having the same settings.
_LATER_SETTINGS = (
    "sheet",
    "time",
    "date_order",
    "zone",
    "rename",
    "join_within",
    "range",
    "screen",
    "derive",
    "terms",
    "horizon",
    "ahead",
    "holidays",
    "track",
    "neighbour_readings",
)
EXACT_TOL = 1e-6
PAPER_CONSTANTS = ("omega", "c", "d", "beta")


class ModelConfig(DataConfig):
    tau: tuple[float, ...] = (0.5,)
    penalty: PenaltyKind = "mcp"
    gamma: float | None = None
    lambda_: float | Literal["auto"] = Field("auto", alias="lambda")
    standardize: bool = True
    schedule: Literal["auto", "paper"] = "auto"
    tol: float | None = Field(None, ge=1e-10, lt=1)
    max_rounds: int = Field(2000, ge=1, le=MAX_ROUNDS)
    holdout: float = Field(0.0, ge=0, lt=1)
    track: bool | None = None
    neighbour_readings: bool = False
    omega: float | None = Field(None, gt=0)
    c: float | None = Field(None, gt=0)
    d: float | None = Field(None, gt=0)
    beta: float | None = Field(None, gt=0)

    _split_levels = field_validator("tau", mode="before")(as_list)

    @field_validator("tau")
    @classmethod
    def _quantile_levels(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        if not 1 <= len(levels) <= MAX_QUANTILES:
            raise ValueError(f"give 1 to {MAX_QUANTILES} levels, not {len(levels)}")
        for level in levels:
            if not 0 < level < 1:
                raise ValueError(f"must lie strictly between 0 and 1, not {level:g}")
        return tuple(sorted(set(levels)))

    @field_validator("lambda_", mode="before")
    @classmethod
    def _strength(cls, value: Any) -> Any:
        if isinstance(value, str) and value == "auto":
            return value
        try:
            strength = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError):
            strength = math.nan
        if not 0 <= strength < math.inf:
            raise ValueError(f"must be 'auto' or a number of at least 0, not {value!r}")
        return strength

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.gamma is not None:
            if self.penalty not in CONCAVE:
                raise ValueError(f"gamma applies to mcp and scad, not to penalty {self.penalty!r}")
            if self.gamma <= (floor := CONCAVE[self.penalty].gamma_floor):
                raise ValueError(f"gamma must be above {floor:g} for {self.penalty}, not {self.gamma:g}")
        for name in PAPER_CONSTANTS:
            if getattr(self, name) is not None and self.schedule != "paper":
                raise ValueError(f"{name} applies only to schedule 'paper'")
        return self

    @model_serializer(mode="wrap")
    def _without_later_defaults(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = type(self).model_fields
        unused = {name for name in _LATER_SETTINGS if getattr(self, name) == fields[name].default}
        unused |= {"tol"} if self.is_statistical else set()
        values = {name: value for name, value in dump(self).items() if name not in unused}
        return values | {"tol": self.exact_tol} if "tol" in values else values

    @field_validator("tol")
    @classmethod
    def _one_spelling(cls, tol: float | None, info: ValidationInfo) -> float | None:
        """So that a config equals its own dump, which names the default of an exact fit."""
        is_exact = not info.data.get("terms") or info.data.get("schedule") == "paper"
        return None if is_exact and tol == EXACT_TOL else tol

    @property
    def is_statistical(self) -> bool:
        """Whether a fit stops once what is left to gain is small beside the sampling error."""
        return self.tol is None and bool(self.terms) and self.schedule == "auto"

    @property
    def exact_tol(self) -> float:
        """For a fit that is not `is_statistical`."""
        return self.tol or EXACT_TOL

    @property
    def needs_time(self) -> bool:
        return super().needs_time or self.holdout > 0 or self.neighbour_readings

    @property
    def is_tracked(self) -> bool:
        return bool(self.terms) if self.track is None else self.track

    @property
    def concavity(self) -> float | None:
        """γ with its default filled in; None for a convex penalty."""
        return (self.gamma or CONCAVE[self.penalty].default_gamma) if self.penalty in CONCAVE else None

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.shared(), sort_keys=True).encode()).hexdigest()[:12]

    def is_answered_by(self, digest: str) -> bool:
        """An exact fit, as all of release 0.2 are, also answers settings that ask for a statistical one."""
        return digest in (self.digest, self.model_copy(update={"tol": self.exact_tol}).digest)

    def shared(self) -> dict[str, Any]:
        """The settings on which all agents of a network must agree, as JSON values."""
        values = self.model_dump(mode="json", by_alias=True, exclude={*READING_OPTIONS, "track"})
        return values | {"gamma": self.concavity}
