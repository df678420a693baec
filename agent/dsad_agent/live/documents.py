"""The JSON of readings and alerts, over REST and MQTT."""

from typing import Any

from pydantic import ConfigDict, Field

from dsad_agent.live.drift import DriftKind
from dsad_agent.rest.endpoint import Document

MAX_BATCH_ROWS = 10_000
MAX_KEY_LENGTH = 255
RECENT_CHECKS = 200  # also the span of the rolling coverage
RECENT_OUTLIERS = 100


class Readings(Document):
    model_config = ConfigDict(extra="forbid")

    rows: list[dict[str, Any]] = Field(
        max_length=MAX_BATCH_ROWS,
        description="Each holds the target and the features; null is a missing value",
    )
    idempotency_key: str | None = Field(
        None, min_length=1, max_length=MAX_KEY_LENGTH, description="The same as the Idempotency-Key header"
    )


class ReadingsHeaders(Document):
    key: str | None = Field(
        None,
        alias="Idempotency-Key",
        min_length=1,
        max_length=MAX_KEY_LENGTH,
        description="A retry with the same key and rows is stored once",
    )


class Receipt(Document):
    stored: int = Field(description="Rows that this request added")
    duplicate: bool = Field(description="Whether the batch had been stored before")
    outliers: int = Field(description="Added rows that lie outside the band")


class Check(Document):
    """A reading beside the band that was predicted for it before it was learned from."""

    time: float = Field(description="When it reached the agent, in Unix seconds")
    value: float
    lower: float | None
    upper: float | None
    outlier: bool
    model_version: int | None


class RecentQuery(Document):
    limit: int = Field(RECENT_CHECKS, ge=1, le=RECENT_CHECKS)


class RecentReadings(Document):
    target: str
    readings: list[Check] = Field(description="Oldest first")


class Coverage(Document):
    device: str
    enabled: bool
    reason: str | None = Field(description="Why readings are not checked")
    tau: tuple[float, float] | None = Field(description="The levels of the band's edges")
    nominal: float | None
    coverage: float | None = Field(description="Share of the checked readings that lie inside the band")
    checked: int = Field(description=f"Of the last {RECENT_CHECKS} readings")
    drift: bool
    drift_kind: DriftKind | None
    drift_since: float | None = Field(description="In Unix seconds")


class Alerts(Coverage):
    outliers: list[Check] = Field(description="Newest first")
