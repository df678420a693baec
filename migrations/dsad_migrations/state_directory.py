"""An agent's state directory. Its database and its models have migrations of their own."""

import os
from pathlib import Path
from typing import Any


def missing_documents(directory: Path) -> dict[str, dict[str, Any]]:
    """What to write into it, by file name. Ask before the directory is locked.

    Up to 0.2 an agent's MQTT client id had no salt, and the broker may still keep readings under that id.
    """
    lock, model, session = (
        os.path.exists(directory / name) for name in ("agent.lock", "model.json", "mqtt.json")
    )
    return {"mqtt.json": {"salt": ""}} if (lock or model) and not session else {}
