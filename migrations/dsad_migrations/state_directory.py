"""An agent's state directory. Its database and its models have migrations of their own."""

from collections.abc import Collection
from typing import Any


def missing_documents(names: Collection[str]) -> dict[str, dict[str, Any]]:
    """What to write into a directory that holds files of these names, before it is used.

    Up to 0.2 an agent's MQTT client id had no salt, and the broker may still keep readings under that id.
    """
    has_been_used = "agent.lock" in names or "model.json" in names
    return {"mqtt.json": {"salt": ""}} if has_been_used and "mqtt.json" not in names else {}
