"""The model JSON. Formats 1 to 3 only added keys, so one step leads from each of them to format 4."""

from typing import Any

from dsad_errors import InputError

MODEL_FORMAT = 4


def migrate_model(document: Any) -> dict[str, Any]:
    """The parsed JSON in the latest format. What is malformed in it is left for validation to name."""
    if not isinstance(document, dict) or "format" not in document:
        raise InputError("not a dsad model: it has no 'format' key")
    if (version := document["format"]) not in range(1, MODEL_FORMAT + 1):
        raise InputError(
            f"model format {version!r:.20} is unknown; this dsad reads formats 1 to {MODEL_FORMAT}"
        )
    expansion = document.get("expansion")
    if version < 4 and isinstance(expansion, dict) and not expansion.get("is_aligned"):
        document = _with_cycles_lagged(document, expansion.get("horizon", 0.0))
    return {**document, "format": MODEL_FORMAT}


def _with_cycles_lagged(part: Any, horizon: Any) -> Any:
    """Cycles now go by the time that is forecast. These went by that of the reading, a horizon earlier."""
    if isinstance(part, list | tuple):
        return [_with_cycles_lagged(each, horizon) for each in part]
    if not isinstance(part, dict):
        return part
    if part.get("wave") in ("sin", "cos") and "period" in part and part.get("column") is None:
        return part | {"lag": horizon}
    return {key: _with_cycles_lagged(each, horizon) for key, each in part.items()}
