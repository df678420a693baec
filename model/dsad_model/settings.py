"""What to fit. Each field is a flag, a `DSAD_*` variable, a key of `[model]` and an argument in Python."""

import hashlib
import json
import math
from typing import Any, Literal, NamedTuple, Self

from pydantic import field_validator, model_validator

from dsad_errors.limits import MAX_QUANTILES, MAX_ROUNDS
from dsad_errors.validation import Settings, setting
from dsad_readings.settings import READING_OPTIONS, DataConfig, as_list
from dsad_solver.penalties import CONCAVE, Penalty, PenaltyKind, make_penalty

EXACT_TOL = 1e-6
PAPER_CONSTANTS = ("omega", "c", "d", "beta")
FORECAST_OPTIONS = ("pretrained", "above", "below")  # no fit depends on them, and devices may differ in them
MAX_LIMITS = 20  # on each side

Direction = Literal["above", "below"]


class Limit(NamedTuple):
    direction: Direction
    value: float

    def __str__(self) -> str:
        return f"{self.direction} {str(self.value).removesuffix('.0')}"


class Limits(Settings):
    """A summary gives the chance that a forecast's readings pass each."""

    above: tuple[float, ...] = setting(
        (), "X,...", "Limits: give the chance that a reading goes above each.", max_length=MAX_LIMITS
    )
    below: tuple[float, ...] = setting((), "X,...", "The same for going below.", max_length=MAX_LIMITS)

    _split_limits = field_validator("above", "below", mode="before")(as_list)

    @property
    def limits(self) -> list[Limit]:
        sides: dict[Direction, tuple[float, ...]] = {"above": self.above, "below": self.below}
        return list(dict.fromkeys(Limit(side, each) for side, own in sides.items() for each in own))


class ModelConfig(Limits, DataConfig):
    tau: tuple[float, ...] = setting((0.5,), "T,...", "Quantile levels between 0 and 1.")
    penalty: PenaltyKind = setting("mcp", "mcp|scad|lasso|none", "How features are dropped.")
    gamma: float | None = setting(None, "G", "Concavity. Default: 2.4 for mcp, 3.7 for scad.")
    lambda_: float | Literal["auto"] = setting("auto", "auto|X", "The penalty's strength.", alias="lambda")
    standardize: bool = setting(True, "", "Penalise standardised coefficients, or those in the data's units.")
    schedule: Literal["auto", "paper"] = setting(
        "auto",
        "auto|paper",
        "paper runs all of --max-rounds. On agents it DISCLOSES each one's model, its largest row's norm "
        "and the rows on the fitted plane.",
    )
    tol: float | None = setting(
        None,
        "X",
        "The gap to stop at. Default: 1e-6; on agents or with --terms, the sampling error's. On agents it "
        "allows exact fits, which DISCLOSE the rows on the fitted plane.",
        ge=1e-10,
        lt=1,
    )
    max_rounds: int = setting(2000, "N", "The most rounds to run.", ge=1, le=MAX_ROUNDS)
    holdout: float = setting(0.0, "SHARE", "Of each device's latest rows, kept back to score on.", ge=0, lt=1)
    track: bool | None = setting(None, "", "Agents calibrate their bands. Default: unless it is linear.")
    neighbour_readings: bool = setting(False, "", "Devices SEND the target's readings to their neighbours.")
    pretrained: str | None = setting(
        None, "NAME|DIR", "Mix in this pretrained forecaster, such as amazon/chronos-2.", min_length=1
    )
    false_alarms: float = setting(
        0.5, "N", "About how many false episodes a month an agent may raise.", ge=0.01, le=30
    )
    omega: float | None = setting(None, "X", "Paper schedule: how strongly neighbours must agree.", gt=0)
    c: float | None = setting(None, "X", "Paper schedule: the constant c.", gt=0)
    d: float | None = setting(None, "X", "Paper schedule: the constant d.", gt=0)
    beta: float | None = setting(None, "X", "Paper schedule: the constant beta.", gt=0)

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
        for name in FORECAST_OPTIONS:
            if getattr(self, name) and self.horizon is None:
                raise ValueError(f"{name} applies only to a forecast: add --horizon")
        if self.pretrained and not self.is_tracked:
            raise ValueError("pretrained is mixed in by the tracker, so track cannot be off")
        return self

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
        return self.is_expanded if self.track is None else self.track

    @property
    def concavity(self) -> float | None:
        """γ with its default filled in; None for a convex penalty."""
        return (self.gamma or CONCAVE[self.penalty].default_gamma) if self.penalty in CONCAVE else None

    def penalty_at(self, strength: float) -> Penalty:
        return make_penalty(self.penalty, strength, self.concavity)

    @property
    def digest(self) -> str:
        return hashlib.sha256(json.dumps(self.shared(), sort_keys=True).encode()).hexdigest()[:12]

    def shared(self) -> dict[str, Any]:
        """The settings on which all agents of a network must agree, as JSON values.

        Defaults are left out, so a release that adds a setting does not make stored models outdated.
        """
        own = {*READING_OPTIONS, *FORECAST_OPTIONS, "track", "false_alarms"}
        values = self.model_dump(mode="json", by_alias=True, exclude=own, exclude_defaults=True)
        return values | {"gamma": self.concavity, "tol": None if self.is_statistical else self.exact_tol}
