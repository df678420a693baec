"""The JSON bodies of the routes about an agent and its models."""

from datetime import datetime
from typing import Any

from pydantic import ConfigDict, Field

from dsad_agent.documents import Document, RecentLoss
from dsad_model.document import Correction, GapReading, HoldoutScore
from dsad_model.effects import Effect
from dsad_model.prediction.neighbours.blend import Blend
from dsad_protocol.status import DeviceStatus, NeighbourStatus, State

MAX_PREDICT_ROWS = 10_000


class Error(Document):
    error: str


class Ok(Document):
    status: str


class Status(Document):
    id: str
    state: State
    reason: str | None = Field(default=None, description="What it waits for, or why it failed")
    stage: str | None = Field(default=None, description="The part of the fit that is running")
    round: int = 0
    rows: int = Field(default=0, description="This device's")
    gap: float | None = None
    history: list[GapReading] = Field(default=[])
    neighbours: list[NeighbourStatus] = Field(default=[], description="Dead: down for over peer_timeout")
    members: list[str] = Field(default=[], description="The devices that take part in the fit")
    missing_devices: list[str] = Field(default=[])
    model_version: int | None = None
    model_published_at: datetime | None = Field(default=None, description="By this device's clock")
    model_age: float | None = Field(default=None, description="Seconds since then")
    recent_loss: RecentLoss | None = None
    warnings: list[str] = Field(default=[], description="Why this device's predictions may be poor")
    model_outdated: bool = Field(
        default=False, description="It was fitted under other settings than the present"
    )
    model_pinned: bool = False
    unlearned_rows: int = Field(default=0, description="Of this device, that have come since the last fit")
    staleness: float | None = Field(
        default=None, description="Estimated share of the loss that a refit would gain"
    )
    quarantined: dict[str, str] = Field(default={}, description="Devices whose latest rows are set aside")
    other_settings: list[str] = Field(
        default=[], description="Devices not yet seen with this agent's [model]"
    )
    silence: str | None = Field(default=None, description="Why this device's sensor seems silent")
    problems: list[str] = Field(default=[], description="Troubles that the agent works on through")
    version: str = Field(description="Of dsad")


class Network(Document):
    id: str = Field(description="The agent that answers")
    state: State
    round: int
    model_version: int | None
    missing_devices: list[str]
    devices: list[DeviceStatus] = Field(description="A member takes part in the fit, or the fit waits for it")


class LocalFit(Document):
    tau: float
    intercept: float
    coefficients: dict[str, float]
    own: bool = Field(description="False where the device has the network's model")
    holdout: dict[str, HoldoutScore] | None = Field(default=None, description="This device's score alone")


class LocalModel(Document):
    id: str
    target: str
    model_version: int
    fits: list[LocalFit]
    warnings: list[str] = Field(default=[], description="The model's, with the details of this device's rows")
    correction: Correction | None = Field(default=None, description="What `fits` add to the shared model")
    blend: Blend | None = Field(default=None, description="What it makes of its neighbours' readings")


class Effects(Document):
    target: str
    tau: list[float]
    effects: list[Effect] = Field(description="Of this device's own model, the most important first")


class PredictRequest(Document):
    rows: list[dict[str, Any]] = Field(
        max_length=MAX_PREDICT_ROWS, description="Each holds the model's features; other keys are ignored"
    )


class Predictions(Document):
    model_config = ConfigDict(json_schema_serialization_defaults_required=False)

    tau: list[float]
    horizons: list[str] = Field(default=[], description="Absent unless there are several")
    predictions: list[list[float]] = Field(
        description="For each row, one quantile per tau; several horizons stand side by side"
    )
    warnings: list[str] = Field(default=[], description="Absent if there are none")


class ModelQuery(Document):
    version: int | None = Field(
        default=None, description="One of the kept models, in place of the served one"
    )


class Pin(Document):
    version: int = Field(strict=True)


class KeptModel(Document):
    version: int
    published_at: datetime
    rows: int
    devices: int
    loss: float | None = Field(description="Mean over tau")
    warnings: int
    outdated: bool
    served: bool


class KeptModels(Document):
    pinned: int | None
    models: list[KeptModel] = Field(description="Newest first")
