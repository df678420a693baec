"""The fitted model: the JSON document that every agent publishes, and prediction from it."""

import json
import math
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from dsad_errors import InputError
from dsad_errors.validation import describe
from dsad_errors.wording import listing, suggest
from dsad_migrations.model import migrate_model
from dsad_model.prediction.band import NORMAL_WIDTH, Band
from dsad_model.prediction.neighbours.blend import Blend, BlendPredictor
from dsad_model.prediction.predictor import Predicted, Predictor
from dsad_model.terms.factors import Term, span_text
from dsad_model.terms.schema import Expansion, Scale, Schema
from dsad_readings.frames import column_names, has_names, predictable_frame
from dsad_readings.settings import READING_OPTIONS, DataConfig
from dsad_readings.table.screening import Plausible
from dsad_readings.table.table import Table
from dsad_readings.times.stamps import DateOrder
from dsad_readings.times.times import Period
from dsad_solver.objective import normal_density_at
from dsad_solver.penalties import PenaltyKind

SHARP_CHANGE = "this model differs sharply from the last"  # how that warning begins
_OF_ONE_FILE = {"encoding", "delimiter", "decimal", "sheet"}
STORED_OPTIONS = READING_OPTIONS - _OF_ONE_FILE | {"target", "range", "screen"}  # a prediction repeats these


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False, defer_build=True)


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


class Correction(_Part):
    """What one device adds to the shared model."""

    terms: dict[str, Term] = Field(default={}, description="Beside the shared ones")
    fits: list[Coefficients]
    scale: Scale | None = Field(default=None, description="Of its target, if that is unlike the others'")
    losses: list[float] = Field(default=[], description="Its own mean pinball loss at each τ")

    def applied(self, schema: Schema, shared: NDArray[np.float64]) -> tuple[Schema, NDArray[np.float64]]:
        """With its terms added to the schema's, and its coefficients to the `shared` ones."""
        terms, scale = schema.definitions | self.terms, self.scale or Scale()
        totals = coefficient_matrix(self.fits, terms)
        totals[:, [*range(len(schema.definitions)), -1]] += shared
        # The scale's inverse is linear, so it can be applied to the coefficients once and for all.
        totals = np.c_[scale.factor * totals[:, :-1], scale.inverse(totals[:, -1])]
        return schema.expanded(terms=terms, scale=self.scale or schema.expansion.scale), totals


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
    local_loss: float | None = None
    local_coverage: float | None = None
    naive_loss: float | None = Field(default=None, description="Of the best simple guess")
    band_coverage: float | None = Field(default=None, description="Share between the outermost quantiles")


class Variances(_Part):
    """What the rows' dependence adds. A refit for a few new rows keeps these."""

    ratios: dict[str, float] = Field(description="Of each variance to that with independent rows")
    intercept: float
    blocks: int
    block_length: str


class Fit(_Part):
    """The model of one quantile level. Coefficients are in the user's units."""

    tau: float = Field(gt=0, lt=1)
    penalty: PenaltyKind | Literal["custom"]
    lambda_: Annotated[float, Field(alias="lambda")]
    gamma: float | None = None
    response_scale: float = 1.0
    intercept: float
    coefficients: dict[str, float]
    standard_errors: dict[str, float | None] = Field(default={}, description="Of the non-zero coefficients")
    intervals: dict[str, tuple[float, float] | None] = Field(default={}, description="95% confidence")
    intercept_standard_error: float | None = None
    standard_errors_reason: str | None = Field(default=None, description="Why some standard errors are null")
    standard_errors_method: str | None = Field(default=None, description="Independent rows, or which blocks")
    effective_rows: int | None = Field(default=None, description="Independent rows that would tell as much")
    variances: Variances | None = None
    objective: float = Field(description="Mean pinball loss plus penalty, in units of response_scale")
    loss: float | None = Field(default=None, description="Mean pinball loss, in the target's units")
    constant_loss: float | None = Field(default=None, description="The same of the target's own quantile")
    importance: dict[str, float] = Field(
        default={}, description="Each effect's spread, in the target's units"
    )
    coverage: float | None = Field(default=None, description="Share of fitted rows at or below the fit")
    gap: float
    tolerance: float | None = Field(default=None, description="The gap that was enough, if no tol was given")
    converged: bool
    finishing_steps: int = Field(default=0, description="Interior-point steps that followed the DSAD rounds")
    history: list[GapReading] = []
    path: list[PathPoint] | None = None
    holdout: dict[str, HoldoutScore] | None = None
    theorem: Theorem | None = None
    kkt: KktResiduals | None = None
    device_models: dict[str, Coefficients] | None = Field(default=None, description="Paper schedule only")


def coefficient_matrix(fits: Sequence[Fit | Coefficients], terms: Collection[str]) -> NDArray[np.float64]:
    """τ × (terms and the intercept)."""
    return np.array([[*(fit.coefficients.get(term, 0.0) for term in terms), fit.intercept] for fit in fits])


class Bounds(_Part):
    low: float | None = None
    high: float | None = None

    @classmethod
    def between(cls, low: float, high: float) -> Self:
        return cls(low=low if math.isfinite(low) else None, high=high if math.isfinite(high) else None)

    @property
    def ends(self) -> tuple[float, float]:
        return -math.inf if self.low is None else self.low, math.inf if self.high is None else self.high

    def count_beyond(self, values: NDArray[np.float64]) -> int:
        return int(np.count_nonzero((values < self.ends[0]) | (values > self.ends[1])))


class TermChoice(_Part):
    """What the terms were chosen on. They stay until the data have changed enough."""

    asked: list[str]
    rows: int
    changed: float = Field(default=0.0, description="The share of rows that have come or gone since")
    novel: float = Field(default=0.0, description="The share that lay beyond the range of the terms before")


class Told(_Part):
    """What all devices know, of the fields in which a device's own copy of the model says more."""

    warnings: list[str] = []
    quarantined: dict[str, str] = {}
    plausible: dict[str, Plausible] = {}


class Model(_Part):
    format: Literal[4] = 4
    target: str
    features: list[str]
    levels: dict[str, list[str]] = Field(default={}, description="Of text features, the baseline first")
    na_values: list[str] = []
    markers: dict[str, list[float]] = Field(default={}, description="Missing markers that screening found")
    plausible: dict[str, Plausible] = Field(default={}, description="The values that screening lets through")
    units: dict[str, str] = Field(default={}, description="Where the files state them")
    rename: list[str] = []
    range: list[str] = []
    screen: bool = False
    bounds: Bounds | None = Field(default=None, description="Predictions stay within these")
    time: list[str] | None = None
    date_order: DateOrder | None = None
    zone: str | None = None
    join_within: str | None = None
    derive: list[str] = []
    horizon: str | None = Field(default=None, description="The prediction is of the target so much later")
    expansion: Expansion | None = Field(default=None, description="The terms. Null if they are lines")
    term_choice: TermChoice | None = None
    corrections: dict[str, Correction] = Field(default={}, description="By device")
    blends: dict[str, Blend] = Field(default={}, description="By device: what it makes of its neighbours")
    pretrained: str | None = Field(default=None, description="The forecaster that `dsad predict` mixes in")
    above: list[float] = Field(default=[], description="Limits whose chance of being passed a summary gives")
    below: list[float] = []
    devices: list[str] = []
    missing_devices: list[str] = []
    partial: bool = False
    has_unequal_devices: bool = Field(default=False, description="Some have a scale in `corrections`")
    has_distant_devices: bool = Field(default=False, description="So unequal that no one level serves all")
    quarantined: dict[str, str] = Field(default={}, description="Devices whose rows were set aside, and why")
    recovered: list[str] = Field(default=[], description="Those of them whose latest rows are sound again")
    quarantined_until: dict[str, float] = Field(default={}, description="The time of the last such row")
    quarantined_periods: dict[str, list[Period]] = Field(default={}, description="The latest that have ended")
    version: int = Field(default=1, description="Counts the network's fits")
    settings: str | None = Field(default=None, description="A digest of the [model] table that it answers")
    warm_start: bool = False
    schedule: Literal["auto", "paper"] = "auto"
    rows: int = 0
    rows_dropped: int = 0
    dropped: dict[str, int] = Field(default={}, description="Rows dropped, by reason")
    left_out: dict[str, str] = Field(default={}, description="Columns that are not default features, and why")
    warnings: list[str] = []
    told: Told | None = Field(default=None, description="Null in the shared model, which has no details")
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
        for device, own in self.corrections.items():
            unknown = (each.coefficients.keys() - terms - own.terms.keys() for each in own.fits)
            is_whole = len(own.fits) == len(self.fits) and len(own.losses) in (0, len(self.fits))
            is_whole &= not (self.is_plain and own.terms)
            if not is_whole or any(unknown) or (own.scale and own.scale.factor <= 0):
                raise ValueError(f"the correction of {device!r} does not match the fits")
        for device, blend in self.blends.items():
            if not blend.fits_model(len(self.fits)):
                raise ValueError(f"the blend of {device!r} does not match the fits")
        for name in (None, *self.corrections):
            self.for_device(name).columns.check(self.target if self.horizon else None)
        if self.tau != sorted(set(self.tau)):
            raise ValueError("fits must be in rising order of tau")
        return self

    def __repr_args__(self) -> list[tuple[str, Any]]:
        """The fields themselves run to pages."""
        shown = {"target": self.target, "horizon": self.horizon, "tau": self.tau, "terms": len(self.terms)}
        return [*shown.items(), ("devices", len(self.devices))]

    @property
    def columns(self) -> Schema:
        levels = {name: tuple(levels) for name, levels in self.levels.items()}
        expansion = self.expansion or Expansion()
        return Schema(tuple(self.features), levels, self.units, tuple(self.derive), expansion)

    @property
    def reading(self) -> DataConfig:
        """How the rows were read and screened, which holds for those to predict as well."""
        return DataConfig.parse(self.model_dump(include=set(STORED_OPTIONS)))

    @property
    def terms(self) -> list[str]:
        """The coefficients' names."""
        return list(self.columns.terms)

    @property
    def is_plain(self) -> bool:
        """Whether it is a line in each feature, so that its coefficients say it all."""
        return self.expansion is None

    @property
    def tau(self) -> list[float]:
        return [fit.tau for fit in self.fits]

    @property
    def horizons(self) -> list[str]:
        """The nearest first; as it was given, if there is one."""
        expansion = self.columns.expansion
        several = [span_text(each, bool(expansion.step)) for each in expansion.horizons]
        return several or ([self.horizon] if self.horizon else [])

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.fits)

    @property
    def is_cut_short(self) -> bool:
        """The paper schedule runs a fixed number of rounds, so only the other can stop too early."""
        return self.schedule == "auto" and not self.converged

    @property
    def in_quarantine(self) -> dict[str, str]:
        """The devices whose latest rows are set aside."""
        return {name: reason for name, reason in self.quarantined.items() if name not in self.recovered}

    def sound_since(self, device: str) -> float:
        """The time after which none of that device's rows is set aside."""
        return math.inf if device in self.in_quarantine else self.quarantined_until.get(device, -math.inf)

    @property
    def shared(self) -> Self:
        """As all agents serve it: without any device's correction or blend, or the details of its rows."""
        if self.told is None:
            return self._uncorrected
        fits = [fit.model_copy(update={"holdout": None}) for fit in self.fits]
        kept: dict[str, Any] = {name: {} for name in ("markers", "quarantined_until", "quarantined_periods")}
        return self._uncorrected.model_copy(update=dict(self.told) | kept | {"fits": fits, "told": None})

    @property
    def _uncorrected(self) -> Self:
        is_shared = not (self.corrections or self.blends)
        return self if is_shared else self.model_copy(update={"corrections": {}, "blends": {}})

    def for_device(self, device: str | None) -> Self:
        """That device's own model. Its other figures, such as standard errors, remain the shared one's."""
        if device is None or (self.is_plain and device not in self.corrections):
            return self._uncorrected
        schema, fits = self.columns, self.fits
        if own := self.corrections.get(device):
            schema, totals = own.applied(schema, coefficient_matrix(fits, schema.terms))
            size = own.scale.factor if own.scale else 1.0
            losses, fits = own.losses or [size * (fit.loss or 0.0) for fit in fits], []
            for fit, (*slopes, intercept), loss in zip(self.fits, totals.tolist(), losses, strict=True):
                named = dict(zip(schema.terms, slopes, strict=True))
                fits.append(
                    fit.model_copy(update={"intercept": intercept, "coefficients": named, "loss": loss})
                )
        expansion = None if self.is_plain else replace(schema.expansion, device=device)
        levelled = {"has_unequal_devices": False, "has_distant_devices": False} if own else {}
        return self._uncorrected.model_copy(update={"expansion": expansion, "fits": fits, **levelled})

    def predictor(self, device: str | None = None, options: DataConfig | None = None) -> Predictor:
        """With that device's correction. `options` say how its rows are written, on top of the model's."""
        return self._with_all_terms(device, options).pruned()

    def _with_all_terms(self, device: str | None = None, options: DataConfig | None = None) -> Predictor:
        own = self.for_device(device)
        spreads = [(fit.loss or 0.0) / normal_density_at(fit.tau) for fit in own.fits]
        width = NORMAL_WIDTH * max(sum(spreads) / len(spreads), 1e-9 * self.fits[0].response_scale)
        return Predictor(
            own.columns,
            coefficient_matrix(own.fits, own.terms),
            Band(tuple(self.tau), (self.bounds or Bounds()).ends, width),
            self.reading.overlaid(options) if options else self.reading,
            self.markers,
            self.plausible,
            set_aside=self.quarantined_periods.get(device or own.columns.expansion.device or "", ()),
            response_scale=self.fits[0].response_scale if self.needs_level(device) else None,
        )

    def surroundings(
        self, device: str | None, readings: Mapping[str, Table], predictor: Predictor
    ) -> BlendPredictor:
        """That device's blend beside its neighbours' readings, for `Predictor.beside`."""
        if not self.blends:
            raise InputError("this model has no weights for neighbours: fit it with --neighbour-readings")
        if device not in self.blends:
            raise InputError(f"each device weighs its own neighbours: name one of {listing(self.blends, 5)}")
        heard = {name: predictor.targets(rows) for name, rows in readings.items()}
        return BlendPredictor(self.blends[device], heard)

    def predict(
        self, X: Any, device: str | None = None, neighbours: Mapping[str, Any] | None = None
    ) -> NDArray[np.float64]:
        """Quantiles (rows × τ) for a data frame or dict of named columns, or for an array.

        An array holds a plain model's terms, and any other's `columns.inputs`. With a `device`, its own model
        is used. Each row is sorted, so quantiles never cross. A row gives NaN where `reasons` has one.
        Several horizons stand side by side, the nearest first. `neighbours` holds, by device, a frame of its
        readings of the target and their times.
        """
        predicted = self._predicted(X, device, neighbours)
        screening = predicted.warnings if self.screen or self.range else ()
        for text in (*self.cautions(device, self._has_target(X)), *screening, *predicted.stand_ins):
            warnings.warn(text, UserWarning, stacklevel=2)
        return predicted.quantiles

    def reasons(
        self, X: Any, device: str | None = None, neighbours: Mapping[str, Any] | None = None
    ) -> list[str | None]:
        """For each row, why `predict` gives it no quantiles; or None."""
        return self._predicted(X, device, neighbours).reasons

    def needs_level(self, device: str | None) -> bool:
        """Whether that device's own readings must tell its level. A forecast reads those in any case."""
        return self.has_distant_devices and not (self.horizon or device in self.corrections)

    def cautions(self, device: str | None, has_target: bool = True) -> list[str]:
        """Why this model may not suit that device."""
        if reason := self.in_quarantine.get(device or ""):
            return [f"device {device!r} is quarantined, so the model may not suit its rows: {reason}"]
        if device in self.devices or self.columns.expansion.device:
            return []
        if (
            device
            and (self.corrections or not self.is_plain)
            and (hint := suggest(str(device), self.devices))
        ):
            return [f"the model knows no device {device!r}.{hint}"]
        is_followed = self.columns.expansion.familiar or (has_target and self.needs_level(device))
        if self.has_unequal_devices and not is_followed:
            return ["the model's devices differ in size: name the device, to get its own model"]
        return []

    def _predicted(self, X: Any, device: str | None, neighbours: Mapping[str, Any] | None) -> Predicted:
        predictor = self._with_all_terms(device)
        if self.is_plain and not (has_names(X) or self.derive):
            predictor = replace(predictor, schema=Schema(predictor.schema.terms))
        is_timed = predictor.schema.expansion.is_sequential or bool(neighbours)
        kinds = predictor.schema.kinds
        if self.needs_level(device) and self._has_target(X):
            kinds[self.target] = "number"
        rows = predictable_frame(X, kinds, predictor.reading, is_timed)
        if neighbours:
            readings = {str(name): self._readings(str(name), frame) for name, frame in neighbours.items()}
            predictor = predictor.beside(self.surroundings(device, readings, predictor))
        return predictor.pruned().predict(rows)

    def _has_target(self, X: Any) -> bool:
        return has_names(X) and self.target in column_names(X)

    def _readings(self, neighbour: str, frame: Any) -> Table:
        source = f"neighbours[{neighbour!r}]"
        frame = frame.to_frame(self.target) if hasattr(frame, "to_frame") else frame
        if not has_names(frame):
            raise InputError(f"{source} must be a data frame with {self.target!r} and the time, or a series")
        return predictable_frame(frame, {self.target: "number"}, self.reading, True, source)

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
        return cls.from_dict(document)

    @classmethod
    def from_dict(cls, document: Any) -> Self:
        """From the parsed JSON of any release."""
        try:
            return cls.model_validate(migrate_model(document))
        except ValidationError as error:
            raise InputError(f"not a valid dsad model: {describe(error)}") from None
        except RecursionError:
            raise InputError("not a dsad model: it is nested too deeply") from None

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the JSON, so that it does not depend on today's classes."""
        return type(self).from_json, (self.to_json(),)


Model.__module__ = "dsad"  # pickles name it by its public path, so that this module can move
