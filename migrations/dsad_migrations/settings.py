"""The `[model]` settings, as a stored model names them by a digest.

Up to 0.3 the first release's settings were hashed even at their defaults, and a `tol` of None was left out.
"""

import hashlib
import json
from collections.abc import Mapping
from typing import Any

_ALWAYS_HASHED = {
    **dict.fromkeys(("features", "weight", "omega", "c", "d", "beta")),
    **{"keep": [], "tau": [0.5], "penalty": "mcp", "lambda": "auto", "standardize": True},
    **{"schedule": "auto", "max_rounds": 2000, "holdout": 0.0},
}


def fitted_under(model: Mapping[str, Any], shared: Mapping[str, Any]) -> bool:
    """Whether a release up to 0.3 fitted that model under these settings.

    A digest cannot be turned into a newer one, so the settings are turned into the old digests.
    """
    old = _ALWAYS_HASHED | {key: value for key, value in shared.items() if value is not None or key != "tol"}
    if model.get("settings") is None:  # 0.1 wrote no digest, and had only plain models
        fits, is_plain = model["fits"], not (old.get("terms") or old.get("horizon"))
        fitted = [model["target"], [fit["tau"] for fit in fits], fits[0]["penalty"], model["features"]]
        return is_plain and fitted == [
            old["target"],
            old["tau"],
            old["penalty"],
            old["features"] or fitted[3],
        ]
    forms = (old, {"tol": 1e-6} | old)  # every fit of 0.2 was exact
    digests = [hashlib.sha256(json.dumps(each, sort_keys=True).encode()).hexdigest()[:12] for each in forms]
    return model["settings"] in digests
