"""The JSON in which an agent tells of its readings, its forecast and its alerts, over REST and MQTT."""

from pydantic import BaseModel, ConfigDict, Field

from dsad_model.prediction.episodes.detector import Against, Direction, DriftKind, Outcome
from dsad_model.prediction.episodes.signs import Kind

RECENT_CHECKS = 200  # also the span of the rolling coverage
RECENT_OUTLIERS = 100


class Document(BaseModel):
    """The base of all JSON that an agent takes or gives. Validators are built on first use, to start fast."""

    model_config = ConfigDict(frozen=True, defer_build=True, json_schema_serialization_defaults_required=True)


class Check(Document):
    """A reading beside the band that was predicted for it before it was learned from."""

    time: float = Field(description="When it was measured, or else when it came, in Unix seconds")
    value: float
    lower: float | None
    upper: float | None
    outlier: bool
    model_version: int | None


class RecentQuery(Document):
    limit: int = Field(RECENT_CHECKS, ge=1, le=RECENT_CHECKS)


class Forecast(Document):
    """At the nearest horizon."""

    origin: float | None = Field(description="The time of the reading that it was made at, in Unix seconds")
    time: float | None = Field(description="Of the reading that is forecast, in Unix seconds")
    tau: list[float]
    quantiles: list[float]
    model_version: int


class AtHorizon(Document):
    horizon: str
    time: float | None = Field(description="Of the reading that is forecast, in Unix seconds")
    quantiles: list[float]


class _Current(Document):
    target: str
    unit: str | None = None
    tau: list[float]
    reason: str | None = Field(default=None, description="Why there are no quantiles")
    warnings: list[str] = Field(default=[])


class CurrentForecast(_Current):
    model_version: int | None = None
    origin: float | None = Field(default=None, description="The time of the reading that it was made at")
    horizons: list[AtHorizon] = Field(default=[], description="Empty where there is a reason")


class CurrentEstimate(_Current):
    """What this device's sensor would have read, by its neighbours or features. It is never a reading."""

    time: float | None = Field(default=None, description="That it is about, in Unix seconds")
    quantiles: list[float] = Field(default=[], description="Empty where there is a reason")
    neighbours: list[str] = Field(default=[], description="Whose readings it rests on")


class RecentLoss(Document):
    """Mean pinball loss at the level nearest the median, over about the last 50 readings."""

    loss: float
    naive_loss: float = Field(description="Of repeating the last value that was known")
    readings: int = Field(description="That have been scored in all")
    held_out: bool = Field(description="False while too few readings are new, and fitted ones stand in")


class RecentReadings(Document):
    target: str
    forecast: Forecast | None
    readings: list[Check] = Field(description="Oldest first")


class Coverage(Document):
    device: str
    enabled: bool
    reason: str | None = Field(description="Why readings are not checked")
    tau: tuple[float, float] | None = Field(description="The levels of the band's edges")
    nominal: float | None
    coverage: float | None = Field(description="Share of the checked readings that lie inside the band")
    checked: int = Field(description=f"Of the last {RECENT_CHECKS} readings")
    drift: bool = Field(description="Whether an episode is open, other than a spike")
    drift_kind: DriftKind | None
    drift_since: float | None = Field(description="When that was raised, in Unix seconds")
    drift_against: Against = Field(
        default="model", description="Against the model alone, weather that it lacks looks like drift"
    )


class Alerts(Coverage):
    outliers: list[Check] = Field(description="Newest first")


class ShownEpisode(Document):
    """A spell in which the readings parted from what was usual. Its times are in Unix seconds."""

    start: float = Field(description="When it seems to have begun")
    raised: float = Field(description="The time of the reading that showed it")
    end: float | None = Field(description="Of its last reading, once it is over")
    direction: Direction
    size: float = Field(description="The mean departure, in the target's unit")
    kind: Kind
    against: Against = Field(description="Whether neighbours' readings had a say")
    outcome: Outcome | None = Field(description="How it ended")
    text: str


class Episodes(Document):
    target: str
    unit: str | None
    reason: str | None = Field(description="Why the latest readings could not be judged")
    open: ShownEpisode | None
    episodes: list[ShownEpisode] = Field(description="The latest, with the open one; newest first")
