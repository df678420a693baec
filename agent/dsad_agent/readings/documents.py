"""The JSON of readings, over REST and MQTT."""

from typing import Any

from pydantic import ConfigDict, Field

from dsad_agent.document import Document

MAX_BATCH_ROWS = 10_000
MAX_KEY_LENGTH = 255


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
