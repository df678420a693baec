"""The base of the JSON that an agent takes and gives, over REST and MQTT."""

from pydantic import BaseModel, ConfigDict


class Document(BaseModel):
    """The base of request and response bodies. Validators are built on first use, to start fast."""

    model_config = ConfigDict(frozen=True, defer_build=True, json_schema_serialization_defaults_required=True)
