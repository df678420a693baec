"""What to fit: the options of `dsad fit`, which are also the `[model]` table of a config file."""

import math
from numbers import Real
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from dsad_protocol.limits import MAX_FEATURES, MAX_QUANTILES, MAX_ROUNDS
from dsad_protocol.settings import Settings

PenaltyName = Literal["mcp", "scad", "lasso", "none"]

DEFAULT_GAMMA = {"mcp": 2.4, "scad": 3.7}
GAMMA_FLOOR = {"mcp": 1.0, "scad": 2.0}
PAPER_CONSTANTS = ("omega", "c", "d", "beta")
# How a device's own file is written. Neighbours need not agree on these.
READING_OPTIONS = frozenset({"na_values", "encoding", "delimiter", "decimal"})


class ModelConfig(Settings):
    target: str = Field(min_length=1)
    features: tuple[str, ...] | None = None
    keep: tuple[str, ...] = ()
    weight: str | None = None
    tau: tuple[float, ...] = (0.5,)
    penalty: PenaltyName = "mcp"
    gamma: float | None = None
    lambda_: float | Literal["auto"] = Field("auto", alias="lambda")
    standardize: bool = True
    schedule: Literal["auto", "paper"] = "auto"
    tol: float = Field(1e-6, ge=1e-10, lt=1)
    max_rounds: int = Field(2000, ge=1, le=MAX_ROUNDS)
    holdout: float = Field(0.0, ge=0, lt=1)
    omega: float | None = Field(None, gt=0)
    c: float | None = Field(None, gt=0)
    d: float | None = Field(None, gt=0)
    beta: float | None = Field(None, gt=0)
    na_values: tuple[str, ...] = ()
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal[".", ","] | None = None

    @classmethod
    def respell(cls, key: str, value: Any) -> tuple[str, Any]:
        if key == "no_standardize" and isinstance(value, bool):
            return "standardize", not value
        return key, value

    @field_validator("features", "keep", "tau", "na_values", mode="before")
    @classmethod
    def _split_lists(cls, value: Any) -> Any:
        if isinstance(value, str):
            return [part.strip() for part in value.split(",") if part.strip()]
        return [value] if isinstance(value, Real) else value

    @field_validator("na_values", mode="before")
    @classmethod
    def _markers_as_text(cls, value: Any) -> Any:
        if isinstance(value, dict):
            return [f"{column}={marker}" for column, marker in value.items()]
        if isinstance(value, list | tuple):
            return [str(marker) for marker in value]
        return str(value) if isinstance(value, Real) else value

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
            if self.penalty not in GAMMA_FLOOR:
                raise ValueError(f"gamma applies to mcp and scad, not to penalty {self.penalty!r}")
            if self.gamma <= (floor := GAMMA_FLOOR[self.penalty]):
                raise ValueError(f"gamma must be above {floor:g} for {self.penalty}, not {self.gamma:g}")
        for name in PAPER_CONSTANTS:
            if getattr(self, name) is not None and self.schedule != "paper":
                raise ValueError(f"{name} applies only to schedule 'paper'")
        if self.weight == self.target:
            raise ValueError(f"weight: {self.weight!r} is the target")
        if self.features is not None:
            self._check_features(self.features)
        return self

    def _check_features(self, features: tuple[str, ...]) -> None:
        if not 1 <= len(features) <= MAX_FEATURES:
            raise ValueError(f"features: give 1 to {MAX_FEATURES} columns, not {len(features)}")
        if self.target in features:
            raise ValueError(f"features: {self.target!r} is the target")
        if repeated := [name for name in features if features.count(name) > 1]:
            raise ValueError(f"features: {repeated[0]!r} is named twice")

    @property
    def concavity(self) -> float | None:
        """γ with its default filled in; None for a convex penalty."""
        return self.gamma if self.gamma is not None else DEFAULT_GAMMA.get(self.penalty)

    def shared(self) -> dict[str, Any]:
        """The settings on which all agents of a network must agree, as JSON values."""
        values = self.model_dump(mode="json", by_alias=True, exclude=set(READING_OPTIONS))
        return values | {"gamma": self.concavity}
