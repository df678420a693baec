"""The fitted model: the JSON document that every agent publishes, and prediction from it."""

import json
import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from dsad_data.config import DataConfig
from dsad_data.errors import InputError
from dsad_data.settings import describe
from dsad_data.table.column_names import resolve
from dsad_data.table.table import Table
from dsad_data.terms.design import feature_matrix
from dsad_data.terms.schema import Schema
from dsad_solver.penalties import PenaltyKind

MODEL_FORMAT = 2  # the latest. A model has the lowest format whose readers predict rightly from it


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False, defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """A pickle from an earlier release lacks the fields that came later."""
        later = {
            name: field for name, field in type(self).model_fields.items() if name not in state["__dict__"]
        }
        state["__dict__"] |= {name: field.get_default() for name, field in later.items()}
        super().__setstate__(state)


class GapReading(_Part):
    """One network-wide look at convergence."""

    round: int
    gap: float


class PathPoint(_Part):
    """One λ that `lambda = "auto"` tried."""

    lambda_: Annotated[float, Field(alias="lambda")]
    loss: float = Field(description="Mean pinball loss, in the target's units")
    bic: float
    coefficients: dict[str, float] = Field(description="The non-zero ones")


class Coefficients(_Part):
    intercept: float
    coefficients: dict[str, float]


class Theorem(_Part):
    """The paper schedule's constants, held against the conditions of the paper's Theorem 1."""

    omega: float
    c: float
    d: float
    beta: float
    omega_bound: float = Field(description="The theorem needs ω above this")
    conditions: dict[str, bool]
    satisfied: bool


class KktResiduals(_Part):
    """The largest violation of each optimality condition, over all devices."""

    stationarity: float
    subgradient: float
    feasibility: float
    consensus: float


class HoldoutScore(_Part):
    """One device's held-back rows, scored by the network's model and by a model of its own rows alone."""

    rows: int
    loss: float
    coverage: float = Field(description="Share of the rows at or below the predicted quantile")
    local_loss: float | None
    local_coverage: float | None


class Fit(_Part):
    """The model of one quantile level. Coefficients are in the user's units."""

    tau: float = Field(gt=0, lt=1)
    penalty: PenaltyKind
    lambda_: Annotated[float, Field(alias="lambda")]
    gamma: float | None = None
    response_scale: float = 1.0
    intercept: float
    coefficients: dict[str, float]
    standard_errors: dict[str, float | None] = Field(default={}, description="Of the non-zero coefficients")
    intervals: dict[str, tuple[float, float] | None] = Field(default={}, description="95% confidence")
    intercept_standard_error: float | None = None
    standard_errors_reason: str | None = Field(default=None, description="Why some standard errors are null")
    objective: float = Field(description="Mean pinball loss plus penalty, in units of response_scale")
    loss: float | None = Field(default=None, description="Mean pinball loss, in the target's units")
    coverage: float | None = Field(default=None, description="Share of fitted rows at or below the fit")
    gap: float
    converged: bool
    finishing_steps: int = Field(default=0, description="Interior-point steps that followed the DSAD rounds")
    history: list[GapReading] = []
    path: list[PathPoint] | None = None
    holdout: dict[str, HoldoutScore] | None = None
    theorem: Theorem | None = None
    kkt: KktResiduals | None = None
    device_models: dict[str, Coefficients] | None = Field(default=None, description="Paper schedule only")


class Bounds(_Part):
    low: float | None = None
    high: float | None = None

    @classmethod
    def between(cls, low: float, high: float) -> Self:
        return cls(low=low if math.isfinite(low) else None, high=high if math.isfinite(high) else None)

    def hold(self, quantiles: NDArray[np.float64]) -> NDArray[np.float64]:
        low, high = -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high
        return quantiles.clip(low, high)


class Model(_Part):
    format: Literal[1, 2] = 1
    target: str
    features: list[str]
    levels: dict[str, list[str]] = Field(
        default={}, description="Of text features; the first is the baseline"
    )
    na_values: list[str] = []
    markers: dict[str, list[float]] = Field(default={}, description="Missing markers that screening found")
    units: dict[str, str] = Field(default={}, description="Where the files state them")
    rename: list[str] = []
    range: list[str] = []
    screen: bool = False
    bounds: Bounds | None = Field(default=None, description="Predictions stay within these")
    devices: list[str] = []
    missing_devices: list[str] = []
    partial: bool = False
    version: int = Field(default=1, description="Counts the network's fits")
    warm_start: bool = False
    schedule: Literal["auto", "paper"] = "auto"
    rows: int = 0
    rows_dropped: int = 0
    dropped: dict[str, int] = Field(default={}, description="Rows dropped, by reason")
    left_out: dict[str, str] = Field(default={}, description="Columns that are not default features, and why")
    warnings: list[str] = []
    rounds: int = 0
    message_depth: int = 0
    bytes_sent: int = 0
    fits: list[Fit] = Field(min_length=1)

    @model_validator(mode="after")
    def _fits_match(self) -> Self:
        terms = set(self.terms)
        for fit in self.fits:
            if odd := terms.symmetric_difference(fit.coefficients):
                raise ValueError(f"features and coefficients disagree on {min(odd)!r}")
        if self.tau != sorted(set(self.tau)):
            raise ValueError("fits must be in rising order of tau")
        return self

    @property
    def columns(self) -> Schema:
        levels = {name: tuple(levels) for name, levels in self.levels.items()}
        return Schema(tuple(self.features), levels, self.units)

    @property
    def reading(self) -> DataConfig:
        """How the rows were read and screened, which holds for those to predict as well."""
        return DataConfig.parse(self.model_dump(include={"target", "na_values", "rename", "range", "screen"}))

    @property
    def terms(self) -> list[str]:
        """The coefficients' names: the features, with each text feature as its indicators."""
        return list(self.columns.terms)

    @property
    def tau(self) -> list[float]:
        return [fit.tau for fit in self.fits]

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    def predict(self, X: Any) -> NDArray[np.float64]:
        """Quantiles (rows × τ) for an array (rows × terms), or for a data frame or dict of named columns.

        Each row is sorted, so they never cross. A row with a missing value gives NaN.
        """
        x = self._term_matrix(X)
        terms = self.terms
        slopes = np.array([[fit.coefficients[term] for term in terms] for fit in self.fits])
        with np.errstate(over="ignore", invalid="ignore"):
            quantiles = x @ slopes.T + [fit.intercept for fit in self.fits]
        if np.any(np.isfinite(x).all(axis=1) & ~np.isfinite(quantiles).all(axis=1)):
            raise InputError("a feature's value is so large that its prediction overflows")
        return (self.bounds or Bounds()).hold(np.sort(quantiles, axis=1))

    def _term_matrix(self, X: Any) -> NDArray[np.float64]:
        names = X if isinstance(X, Mapping) else getattr(X, "columns", ())
        if header := [name for name in names if isinstance(name, str)]:
            used = [resolve(feature, header, "X") for feature in self.features]
            return feature_matrix(Table.from_arrays("X", {name: X[name] for name in used}), self.columns)
        try:
            x = np.asarray(X).astype(np.float64, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise InputError("X must be an array of real numbers, or have named columns") from None
        if x.shape[1:] != (len(self.terms),):
            raise InputError(f"X must have shape (rows, {len(self.terms)}), not {x.shape}")
        if np.isinf(x).any():
            raise InputError("X holds infinity")
        return x

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True)

    def to_json(self, indent: int | None = None) -> str:
        return json.dumps(self.to_dict(), indent=indent, allow_nan=False)

    @classmethod
    def from_json(cls, text: str | bytes) -> Self:
        """Read a model document, raising `InputError` with the cause if it is none."""
        try:
            document = json.loads(text.lstrip("\ufeff") if isinstance(text, str) else text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"not a dsad model: invalid JSON ({error})") from None
        if not isinstance(document, dict) or "format" not in document:
            raise InputError("not a dsad model: it has no 'format' key")
        if document["format"] not in range(1, MODEL_FORMAT + 1):
            raise InputError(
                f"model format {document['format']!r:.20} is unknown; this dsad reads formats 1 to "
                f"{MODEL_FORMAT}"
            )
        try:
            return cls.model_validate(document)
        except ValidationError as error:
            raise InputError(f"not a valid dsad model: {describe(error)}") from None
