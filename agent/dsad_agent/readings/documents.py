"""The JSON of readings, over REST and MQTT."""

import re
from dataclasses import dataclass
from typing import Any

from pydantic import ConfigDict, Field, ValidationError

from dsad_agent.documents import Document
from dsad_errors import InputError
from dsad_errors.validation import describe
from dsad_readings.records import TOPIC, with_nulls
from dsad_service.replies import parse_json

MAX_BATCH_ROWS = 10_000
MAX_KEY_LENGTH = 255
_WORD = re.compile(r"[\w<>.+\-°%/ ]{1,40}")  # such as ON, <0.5 or 21.5 °C


class Readings(Document):
    model_config = ConfigDict(extra="forbid")

    rows: list[dict[str, Any]] = Field(
        max_length=MAX_BATCH_ROWS,
        description=(
            "Each holds the target, the features and perhaps its time. Null, or no field, is a missing value"
        ),
    )
    idempotency_key: str | None = Field(
        None, min_length=1, max_length=MAX_KEY_LENGTH, description="The same as the Idempotency-Key header"
    )


def parse_readings(document: Any) -> Readings:
    """One reading, a list of them, or an object whose `rows` are that list."""
    is_whole = isinstance(document, dict) and (
        isinstance(document.get("rows"), list) or document.keys() <= Readings.model_fields.keys()
    )
    try:
        return Readings.model_validate(
            document if is_whole else {"rows": document if isinstance(document, list) else [document]}
        )
    except ValidationError as error:
        raise InputError(describe(error)) from None


def parse_message(data: bytes, what: str = "the body", topic: str | None = None) -> Readings:
    """Where it came on a `topic`, it may be one bare value."""
    text = with_nulls(data.decode("latin-1"))  # which leaves every other byte as it is
    try:
        document = parse_json(text.encode("latin-1"), what)
    except InputError:
        if topic is None or not _WORD.fullmatch(document := data.decode(errors="replace").strip()):
            raise
    is_bare = topic is not None and not isinstance(document, dict | list)
    return parse_readings({TOPIC: topic, "value": document} if is_bare else document)


class ReadingsHeaders(Document):
    key: str | None = Field(
        None,
        alias="Idempotency-Key",
        min_length=1,
        max_length=MAX_KEY_LENGTH,
        description="A retry with the same key and rows is stored once",
    )


class Receipt(Document):
    model_config = ConfigDict(frozen=False, json_schema_serialization_defaults_required=False)

    stored: int = Field(description="Rows that this request added")
    duplicate: bool = Field(description="Whether the batch had been stored before")
    outliers: int = Field(description="Added rows that lie outside the band")
    missing: dict[str, int] = Field(
        default={}, description="Added rows that lack a value, by column of the model"
    )
    warnings: list[str] = Field(default=[], description="Why a stamp was not believed")


class Announced(Document):
    stored: int = Field(description="Rows that this request held")


class KeyConflict(InputError):
    """An idempotency key has been used for other rows."""


@dataclass(frozen=True)
class Delivery:
    """A batch, and the MQTT packet that brought it. Packet ids are reused, so they only identify a repeat."""

    batch: Readings
    packet_id: int = 0
    repeated: bool = False
    is_ahead: bool = False  # the rows are no readings, but what is known of later times


DeliveryOutcome = Receipt | Announced | InputError
