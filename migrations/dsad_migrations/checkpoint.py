"""The checkpoint of an agent's state machine."""

from typing import Any

CHECKPOINT_FORMAT = 4

_ADDED_BY_2_AND_3 = {"admitted": b"", "withheld": b"", "is_requested": False, "is_owed": False, "policy": {}}
_NO_KEY = "A" * 43 + "="  # never used: other software issues a new record, and a key with it


def migrate_checkpoint(body: dict[str, Any], version: int) -> dict[str, Any]:
    """No other release can replay a fit or use its memory, so the next fit starts afresh.

    The hashes of the rows that earlier fits had must stay: `min_new_rows` is enforced by them.
    """
    if version == CHECKPOINT_FORMAT:
        return body
    record = body["record"] | {"key": _NO_KEY}
    body = _ADDED_BY_2_AND_3 | body
    learner = {key: body[key] for key in ("data", "admitted", "withheld")}
    keys = {"record": record, "secret": bytes(32)}
    return body | keys | {"run": None, "learner": learner | {"memory": None, "start": None}}
